"""Who holds each card, plate and PIN."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.cards import SHORTEST_UID, Card, same_ending
from gateway.model.errors import Rejection
from gateway.model.people import Person
from gateway.store import sql
from gateway.store.tables import credentials
from gateway.store.vault import Vault

_BY_KEY = sa.select(credentials).where(credentials.c.key.in_(sql.KEYS))
_BY_ENDING = sa.select(credentials).where(credentials.c.ending.in_(sql.KEYS))


class Holding(NamedTuple):
    key: str
    person_id: str
    held: bool
    ending: str | None


# A person's credentials: each key, with the last hex digits if it is a card that has some.
Credentials = dict[str, str | None]


def card_credential(card: Card) -> tuple[str, str | None]:
    digits = card.key if card.format == "csn32" else card.hex
    return f"card:{card.key}", digits and digits[-SHORTEST_UID:]


def credentials_of(person: Person | None, vault: Vault) -> Credentials:
    if person is None:
        return {}
    found = dict(map(card_credential, person.cards))
    found.update((f"plate:{plate}", None) for plate in person.plates)
    if person.pin:
        found[f"pin:{vault.digest(person.pin.encode())}"] = None
    return found


class CredentialIndex:
    """The part of the credentials table that bears on some credentials, and changes to it."""

    def __init__(self, rows: Iterable[Holding], matched_by_ending: Collection[str]) -> None:
        self._rows = {row.key: row for row in rows}
        self._matched_by_ending = matched_by_ending
        self._changed: set[str] = set()
        self._endings: dict[str | None, set[str]] = {}
        for row in self._rows.values():
            self._endings.setdefault(row.ending, set()).add(row.key)

    @classmethod
    async def load(
        cls, connection: AsyncConnection, wanted: Credentials, matched_by_ending: Collection[str] = ()
    ) -> "CredentialIndex":
        """`matched_by_ending` names the card formats that some target tells apart only by their last digits."""
        endings = {ending for ending in wanted.values() if ending} if matched_by_ending else set()
        rows = await sql.among(connection, _BY_KEY, [key for key, ending in wanted.items() if ending not in endings])
        rows += await sql.among(connection, _BY_ENDING, endings)
        return cls((Holding(*row) for row in rows), matched_by_ending)

    def copy(self) -> "CredentialIndex":
        return CredentialIndex(self._rows.values(), self._matched_by_ending)

    def alike(self, key: str, ending: str | None) -> list[Holding]:
        """The known credentials, held or revoked, that a door would take for this one."""
        others = self._endings.get(ending, set()) - {key} if ending else ()
        keys = [key, *(other for other in others if self._confusable(key, other))]
        return [self._rows[key] for key in keys if key in self._rows]

    def check(self, person_id: str, gained: Credentials) -> None:
        """Raises a 409 `Rejection` if someone else holds one of these."""
        for key, ending in gained.items():
            for holding in self.alike(key, ending):
                if holding.held and holding.person_id != person_id:
                    raise _taken(key, holding)

    def move(self, person_id: str, before: Credentials, after: Credentials) -> None:
        for key, ending in (before | after).items():
            row = self._rows.get(key)
            passed_on = key not in after and row is not None and row.person_id != person_id
            if (key in before) != (key in after) and not passed_on:
                self._rows[key] = Holding(key, person_id, key in after, ending)
                self._endings.setdefault(ending, set()).add(key)
                self._changed.add(key)

    async def save(self, connection: AsyncConnection) -> None:
        await sql.upsert(connection, credentials, [self._rows[key] for key in self._changed])

    def _confusable(self, *keys: str) -> bool:
        one, other = (Card.parse(key.removeprefix("card:")) for key in keys)
        matched = one.kind in self._matched_by_ending and other.kind in self._matched_by_ending
        return matched and same_ending(one.hex or "", other.hex or "")


def _taken(key: str, holding: Holding) -> Rejection:
    kind, _, value = key.partition(":")
    if kind == "pin":
        field, message = "pin", "someone else has this PIN"
    else:
        field, message = f"{kind}s", f"{kind} {value} belongs to {holding.person_id}"
        if holding.key != key:
            message += f" as {holding.key.partition(':')[2]}, which a reader that compares endings cannot tell from it"
    return Rejection(409, "conflict", message, [{"field": field, "message": message}])
