"""Forgetting who a deleted person was. Their credentials stay revoked, and what was withdrawn stays under their tag."""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.store import links, sql, tables
from gateway.store.database import Database
from gateway.store.people import NAMELESS, Remains
from gateway.store.tables import ON_ANY_TARGET, deliveries, events, people, revocations, sightings, terms

# What an event may go on saying once its person is erased.
_IMPERSONAL = frozenset(
    {"version", "changed", "kind", "vendor_event", "credential", "reason", "direction", "verdict", "revoked"}
)
_p = people.c
# What is still claimed of a deleted person is a provider's deactivation.
_IS_HELD = _p.blocked | _p.claimed.is_not(None)
_DELETED = sa.select(_p.id, _p.terms, _IS_HELD.label("blocked"), _p.remains).where(sql.IsAmong(_p.id), _p.deleted)
_GONE_EVERYWHERE = _DELETED.where(~sa.exists().where(ON_ANY_TARGET, deliveries.c.person_id == _p.id))
_EVENTS = sa.select(events.c.id, events.c.data).where(events.c.person.is_not(None), sql.IsAmong(events.c.person))
_BLANK = people.update().where(sql.IsAmong(_p.id)).values(document=NAMELESS, terms=" ", remains=sa.bindparam("left"))
_FORGET_HOLDERS = revocations.update().where(sql.IsAmong(revocations.c.last_holder)).values(last_holder=None)
_FORGET_RECORDS = sightings.update().where(sql.IsAmong(sightings.c.person_id)).values(person_id=None, name="")
_LOCK = 0x6572_6173_696E_6700


async def hold_off(connection: AsyncConnection) -> None:
    """For a job without the write lock, before it looks up people in order to name them in events."""
    if not sql.is_sqlite(connection):
        await sql.run(connection, f"SELECT pg_advisory_xact_lock_shared({_LOCK})")


async def purge(connection: AsyncConnection, ids: Collection[str]) -> None:
    """Drop those among `ids` who are deleted and on no target any more. A block outlives that."""
    await links.forget(connection, ids)
    if not (gone := await sql.among(connection, _GONE_EVERYWHERE, ids)):
        return
    erased = {row.id for row in gone if row.remains == Remains.ERASING}
    await _blank(connection, [row for row in gone if row.blocked and row.id not in erased], Remains.BLOCK)
    await sql.delete(connection, terms, [(term, row.id) for row in gone for term in row.terms.split()])
    await sql.delete(connection, people, [(row.id,) for row in gone if not row.blocked or row.id in erased])
    await _forget(connection, erased)


async def erase(connection: AsyncConnection, person_id: str) -> None:
    """For someone who is deleted. Only their id stays, for as long as a target has yet to remove them."""
    await _blank(connection, await sql.among(connection, _DELETED, [person_id]), Remains.ERASING)
    await _forget(connection, [person_id])
    await purge(connection, [person_id])


async def erase_expired(connection: AsyncConnection, before: float, most: int = 500) -> bool:
    """The same for those deleted before a time. Returns whether more may be due."""
    old = sa.select(_p.id).where(_p.remains.is_not(None), _p.remains != Remains.ERASING, _p.updated_at < before)
    ids = list(await connection.scalars(old.limit(most)))
    await _blank(connection, await sql.among(connection, _DELETED, ids), Remains.ERASING)
    await purge(connection, ids)
    r = revocations.c
    nobodys = r.last_holder.is_not(None), r.revoked_at < before, ~sa.exists().where(_p.id == r.last_holder)
    keys = list(await connection.scalars(sa.select(r.key).where(*nobodys).limit(most)))
    await sql.among(connection, revocations.update().where(sql.IsAmong(r.key)).values(last_holder=None), keys)
    return most in (len(ids), len(keys))


async def _blank(connection: AsyncConnection, rows: Collection[Any], remains: Remains) -> None:
    await sql.delete(connection, terms, [(term, row.id) for row in rows for term in row.terms.split()])
    await sql.among(connection, _BLANK, [row.id for row in rows], left=remains.value)


async def _forget(connection: AsyncConnection, ids: Collection[str]) -> None:
    if ids and not sql.is_sqlite(connection):
        await sql.run(connection, f"SELECT pg_advisory_xact_lock({_LOCK})")
    await sql.delete(connection, tables.awaited, [(person_id,) for person_id in ids])
    await sql.among(connection, _FORGET_HOLDERS, ids)
    await sql.among(connection, _FORGET_RECORDS, ids)
    scrubbed = [
        {"event": row.id, "kept": sql.dumps({k: v for k, v in json.loads(row.data).items() if k in _IMPERSONAL})}
        for row in await sql.among(connection, _EVENTS, ids)
    ]
    if scrubbed:
        update = tables.events.update().where(events.c.id == sa.bindparam("event"))
        await connection.execute(update.values(person=None, data=sa.bindparam("kept")), scrubbed)


async def clear_the_log(database: Database) -> None:
    """SQLite's write-ahead log still has the pages as they were. Readers may keep it from being emptied just now."""
    if database.is_sqlite:
        with suppress(StoreUnavailable):
            async with database.reading() as connection:
                await sql.run(connection, "PRAGMA wal_checkpoint(TRUNCATE)")
