"""Rows of the groups table."""

from collections.abc import Collection
from functools import lru_cache

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.groups import Group
from gateway.store import sql
from gateway.store.tables import groups, memberships

_BY_ID = sa.select(groups).where(groups.c.id.in_(sql.KEYS))


@lru_cache(maxsize=256)
def _parsed(document: str) -> Group:
    return Group.model_validate_json(document)


async def load(connection: AsyncConnection, ids: Collection[str]) -> dict[str, Group]:
    return {group_id: _parsed(document) for group_id, document in await sql.among(connection, _BY_ID, ids)}


async def page(connection: AsyncConnection, after: str = "", limit: int | None = None) -> dict[str, Group]:
    rows = await connection.execute(sa.select(groups).where(groups.c.id > after).order_by(groups.c.id).limit(limit))
    return {group_id: _parsed(document) for group_id, document in rows}


async def save(connection: AsyncConnection, group_id: str, group: Group) -> None:
    await sql.upsert(connection, groups, [(group_id, group.model_dump_json())])


async def delete(connection: AsyncConnection, group_id: str) -> None:
    await sql.delete(connection, groups, [(group_id,)])


async def members(connection: AsyncConnection, group_id: str, after: str, limit: int) -> list[str]:
    member = memberships.c.person_id
    query = sa.select(member).where(memberships.c.group_id == group_id, member > after).order_by(member).limit(limit)
    return list(await connection.scalars(query))
