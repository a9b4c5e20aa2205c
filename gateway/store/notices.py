"""News of what was committed, for whoever waits on it. A notice is a hint; the store holds the truth."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any


class Topic(StrEnum):
    QUEUED = "queued"  # a target's name, or None for all
    ANSWERED = "answered"  # [target, [[person id, revision], ...]]
    TARGET = "target"  # [target, what changed in its standing]
    RETRY = "retry"  # a target's name
    EVENTS = "events"
    REVOKED = "revoked"  # Targets have more credentials to be asked about.
    REVIEW = "review"  # The earliest `review_at` that was just set.
    DOUBT = "doubt"  # The name of a target that has a late write to look out for.
    STRAYS = "strays"  # The name of a target that has strays to remove.
    CLEARED = "cleared"  # A withdrawal was confirmed, or a sighting or stray is gone.
    LOCKDOWN = "lockdown"  # One was started, changed or ended.
    BLOCKS = "blocks"  # The name of a target whose doors have a new standing.
    AWAITED = "awaited"  # A write was answered as pending.
    SKIPPED = "skipped"  # The name of a webhook whose cursor an administrator has moved.
    MISSED = "missed"  # Notices may have been lost: look again.


Subscriber = Callable[[Any], object]


class Notices:
    def __init__(self) -> None:
        self._subscribers: defaultdict[Topic, dict[object, Subscriber]] = defaultdict(dict)

    def publish(self, topic: Topic, payload: Any = None) -> None:
        for subscriber in list(self._subscribers[topic].values()):
            subscriber(payload)

    @contextmanager
    def subscribed(self, subscriber: Subscriber, *topics: Topic) -> Iterator[None]:
        token = object()
        for topic in topics:
            self._subscribers[topic][token] = subscriber
        try:
            yield
        finally:
            for topic in topics:
                del self._subscribers[topic][token]
