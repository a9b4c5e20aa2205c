"""Entries of the event log: what happened at doors, and what the gateway was told to do."""

from dataclasses import dataclass, field
from time import time as now
from typing import Any, Literal, get_args

EventType = Literal[
    "access.granted",
    "access.denied",
    "door.opened",
    "door.closed",
    "door.forced",
    "door.held_open",
    "door.unlock_requested",
    "door.relock_requested",
    "person.updated",
    "person.deleted",
    "group.updated",
    "operations.executed",
    "sync.failed",
    "drift.found",
    "target.up",
    "target.down",
    "target.updated",
    "events.gap",
    "credential.revoked",
    "credential.released",
    "credential.dead",
    "credential.live",
    "pin.tried",
    "access.duress",
    "door.released",
    "door.tampered",
    "door.rang",
    "lockdown.started",
    "lockdown.ended",
    "scim.refused",
    "sync.applied",
    "webhook.skipped",
]
EVENT_TYPES: tuple[EventType, ...] = get_args(EventType)


@dataclass(slots=True)
class Event:
    type: EventType
    target: str | None = None
    door: str | None = None
    person: str | None = None
    actor: str | None = None
    data: dict[str, Any] = field(default_factory=dict)
    time: float = field(default_factory=now)
    # The target's id for whoever was at the door; the log turns it into `person`.
    holder: str | None = None
    # The same for each sighting of one occurrence on a target, so a replay adds nothing.
    key: str | None = None


def types_matching(patterns: list[str]) -> list[str]:
    """Expand names such as `access.denied` and `door.*`. Raises ValueError for one that matches nothing."""
    found: list[str] = []
    for pattern in patterns:
        names = [name for name in EVENT_TYPES if pattern in (name, "*", name.split(".")[0] + ".*")]
        if not names:
            raise ValueError(f"{pattern[:60]!r} is no event type; there are {', '.join(EVENT_TYPES)}")
        found += names
    return found
