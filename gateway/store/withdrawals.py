"""What was taken away from a person on a target, and whether the target has confirmed that."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery, person_tag
from gateway.store import sql
from gateway.store.tables import withdrawals

# A `group` goes by the name in its grant, and a `group_id` by the target's own id. A `record` has no key.
Kind = Literal["credential", "group", "group_id", "record"]
WHOLE_RECORD = "record:"

_w = withdrawals.c
# Spelled out, since SQLite uses a partial index only for a literal.
OF_CREDENTIAL = _w.kind == sa.literal_column("'credential'")
_ON_TARGET = _w.target == sa.bindparam("on")
_ALL_ON_TARGET = sa.select(withdrawals).where(_ON_TARGET)
_OF_TAGS = _ALL_ON_TARGET.where(sql.unless_empty(_ALL_ON_TARGET), sql.IsAmong(_w.tag))
_OF_KEYS = sa.select(withdrawals).where(OF_CREDENTIAL, sql.IsAmong(_w.key))
_OF_KEYS_ON_TARGET = _OF_KEYS.where(_ON_TARGET)
_PENDING = _OF_KEYS.where(_w.pending_for.is_not(None))


class Withdrawal(NamedTuple):
    target: str
    tag: str
    kind: Kind
    key: str
    remote_id: str | None = None
    pending_for: str | None = None
    confirmed_at: float | None = None


def retired_by(delivery: Delivery, site: str) -> list[Withdrawal]:
    """What `Delivery.grant` has just withdrawn."""
    tag, found = person_tag(site, delivery.person_id), []
    for entry in delivery.retired:
        prefix, _, rest = entry.partition(":")
        kind: Kind = "group" if prefix == "group" else "record" if entry == WHOLE_RECORD else "credential"
        key = entry if kind == "credential" else rest
        found.append(Withdrawal(delivery.target, tag, kind, key, delivery.remote_id, delivery.person_id))
    return found


async def save(connection: AsyncConnection, changed: Iterable[Withdrawal]) -> None:
    await sql.upsert(connection, withdrawals, list({each[:4]: each for each in changed}.values()))


async def drop(connection: AsyncConnection, given_back: Sequence[Withdrawal]) -> None:
    await sql.delete(connection, withdrawals, [each[:4] for each in given_back])


async def of_tags(connection: AsyncConnection, target: str, tags: Collection[str]) -> list[Withdrawal]:
    return [Withdrawal(*row) for row in await sql.among(connection, _OF_TAGS, tags, bare=True, on=target)]


async def of_credentials(
    connection: AsyncConnection, keys: Collection[str], target: str | None = None
) -> list[Withdrawal]:
    query = _OF_KEYS_ON_TARGET if target else _OF_KEYS
    return [Withdrawal(*row) for row in await sql.among(connection, query, keys, bare=True, on=target)]


async def pending(connection: AsyncConnection, keys: Collection[str]) -> list[Withdrawal]:
    return [Withdrawal(*row) for row in await sql.among(connection, _PENDING, keys, bare=True)]


async def removed_records(connection: AsyncConnection, target: str) -> set[str]:
    query = sa.select(_w.remote_id).where(_w.target == target, _w.kind == "record", _w.remote_id.is_not(None))
    return set(await connection.scalars(query))
