"""Records with our mark that belong to nobody, queued for removal."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import strays

_s = strays.c
_EARLIEST = sa.select(strays).where(_s.target == sa.bindparam("on")).order_by(_s.due_at).limit(sql.MOST)
_BACKLOG = sa.select(_s.target, sa.func.count(), sa.func.min(_s.since)).group_by(_s.target)


class Stray(NamedTuple):
    target: str
    remote_id: str
    # The tag in its mark when it was found. After a restore its id may be another record's.
    tag: str | None
    since: float
    due_at: float
    attempts: int = 0


async def earliest(connection: AsyncConnection, target: str, most: int) -> list[Stray]:
    return [Stray(**row._asdict()) for row in await sql.rows(connection, _EARLIEST, on=target, most=most)]


async def backlog(connection: AsyncConnection) -> dict[str, tuple[int, float]]:
    """For each target that has some: their number, and since when the oldest has waited."""
    return {target: (count, since) for target, count, since in await sql.rows(connection, _BACKLOG)}


async def save(connection: AsyncConnection, changed: Sequence[Stray]) -> None:
    await sql.upsert(connection, strays, changed)


async def drop(connection: AsyncConnection, gone: Sequence[Stray]) -> None:
    await sql.delete(connection, strays, [each[:2] for each in gone])
