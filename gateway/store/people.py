"""Rows of the people table, and the tables that index them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.people import Person
from gateway.store import sql
from gateway.store.tables import ON_ANY_TARGET, deliveries, memberships, people, terms
from gateway.store.vault import Vault

LONGEST_TERM = 128
_NO_LETTER = re.compile(r"\W")
_BY_ID = sa.select(people).where(people.c.id.in_(sql.KEYS))
_VERSIONS = sa.select(people.c.id, people.c.version).where(people.c.id.in_(sql.KEYS))
_GONE_EVERYWHERE = sa.select(people.c.id, people.c.terms).where(
    people.c.id.in_(sql.KEYS),
    people.c.deleted,
    ~sa.exists().where(ON_ANY_TARGET, deliveries.c.person_id == people.c.id),
)


@dataclass(frozen=True, slots=True)
class Stored:
    id: str
    version: int
    person: Person
    # A deleted person stays until every target has confirmed the removal.
    deleted: bool
    updated_at: float
    terms: tuple[str, ...]

    @property
    def live(self) -> Person | None:
        return None if self.deleted else self.person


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
    person_id, version, document, sealed_pin, deleted, updated_at, listed = row
    person = Person.model_validate_json(document)
    if sealed_pin:
        person = person.model_copy(update={"pin": vault.open(sealed_pin, person_id).decode()})
    return Stored(person_id, version, person, deleted, updated_at, tuple(listed.split()))


async def load(connection: AsyncConnection, vault: Vault, ids: Collection[str]) -> dict[str, Stored]:
    return {row[0]: from_row(row, vault) for row in await sql.among(connection, _BY_ID, ids)}


async def versions(connection: AsyncConnection, ids: Collection[str]) -> dict[str, int]:
    return dict(map(tuple, await sql.among(connection, _VERSIONS, ids)))


async def save(connection: AsyncConnection, vault: Vault, changes: Collection[tuple[Stored | None, Stored]]) -> None:
    """Write each person, given with what the store has for them now."""
    await sql.upsert(connection, people, [_to_row(after, vault) for _, after in changes])
    for table, rows_of in ((terms, _term_rows), (memberships, _membership_rows)):
        old = {row for before, _ in changes if before for row in rows_of(before)}
        new = {row for _, after in changes for row in rows_of(after)}
        await sql.delete(connection, table, [row[:2] for row in old - new])
        await sql.upsert(connection, table, sorted(new - old))


async def purge(connection: AsyncConnection, ids: Collection[str]) -> None:
    """Forget those among `ids` who are deleted and on no target any more."""
    gone = await sql.among(connection, _GONE_EVERYWHERE, ids)
    await sql.delete(connection, terms, [(term, person_id) for person_id, listed in gone for term in listed.split()])
    await sql.delete(connection, people, [(person_id,) for person_id, _ in gone])


def _to_row(stored: Stored, vault: Vault) -> tuple[Any, ...]:
    pin = stored.person.pin
    document = stored.person.model_dump_json(exclude_none=True)
    sealed_pin = vault.seal(pin.encode(), stored.id) if pin else None
    listed = " " + " ".join(stored.terms)
    return stored.id, stored.version, document, sealed_pin, stored.deleted, stored.updated_at, listed


def _term_rows(stored: Stored) -> Iterable[tuple[str, ...]]:
    return zip(stored.terms, [stored.id] * len(stored.terms), ("", *stored.terms), strict=False)


def _membership_rows(stored: Stored) -> Iterable[tuple[str, ...]]:
    return () if stored.deleted else [(group_id, stored.id) for group_id in stored.person.groups]
