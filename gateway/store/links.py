"""From a target's id for a record to the people whose record it may be. Their deliveries say whether it is."""

from collections.abc import Collection, Mapping

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import ON_ANY_TARGET, deliveries, links

_OF_RECORDS = sa.select(links.c.remote_id, links.c.person_id).where(sql.IsAmong(links.c.remote_id))
_IS_DELIVERED = sa.exists().where(ON_ANY_TARGET, deliveries.c.person_id == links.c.person_id)
_FORGET = links.delete().where(sql.IsAmong(links.c.person_id), ~_IS_DELIVERED)


async def people_behind(connection: AsyncConnection, remote_ids: Collection[str]) -> set[str]:
    return {row.person_id for row in await sql.among(connection, _OF_RECORDS, remote_ids)}


async def note(connection: AsyncConnection, targets: Mapping[tuple[str, str], str]) -> None:
    """`targets` says, for each remote id and person, where the two were linked."""
    known = set(await sql.among(connection, _OF_RECORDS, {remote_id for remote_id, _ in targets}))
    await sql.upsert(connection, links, [(*link, target) for link, target in targets.items() if link not in known])


async def forget(connection: AsyncConnection, person_ids: Collection[str]) -> None:
    """Those among them who have no delivery left."""
    await sql.among(connection, _FORGET, person_ids)
