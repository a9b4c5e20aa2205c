"""Writes that went unanswered, and may yet be carried out."""

from collections.abc import Collection, Iterable
from dataclasses import astuple
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.doubt import LateWrite
from gateway.store import sql
from gateway.store.tables import late_writes

_l = late_writes.c
_ON_TARGET = sa.select(*(column for column in _l if column is not _l.target)).where(_l.target == sa.bindparam("on"))
_OF_PEOPLE = _ON_TARGET.where(sql.unless_empty(_ON_TARGET), sql.IsAmong(_l.person_id))
_EARLIEST = _ON_TARGET.order_by(_l.look_at).limit(sql.MOST)


async def of_people(connection: AsyncConnection, target: str, ids: Collection[str]) -> dict[str, LateWrite]:
    return _by_person(await sql.among(connection, _OF_PEOPLE, ids, on=target))


async def earliest(connection: AsyncConnection, target: str, most: int) -> dict[str, LateWrite]:
    return _by_person(await sql.rows(connection, _EARLIEST, on=target, most=most))


async def save(connection: AsyncConnection, target: str, changed: Iterable[LateWrite]) -> None:
    await sql.upsert(connection, late_writes, [(target, *astuple(each)) for each in changed])


async def drop(connection: AsyncConnection, target: str, ids: Iterable[str]) -> None:
    await sql.delete(connection, late_writes, [(target, person_id) for person_id in ids])


def _by_person(rows: Iterable[Any]) -> dict[str, LateWrite]:
    return {row.person_id: LateWrite(**row._asdict()) for row in rows}
