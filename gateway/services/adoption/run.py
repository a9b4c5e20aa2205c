"""One run of adoption: match, preview, and if asked, link.

The preview and the real run are the same code; the preview does not save. Adoption itself writes nothing to the
target: it queues a first delivery, and the report says what that will change.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

from pydantic import Field, StrictBool, model_validator
from typing_extensions import TypedDict

from gateway.delivery.claims import Claim, claims_for
from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection, TargetError
from gateway.model.events import Event
from gateway.model.fields import Input, Text
from gateway.model.groups import Group
from gateway.model.people import Person
from gateway.port import cut
from gateway.reconcile.findings import shown_differences
from gateway.reconcile.reconciler import people_of
from gateway.services.adoption import matching
from gateway.services.adoption.conversion import (
    MirrorGroups,
    credential_keys,
    credentials_on,
    new_person_id,
    person_from,
)
from gateway.services.adoption.verdicts import Adopted, Candidate, candidates_by_card, judge
from gateway.services.caller import Caller
from gateway.services.editor import Editor
from gateway.services.edits import Edit
from gateway.services.groups import GroupService
from gateway.services.people import PeopleService
from gateway.store import accounts, deliveries, groups, people, sightings, withdrawals
from gateway.store.credentials import CredentialIndex, key_for, keys_of
from gateway.store.people import Stored
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

_AT_ONCE = 100


class AdoptRequest(Input):
    dry_run: StrictBool = True
    match: matching.MatchKey = "card"
    field: Text | None = Field(None, description="The vendor field that holds the person's id")
    create: StrictBool = Field(False, description="Make gateway people of the records that match nobody")

    @model_validator(mode="after")
    def _field_named(self) -> Self:
        if self.match == "field" and not self.field:
            raise ValueError("matching by field needs the vendor field's name")
        return self


class AdoptReport(TypedDict):
    target: str
    dry_run: bool
    counts: dict[str, int]
    groups_created: list[str]
    # People who are due on the target and linked to no record: each will get a new one.
    without_record: int
    items: list[Adopted]


class Adoption:
    def __init__(
        self,
        caller: Caller,
        target: Target,
        store: Store,
        services: tuple[PeopleService, GroupService],
        request: AdoptRequest,
    ) -> None:
        caller.require("admin")
        if not request.dry_run:  # A person takes the record's credentials to all their targets.
            caller.require("people:write")
        self._caller, self._target, self._store, self._request = caller, target, store, request
        self._people_service, self._group_service = services
        self._people = people_of(target)
        self._unreadable: list[Adopted] = []

    async def run(self) -> AdoptReport:
        """Raises `TargetError` if the target cannot be read."""
        await self._target.adapter.probe()
        if wrong := self._target.wrong_device:
            raise TargetError(wrong.code, wrong.message)
        candidates = await self._unmanaged()
        await self._leave_out_the_revoked(candidates)
        judge(candidates, create=self._request.create)
        without_record = await self._without_record()
        mirrors = await self._prepare_edits([c for c in candidates if c.is_taken])
        await self._preview([c for c in candidates if c.is_taken], mirrors, candidates_by_card(candidates))
        taken = [c for c in candidates if c.is_taken]
        without_record -= {c.item["person"] for c in taken}
        used = sorted({group_id for c in taken for group_id in c.item.get("joins", ())} & mirrors.created.keys())
        if not self._request.dry_run:
            for group_id in used:
                await self._group_service.put(self._caller, group_id, mirrors.created[group_id])
            for some in cut(taken, _AT_ONCE):
                await self._store.database.write(partial(self._commit, some))
        items = [*(candidate.item for candidate in candidates), *self._unreadable]
        return {
            "target": self._target.name,
            "dry_run": self._request.dry_run,
            "counts": dict(Counter(str(item["verdict"]) for item in items)),
            "groups_created": used,
            "without_record": len(without_record),
            "items": items,
        }

    async def _unmanaged(self) -> list[Candidate]:
        found: dict[str, Candidate] = {}
        vault, as_hex = self._store.vault, self._target.adapter.capabilities.cards_matched_by_ending
        async for page in self._people.scan(key_field=self._request.field):
            for remote_id in page.unreadable:
                item = Adopted(remote_id=remote_id, name="", verdict="skipped", reason="the target fails to read it")
                self._unreadable.append(item)
            for some in cut((record for record in page.records if not record.ours), _AT_ONCE):
                async with self._store.database.reading() as connection:
                    linked = await deliveries.of_records(connection, self._target.name, [r.remote_id for r in some])
                    records = [r for r in some if r.remote_id not in {delivery.remote_id for delivery in linked}]
                    matches = {
                        "card": await matching.by_card(connection, records, as_hex),
                        "email": await matching.by_email(connection, vault, records),
                        "field": await matching.by_field(connection, vault, records),
                    }
                for index, record in enumerate(records):
                    item = Adopted(remote_id=record.remote_id, name=record.name, verdict="unmatched")
                    resembles = {person_id for by_key in matches.values() for person_id in by_key[index]}
                    picked, cards = matches[self._request.match][index], matches["card"][index]
                    new_id = new_person_id(self._target.name, record)
                    found[record.remote_id] = Candidate(record, item, new_id, picked, cards, resembles)
        return list(found.values())

    async def _leave_out_the_revoked(self, candidates: Sequence[Candidate]) -> None:
        """Adoption must not make a revoked credential someone's again, nor leave it in a record that becomes ours."""
        by_ending = self._target.adapter.capabilities.cards_matched_by_ending
        for some in cut(candidates, _AT_ONCE):
            held = [
                (c, each, key)
                for c in some
                for each in c.record.credentials()
                if (key := key_for(each, self._store.vault))
            ]
            async with self._store.database.reading() as connection:
                index = await CredentialIndex.load(connection, dict(key for *_, key in held), by_ending)
            for candidate, credential, key in held:
                alike = index.alike(*key)
                if alike and not any(holding.held for holding in alike):
                    candidate.revoked |= {key[0], *(holding.key for holding in alike)}
                    blocked = "pin" if credential.kind == "pin" else credential.value
                    candidate.record = replace(candidate.record, suspended=candidate.record.suspended | {blocked})

    async def _without_record(self) -> set[str]:
        pages = deliveries.walk(self._store.database, self._target.name, "pending")
        return {d.person_id async for page in pages for d in page if d.wanted and not d.remote_id}

    async def _prepare_edits(self, taken: Sequence[Candidate]) -> MirrorGroups:
        name = self._target.name
        async with self._store.database.reading() as connection:
            existing = await groups.page(connection)
            stored = await people.load(connection, self._store.vault, [c.item["person"] for c in taken])
            theirs = {d.person_id: d for d in await deliveries.of_people(connection, stored, name)}
            on_records = {key: end for c in taken for key, end in credential_keys(c.record, self._store.vault).items()}
            holders = await CredentialIndex.load(connection, on_records)
            removed = await withdrawals.removed_records(connection, name)
            provided = [group.id for group in await accounts.page_of_groups(connection, 0, None)]
        names = await self._people.name_groups(sorted({group for c in taken for group in c.record.profile.groups}))
        in_grants = {g.remote_group for group in existing.values() for g in group.grants if g.target == name}
        found = await self._people.find_groups(sorted({*names.values(), *filter(None, in_grants)}))
        # Nobody but its provider can put people in a provider's group.
        existing |= dict.fromkeys(provided, Group())
        mirrors = MirrorGroups(name, existing, {text: key for text, key in found.items() if isinstance(key, str)})
        for c in taken:
            person_id = c.item["person"]
            delivery, current = theirs.get(person_id), stored.get(person_id)
            if delivery and (delivery.remote_id or not delivery.wanted):
                c.leave("skipped", f"{person_id} already has a record on {name}")
            elif c.record.remote_id in removed and not (delivery and delivery.wanted):
                c.leave("skipped", "the gateway has removed this record before, and a restore has brought it back")
            elif current and c.item["verdict"] == "created":
                c.leave("skipped", f"the id {person_id} is taken")
            else:
                by_id = {
                    key: names[key] if found.get(names.get(key, "")) == key else key for key in c.record.profile.groups
                }
                joins = [] if delivery else mirrors.granting_all(by_id)
                c.item.update({"joins": joins} if joins else {})
                try:
                    content = self._patch(c, current.person, holders) if current else person_from(c.record, joins)
                    c.edit = Edit(person_id, content)
                except Rejection as rejection:
                    c.leave("skipped", rejection.message)
        return mirrors

    def _patch(self, candidate: Candidate, person: Person, holders: CredentialIndex) -> dict[str, Any]:
        """A staff list often has no credentials, and the first delivery must not wipe those that people carry."""
        keys = credential_keys(candidate.record, self._store.vault)
        known = {key.partition(":")[0] for key in keys if holders.alike(key, None)}  # Someone else's.
        gains = {
            name: value
            for name, value in credentials_on(candidate.record).items()
            if value and not getattr(person, name) and name.removesuffix("s") not in known
        }
        candidate.item.update({"gains": list(gains)} if gains else {})
        return gains | {"groups": [*person.groups, *candidate.item.get("joins", ())]}

    async def _preview(
        self, taken: Sequence[Candidate], mirrors: MirrorGroups, cards: dict[str, list[Candidate]]
    ) -> None:
        async with self._store.database.reading() as connection:
            editor = self._people_service.editor(Transaction(connection))
            await editor.load_for([c.edit for c in taken if c.edit])
        editor.assume_groups(mirrors.created)
        for some in cut(taken, self._target.config.batch_size):
            claims = await self._claims({c: linked for c in some if (linked := self._link(editor, c))})
            assignments = [claim.assignment() for claim in claims.values()]
            for c, assignment, record in zip(claims, assignments, await self._people.read(assignments), strict=True):
                if record is None or assignment.person is None or record.name != c.record.name:
                    c.leave("skipped", "the record has just been deleted or changed")
                    continue
                c.read_as, plan = assignment, self._people.plan(assignment, assignment.person, record)
                c.item["changes"] = shown_differences(record.profile, plan.profile)
                c.item["changes"].pop("marker", None)
                c.item["warnings"] = [*plan.warnings, *([plan.shortfall.message] if plan.shortfall else [])]
                c.item["warnings"] += [
                    f"cards: {other.item['name']} ({other.record.remote_id}) has {card} too"
                    for card in sorted(plan.profile.cards)
                    for other in cards.get(card, ())
                    if other is not c
                ]

    async def _claims(self, linked: Mapping[Candidate, tuple[Delivery, Stored]]) -> dict[Candidate, Claim]:
        """As the first delivery will get them."""
        async with self._store.database.reading() as connection:
            claims = await claims_for(connection, self._store, self._target, [d for d, _ in linked.values()])
        for claim, (delivery, stored) in zip(claims, linked.values(), strict=True):
            claim.person, claim.held_keys = stored.in_force(time.time()), keys_of(stored.live, self._store.vault)
            claim.withdrawn = [*claim.withdrawn, *withdrawals.retired_by(delivery, self._store.site)]
        return dict(zip(linked, claims, strict=True))

    async def _commit(self, taken: Sequence[Candidate], transaction: Transaction) -> None:
        editor = await self._people_service.editor(transaction).load_for([c.edit for c in taken if c.edit])
        for c in taken:
            if self._link(editor, c):
                data = {"changed": [], "adopted": c.record.remote_id}
                event = Event("person.updated", self._target.name, None, c.item["person"], self._caller.name, data)
                transaction.events.append(event)
        await editor.save()
        await sightings.drop_records(
            transaction.connection, self._target.name, [c.record.remote_id for c in taken if c.is_taken]
        )

    def _link(self, editor: Editor, candidate: Candidate) -> tuple[Delivery, Stored] | None:
        if candidate.edit is None:
            return None
        receipt = editor.apply(candidate.edit, self._caller)
        if isinstance(receipt, Rejection):
            candidate.leave("skipped", receipt.message)
            return None
        person_id = receipt.stored.id
        delivery = editor.link(person_id, self._target.name, candidate.record, candidate.read_as, candidate.revoked)
        if delivery is None:
            candidate.leave("skipped", f"{person_id} has just been delivered there")
        return (delivery, receipt.stored) if delivery else None
