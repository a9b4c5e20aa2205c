"""People on Genetec: finding and reading them. `writer` changes them."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterable, Sequence
from functools import partial

from adapters.genetec import credentials, syntax
from adapters.genetec.cardholders import EVERYONE, NO_PAST_DATES, Cardholders, enabled_before_start, shows_access
from adapters.genetec.client import Client, Row
from adapters.genetec.credentials import Credential
from adapters.genetec.extras import without_extras
from adapters.genetec.lookup import locate
from adapters.genetec.markers import Markers
from adapters.genetec.rules import GenetecRules
from adapters.genetec.writer import Experience, Writer
from gateway.model.credentials import Kind, credentials_of
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.people import Person
from gateway.port import (
    Assignment,
    Change,
    Page,
    Plan,
    Record,
    RemoteGroups,
    Salvage,
    Written,
    concurrently,
    cut,
    managed_ids,
    pick_group,
    turns,
    unreadable,
)

_SCANNED_AT_ONCE = 200


class GenetecPeople:
    def __init__(self, client: Client, site: str, rules: GenetecRules) -> None:
        self._client, self._rules = client, rules
        self._markers = Markers(site)
        self._cardholders = Cardholders(self._markers, client.config.attributes, client.channel.link)
        self.groups = RemoteGroups(self.find_groups)
        # An earlier process may have died in the middle of a create.
        self._experience = Experience(searchable_at=time.monotonic() + client.config.search_delay)

    async def read(self, assignments: Sequence[Assignment]) -> list[Record | None]:
        await self.groups.resolve(assignments)
        await self._rules.resolve(assignments)
        if self._experience.refuses_past_dates:
            for assignment in assignments:
                assignment.memo[NO_PAST_DATES] = "yes"
        rows = await self._holder_rows(assignment.remote_id for assignment in assignments)
        marked = await self._marked(
            [a for a in assignments if a.in_doubt or (a.remote_id and a.remote_id not in rows)], rows
        )
        kinds = await self._client.read(
            {guid for found in marked.values() for guid in found} - rows.keys(), ["EntityType"]
        )
        rows |= await self._holder_rows(guid for guid, row in kinds.items() if row["EntityType"] == "Cardholder")
        loose = [guid for guid, row in kinds.items() if row["EntityType"] == "Credential"]
        held = await self._credentials(rows.values(), loose)
        chosen = [
            next((rows[g] for g in (a.remote_id, *sorted(marked.get(a.tag or "", []))) if g and g in rows), None)
            for a in assignments
        ]
        await self._identify(
            [
                (assignment, [held[guid] for guid in syntax.guids(row["Credentials"]) if guid in held])
                for assignment, row in zip(assignments, chosen, strict=True)
                if row
            ]
        )

        records: list[Record | None] = []
        for assignment, row in zip(assignments, chosen, strict=True):
            own = marked.get(assignment.tag or "", [])
            records.append(record := self._record(row, held, assignment) if row else None)
            if record:
                record.native.orphans = [held[guid] for guid in own if guid in held and not held[guid].holder]
            await turns.give_way()
        leaving = {r.remote_id: r for a, r in zip(assignments, records, strict=True) if r and a.may_return}
        for guid in await without_extras(self._client, leaving):
            leaving[guid].native.may_have_extras = False
        return records

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        held = record.profile.groups if record else frozenset()
        groups, shortfall = self.groups.plan(assignment, held - self._rules.groups)
        by_door, unmet = self._rules.plan(assignment, held)
        if not (assignment.terms.whole or by_door):  # Or they would get the doors of All cardholders.
            person = person.model_copy(update={"active": False})
        profile, warnings = self._cardholders.plan(assignment, person, record, (groups | by_door) - {EVERYONE})
        if EVERYONE in managed_ids(assignment.memo) - groups and assignment.retired_values("group"):
            warnings.append("groups: every cardholder stays in All cardholders, and keeps the doors that it opens")
        return Plan(profile, tuple(warnings), shortfall or unmet)

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        results = await Writer(self._client, self._cardholders, self._markers, self._experience).write(changes)
        if any(written.unsure for written in results):
            self.groups.refresh()
            self._rules.refresh()
        return results

    async def scan(
        self, *, cursor: str | None = None, key_field: str | None = None, ours_only: bool = False
    ) -> AsyncGenerator[Page]:
        if key_field and not syntax.is_member(key_field):
            raise TargetError(Code.INVALID_VALUE, "that is no name of a field", "field")
        self.groups.refresh()
        filters = ["EntityTypes@Cardholder", *([f"Description={self._markers.prefix}"] if ours_only else [])]
        salvage = Salvage(self._client.config.max_connections)
        async for page in self._client.pages("EntityConfiguration", *filters):
            for guids in cut(page, _SCANNED_AT_ONCE):
                rows = await self._holder_rows(guids, *filter(None, [key_field]), salvage=salvage)
                held = await self._credentials(rows.values(), salvage=salvage)
                lacking = {g for g, row in rows.items() if salvage.failed.keys() & syntax.guids(row["Credentials"])}
                rows = {guid: row for guid, row in rows.items() if guid not in lacking}
                records = await turns.mapped(partial(self._record, held=held, assignment=None), rows.values())
                for record, row in zip(records, rows.values(), strict=True):
                    key = next(
                        (value for name, value in row.items() if name.lower() == (key_field or "").lower()), None
                    )
                    record.key = None if key is None else str(key)
                yield Page(records, unreadable=tuple(g for g in guids if g in lacking or g in salvage.failed))
        salvage.finish()

    async def find_groups(self, names: Sequence[str]) -> dict[str, str | Failure]:
        found: dict[str, str | Failure] = {}
        for name in names:
            guid, named = syntax.guid(name), await self._client.named("CardholderGroup", name)
            found[name] = guid if guid and guid in named else pick_group(name, named)
        return found

    async def name_groups(self, ids: Sequence[str]) -> dict[str, str]:
        return await self._client.names("CardholderGroup", ids)

    def _record(self, row: Row, held: dict[str, Credential], assignment: Assignment | None) -> Record:
        return self._cardholders.record(
            row,
            [held[g] for g in syntax.guids(row["Credentials"]) if g in held],
            before_start=enabled_before_start(assignment),
        )

    async def _holder_rows(
        self, guids: Iterable[str | None], *more_fields: str, salvage: Salvage | None = None
    ) -> dict[str, Row]:
        fields = [*dict.fromkeys((*self._cardholders.fields, *more_fields))]
        rows = await self._client.read(filter(None, guids), fields, salvage=salvage)
        of_other_types = {guid for guid, row in rows.items() if _is_of_another_type(row)}
        odd = {guid for guid, row in rows.items() if guid not in of_other_types and not shows_access(row)}
        for guid in odd:
            error = unreadable(f"the cardholder {guid} came without its state, groups or credentials")
            if salvage is None:
                raise error
            salvage.failed[guid] = error
        return {guid: row for guid, row in rows.items() if guid not in of_other_types and guid not in odd}

    async def _credentials(
        self, holders: Iterable[Row], loose: Iterable[str] = (), salvage: Salvage | None = None
    ) -> dict[str, Credential]:
        assigned = [guid for row in holders for guid in syntax.guids(row["Credentials"])]
        fresh = self._experience.created
        known = {guid: fresh.pop(guid) for guid in assigned if guid in fresh}
        rows = await self._client.read({*assigned, *loose} - known.keys(), credentials.FIELDS, salvage=salvage)
        parsed = await turns.mapped(lambda row: credentials.parse(row, self._markers), rows.values())
        return known | dict(zip(rows, parsed, strict=True))

    async def _marked(self, assignments: Sequence[Assignment], found: dict[str, Row]) -> dict[str, list[str]]:
        """The cardholders and credentials that bear each assignment's tag."""

        async def search(tags: Sequence[str]) -> dict[str, list[str]]:
            filters = [
                ("EntityTypes@Cardholder@Credential", f"Description={self._markers.marker(tag)}") for tag in tags
            ]
            at_once = self._client.config.max_connections
            results = await concurrently(
                lambda each: self._client.search("EntityConfiguration", *each), filters, at_once
            )
            return dict(zip(tags, results, strict=True))

        too_soon = self._experience.searchable_at - time.monotonic()
        marked = await search([assignment.tag for assignment in assignments if assignment.tag])
        absent = [a.tag for a in assignments if a.tag and not marked[a.tag] and a.remote_id not in found]
        if absent and too_soon > 0:
            await asyncio.sleep(self._experience.searchable_at - time.monotonic())
            marked |= await search(absent)
        return marked

    async def _identify(self, holders: Sequence[tuple[Assignment, list[Credential]]]) -> None:
        """Where a value is hidden or oddly spelled, learn by searching whether it is one that we expect."""
        sought: dict[str, tuple[Kind, str]] = {}
        unexplained: list[Credential] = []
        for assignment, held in holders:
            expected = _expected(assignment)
            strange = [c for c in held if not (c.kind == "pin" and c.value) and not any(c.is_(*e) for e in expected)]
            missing = [each for each in expected if not any(c.is_(*each) for c in held)] if strange else []
            sought |= {credentials.constructor(*each): each for each in missing}
            unexplained += strange
            await turns.give_way()
        located = await locate(self._client, sought)
        for credential in unexplained:
            if credential.guid in located:
                credential.learn(*sought[located[credential.guid]])


def _is_of_another_type(row: Row) -> bool:
    return isinstance(kind := row.get("EntityType"), str) and kind not in ("Cardholder", "")


def _expected(assignment: Assignment) -> list[tuple[Kind, str]]:
    """What the person has, and what they have lost as far as its value is known."""
    found = [(each.kind, each.value) for each in credentials_of(assignment.person)] if assignment.person else []
    kinds: tuple[Kind, ...] = ("card", "plate")
    return found + [(kind, value) for kind in kinds for value in sorted(assignment.retired_values(kind))]
