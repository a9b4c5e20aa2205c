"""One run of adoption: match, preview, and if asked, link.

The preview and the real run are the same code; the preview does not save. Adoption itself writes nothing to the
target: it queues a first delivery, and the report says what that will change.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

from pydantic import Field, StrictBool, model_validator
from typing_extensions import TypedDict

from gateway.delivery.courier import assignment_of
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.model.fields import Input, Text
from gateway.model.people import Person
from gateway.port import cut
from gateway.reconcile.drift import name_of, shown_differences
from gateway.reconcile.reconciler import people_of
from gateway.services.adoption import matching
from gateway.services.adoption.conversion import (
    MirrorGroups,
    credential_keys,
    credentials_on,
    new_person_id,
    person_from,
)
from gateway.services.adoption.verdicts import Adopted, Candidate, by_card, judge
from gateway.services.caller import Caller
from gateway.services.editor import Edit, Editor
from gateway.services.groups import GroupService
from gateway.services.people import PeopleService
from gateway.store import deliveries, groups, people
from gateway.store.credentials import CredentialIndex
from gateway.store.database import Transaction
from gateway.store.queue import Claim
from gateway.store.store import Store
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
        self, target: Target, store: Store, services: tuple[PeopleService, GroupService], request: AdoptRequest
    ) -> None:
        self._target, self._store, self._request = target, store, request
        self._people_service, self._group_service = services
        self._people = people_of(target)

    async def run(self, caller: Caller) -> AdoptReport:
        """Raises `TargetError` if the target cannot be read."""
        actor, request_id = caller.name, caller.request_id
        await self._target.adapter.probe()
        candidates = await self._unmanaged()
        judge(candidates, create=self._request.create)
        without_record = await self._without_record()
        mirrors = await self._prepare_edits([c for c in candidates if c.is_taken], actor, request_id)
        await self._preview([c for c in candidates if c.is_taken], mirrors, by_card(candidates))
        taken = [c for c in candidates if c.is_taken]
        without_record -= {c.item["person"] for c in taken}
        used = sorted({group_id for c in taken for group_id in c.item.get("joins", ())} & mirrors.created.keys())
        if not self._request.dry_run:
            for group_id in used:
                await self._group_service.put(caller, group_id, mirrors.created[group_id])
            for some in cut(taken, _AT_ONCE):
                await self._store.database.write(partial(self._commit, some, actor))
        return {
            "target": self._target.name,
            "dry_run": self._request.dry_run,
            "counts": dict(Counter(str(c.item["verdict"]) for c in candidates)),
            "groups_created": used,
            "without_record": len(without_record),
            "items": [candidate.item for candidate in candidates],
        }

    async def _unmanaged(self) -> list[Candidate]:
        found: dict[str, Candidate] = {}
        vault, as_hex = self._store.vault, self._target.adapter.capabilities.cards_matched_by_ending
        async for page in self._people.scan(key_field=self._request.field):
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
                    item = Adopted(remote_id=record.remote_id, name=name_of(record), verdict="unmatched")
                    resembles = {person_id for by_key in matches.values() for person_id in by_key[index]}
                    picked, cards = matches[self._request.match][index], matches["card"][index]
                    new_id = new_person_id(self._target.name, record)
                    found[record.remote_id] = Candidate(record, item, new_id, picked, cards, resembles)
        return list(found.values())

    async def _without_record(self) -> set[str]:
        pages = deliveries.walk(self._store.database, self._target.name, "pending")
        return {d.person_id async for page in pages for d in page if d.wanted and not d.remote_id}

    async def _prepare_edits(self, taken: Sequence[Candidate], actor: str, request_id: str) -> MirrorGroups:
        name = self._target.name
        async with self._store.database.reading() as connection:
            existing = await groups.page(connection)
            stored = await people.load(connection, self._store.vault, [c.item["person"] for c in taken])
            theirs = {d.person_id: d for d in await deliveries.of_people(connection, stored, name)}
            on_records = {key: end for c in taken for key, end in credential_keys(c.record, self._store.vault).items()}
            holders = await CredentialIndex.load(connection, on_records)
        names = await self._people.name_groups(sorted({group for c in taken for group in c.record.profile.groups}))
        in_grants = {g.remote_group for group in existing.values() for g in group.grants if g.target == name}
        found = await self._people.find_groups(sorted({*names.values(), *filter(None, in_grants)}))
        mirrors = MirrorGroups(name, existing, {text: key for text, key in found.items() if isinstance(key, str)})
        for c in taken:
            person_id = c.item["person"]
            delivery, current = theirs.get(person_id), stored.get(person_id)
            if delivery and (delivery.remote_id or not delivery.wanted):
                c.leave("skipped", f"{person_id} already has a record on {name}")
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
                    c.edit = Edit(person_id, content, actor, request_id)
                except Rejection as rejection:
                    c.leave("skipped", rejection.message)
        return mirrors

    def _patch(self, candidate: Candidate, person: Person, holders: CredentialIndex) -> dict[str, Any]:
        """A staff list often has no credentials, and the first delivery must not wipe those that people carry."""
        keys = credential_keys(candidate.record, self._store.vault)
        known = {key.partition(":")[0] for key in keys if holders.alike(key, None)}  # Someone else's, or revoked.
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
            editor = await self._people_service.editor(Transaction(connection), [c.edit for c in taken if c.edit])
        editor.assume_groups(mirrors.created)
        for some in cut(taken, self._target.config.batch_size):
            claims = {c: claim for c in some if (claim := self._link(editor, c))}
            assignments = [assignment_of(claim, self._target.site) for claim in claims.values()]
            for c, assignment, record in zip(claims, assignments, await self._people.read(assignments), strict=True):
                if record is None or assignment.person is None:
                    c.leave("skipped", "the record has just been deleted")
                    continue
                plan = self._people.plan(assignment, assignment.person, record)
                c.item["changes"] = shown_differences(record.profile, plan.profile)
                c.item["changes"].pop("marker", None)
                c.item["warnings"] = [*plan.warnings, *([plan.shortfall.message] if plan.shortfall else [])]
                c.item["warnings"] += [
                    f"cards: {other.item['name']} ({other.record.remote_id}) has {card} too"
                    for card in sorted(plan.profile.cards)
                    for other in cards.get(card, ())
                    if other is not c
                ]

    async def _commit(self, taken: Sequence[Candidate], actor: str, transaction: Transaction) -> None:
        editor = await self._people_service.editor(transaction, [c.edit for c in taken if c.edit])
        for c in taken:
            if self._link(editor, c):
                data = {"changed": [], "adopted": c.record.remote_id}
                transaction.events.append(
                    Event("person.updated", self._target.name, None, c.item["person"], actor, data)
                )
        await editor.save()

    def _link(self, editor: Editor, candidate: Candidate) -> Claim | None:
        if candidate.edit is None:
            return None
        receipt = editor.apply(candidate.edit)
        if isinstance(receipt, Rejection):
            candidate.leave("skipped", receipt.message)
            return None
        delivery = editor.link(
            receipt.stored.id, self._target.name, candidate.record.remote_id, candidate.edit.request_id
        )
        if delivery is None:
            candidate.leave("skipped", f"{receipt.stored.id} has just been delivered there")
        return Claim(delivery, receipt.stored.person) if delivery else None
