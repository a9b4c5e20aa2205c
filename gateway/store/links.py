"""From a target's id for a record to the people whose record it may be. Their deliveries say whether it is."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import ON_ANY_TARGET, deliveries, links

_OF_RECORDS = sa.select(links.c.remote_id, links.c.person_id).where(sql.IsAmong(links.c.remote_id))
_IS_DELIVERED = sa.exists().where(ON_ANY_TARGET, deliveries.c.person_id == links.c.person_id)
_FORGET = links.delete().where(sql.IsAmong(links.c.person_id), ~_IS_DELIVERED)
_NOTE = {
    for_sqlite: sa.text(
        f"INSERT INTO links SELECT value, key, :on FROM {sql.pairs_in(':pairs', for_sqlite)} WHERE NOT EXISTS"
        " (SELECT 1 FROM links WHERE remote_id = value AND person_id = key) ON CONFLICT DO NOTHING"
    )
    for for_sqlite in (True, False)
}


async def people_behind(connection: AsyncConnection, remote_ids: Collection[str]) -> set[str]:
    return {row.person_id for row in await sql.among(connection, _OF_RECORDS, remote_ids)}


async def note(connection: AsyncConnection, target: str, ids: Sequence[str], remote_ids: Sequence[str]) -> None:
    """Each person with the id of their record on this target."""
    pairs = sql.dumps(dict(zip(ids, remote_ids, strict=True)))
    await sql.rows(connection, _NOTE[sql.is_sqlite(connection)], on=target, pairs=pairs)


async def forget(connection: AsyncConnection, person_ids: Collection[str]) -> None:
    """Those among them who have no delivery left."""
    await sql.among(connection, _FORGET, person_ids)
