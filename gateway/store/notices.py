"""News of what was committed, for whoever waits on it. A notice is a hint; the store holds the truth."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql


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


Notice = tuple[Topic, Any]
Subscriber = Callable[[Any], object]
CHANNEL = "access_gateway"
_NOTIFY = sa.text(f"SELECT pg_notify('{CHANNEL}', notice) FROM unnest(CAST(:notices AS text[])) AS notice")


class Notices:
    def __init__(self, node: str) -> None:
        self.node = node
        # By topic, and by the target that they ask about. A fleet's workers must not each hear of every other.
        self._subscribers: defaultdict[Topic, dict[str | None, dict[object, Subscriber]]] = defaultdict(dict)

    def publish(self, topic: Topic, payload: Any = None) -> None:
        everyone = self._subscribers[topic]
        about = payload[0] if isinstance(payload, list | tuple) else payload
        concerned = everyone.values() if about is None else (everyone.get(None, {}), everyone.get(about, {}))
        for subscriber in [subscriber for some in concerned for subscriber in some.values()]:
            subscriber(payload)

    @contextmanager
    def subscribed(self, subscriber: Subscriber, *topics: Topic, about: str | None = None) -> Iterator[None]:
        """With `about`, it hears only the notices that name this target, or none."""
        token = object()
        for topic in topics:
            self._subscribers[topic].setdefault(about, {})[token] = subscriber
        try:
            yield
        finally:
            for topic in topics:
                del self._subscribers[topic][about][token]


async def send_to_other_nodes(connection: AsyncConnection, node: str, notices: Sequence[Notice]) -> None:
    if notices and not sql.is_sqlite(connection):
        await sql.rows(connection, _NOTIFY, notices=[sql.dumps([node, *notice]) for notice in notices])
