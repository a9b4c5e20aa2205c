"""Which gateway people a record on a target could be. Only exact keys count; names never do."""

from collections.abc import Collection, Sequence
from typing import Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.fields import is_id
from gateway.port import Record
from gateway.services.adoption.conversion import readable_cards
from gateway.store import people, search
from gateway.store.credentials import CredentialIndex, card_key
from gateway.store.vault import Vault

MatchKey = Literal["card", "email", "field"]


async def by_card(connection: AsyncConnection, records: Sequence[Record], as_hex: Collection[str]) -> list[set[str]]:
    """`as_hex` names the formats that the target holds as hex digits."""
    credentials = [[card_key(card) for card in readable_cards(r.profile.cards - r.suspended)] for r in records]
    holders = await CredentialIndex.load(
        connection, {key: ending for some in credentials for key, ending in some}, as_hex
    )
    return [{h.person_id for key, ending in some for h in holders.same(key, ending) if h.held} for some in credentials]


async def by_email(connection: AsyncConnection, vault: Vault, records: Sequence[Record]) -> list[set[str]]:
    addresses = [record.profile.text.get("email", "").strip().casefold() for record in records]
    owners: dict[str, set[str]] = {}
    for stored in (await people.load(connection, vault, await search.with_term(connection, addresses))).values():
        if stored.live and stored.person.email:
            owners.setdefault(stored.person.email.casefold(), set()).add(stored.id)
    return [owners.get(address, set()) for address in addresses]


async def by_field(connection: AsyncConnection, vault: Vault, records: Sequence[Record]) -> list[set[str]]:
    """The vendor field holds the person's id."""
    ids = [(record.key or "").strip() for record in records]
    known = await people.load(connection, vault, set(filter(is_id, ids)))
    return [{person_id} if person_id in known and known[person_id].live else set() for person_id in ids]
