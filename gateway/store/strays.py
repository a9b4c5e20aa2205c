"""Records with our mark that belong to nobody, queued for removal."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import strays

_s = strays.c


class Stray(NamedTuple):
    target: str
    remote_id: str
    # The tag in its mark when it was found. After a restore its id may be another record's.
    tag: str | None
    since: float
    due_at: float
    attempts: int = 0


async def earliest(connection: AsyncConnection, target: str, most: int) -> list[Stray]:
    query = sa.select(strays).where(_s.target == target).order_by(_s.due_at).limit(most)
    return [Stray(**row._mapping) for row in await connection.execute(query)]


async def backlog(connection: AsyncConnection) -> dict[str, tuple[int, float]]:
    """For each target that has some: their number, and since when the oldest has waited."""
    query = sa.select(_s.target, sa.func.count(), sa.func.min(_s.since)).group_by(_s.target)
    return {target: (count, since) for target, count, since in await connection.execute(query)}


async def save(connection: AsyncConnection, changed: Sequence[Stray]) -> None:
    await sql.upsert(connection, strays, changed)


async def drop(connection: AsyncConnection, gone: Sequence[Stray]) -> None:
    await sql.delete(connection, strays, [each[:2] for each in gone])
