"""Marks by which someone whom an identity provider has deactivated is known when another writer makes them.

They outlast the account and the person, erasure included, so they are keyed digests and name nobody.
"""

from collections.abc import Collection, Iterable

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.accounts import Account
from gateway.model.fields import id_likeness
from gateway.store import sql
from gateway.store.tables import leavers
from gateway.store.vault import Vault

_AMONG = sa.select(leavers.c.mark).where(sql.IsAmong(leavers.c.mark))
_ANY = sa.select(leavers.c.mark).limit(1)


def marks(vault: Vault, ids: Iterable[str | None] = (), emails: Iterable[str | None] = ()) -> set[str]:
    ids = {spelling for text in ids if text for spelling in (text, id_likeness(text.strip()))}
    texts = [
        f"{kind} {text.strip().casefold()}" for kind, some in (("id", ids), ("email", emails)) for text in some if text
    ]
    return {vault.digest(text.encode()) for text in texts}


def number_marks(vault: Vault, person_id: str, number: str) -> tuple[str, str]:
    """That this person left under some employee number, and that it was this one."""
    text = f"number {person_id.casefold()} "
    return vault.digest(text.encode()), vault.digest((text + number.strip().casefold()).encode())


def marks_under(vault: Vault, account: Account) -> set[str]:
    """The `number_marks` of those whom this account has stopped. One who was off already may be an earlier leaver."""
    number = (account.details.employee_number or "").strip()
    theirs = {account.person_id, *account.also_stopped} - {*account.were_held, *account.were_off} if number else ()
    return {mark for person_id in theirs for mark in number_marks(vault, person_id, number)}


async def exist(connection: AsyncConnection) -> bool:
    return bool(await sql.rows(connection, _ANY))


async def among(connection: AsyncConnection, wanted: Collection[str]) -> set[str]:
    return {row[0] for row in await sql.among(connection, _AMONG, wanted)}


async def add(connection: AsyncConnection, new: Collection[str]) -> None:
    await sql.upsert(connection, leavers, [(mark,) for mark in new])


async def drop(connection: AsyncConnection, old: Collection[str]) -> None:
    await sql.delete(connection, leavers, [(mark,) for mark in old])
