"""People on a 2N unit. An entry is written whole or not at all, so no write can be cut off half-way."""

from collections.abc import AsyncGenerator, Sequence
from dataclasses import replace

from adapters.twon import entries
from adapters.twon.directory import Call, Directory, is_failure
from adapters.twon.entries import Entry
from adapters.twon.errors import ALREADY_EXISTS, DOES_NOT_EXIST
from adapters.twon.profiles import Profiles
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.people import Person
from gateway.port import Assignment, Change, Page, Plan, Record, Written, cut

_PERSON_FIELDS = {"card": "cards", "licensePlates": "plates", "validFrom": "valid_from", "validTo": "valid_until"}
_PAGE = 200


class TwoNPeople:
    def __init__(self, directory: Directory, site: str) -> None:
        self._directory, self._site = directory, site
        self._profiles = Profiles(directory.client.config, site, template={})

    async def read(self, assignments: Sequence[Assignment]) -> list[Record | None]:
        profiles = await self._load_template()
        candidates = [
            [
                *filter(None, [a.remote_id]),
                *([profiles.uuid_for(a.tag)] if a.tag and (a.in_doubt or a.remote_id) else []),
            ]
            for a in assignments
        ]
        found = await self._directory.get((uuid for some in candidates for uuid in some), profiles.fields)
        return [next((profiles.record(found[uuid]) for uuid in some if uuid in found), None) for some in candidates]

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        return self._profiles.plan(person, record, assignment.groups)

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        results = [Written(change.remote_id) for change in changes]
        # In this order, room and cards are freed before they are needed.
        calls: dict[Call, list[tuple[Change, Written, Entry]]] = {"delete": [], "update": [], "create": []}
        for change, written in zip(changes, results, strict=True):
            record, profile = change.record, change.profile
            if record and record.manager:
                written.failure = Failure(Code.FORBIDDEN, f"the entry now belongs to {record.manager}")
            elif record:
                user = (
                    self._profiles.payload(record.remote_id, record, profile) if profile else {"uuid": record.remote_id}
                )
                calls["update" if profile else "delete"].append((change, written, user))
            elif refusal := self._directory.refusal_to_add():
                written.failure = refusal
            elif profile:
                uuid = self._profiles.uuid_for(change.assignment.tag or "")
                calls["create"].append((change, written, self._profiles.payload(uuid, None, profile)))
        for call, items in calls.items():
            await self._send(call, items)
        # It exists although it cannot be read: a tombstone.
        buried = [item for item in calls["create"] if item[0].assignment.in_doubt and _exists(item[1])]
        await self._send("create", buried, force=True)
        return results

    async def scan(
        self, *, cursor: str | None = None, key_field: str | None = None, ours_only: bool = False
    ) -> AsyncGenerator[Page]:
        profiles = await self._load_template()
        if (key_field and not isinstance(entries.at(profiles.template, key_field), str)) or key_field == "access.pin":
            raise TargetError(Code.INVALID_VALUE, f"entries have no text field {key_field} to match by", "field")
        series, _, since = (cursor or "").partition(":")
        fields = ["owner"] if ours_only else [*profiles.fields, *filter(None, [key_field])]
        async for found in self._directory.changes(series, int(since) if since else None, fields):
            for some in list(cut(found.entries, _PAGE)) or [[]]:
                live = [entry for entry in some if not entry.get("deleted")]
                records = [replace(profiles.record(entry), key=entries.at(entry, key_field or "")) for entry in live]
                deleted = None if found.whole else [entry["uuid"].upper() for entry in some if entry.get("deleted")]
                yield Page(records, deleted, f"{found.series}:{found.timestamp}")

    async def find_groups(self, names: Sequence[str]) -> dict[str, str | Failure]:
        return dict.fromkeys(names, Failure(Code.UNSUPPORTED, "2N has no groups", "groups"))

    async def name_groups(self, ids: Sequence[str]) -> dict[str, str]:
        return {}

    async def _load_template(self) -> Profiles:
        template = await self._directory.template()
        if self._profiles.template is not template:
            self._profiles = Profiles(self._directory.client.config, self._site, template)
        return self._profiles

    async def _send(self, call: Call, items: Sequence[tuple[Change, Written, Entry]], *, force: bool = False) -> None:
        for run in self._directory.fitting([user for *_, user in items]):
            some = [items[index] for index in run]
            try:
                results = await self._directory.write(call, [user for *_, user in some], force=force)
            except TargetError as error:
                if error.failure.code is not Code.INVALID_VALUE:
                    raise
                for _, written, _ in some:  # One entry can spoil a whole request.
                    written.failure, written.unsure = error.failure, True
                continue
            for (_, written, user), result in zip(some, results, strict=True):
                _note(written, call, user, result)


def _exists(written: Written) -> bool:
    return written.failure is not None and written.failure.vendor_code == ALREADY_EXISTS


def _note(written: Written, call: Call, user: Entry, result: str | list[Failure]) -> None:
    written.failure, written.unsure = None, False
    if isinstance(result, str):
        # A unit may drop plates that it dislikes without a word.
        written.remote_id, written.acknowledged = result, not entries.at(user, "access.licensePlates")
    elif not (call == "delete" and is_failure(result, DOES_NOT_EXIST)):
        key = (result[0].field or "").removeprefix("access.").partition("[")[0]
        message = "; ".join(failure.message for failure in result)
        written.failure = replace(result[0], message=message, field=_PERSON_FIELDS.get(key, key) or None)
        written.unsure = result[0].vendor_code in (ALREADY_EXISTS, DOES_NOT_EXIST)
