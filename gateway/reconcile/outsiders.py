"""Noticing the gateway's credentials in records that are not their holders'."""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.delivery.claims import Claim
from gateway.model.credentials import Credential, credentials_of
from gateway.port import Profile, Record
from gateway.reconcile.findings import FOREIGN, Difference, Drift, Survey
from gateway.store import revocations
from gateway.store.credentials import CredentialIndex, key_for
from gateway.store.store import Store
from gateway.targets import Target


class Outsider(NamedTuple):
    record: Record
    claim: Claim | None
    # What the record should hold, if it is that of someone who has been delivered.
    planned: Profile | None

    def credentials(self) -> list[Credential]:
        """Those in the record that its person does not hold."""
        person = self.claim.person if self.claim else None
        if person is None:
            return self.record.credentials()
        own = {*credentials_of(person), *(Credential("card", card.hex) for card in person.cards if card.hex)}
        return [each for each in self.record.credentials() if each not in own]

    def stays(self, credential: Credential) -> bool:
        """Whether no repair will take it off the record."""
        if self.planned is None:
            return not (self.claim or self.record.ours)
        kept = Record(
            "", self.planned, pins=self.record.pins if self.planned.pin == "" else None, codes=self.record.codes
        )
        return credential in kept.credentials()


async def report_our_credentials(store: Store, target: Target, outsiders: Sequence[Outsider], survey: Survey) -> None:
    held = [(o, c, key) for o in outsiders for c in o.credentials() if (key := key_for(c, store.vault))]
    if not held:
        return
    by_ending = target.adapter.capabilities.cards_matched_by_ending
    async with store.database.reading() as connection:
        index = await CredentialIndex.load(connection, dict(key for *_, key in held), by_ending)
        revoked = await revocations.load(connection, index.revoked())
    for outsider, credential, key in held:
        alike, record = index.alike(*key), outsider.record
        if not alike or (outsider.claim and any(h.person_id == outsider.claim.delivery.person_id for h in alike)):
            continue
        survey.keys.update(holding.key for holding in alike)
        survey.suspects.add(record.remote_id)
        if outsider.stays(credential):
            holding = max(alike, key=lambda holding: holding.held)
            person = revoked[holding.key].last_holder if holding.key in revoked else holding.person_id
            found = Difference(kind=FOREIGN[credential.kind], person=person, remote_id=record.remote_id)
            found.update({"name": record.name, "revoked": not holding.held})
            if credential.kind != "pin":
                found[credential.kind] = credential.value
            survey.drift.append(Drift(found))
