"""Comparing a target with the store. Nothing is changed here.

A listing is only a first look: it may be stale, or skip rows while others write. Whatever it makes suspect is
read again by itself before it counts as drift.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from gateway.delivery.claims import Claim, claims_for
from gateway.delivery.goals import goal_of, read_records, stored_goal
from gateway.delivery.parcels import left_open
from gateway.model.deliveries import Delivery, person_tag
from gateway.model.errors import Code, TargetError
from gateway.port import Assignment, People, Profile, Record, cut, in_halves, turns
from gateway.reconcile.findings import Difference, Drift, Survey, gains, shown_differences
from gateway.reconcile.outsiders import Outsider, report_our_credentials
from gateway.store import deliveries
from gateway.store.store import Store
from gateway.targets import Target

_AT_ONCE = 200


class Comparison:
    def __init__(self, target: Target, people: People, store: Store) -> None:
        self._target, self._people, self._store = target, people, store
        self._survey = Survey()
        # Records found as they should be, each with its person. After a restore, another's delivery may name it too.
        self._sound: dict[str | None, str] = {}
        # Remote ids of the records that have a person, in whatever state.
        self._claimed: set[str] = set()
        self._unreadable: set[str] = set()
        # Records with our mark that have no person so far, with their tags.
        self._unclaimed: dict[str, str | None] = {}

    async def run(self, cursor: str | None) -> Survey:
        survey, database, name = self._survey, self._store.database, self._target.name
        changed: list[str] = []
        async for page in self._people.scan(cursor=cursor):
            survey.cursor, survey.partial = page.cursor, page.deleted is not None
            self._unreadable.update(page.unreadable)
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
        if self._target.standing.restored_at:
            await self._compare_unsettled()
        await self._confirm_strays()
        for remote_id in sorted(self._unreadable):
            self._note_unreadable(None, remote_id)
        await self._target.link.vouch(self._target.link.bulk)
        return survey

    async def of_some(self, listed: Sequence[Delivery]) -> Survey:
        """Only these, each looked for by its tag too."""
        await self._compare_each(listed)
        await self._target.link.vouch(self._target.link.bulk)
        return self._survey

    async def _look_over(self, records: Sequence[Record]) -> None:
        self._survey.checked += len(records)
        async with self._store.database.reading() as connection:
            linked = await deliveries.of_records(connection, self._target.name, [r.remote_id for r in records])
            claims = {c.delivery.remote_id: c for c in await claims_for(connection, self._store, self._target, linked)}
        outsiders = []
        for record in records:
            claim, planned = claims.get(record.remote_id), None
            if claim and claim.person and claim.delivery.status == "applied":
                plan = stored_goal(self._target, self._people, claim, claim.assignment(), record).plan
                planned = plan.profile if plan else None
                if plan and not plan.shortfall and self._is_sound(claim, record, plan.profile):
                    self._sound[record.remote_id] = claim.delivery.person_id
            outsiders.append(Outsider(record, claim, planned))
            if record.ours and record.remote_id not in self._sound:
                self._unclaimed[record.remote_id] = record.tag
        await report_our_credentials(self._store, self._target, outsiders, self._survey)

    def _is_sound(self, claim: Claim, record: Record, planned: Profile) -> bool:
        as_planned = record.tag in (None, claim.tag) and not record.profile.differences(planned)
        return as_planned and left_open(claim, record) == claim.delivery.left_open

    async def _spare_unsettled(self) -> None:
        """A delivery that is under way or refused may own a record that it has not told the store of."""
        if not self._unclaimed:
            return
        tags, records = set[str](), Counter(self._unclaimed.values())
        for which in ("pending", "failed"):
            async for page in deliveries.walk(self._store.database, self._target.name, which):
                for delivery in page:
                    tag = person_tag(self._target.site, delivery.person_id)
                    if self._unclaimed.get(delivery.remote_id or "") != tag:  # Otherwise any other is a twin.
                        tags.add(tag)
                        self._survey.undecided_twins |= which == "pending" and records[tag] > 1
                self._claimed.update(d.remote_id for d in page if d.remote_id)
        self._claimed.update(remote_id for remote_id, tag in self._unclaimed.items() if tag in tags)

    async def _compare_unsettled(self) -> None:
        """An operator who confirms a restore must see all that waits for it."""
        seen = {drift.delivery.person_id for drift in self._survey.drift if drift.delivery}
        for which in ("pending", "failed"):
            async for page in deliveries.walk(self._store.database, self._target.name, which):
                await self._compare_each([d for d in page if d.wanted and d.person_id not in seen])
                seen.update(d.person_id for d in page)

    async def _read_again(self, linked: Sequence[Delivery]) -> None:
        self._claimed.update(d.remote_id or "" for d in linked if d.status != "applied")
        applied = [d for d in linked if d.status == "applied"]
        await self._compare_each([d for d in applied if self._sound.get(d.remote_id) != d.person_id])

    async def _compare_each(self, listed: Sequence[Delivery]) -> None:
        async def compare(claims: Sequence[Claim]) -> None:
            asked = [claim.assignment(look_for_tag=True) for claim in claims]
            for each in zip(claims, asked, await read_records(self._people, claims, asked), strict=True):
                self._compare(*each)

        def unreadable(claim: Claim) -> None:
            self._note_unreadable(claim.delivery, claim.delivery.remote_id)

        failed: list[Claim] = []
        for some in cut(listed, self._target.config.batch_size):
            async with self._store.database.reading() as connection:
                claims = await claims_for(connection, self._store, self._target, some)
            readable = [claim for claim in claims if claim.delivery.remote_id not in self._unreadable]
            for claim in set(claims) - set(readable):
                unreadable(claim)
            if readable:
                await in_halves(readable, compare, lambda claim, _: failed.append(claim), _may_be_one_record)
            if failed:
                await self._target.adapter.probe()  # Raises if it is the whole target.
            while failed:
                unreadable(failed.pop())

    def _note_unreadable(self, delivery: Delivery | None, remote_id: str | None) -> None:
        self._unreadable.discard(remote_id or "")
        self._claimed.add(remote_id or "")
        found = Difference(kind="unreadable", person=delivery.person_id if delivery else None, remote_id=remote_id)
        self._survey.drift.append(Drift(found, gains=frozenset([f"{found['person']} unreadable"])))

    def _compare(self, claim: Claim, assignment: Assignment, record: Record | None) -> None:
        delivery, goal = claim.delivery, stored_goal(self._target, self._people, claim, assignment, record)
        self._claimed.update([record.remote_id] if record else [])
        found = Difference(
            kind="edited" if record else "missing", person=delivery.person_id, remote_id=delivery.remote_id
        )
        if record and goal.plan:
            fields = shown_differences(record.profile, goal.plan.profile)
            if delivery.remote_id not in (None, record.remote_id):
                fields["remote_id"] = {"found": record.remote_id, "wanted": delivery.remote_id}
            if goal.plan.shortfall:
                fields.setdefault("groups", {"found": sorted(record.profile.groups), "wanted": list(delivery.groups)})
            if not fields:
                self._survey.stale += [delivery] if left_open(claim, record) != delivery.left_open else []
                return
            found["fields"] = fields
        elif record:
            found["fields"] = {"remote_id": {"found": record.remote_id, "wanted": None}}
        elif goal.plan is None:
            return
        drift = Drift(found, delivery, goal.narrowed(record) is not None)
        if self._target.standing.restored_at and goal.plan:
            allowed = goal_of(self._target, self._people, claim, assignment, record).profile
            drift.gains = gains(delivery.person_id, allowed, goal.plan.profile)
            found.setdefault("fields", shown_differences(Profile(active=False), goal.plan.profile))
        self._survey.drift.append(drift)

    async def _confirm_strays(self) -> None:
        for remote_ids in cut(sorted(self._unclaimed.keys() - self._claimed), self._target.config.batch_size):
            for record in await self._people.read([Assignment(None, None, remote_id) for remote_id in remote_ids]):
                if record and record.ours:
                    found = Difference(kind="stray", person=None, remote_id=record.remote_id, name=record.name)
                    self._survey.drift.append(Drift(found, tag=record.tag))
        if found_strays := self._survey.of_kind("stray"):
            tags = set(await turns.mapped(partial(person_tag, self._target.site), self._sound.values()))
            self._survey.twins = sum(stray.tag in tags for stray in found_strays)


def _may_be_one_record(error: TargetError) -> bool:
    return error.failure.code is Code.UPSTREAM_ERROR or not error.failure.passing
