"""People whose last write was answered as pending, so that its caller can be told when it is applied."""

from collections.abc import Collection, Iterable

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import ON_ANY_TARGET, awaited, deliveries

_IS_BEHIND = sa.exists().where(
    ON_ANY_TARGET, deliveries.c.person_id == awaited.c.person_id, deliveries.c.status != "applied"
)
_ARRIVED = sa.select(awaited).where(~_IS_BEHIND, awaited.c.person_id > sa.bindparam("after"))
_ARRIVED = _ARRIVED.order_by(awaited.c.person_id).limit(200)
_TAKE = awaited.delete().where(sql.IsAmong(awaited.c.person_id), ~_IS_BEHIND).returning(*awaited.c)


async def note(connection: AsyncConnection, writes: Iterable[tuple[str, int, str]]) -> None:
    """Each is a person's id, their version, and the request's id."""
    await sql.upsert(connection, awaited, list({write[0]: write for write in writes}.values()))


async def arrived(connection: AsyncConnection, after: str) -> dict[str, tuple[int, str]]:
    """Some for whom every target has confirmed."""
    rows = await connection.execute(_ARRIVED, {"after": after})
    return {person_id: (version, request_id) for person_id, version, request_id in rows}


async def take(connection: AsyncConnection, ids: Collection[str]) -> dict[str, tuple[int, str]]:
    """Drop and return those among them who have still arrived. Another node may have been first."""
    return {
        person_id: (version, request_id) for person_id, version, request_id in await sql.among(connection, _TAKE, ids)
    }
