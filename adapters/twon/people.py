"""People on a 2N unit. An entry is written whole or not at all, so no write can be cut off half-way."""

from collections.abc import AsyncGenerator, Collection, Sequence
from dataclasses import replace

from adapters.twon import calling, entries, hours
from adapters.twon.directory import Call, Directory, is_failure
from adapters.twon.errors import ALREADY_EXISTS, DOES_NOT_EXIST
from adapters.twon.outgoing import DISPLAY, Outgoing
from adapters.twon.profiles import Profiles
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.people import Person
from gateway.model.terms import HOURS, PLAIN
from gateway.port import Assignment, Change, Page, Plan, Record, Written, cut, turns, unreadable

_PERSON_FIELDS = {"card": "cards", "licensePlates": "plates", "validFrom": "valid_from", "validTo": "valid_until"}
# Stands for the entries that a unit made us pass over, whose ids are not known.
_PASSED_OVER = "(not shown)"
_PAGE = 200
_ON_DISPLAY = "name: the unit does not let an entry be hidden, so this name may be on its display"
_Item = tuple[Change, Written, Outgoing]


class TwoNPeople:
    def __init__(self, directory: Directory, site: str) -> None:
        self._directory, self._site = directory, site
        self.profiles = Profiles(directory.client.config, site, {}, directory.unit)

    async def read(self, assignments: Sequence[Assignment]) -> list[Record | None]:
        profiles = await self.load_profiles()
        if not any(a.remote_id or a.in_doubt or a.terms is not PLAIN or calling.is_concerned(a) for a in assignments):
            return [None] * len(assignments)
        candidates = [
            [
                *filter(None, [a.remote_id]),
                *([profiles.uuid_for(a.tag)] if a.tag and (a.in_doubt or a.remote_id) else []),
            ]
            for a in assignments
        ]
        # All keys, photos among them, are read only for an entry that is being parked or brought back.
        wanted = [(some, a.may_return or bool(a.set_aside)) for a, some in zip(assignments, candidates, strict=True)]
        called = [a for a in assignments if calling.is_concerned(a)]
        if any(a.terms.dial_code or any(each.schedule for each in a.terms.passes) for a in assignments):
            await self._directory.catch_up()
        found = await self.fetch([uuid for some, whole in wanted if not whole for uuid in some], calls=bool(called))
        found |= await self.fetch([uuid for some, whole in wanted if whole for uuid in some], whole=True)
        records = [next((found[uuid] for uuid in some if uuid in found), None) for some in candidates]
        if called:
            pairs = list(zip(assignments, records, strict=True))
            for assignment, record in pairs:
                if calling.is_concerned(assignment):
                    calling.note_numbers(assignment, record)
            uuids = [record.remote_id if record else a.tag or "" for a, record in pairs]
            calling.note_dial_codes(assignments, uuids, self._directory.unit)
        return records

    async def fetch(self, uuids: Collection[str], *, whole: bool = False, calls: bool = False) -> dict[str, Record]:
        """The records that exist, by upper-case uuid. With `calls`, their numbers can be written."""
        if not uuids:
            return {}
        profiles = await self.load_profiles()
        fields = ["callPos" if calls and path == "callPos.peer" else path for path in profiles.fields]
        found = await self._directory.get(uuids, [] if whole else fields)
        records = {
            uuid: each for uuid, entry in found.items() if (each := profiles.record_if_shown(entry, whole=whole))
        }
        if len(records) < len(found):
            raise unreadable("an entry came without its credentials, limits or owner")
        return records

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        return self.profiles.plan(assignment, person, record)

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        results: list[Written] = []
        # In this order, room and cards are freed before they are needed.
        calls: dict[Call, list[_Item]] = {"delete": [], "update": [], "create": []}
        profiles, refusal = self.profiles, self._directory.refusal_to_add()
        for change in changes:
            assignment, record, profile = change
            results.append(written := Written(record.remote_id if record else None))
            if record and record.manager:
                written.failure = Failure(Code.FORBIDDEN, f"the entry now belongs to {record.manager}")
            elif record and profile:
                user = profiles.payload(record.remote_id, record, profile, assignment.set_aside)
                calls["update"].append((change, written, user))
            elif record:
                calls["delete"].append((change, written, Outgoing(uuid=record.remote_id)))
            elif refusal:
                written.failure = refusal
            elif profile:
                user = profiles.new_entry(assignment.tag or "", profile, assignment.set_aside)
                calls["create"].append((change, written, user))
            if profile and profile.hours and not written.failure and HOURS in assignment.terms.traces:
                hours.note_given(assignment, profile.hours)
            if turns.is_over():
                await turns.give_way()
        await self._send("delete", calls["delete"])
        await self._send("update", calls["update"])
        await self._create(calls["create"])
        # It exists although it cannot be read: a tombstone.
        buried = [item for item in calls["create"] if item[0].assignment.in_doubt and _exists(item[1])]
        await self._create(buried, force=True)
        for change, written, _ in calls["update"]:
            if _changes_hours(change) and not written.failure and HOURS not in change.assignment.terms.traces:
                left = change.profile.hours if change.profile else ()
                hours.note_taken_off(change.assignment, left, self._directory.unit.era)
        return results

    async def scan(
        self, *, cursor: str | None = None, key_field: str | None = None, ours_only: bool = False
    ) -> AsyncGenerator[Page]:
        profiles = await self.load_profiles()
        if (key_field and not isinstance(entries.at(profiles.template, key_field), str)) or key_field == "access.pin":
            raise TargetError(Code.INVALID_VALUE, f"entries have no text field {key_field} to match by", "field")
        series, _, since = (cursor or "").partition(":")
        fields = ["owner"] if ours_only else [*profiles.fields, *filter(None, [key_field])]
        async for found in self._directory.changes(series, int(since) if since else None, fields):
            for some in list(cut(found.entries, _PAGE)) or [[]]:
                live = [entry for entry in some if not entry.get("deleted")]
                shown = {e["uuid"].upper(): e for e in live if ours_only or profiles.shows_access(e)}
                records = [replace(profiles.record(e), key=entries.at(e, key_field or "")) for e in shown.values()]
                unread = tuple(uuid for entry in live if (uuid := entry["uuid"].upper()) not in shown)
                unread += (_PASSED_OVER,) * found.gapped
                deleted = None if found.whole else [entry["uuid"].upper() for entry in some if entry.get("deleted")]
                yield Page(records, deleted, f"{found.series}:{found.timestamp}", unread)

    async def find_groups(self, names: Sequence[str]) -> dict[str, str | Failure]:
        return dict.fromkeys(names, Failure(Code.UNSUPPORTED, "2N has no groups", "groups"))

    async def name_groups(self, ids: Sequence[str]) -> dict[str, str]:
        return {}

    async def load_profiles(self) -> Profiles:
        template = await self._directory.template()
        if self.profiles.template is not template:
            self.profiles = Profiles(self._directory.client.config, self._site, template, self._directory.unit)
        return self.profiles

    async def _create(self, items: Sequence[_Item], *, force: bool = False) -> None:
        """A unit may list every entry on its street side, callable or not. Access counts for more than hiding."""
        unit, hides_new = self._directory.unit, self.profiles.hides_new
        if not hides_new or unit.hides is False:
            await self._send("create", items, force=force)
        else:
            await self._send("create", [(c, w, user.hidden) for c, w, user in items], force=force)
            if refused := [item for item in items if item[1].failure and item[1].failure.field == DISPLAY]:
                unit.hides = False
                await self._send("create", refused, force=force)
            elif unit.hides is None and (
                made := [w.remote_id for _, w, u in items if w.remote_id and not (w.failure or u.get(DISPLAY))]
            ):
                for entry in (await self._directory.get(made[:1], [DISPLAY])).values():
                    unit.hides = entry.get(DISPLAY) == ""
        for _, written, user in items if hides_new and unit.hides is False else ():
            written.warnings = () if user.get(DISPLAY) else (_ON_DISPLAY,)

    async def _send(self, call: Call, items: Sequence[_Item], *, force: bool = False) -> None:
        users = [user for _, _, user in items]
        for run in self._directory.fitting(users):
            some = items[run]
            read_at = {c.record.remote_id: c.record.native.entry.get("timestamp") for c, _, _ in some if c.record}
            try:
                results = await self._directory.write(call, users[run], force=force, read_at=read_at)
            except TargetError as error:
                if error.failure.code is not Code.INVALID_VALUE:
                    raise
                for _, written, _ in some:  # One entry can spoil a whole request.
                    written.failure, written.unsure = error.failure, True
                continue
            for (_, written, user), result in zip(some, results, strict=True):
                note_result(written, call, user, result)


def _changes_hours(change: Change) -> bool:
    return bool(change.profile and change.record and change.profile.hours != change.record.profile.hours)


def _exists(written: Written) -> bool:
    return written.failure is not None and written.failure.vendor_code == ALREADY_EXISTS


def note_result(written: Written, call: Call, user: Outgoing, result: str | list[Failure]) -> None:
    written.failure, written.unsure = None, False
    if isinstance(result, str):
        # A unit may drop plates that it dislikes without a word.
        written.remote_id, written.acknowledged = result, not user.has_plates
    elif not (call == "delete" and is_failure(result, DOES_NOT_EXIST)):
        key = (result[0].field or "").removeprefix("access.").partition("[")[0]
        message = "; ".join(failure.message for failure in result)
        written.failure = replace(result[0], message=message, field=_PERSON_FIELDS.get(key, key) or None)
        written.unsure = result[0].vendor_code in (ALREADY_EXISTS, DOES_NOT_EXIST)
