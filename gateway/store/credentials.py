"""Who holds each card, plate and PIN. Each has a key: `card:04C7E21B`, `plate:KX482TR`, or `pin:` and a digest."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple, cast

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.cards import SHORTEST_UID, Card, same_ending
from gateway.model.credentials import Credential, Kind, credentials_of
from gateway.model.errors import Rejection
from gateway.model.people import Person, normal_plate
from gateway.model.sharing import Shared
from gateway.store import people, revocations, sql
from gateway.store.tables import credentials, sightings
from gateway.store.vault import Vault

_BY_KEY = sa.select(credentials).where(sql.IsAmong(credentials.c.key))
_BY_ENDING = sa.select(credentials).where(sql.IsAmong(credentials.c.ending))
_BY_KEYS = Shared[dict[str, Credential]]()


class Holding(NamedTuple):
    key: str
    # Empty once it is revoked.
    person_id: str
    held: bool
    ending: str | None


# Keys, each with the last hex digits if it is a card that has some.
Keys = dict[str, str | None]


def card_key(card: Card) -> tuple[str, str | None]:
    digits = card.key if card.format == "csn32" else card.hex
    return f"card:{card.key}", digits and digits[-SHORTEST_UID:]


def pin_key(pin: str, vault: Vault) -> str:
    return f"pin:{vault.digest(pin.encode())}"


def keys_of(person: Person | None, vault: Vault) -> Keys:
    if person is None:
        return {}
    found = dict(map(card_key, person.cards))
    found.update((f"plate:{plate}", None) for plate in person.plates)
    if person.pin:
        found[pin_key(person.pin, vault)] = None
    return found


def by_key(person: Person, vault: Vault) -> Mapping[str, Credential]:
    return _BY_KEYS.get(person, vault, _by_key, person, vault)


def _by_key(person: Person, vault: Vault) -> dict[str, Credential]:
    return dict(zip(keys_of(person, vault), credentials_of(person), strict=True))


def key_for(credential: Credential, vault: Vault) -> tuple[str, str | None] | None:
    """For a credential as a target spells it. None if the gateway could not hold it."""
    if credential.kind == "pin":
        return pin_key(credential.value, vault), None
    if credential.kind == "card":
        return card_key(card) if (card := credential.card) else None
    try:
        return f"plate:{normal_plate(credential.value)}", None
    except ValueError:
        return None


def kind_of(key: str) -> Kind:
    return cast(Kind, key.partition(":")[0])


def shown_value(key: str) -> str | None:
    return None if kind_of(key) == "pin" else key.partition(":")[2]


async def holdings(connection: AsyncConnection, keys: Collection[str]) -> dict[str, Holding]:
    return {row[0]: Holding(*row) for row in await sql.among(connection, _BY_KEY, keys)}


async def values(connection: AsyncConnection, vault: Vault, keys: Collection[str]) -> dict[str, Credential | None]:
    """None for a PIN of which only the digest was kept."""
    pins = [key for key in keys if kind_of(key) == "pin"]
    plain = {key: r.pin(vault) for key, r in (await revocations.load(connection, pins)).items()}
    holders = {h.person_id for h in (await holdings(connection, set(pins) - plain.keys())).values() if h.held}
    for stored in (await people.load(connection, vault, holders)).values():
        plain |= {pin_key(pin, vault): pin} if (pin := stored.person.pin) else {}
    spelled = {key: shown_value(key) or plain.get(key) for key in keys}
    return {key: Credential(kind_of(key), value) if value else None for key, value in spelled.items()}


async def note_revoked(connection: AsyncConnection, holding: Holding) -> None:
    await sql.upsert(connection, credentials, [holding._replace(person_id="", held=False)])


async def forget(connection: AsyncConnection, key: str) -> None:
    await sql.delete(connection, credentials, [(key,)])
    await revocations.lift(connection, [key])
    await connection.execute(sightings.delete().where(sightings.c.key == key))


class CredentialIndex:
    """The part of the credentials table that bears on some credentials, and changes to it."""

    def __init__(self, rows: Iterable[Holding], matched_by_ending: Collection[str]) -> None:
        self._rows = {row.key: row for row in rows}
        self._matched_by_ending = matched_by_ending
        self.changed: dict[str, Holding] = {}
        self._endings: dict[str | None, set[str]] = {}
        for row in self._rows.values():
            self._endings.setdefault(row.ending, set()).add(row.key)

    @classmethod
    async def load(
        cls, connection: AsyncConnection, wanted: Keys, matched_by_ending: Collection[str] = ()
    ) -> "CredentialIndex":
        """`matched_by_ending` names the card formats that some target tells apart only by their last digits."""
        endings = {ending for ending in wanted.values() if ending} if matched_by_ending else set()
        rows = await sql.among(connection, _BY_KEY, [key for key, ending in wanted.items() if ending not in endings])
        rows += await sql.among(connection, _BY_ENDING, endings)
        return cls((Holding(*row) for row in rows), matched_by_ending)

    def copy(self) -> "CredentialIndex":
        return CredentialIndex(self._rows.values(), self._matched_by_ending)

    def revoked(self) -> list[str]:
        return [key for key, row in self._rows.items() if not row.held]

    def alike(self, key: str, ending: str | None) -> list[Holding]:
        """The known credentials, held or revoked, that a door would take for this one."""
        others = self._endings.get(ending, set()) - {key} if ending else ()
        keys = [key, *(other for other in others if self._confusable(key, other))]
        return [self._rows[key] for key in keys if key in self._rows]

    def same(self, key: str, ending: str | None) -> list[Holding]:
        """Those of `alike` that are this very credential, perhaps spelled in another way."""
        return [row for row in self.alike(key, ending) if row.key == key or _hex(row.key) == _hex(key)]

    def check(self, person_id: str, gained: Keys) -> None:
        """Raises a 409 `Rejection` if someone else holds one of these."""
        for key, ending in gained.items():
            for holding in self.alike(key, ending):
                if holding.held and holding.person_id != person_id:
                    raise _taken(key, holding)

    def move(self, person_id: str, before: Keys, after: Keys) -> None:
        for key, ending in (before | after).items():
            row = self._rows.get(key)
            passed_on = key not in after and row is not None and row.person_id != person_id
            if (key in before) != (key in after) and not passed_on:
                self.put(Holding(key, person_id if key in after else "", key in after, ending))

    def put(self, holding: Holding) -> None:
        self._rows[holding.key] = self.changed[holding.key] = holding
        self._endings.setdefault(holding.ending, set()).add(holding.key)

    async def save(self, connection: AsyncConnection) -> None:
        await sql.upsert(connection, credentials, list(self.changed.values()))

    def _confusable(self, *keys: str) -> bool:
        one, other = (Card.parse(key.removeprefix("card:")) for key in keys)
        matched = one.kind in self._matched_by_ending and other.kind in self._matched_by_ending
        return matched and same_ending(one.hex or "", other.hex or "")


def _hex(key: str) -> str | None:
    return Card.parse(key.removeprefix("card:")).hex


def _taken(key: str, holding: Holding) -> Rejection:
    kind, _, value = key.partition(":")
    if kind == "pin":
        field, message = "pin", "someone else has this PIN"
    else:
        field, message = f"{kind}s", f"{kind} {value} belongs to {holding.person_id}"
        if holding.key != key:
            message += f" as {holding.key.partition(':')[2]}, which a reader that compares endings cannot tell from it"
    return Rejection(409, "conflict", message, [{"field": field, "message": message}])
