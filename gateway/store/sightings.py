"""Credentials that the gateway knows, found in working order in records that are not their holders'."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import questions, sql
from gateway.store.tables import revocations, sightings

_s = sightings.c
_OF_KEYS = sa.select(sightings).where(sql.IsAmong(_s.key))
_OF_KEYS_ON_TARGET = _OF_KEYS.where(_s.target == sa.bindparam("on"))
_IN_RECORDS_OF = sa.select(sightings).where(_s.target == sa.bindparam("on"), sql.IsAmong(_s.person_id))
_IS_REVOKED = sa.exists().where(revocations.c.key == _s.key)
_KEYS_ON = sa.select(_s.key).where(_s.target == sa.bindparam("on")).order_by(_IS_REVOKED.desc()).limit(sql.MOST)
_DROP_RECORDS = sightings.delete().where(_s.target == sa.bindparam("on"), sql.IsAmong(_s.remote_id))
_ALL = 2**31 - 1


class Sighting(NamedTuple):
    key: str
    target: str
    remote_id: str
    name: str
    # Whose record it is, if it is one of ours.
    person_id: str | None
    revived: bool
    seen_at: float


async def of_credentials(
    connection: AsyncConnection, keys: Collection[str], target: str | None = None
) -> list[Sighting]:
    query = _OF_KEYS_ON_TARGET if target else _OF_KEYS
    return [Sighting(**row._asdict()) for row in await sql.among(connection, query, keys, on=target)]


async def in_records_of(connection: AsyncConnection, target: str, person_ids: Collection[str]) -> list[Sighting]:
    return [Sighting(**row._asdict()) for row in await sql.among(connection, _IN_RECORDS_OF, person_ids, on=target)]


async def keys_on(connection: AsyncConnection, target: str, most: int | None = None) -> set[str]:
    """With `most`, the revoked ones come first."""
    return {row.key for row in await sql.rows(connection, _KEYS_ON, on=target, most=most or _ALL)}


async def revoked_by_target(connection: AsyncConnection) -> dict[str, int]:
    """Counts also the credentials of people who may not enter."""
    should_be_dead = _IS_REVOKED | _s.key.in_(questions.shut_keys())
    query = sa.select(_s.target, sa.func.count(_s.key.distinct())).where(should_be_dead).group_by(_s.target)
    return {row[0]: row[1] for row in await connection.execute(query)}


async def save(connection: AsyncConnection, found: Sequence[Sighting]) -> None:
    await sql.upsert(connection, sightings, found)


async def drop(connection: AsyncConnection, gone: Sequence[Sighting]) -> None:
    await sql.delete(connection, sightings, [each[:3] for each in gone])


async def drop_records(connection: AsyncConnection, target: str, remote_ids: Collection[str]) -> None:
    await sql.among(connection, _DROP_RECORDS, remote_ids, on=target)
