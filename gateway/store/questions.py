"""Credentials that someone still holds, and about which the targets are asked as if they had been revoked."""

import time
from collections.abc import Collection, Mapping

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import revocations, sql, tables
from gateway.store.transaction import Transaction

_q, _r, _c, _d = tables.questions.c, tables.revocations.c, tables.credentials.c, tables.deliveries.c
_AFTER, _THROUGH = sa.bindparam("after", type_=sa.BigInteger), sa.bindparam("through", type_=sa.BigInteger)
_SHUT_AMONG = sa.select(_q.key).where(_q.shut_until > sa.bindparam("now"), sql.IsAmong(_q.key))
_NEXT_SERIALS = [sa.select(each).where(each > _AFTER).order_by(each).limit(sql.MOST) for each in (_r.serial, _q.serial)]
_IS_GRANTED = sa.exists().where(
    _c.key == _q.key, _d.target == sa.bindparam("on"), _d.person_id == _c.person_id, _d.wanted
)
_BETWEEN = sa.select(_q.key).where(_q.serial > _AFTER, _q.serial <= _THROUGH, ~_IS_GRANTED)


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
    return {row.key for row in await sql.among(connection, _SHUT_AMONG, keys, now=time.time())}


async def next_serials(connection: AsyncConnection, after: int, about: int) -> list[int]:
    """One for each of the next revocations and questions."""
    serials = [
        row.serial for each in _NEXT_SERIALS for row in await sql.rows(connection, each, after=after, most=about)
    ]
    return sorted(serials)[:about]


async def between(connection: AsyncConnection, after: int, through: int, target: str) -> set[str]:
    """Without those whose holder has a record on the target: their delivery asks."""
    return {row.key for row in await sql.rows(connection, _BETWEEN, after=after, through=through, on=target)}
