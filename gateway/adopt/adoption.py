"""One run of adoption: match, preview, and if asked, link.

The preview and the real run are the same code; the preview does not save. Adoption itself writes nothing to the
target: it queues a first delivery, and the report says what that will change.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NotRequired, Self

from pydantic import Field, StrictBool, model_validator
from typing_extensions import TypedDict

from gateway.adopt import matching
from gateway.adopt.conversion import MirrorGroups, new_person_id, person_from
from gateway.delivery.courier import assignment_of
from gateway.delivery.groups import GroupService
from gateway.delivery.people import PeopleService
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.model.fields import Input, Text, is_id
from gateway.port import Record, cut
from gateway.reconcile.drift import FieldDifference, name_of, shown_differences
from gateway.reconcile.reconciler import people_of
from gateway.store import groups, ledger, people
from gateway.store.database import Transaction
from gateway.store.queue import Claim
from gateway.store.roster import Edit, Roster
from gateway.store.store import Store
from gateway.targets import Target

Verdict = Literal["linked", "created", "ambiguous", "unmatched", "managed_elsewhere", "skipped"]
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


class Adopted(TypedDict):
    remote_id: str
    name: str
    verdict: Verdict
    person: NotRequired[str]
    reason: NotRequired[str]
    # Gateway groups that the person joins in order to stay on the target.
    joins: NotRequired[list[str]]
    # What the first delivery changes in the record.
    changes: NotRequired[dict[str, FieldDifference]]
    warnings: NotRequired[list[str]]


class AdoptReport(TypedDict):
    target: str
    dry_run: bool
    counts: dict[str, int]
    groups_created: list[str]
    items: list[Adopted]


@dataclass(slots=True, eq=False)
class _Candidate:
    record: Record
    item: Adopted
    matches: set[str] = field(default_factory=set)
    # Who it matches by card or e-mail, whichever key was picked.
    resembles: set[str] = field(default_factory=set)
    edit: Edit | None = None

    def leave(self, verdict: Verdict, reason: str) -> None:
        self.item.update({"verdict": verdict, "reason": reason})
        self.item.pop("joins", None)


class Adoption:
    def __init__(
        self, target: Target, store: Store, services: tuple[PeopleService, GroupService], request: AdoptRequest
    ) -> None:
        self._target, self._store, self._request = target, store, request
        self._people_service, self._group_service = services
        self._people = people_of(target)

    async def run(self, actor: str, request_id: str) -> AdoptReport:
        """Raises `TargetError` if the target cannot be read."""
        await self._target.adapter.probe()
        candidates = await self._unmanaged()
        self._judge(candidates)
        taken = [c for c in candidates if c.item["verdict"] in ("linked", "created")]
        mirrors = await self._prepare_edits(taken, actor, request_id)
        await self._preview([c for c in taken if c.edit], mirrors)
        taken = [c for c in taken if c.item["verdict"] in ("linked", "created")]
        used = sorted({group_id for c in taken for group_id in c.item.get("joins", ())} & mirrors.created.keys())
        if not self._request.dry_run:
            for group_id in used:
                await self._group_service.put(group_id, mirrors.created[group_id], actor, request_id)
            for some in cut(taken, _AT_ONCE):
                await self._store.database.write(partial(self._commit, some, actor))
        return {
            "target": self._target.name,
            "dry_run": self._request.dry_run,
            "counts": dict(Counter(str(c.item["verdict"]) for c in candidates)),
            "groups_created": used,
            "items": [candidate.item for candidate in candidates],
        }

    async def _unmanaged(self) -> list[_Candidate]:
        found: dict[str, _Candidate] = {}
        vault, as_hex = self._store.vault, self._target.adapter.capabilities.cards_matched_by_ending
        async for page in self._people.scan(key_field=self._request.field):
            for some in cut((record for record in page.records if not record.ours), _AT_ONCE):
                async with self._store.database.reading() as connection:
                    linked = await ledger.of_records(connection, self._target.name, [r.remote_id for r in some])
                    records = [r for r in some if r.remote_id not in {delivery.remote_id for delivery in linked}]
                    matches = {
                        "card": await matching.by_card(connection, records, as_hex),
                        "email": await matching.by_email(connection, vault, records),
                        "field": await matching.by_field(connection, vault, records),
                    }
                for index, record in enumerate(records):
                    item = Adopted(remote_id=record.remote_id, name=name_of(record), verdict="unmatched")
                    resembles = {person_id for by_key in matches.values() for person_id in by_key[index]}
                    found[record.remote_id] = _Candidate(record, item, matches[self._request.match][index], resembles)
        return list(found.values())

    def _judge(self, candidates: Sequence[_Candidate]) -> None:
        free = [c for c in candidates if not c.record.manager]
        records_of = Counter(person_id for c in free for person_id in c.matches or [self._id_for(c.record)])
        for c in candidates:
            person_id = min(c.matches, default=self._id_for(c.record))
            if c.record.manager:
                c.leave("managed_elsewhere", f"it belongs to {c.record.manager}")
            elif len(c.matches) > 1:
                c.leave("ambiguous", f"it matches {' and '.join(sorted(c.matches))}")
            elif not (c.matches or self._request.create):
                continue
            elif records_of[person_id] > 1:
                c.leave("ambiguous", f"{records_of[person_id]} records match {person_id}")
            elif c.resembles and not c.matches:
                c.leave("ambiguous", f"by another key it is {' or '.join(sorted(c.resembles))}; match by that key")
            else:
                c.item.update({"verdict": "linked" if c.matches else "created", "person": person_id})

    def _id_for(self, record: Record) -> str:
        key = (record.key or "").strip()
        return key if is_id(key) else new_person_id(self._target.name, record)

    async def _prepare_edits(self, taken: Sequence[_Candidate], actor: str, request_id: str) -> MirrorGroups:
        name = self._target.name
        async with self._store.database.reading() as connection:
            existing = await groups.page(connection)
            stored = await people.load(connection, self._store.vault, [c.item["person"] for c in taken])
            deliveries = {d.person_id: d for d in await ledger.of_people(connection, stored, name)}
        names = await self._people.name_groups(sorted({group for c in taken for group in c.record.profile.groups}))
        in_grants = {g.remote_group for group in existing.values() for g in group.grants if g.target == name}
        found = await self._people.find_groups(sorted({*names.values(), *filter(None, in_grants)}))
        mirrors = MirrorGroups(name, existing, {text: key for text, key in found.items() if isinstance(key, str)})
        for c in taken:
            person_id = c.item["person"]
            delivery, current = deliveries.get(person_id), stored.get(person_id)
            if delivery and (delivery.remote_id or not delivery.wanted):
                c.leave("skipped", f"{person_id} already has a record on {name}")
            elif current and c.item["verdict"] == "created":
                c.leave("skipped", f"the id {person_id} is taken")
            elif delivery:
                c.edit = Edit(person_id, {}, actor, request_id)
            else:
                remote = [
                    (key, names[key] if found.get(names.get(key, "")) == key else key)
                    for key in c.record.profile.groups
                ]
                joins = c.item["joins"] = sorted(mirrors.granting(*group) for group in remote) or [
                    mirrors.granting(None, None)
                ]
                try:
                    content = {"groups": [*current.person.groups, *joins]} if current else person_from(c.record, joins)
                    c.edit = Edit(person_id, content, actor, request_id)
                except Rejection as rejection:
                    c.leave("skipped", rejection.message)
        return mirrors

    async def _preview(self, taken: Sequence[_Candidate], mirrors: MirrorGroups) -> None:
        async with self._store.database.reading() as connection:
            roster = await self._people_service.roster(Transaction(connection), [c.edit for c in taken if c.edit])
        roster.assume_groups(mirrors.created)
        for some in cut(taken, self._target.config.batch_size):
            claims = {c: claim for c in some if (claim := self._link(roster, c))}
            assignments = [assignment_of(claim, self._target.site) for claim in claims.values()]
            for c, assignment, record in zip(claims, assignments, await self._people.read(assignments), strict=True):
                if record is None or assignment.person is None:
                    c.leave("skipped", "the record has just been deleted")
                    continue
                plan = self._people.plan(assignment, assignment.person, record)
                c.item["changes"] = shown_differences(record.profile, plan.profile)
                c.item["changes"].pop("marker", None)
                c.item["warnings"] = [*plan.warnings, *([plan.shortfall.message] if plan.shortfall else [])]

    async def _commit(self, taken: Sequence[_Candidate], actor: str, transaction: Transaction) -> None:
        roster = await self._people_service.roster(transaction, [c.edit for c in taken if c.edit])
        for c in taken:
            if self._link(roster, c):
                data = {"changed": [], "adopted": c.record.remote_id}
                transaction.events.append(
                    Event("person.updated", self._target.name, None, c.item["person"], actor, data)
                )
        await roster.save()

    def _link(self, roster: Roster, candidate: _Candidate) -> Claim | None:
        if candidate.edit is None:
            return None
        receipt = roster.apply(candidate.edit)
        if isinstance(receipt, Rejection):
            candidate.leave("skipped", receipt.message)
            return None
        delivery = roster.link(
            receipt.stored.id, self._target.name, candidate.record.remote_id, candidate.edit.request_id
        )
        if delivery is None:
            candidate.leave("skipped", f"{receipt.stored.id} has just been delivered there")
        return Claim(delivery, receipt.stored.person) if delivery else None
