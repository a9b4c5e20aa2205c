"""Revoked credentials. A row lasts until someone holds the credential again."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql, state
from gateway.store.notices import Topic
from gateway.store.tables import revocations
from gateway.store.transaction import Transaction
from gateway.store.vault import Vault

# With these reasons, nobody gets the credential again until it is released.
BARRING = ("lost", "stolen")
_r = revocations.c
_BY_KEY = sa.select(revocations).where(sql.IsAmong(_r.key))
_BY_HOLDER = sa.select(_r.key, _r.last_holder).where(_r.last_holder.is_not(None), sql.IsAmong(_r.last_holder))
_BETWEEN = sa.select(revocations).where(_r.serial > sa.bindparam("after"), _r.serial <= sa.bindparam("through"))
_LAST_NAMED = sa.select(revocations).where(_r.named_at.is_not(None)).order_by(_r.named_at.desc()).limit(sql.MOST)
_FOLLOWED = sa.select(revocations).where(_r.followed_as.is_not(None))


class Revocation(NamedTuple):
    key: str
    serial: int
    revoked_at: float
    last_holder: str | None = None
    sealed_pin: bytes | None = None
    reason: str | None = None
    named_at: float | None = None
    remove_foreign: bool = False
    followed_as: str | None = None

    @property
    def was_taken_by_name(self) -> bool:
        """The very call that last named it took it from its holder. No other call sets the two times alike."""
        return self.named_at == self.revoked_at

    def pin(self, vault: Vault) -> str | None:
        return vault.open(self.sealed_pin, self.key).decode() if self.sealed_pin else None


async def next_serial(transaction: Transaction) -> int:
    transaction.require_write_lock()
    serial = (await state.LAST_REVOCATION.get(transaction.connection) or 0) + 1
    await state.LAST_REVOCATION.put(transaction.connection, serial)
    transaction.notify(Topic.REVOKED)
    return serial


async def load(connection: AsyncConnection, keys: Collection[str]) -> dict[str, Revocation]:
    return {row.key: Revocation(**row._asdict()) for row in await sql.among(connection, _BY_KEY, keys)}


async def save(connection: AsyncConnection, changed: Sequence[Revocation]) -> None:
    await sql.upsert(connection, revocations, changed)


async def lift(connection: AsyncConnection, keys: Collection[str]) -> None:
    await sql.delete(connection, revocations, [(key,) for key in keys])


async def lost_by(connection: AsyncConnection, person_ids: Collection[str]) -> dict[str, str]:
    """Each revoked credential that one of these people was the last to hold, with that person."""
    return dict(map(tuple, await sql.among(connection, _BY_HOLDER, person_ids)))


async def between(connection: AsyncConnection, after: int, through: int) -> list[Revocation]:
    return await _listed(connection, _BETWEEN, after=after, through=through)


async def last_named(connection: AsyncConnection, most: int) -> list[Revocation]:
    return await _listed(connection, _LAST_NAMED, most=most)


async def followed(connection: AsyncConnection) -> list[Revocation]:
    return await _listed(connection, _FOLLOWED)


async def _listed(connection: AsyncConnection, query: sa.Select[Any], **bound: Any) -> list[Revocation]:
    return [Revocation(**row._asdict()) for row in await sql.rows(connection, query, **bound)]
