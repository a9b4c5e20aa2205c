"""The event log. A reader who has seen an id will never meet a lower one.

On PostgreSQL, ids may be committed out of order. So a writer first takes a shared lock that is named after the highest
id that it sees, and readers stop at the lowest such lock. Nobody ever waits for one.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.model.event_data import EventData
from gateway.model.events import Event, EventType
from gateway.model.fields import iso
from gateway.store import sql, state
from gateway.store.tables import events

# More ids than can have been given out since the last that is known.
_UNSEEN_IDS = 1_000_000
# Leaves room below 2**53, where JavaScript stops counting exactly, even if the clock is absurd.
_HIGHEST_FROM_CLOCK = 2**52
_WRITING_LOCKS = 0x70
_HIGHEST = sa.select(sa.func.max(events.c.id))
_MARK_AS_WRITING = sa.text(
    f"SELECT pg_advisory_xact_lock_shared({_WRITING_LOCKS << 56} + coalesce(max(id), 0)) FROM events"
)
_LOWEST_BEING_WRITTEN = sa.text(
    f"""SELECT min(CAST(classid AS bigint) << 32 | CAST(objid AS bigint)) - {_WRITING_LOCKS << 56} FROM pg_locks
    WHERE locktype = 'advisory' AND objsubid = 1 AND CAST(classid AS bigint) >> 24 = {_WRITING_LOCKS}
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
)


class LoggedEvent(TypedDict):
    id: int
    time: str
    type: EventType
    target: str | None
    door: str | None
    person: str | None
    actor: str | None
    data: EventData


@dataclass(frozen=True)
class EventFilter:
    types: Sequence[str] = ()
    target: str | None = None
    door: str | None = None
    person: str | None = None
    since: float | None = None
    until: float | None = None
    # If set, events of other targets are hidden; those of no target are not.
    visible_targets: Sequence[str] | None = None
    # What else `door` stands for, each as a target and a door's id.
    door_also: Sequence[tuple[str, str]] = ()

    def conditions(self) -> list[sa.ColumnElement[bool]]:
        found = [events.c[name] == value for name in ("target", "person") if (value := getattr(self, name))]
        if self.door:
            also = ((events.c.door == door) & (events.c.target == target) for target, door in self.door_also)
            found.append(sa.or_(events.c.door == self.door, *also))
        if self.types:
            found.append(events.c.type.in_(self.types))
        if self.since is not None:
            found.append(events.c.time >= self.since)
        if self.until is not None:
            found.append(events.c.time < self.until)
        if self.visible_targets is not None:
            found.append(events.c.target.is_(None) | events.c.target.in_(self.visible_targets))
        return found


async def append(connection: AsyncConnection, new: Sequence[Event]) -> None:
    now = time.time()
    rows = [(e.time, e.type, e.target, e.door, e.person, e.actor, sql.dumps(e.data), e.key, now) for e in new]
    if not sql.is_sqlite(connection):
        await sql.rows(connection, _MARK_AS_WRITING)
    await sql.insert(connection, events, rows, on_conflict="DO NOTHING", skip=1)


async def resume_after_restore(connection: AsyncConnection, highest_known: int) -> None:
    """Log a gap, and go on with ids above all that were given out since the copy was made.

    The copy cannot know those, nor whether it was restored before. But no log gains an event each microsecond.
    """
    now = time.time()
    above_known = max(highest_known, await last_id(connection)) + _UNSEEN_IDS
    gap_id = max(above_known, min(int(now * 1_000_000), _HIGHEST_FROM_CLOCK))
    data = sql.dumps({"reason": "restored"})
    await connection.execute(events.insert().values(id=gap_id, time=now, type="events.gap", data=data, logged_at=now))
    await state.RESTORE_GAPS.put(connection, [*(await state.RESTORE_GAPS.get(connection) or ()), gap_id])
    await continue_numbering(connection)


async def continue_numbering(connection: AsyncConnection) -> None:
    """After rows were inserted with their ids. SQLite sees to this itself."""
    if not sql.is_sqlite(connection):
        sequence = sa.func.pg_get_serial_sequence("events", "id")
        next_id = sa.literal(await last_id(connection) + 1, sa.BigInteger)
        await connection.execute(sa.select(sa.func.setval(sequence, next_id, False)))


async def read(
    connection: AsyncConnection, wanted: EventFilter, after: int | None, through: int, limit: int
) -> list[LoggedEvent]:
    """Oldest first. A reader whose place was pruned, or is before a restore, gets an `events.gap` despite filters."""
    unread = events.c.id > (after or 0), events.c.id <= through
    query = sa.select(events).where(*unread, *wanted.conditions()).order_by(events.c.id)
    found = [_shown(row) for row in await connection.execute(query.limit(limit))]
    if after is not None and wanted.conditions():
        found = await _with_restore_gaps(connection, found, after, limit)
    pruned = (await state.EVENTS_PRUNED.get(connection) or 0) if after is not None else 0
    if after is not None and after < pruned:
        gap = (pruned, time.time(), "events.gap", None, None, None, None, '{"reason": "retention"}')
        return [_shown(gap), *(event for event in found if event["id"] > pruned)][:limit]
    return found


async def _with_restore_gaps(
    connection: AsyncConnection, found: list[LoggedEvent], after: int, limit: int
) -> list[LoggedEvent]:
    ahead = {gap_id for gap_id in await state.RESTORE_GAPS.get(connection) or () if gap_id > after}
    if left_out := ahead - {event["id"] for event in found}:
        gaps = map(_shown, await connection.execute(sa.select(events).where(events.c.id.in_(left_out))))
        return sorted([*found, *gaps], key=lambda event: event["id"])[:limit]
    return found


async def newest(connection: AsyncConnection, wanted: EventFilter, before: int | None, limit: int) -> list[LoggedEvent]:
    query = sa.select(events).where(*wanted.conditions(), *([events.c.id < before] if before else []))
    return [_shown(row) for row in await connection.execute(query.order_by(events.c.id.desc()).limit(limit))]


def _shown(row: Any) -> LoggedEvent:
    event_id, happened, kind, target, door, person, actor, data = row[:8]
    return LoggedEvent(
        id=event_id, time=iso(happened), type=kind, target=target, door=door, person=person, actor=actor,
        data=json.loads(data),
    )  # fmt: skip


async def last_id(connection: AsyncConnection) -> int:
    return int(await sql.value(connection, _HIGHEST) or await state.EVENTS_PRUNED.get(connection) or 0)


async def complete_through(connection: AsyncConnection) -> int:
    """No event will yet appear with this id or a lower one. The next answer may be lower, so ask once for a page."""
    last = await last_id(connection)
    unfinished = None if sql.is_sqlite(connection) else await sql.value(connection, _LOWEST_BEING_WRITTEN)
    if unfinished is None:
        return last
    return min(last, int(unfinished) or await state.EVENTS_PRUNED.get(connection) or 0)


async def count_after(connection: AsyncConnection, wanted: EventFilter, after: int, most: int) -> int:
    rows = sa.select(events.c.id).where(events.c.id > after, *wanted.conditions()).limit(most).subquery()
    return await connection.scalar(sa.select(sa.func.count()).select_from(rows)) or 0


async def prune(connection: AsyncConnection, before: float, most: int = 2000) -> bool:
    """Drop up to `most` of the oldest events. Returns whether more may be due.

    Age counts from when an event was logged: a device with a wrong clock must not shorten its own history.
    """
    oldest = await connection.execute(sa.select(events.c.id, events.c.logged_at).order_by(events.c.id).limit(most))
    expired = [row.id for row in oldest if row.logged_at < before]
    if expired:
        await connection.execute(events.delete().where(events.c.id <= expired[-1]))
        await state.EVENTS_PRUNED.put(connection, expired[-1])
    return len(expired) == most
