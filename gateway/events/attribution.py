"""Whom an event at a door is about."""

from collections.abc import Sequence

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.credentials import Credential
from gateway.model.events import Event
from gateway.store import credentials, deliveries, revocations
from gateway.store.credentials import CredentialIndex
from gateway.store.vault import Vault
from gateway.targets import Target


async def attribute(connection: AsyncConnection, vault: Vault, target: Target, events: Sequence[Event]) -> None:
    """By the record that the target names or, failing that, by the card or plate."""
    linked = await deliveries.of_records(connection, target.name, {event.holder for event in events if event.holder})
    people = {delivery.remote_id: delivery.person_id for delivery in linked}
    for event in events:
        event.target, event.person = target.name, people.get(event.holder)
        if event.holder:
            event.data["remote_id"] = event.holder
    shown = [(event, key) for event in events if not event.person and (key := _key_of(event, vault))]
    if not shown:
        return
    by_ending = target.adapter.capabilities.cards_matched_by_ending
    index = await CredentialIndex.load(connection, dict(key for _, key in shown), by_ending)
    revoked = await revocations.load(connection, index.revoked())
    for event, key in shown:
        known = max(index.alike(*key), key=lambda holding: holding.held, default=None)
        if known and known.key in revoked:
            event.person = revoked[known.key].last_holder
            event.data |= {"revoked": True, "last_holder": event.person}
        elif known and event.type == "access.denied":  # Someone who has no record on this target.
            event.person = known.person_id or None


def _key_of(event: Event, vault: Vault) -> tuple[str, str | None] | None:
    if card := event.data.get("card"):
        return credentials.key_for(Credential("card", card), vault)
    return credentials.key_for(Credential("plate", event.data["plate"]), vault) if event.data.get("plate") else None
