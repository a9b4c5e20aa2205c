"""Rows of the groups table."""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.groups import Group
from gateway.store import sql
from gateway.store.tables import ON_ANY_TARGET, deliveries, groups, memberships, provided_groups

_BY_ID = sa.select(groups).where(sql.IsAmong(groups.c.id))
_MARKED = _BY_ID.add_columns(sa.exists().where(provided_groups.c.id == groups.c.id))


@lru_cache(maxsize=256)
def _parsed(document: str) -> Group:
    return Group.model_validate_json(document)


async def load(connection: AsyncConnection, ids: Collection[str]) -> dict[str, Group]:
    return {group_id: _parsed(document) for group_id, document in await sql.among(connection, _BY_ID, ids)}


async def load_marked(connection: AsyncConnection, ids: Collection[str]) -> tuple[dict[str, Group], set[str]]:
    """The groups, and which of them are an identity provider's."""
    rows = await sql.among(connection, _MARKED, ids)
    return {row[0]: _parsed(row[1]) for row in rows}, {row[0] for row in rows if row[2]}


async def page(connection: AsyncConnection, after: str = "", limit: int | None = None) -> dict[str, Group]:
    rows = await connection.execute(sa.select(groups).where(groups.c.id > after).order_by(groups.c.id).limit(limit))
    return {group_id: _parsed(document) for group_id, document in rows}


async def save(connection: AsyncConnection, group_id: str, group: Group) -> None:
    await sql.upsert(connection, groups, [(group_id, group.model_dump_json())])


async def delete(connection: AsyncConnection, group_id: str) -> None:
    for table in (groups, provided_groups):
        await sql.delete(connection, table, [(group_id,)])


async def members(connection: AsyncConnection, group_id: str, after: str, limit: int) -> list[str]:
    member = memberships.c.person_id
    query = sa.select(member).where(memberships.c.group_id == group_id, member > after).order_by(member).limit(limit)
    return list(await connection.scalars(query))


async def count_members(connection: AsyncConnection, group_id: str, after: str = "") -> int:
    counted = sa.select(sa.func.count()).where(memberships.c.group_id == group_id, memberships.c.person_id > after)
    return await connection.scalar(counted) or 0


class Tally(NamedTuple):
    target: str
    status: str
    total: int
    # Of those, the ones with access waiting to be taken away.
    revoking: int


async def tally_deliveries(connection: AsyncConnection, group_id: str, up_to: str | None = None) -> list[Tally]:
    """The deliveries of the group's members, or of those as far as the id `up_to`."""
    member, d = memberships.c.person_id, deliveries.c
    ids = sa.select(member).where(memberships.c.group_id == group_id, *([] if up_to is None else [member <= up_to]))
    query = sa.select(d.target, d.status, sa.func.count(), sa.func.count(d.revoked_at))
    rows = await connection.execute(query.where(ON_ANY_TARGET, d.person_id.in_(ids)).group_by(d.target, d.status))
    return [Tally(*row) for row in rows]
