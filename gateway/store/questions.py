"""Credentials that someone still holds, and about which the targets are asked as if they had been revoked."""

import time
from collections.abc import Collection, Mapping

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import revocations, sql, tables
from gateway.store.database import Transaction

_q, _r, _c, _d = tables.questions.c, tables.revocations.c, tables.credentials.c, tables.deliveries.c


def shut_keys() -> sa.Select[tuple[str]]:
    """Those whose holder may not enter anywhere at present."""
    return sa.select(_q.key).where(_q.shut_until > time.time())


async def ask(transaction: Transaction, shut_until: Mapping[str, float]) -> int:
    """Returns their serial."""
    serial = await revocations.next_serial(transaction)
    await sql.upsert(transaction.connection, tables.questions, [(k, serial, until) for k, until in shut_until.items()])
    return serial


async def drop(connection: AsyncConnection, keys: Collection[str]) -> None:
    await sql.delete(connection, tables.questions, [(key,) for key in keys])


async def shut(connection: AsyncConnection, keys: Collection[str]) -> set[str]:
    return {row.key for row in await sql.among(connection, shut_keys().where(_q.key.in_(sql.KEYS)), keys)}


async def next_serials(connection: AsyncConnection, after: int, about: int) -> list[int]:
    """One for each of the next revocations and questions."""
    serials: list[int] = []
    for column in (_r.serial, _q.serial):
        serials += await connection.scalars(sa.select(column).where(column > after).order_by(column).limit(about))
    return sorted(serials)[:about]


async def between(connection: AsyncConnection, after: int, through: int, target: str) -> set[str]:
    """Without those whose holder has a record on the target: their delivery asks."""
    granted = sa.exists().where(_c.key == _q.key, _d.target == target, _d.person_id == _c.person_id, _d.wanted)
    return set(await connection.scalars(sa.select(_q.key).where(_q.serial > after, _q.serial <= through, ~granted)))
