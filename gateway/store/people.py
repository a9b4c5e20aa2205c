"""Rows of the people table, and the tables that index them."""

import re
import sys
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.accounts import Claimed
from gateway.model.people import Person, in_force
from gateway.model.sharing import Recent
from gateway.port import turns
from gateway.store import sql
from gateway.store.tables import memberships, people, terms
from gateway.store.vault import Vault

LONGEST_TERM = 128
_CLAIMED = TypeAdapter(Claimed)
_NO_LETTER = re.compile(r"\W")
_BY_ID = sa.select(people).where(sql.IsAmong(people.c.id))
_VERSIONS = sa.select(people.c.id, people.c.version).where(sql.IsAmong(people.c.id))
# Together these tell one version of a person from any other, also when an id is used anew.
_EDITIONS = sa.select(people.c.id, people.c.version, people.c.updated_at).where(
    sql.IsAmong(people.c.id), ~people.c.deleted
)
_SUMMARY = sa.select(sa.func.count(), sa.func.sum(people.c.version), sa.func.max(people.c.updated_at)).where(
    sql.IsAmong(people.c.id), ~people.c.deleted
)
# The document of a deleted person whose details are gone.
NAMELESS = "{}"


class Remains(StrEnum):
    """What is left of a deleted person."""

    # All but the PIN, until every target has confirmed the removal.
    DETAILS = "details"
    # Only the id, and that goes too once every target has confirmed.
    ERASING = "erasing"
    # Only the id, so that making the person anew lifts neither their block nor a provider's deactivation.
    # Callers do not see it.
    BLOCK = "block"


class StoppedBy(StrEnum):
    """Who has made a person inactive, where that decides who may undo it."""

    # A staff list no longer has them, or marks them as having left. Only the opposite word from a list undoes it.
    MISSING = "missing"
    LEFT = "left"


@dataclass(frozen=True, slots=True)
class Stored:
    id: str
    version: int
    person: Person
    # A deleted person stays until every target has confirmed the removal.
    deleted: bool
    updated_at: float
    terms: tuple[str, ...]
    blocked: bool = False
    remains: Remains | None = None
    stopped_by: StoppedBy | None = None
    # They are deleted some days after their end. Taking the end away makes them like anyone else.
    visitor: bool = False
    claimed: Claimed | None = None

    @property
    def live(self) -> Person | None:
        return None if self.deleted else self.person

    def in_force(self, now: float) -> Person | None:
        return None if self.deleted else in_force(self.person, blocked=self.blocked, now=now)

    def is_out(self, now: float) -> bool:
        """Deleted, inactive, blocked or past their end."""
        person = self.in_force(now)
        return not (person and person.active)

    def shut_until(self, now: float) -> float:
        """Until when the person may enter nowhere, unless they are changed. 0 if that is not so now."""
        person = self.in_force(now)
        if not (person and person.active):
            return sys.float_info.max
        start = person.valid_from.timestamp() if person.valid_from else 0
        return start if start > now else 0


def words(text: str) -> list[str]:
    """Text as it is searched: split at spaces, without case or accents."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return [word[:LONGEST_TERM] for word in text.casefold().split()]


def terms_of(person_id: str, person: Person) -> tuple[str, ...]:
    name = person.name
    texts = (
        person_id,
        name,
        _NO_LETTER.sub(" ", name),
        person.email or "",
        *(c.text for c in person.cards),
        *person.plates,
    )
    return tuple(sorted(set(words(" ".join(texts)))))


def from_row(row: Any, vault: Vault) -> Stored:
    person = Person.model_construct() if row.document == NAMELESS else Person.model_validate_json(row.document)
    if row.sealed_pin:
        person = person.model_copy(update={"pin": vault.open(row.sealed_pin, row.id).decode()})
    remains = Remains(row.remains) if row.remains else None
    stopped_by, listed = StoppedBy(row.stopped_by) if row.stopped_by else None, tuple(row.terms.split())
    marks = (
        row.blocked,
        remains,
        stopped_by,
        row.visit_ends is not None,
        row.claimed and _CLAIMED.validate_json(row.claimed),
    )
    return Stored(row.id, row.version, person, row.deleted, row.updated_at, listed, *marks)


async def load(connection: AsyncConnection, vault: Vault, ids: Collection[str]) -> dict[str, Stored]:
    found = {}
    for row in await sql.among(connection, _BY_ID, ids):
        found[row.id] = from_row(row, vault)
        if turns.is_over():
            await turns.give_way()
    return found


async def load_shared(
    connection: AsyncConnection, vault: Vault, ids: Collection[str], recent: Recent[Stored]
) -> dict[str, Stored]:
    """The same, read and parsed once for all targets. `stopped_by`, `visitor` and `claimed` may be out of date."""
    editions = await sql.among(connection, _EDITIONS, ids, bare=True)
    found = {stored.id: stored for stored in recent.each(map(tuple, editions)) if stored}
    if len(found) < len(ids):
        for stored in (await load(connection, vault, [each for each in ids if each not in found])).values():
            found[stored.id] = stored
            recent.put((stored.id, stored.version, stored.updated_at), stored)
    return found


async def summary(connection: AsyncConnection, ids: Collection[str]) -> tuple[object, ...]:
    """Changes when any of them does."""
    return tuple(map(tuple, await sql.among(connection, _SUMMARY, ids, bare=True)))


async def versions(connection: AsyncConnection, ids: Collection[str]) -> dict[str, int]:
    return dict(map(tuple, await sql.among(connection, _VERSIONS, ids)))


async def visitors_gone_before(connection: AsyncConnection, moment: float, most: int) -> list[str]:
    ended = people.c.visit_ends.is_not(None), people.c.visit_ends < moment
    return list(await connection.scalars(sa.select(people.c.id).where(*ended).limit(most)))


async def save(connection: AsyncConnection, vault: Vault, changes: Collection[tuple[Stored | None, Stored]]) -> None:
    """Write each person, given with what the store has for them now."""
    await sql.upsert(connection, people, [_to_row(after, vault) for _, after in changes])
    for table, rows_of in ((terms, _term_rows), (memberships, _membership_rows)):
        old = {row for before, _ in changes if before for row in rows_of(before)}
        new = {row for _, after in changes for row in rows_of(after)}
        await sql.delete(connection, table, [row[:2] for row in old - new])
        await sql.upsert(connection, table, sorted(new - old))


def _to_row(stored: Stored, vault: Vault) -> tuple[Any, ...]:
    pin = stored.person.pin
    document = stored.person.model_dump_json(exclude_none=True) if stored.person.name else NAMELESS
    sealed_pin = vault.seal(pin.encode(), stored.id) if pin else None
    listed = " " + " ".join(stored.terms)
    return (
        stored.id,
        stored.version,
        document,
        sealed_pin,
        stored.deleted,
        stored.updated_at,
        listed,
        stored.blocked,
        stored.remains,
        stored.stopped_by,
        stored.person.valid_until.timestamp() if stored.visitor and stored.person.valid_until else None,
        sql.dumps(stored.claimed) if stored.claimed else None,
    )


def _term_rows(stored: Stored) -> Iterable[tuple[str, ...]]:
    return zip(stored.terms, [stored.id] * len(stored.terms), ("", *stored.terms), strict=False)


def _membership_rows(stored: Stored) -> Iterable[tuple[str, ...]]:
    return () if stored.deleted else [(group_id, stored.id) for group_id in stored.person.groups]
