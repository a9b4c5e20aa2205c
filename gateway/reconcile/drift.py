"""Comparing a target with the store. Nothing is changed here.

A listing is only a first look: it may be stale, or skip rows while others write. Whatever it makes suspect is
read again by itself before it counts as drift.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from gateway.delivery.courier import assignment_of
from gateway.model.cards import Card
from gateway.model.deliveries import STRAY, Delivery, person_tag
from gateway.model.operations import MASK
from gateway.port import Assignment, People, Profile, Record, cut
from gateway.store import deliveries, queue
from gateway.store.credentials import CredentialIndex, card_credential
from gateway.store.queue import Claim
from gateway.store.store import Store
from gateway.targets import Target

Kind = Literal["missing", "edited", "stray", "foreign_card"]
_AT_ONCE = 200


class FieldDifference(TypedDict):
    found: Any
    wanted: Any


class Difference(TypedDict):
    kind: Kind
    person: str | None
    remote_id: str | None
    name: NotRequired[str]
    fields: NotRequired[dict[str, FieldDifference]]
    # For `foreign_card`: the card, and whether `person` has lost it or still holds it.
    card: NotRequired[str]
    revoked: NotRequired[bool]


@dataclass(slots=True)
class Drift:
    difference: Difference
    delivery: Delivery | None = None
    lets_in_too_much: bool = False


@dataclass
class Survey:
    drift: list[Drift] = field(default_factory=list)
    checked: int = 0
    # Whether only the changes since a cursor were looked at.
    partial: bool = False
    cursor: str | None = None

    def of_kind(self, kind: Kind) -> list[Drift]:
        return [drift for drift in self.drift if drift.difference["kind"] == kind]


def shown_differences(held: Profile, wanted: Profile) -> dict[str, FieldDifference]:
    def shown(name: str, value: Any) -> Any:
        if name == "pin":
            return None if value is None else MASK
        if isinstance(value, datetime):
            return value.isoformat().replace("+00:00", "Z")
        return sorted(value) if isinstance(value, frozenset) else value

    pairs = held.differences(wanted).items()
    return {name: {"found": shown(name, found), "wanted": shown(name, should)} for name, (found, should) in pairs}


def name_of(record: Record) -> str:
    text = record.profile.text
    return " ".join(filter(None, (text.get("first_name"), text.get("last_name")))) or text.get("name", "")


def readable_cards(texts: Iterable[str]) -> list[Card]:
    """The cards that the gateway has a form for."""
    cards = []
    for text in sorted(texts):
        try:
            cards.append(Card.parse(text))
        except ValueError:
            continue
    return cards


class Comparison:
    def __init__(self, target: Target, people: People, store: Store) -> None:
        self._target, self._people, self._store = target, people, store
        self._survey = Survey()
        # Remote ids: records found as they should be, and records that have a person, in whatever state.
        self._sound: set[str] = set()
        self._claimed: set[str] = set()
        # Records with our mark that have no person so far, with their tags.
        self._unclaimed: dict[str, str | None] = {}

    async def run(self, cursor: str | None) -> Survey:
        survey, database, name = self._survey, self._store.database, self._target.name
        changed: list[str] = []
        async for page in self._people.scan(cursor=cursor):
            survey.cursor, survey.partial = page.cursor, page.deleted is not None
            for records in cut(page.records, _AT_ONCE):
                await self._look_over(records)
            if page.deleted is not None:
                changed += [*page.deleted, *(record.remote_id for record in page.records)]
        await self._spare_unsettled()
        if survey.partial:
            for remote_ids in cut(changed, _AT_ONCE):
                async with database.reading() as connection:
                    linked = await deliveries.of_records(connection, name, remote_ids)
                await self._read_again(linked)
        else:
            async for linked in deliveries.walk(database, name, "linked"):
                await self._read_again(linked)
        await self._confirm_strays()
        return survey

    async def _look_over(self, records: Sequence[Record]) -> None:
        self._survey.checked += len(records)
        async with self._store.database.reading() as connection:
            linked = await deliveries.of_records(
                connection, self._target.name, [record.remote_id for record in records]
            )
            claims = {c.delivery.remote_id: c for c in await queue.with_people(connection, self._store.vault, linked)}
        others_cards: list[tuple[Record, str | None, frozenset[str]]] = []
        for record in records:
            claim = claims.get(record.remote_id)
            if claim and claim.person and claim.delivery.status == "applied":
                assignment = assignment_of(claim, self._target.site)
                planned = self._people.plan(assignment, claim.person, record).profile
                if record.tag in (None, assignment.tag) and not record.profile.differences(planned):
                    self._sound.add(record.remote_id)
                own = {card.text for card in claim.person.cards}
                others_cards.append((record, claim.delivery.person_id, (record.profile.cards & planned.cards) - own))
            elif not (claim or record.ours):
                others_cards.append((record, None, record.profile.cards))
            if record.ours and record.remote_id not in self._sound:
                self._unclaimed[record.remote_id] = record.tag
        await self._report_our_cards([entry for entry in others_cards if entry[2]])

    async def _report_our_cards(self, entries: Sequence[tuple[Record, str | None, frozenset[str]]]) -> None:
        cards = [(record, owner, card) for record, owner, texts in entries for card in readable_cards(texts)]
        by_ending = self._target.adapter.capabilities.cards_matched_by_ending
        async with self._store.database.reading() as connection:
            holders = await CredentialIndex.load(
                connection, dict(card_credential(card) for *_, card in cards), by_ending
            )
        for record, owner, card in cards:
            alike = holders.alike(*card_credential(card))
            if alike and not any(holding.held and holding.person_id == owner for holding in alike):
                holding = max(alike, key=lambda holding: holding.held)
                found = Difference(kind="foreign_card", person=holding.person_id, remote_id=record.remote_id)
                found.update({"name": name_of(record), "card": card.text, "revoked": not holding.held})
                self._survey.drift.append(Drift(found))

    async def _spare_unsettled(self) -> None:
        """A delivery that is under way or refused may own a record that it has not told the store of."""
        if not self._unclaimed:
            return
        tags: set[str] = set()
        for which in ("pending", "failed"):
            async for page in deliveries.walk(self._store.database, self._target.name, which):
                tags.update(person_tag(self._target.site, d.person_id) for d in page)
                self._claimed.update(d.remote_id for d in page if d.remote_id)
        self._claimed.update(remote_id for remote_id, tag in self._unclaimed.items() if tag in tags)

    async def _read_again(self, linked: Sequence[Delivery]) -> None:
        suspects = [d for d in linked if d.status == "applied" and d.remote_id not in self._sound]
        self._claimed.update(d.remote_id or "" for d in linked if d.status != "applied")
        for some in cut(suspects, self._target.config.batch_size):
            async with self._store.database.reading() as connection:
                claims = await queue.with_people(connection, self._store.vault, some)
            assignments = [assignment_of(claim, self._target.site) for claim in claims]
            for claim, assignment, record in zip(
                claims, assignments, await self._people.read(assignments), strict=True
            ):
                self._claimed.update([record.remote_id] if record else [])
                self._compare(claim, assignment, record)

    def _compare(self, claim: Claim, assignment: Assignment, record: Record | None) -> None:
        delivery = claim.delivery
        if claim.person is None or delivery.person_id.startswith(STRAY):
            return
        found = Difference(kind="missing", person=delivery.person_id, remote_id=delivery.remote_id)
        if record is None:
            self._survey.drift.append(Drift(found, delivery))
            return
        plan = self._people.plan(assignment, claim.person, record)
        fields = shown_differences(record.profile, plan.profile)
        if record.remote_id != delivery.remote_id:
            fields["remote_id"] = {"found": record.remote_id, "wanted": delivery.remote_id}
        if plan.shortfall:
            fields.setdefault("groups", {"found": sorted(record.profile.groups), "wanted": list(delivery.groups)})
        if fields:
            found.update({"kind": "edited", "fields": fields})
            self._survey.drift.append(Drift(found, delivery, record.profile.exceeds(plan.profile)))

    async def _confirm_strays(self) -> None:
        for remote_ids in cut(sorted(self._unclaimed.keys() - self._claimed), self._target.config.batch_size):
            for record in await self._people.read([Assignment(None, None, remote_id) for remote_id in remote_ids]):
                if record and record.ours:
                    found = Difference(kind="stray", person=None, remote_id=record.remote_id, name=name_of(record))
                    self._survey.drift.append(Drift(found))
