"""People on tribefire.

An entity's new values go in one step. Only clearing a property takes a call of its own, and that comes last, since
a cleared date widens access.
"""

from collections.abc import AsyncGenerator, Sequence
from typing import Any

from adapters.tribefire import gm
from adapters.tribefire.bodies import Body
from adapters.tribefire.client import Client
from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.keys import key_of, type_and_id
from adapters.tribefire.profiles import SET_ASIDE_GROUP, Profiles
from adapters.tribefire.reading import PAGE, Reader
from gateway.model.errors import Code, Failure, TargetError, Unanswered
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
    pick_group,
    unreadable,
)

# In an assignment's memo: the entity's globalId. After a restore, its id may be someone else's.
_IDENTITY = "globalId"


class TribefirePeople:
    def __init__(self, client: Client, config: PeopleConfig, site: str) -> None:
        self._client, self._config, self._type = client, config, config.type
        self._profiles = Profiles(config, site)
        self.groups = RemoteGroups(self.find_groups)
        self._reader = Reader(client, config.type, self._profiles)

    async def read(self, assignments: Sequence[Assignment]) -> list[Record | None]:
        if self._config.group_type:
            await self.groups.resolve(assignments)
            await self._forget_vanished_groups(assignments)
        by_id = await self._reader.fetch({a.remote_id for a in assignments if a.remote_id and not a.may_return})
        # On a page, an entity may lack unmapped collections, which parking has to see.
        by_id |= await self._reader.fetch_singly([a.remote_id for a in assignments if a.remote_id and a.may_return])

        async def record_of(assignment: Assignment) -> Record | None:
            entity = by_id.get(assignment.remote_id or "")
            if entity and not self._is_theirs(entity, assignment):
                entity = None
            if entity is None and assignment.tag and (assignment.in_doubt or assignment.remote_id):
                ours = self._profiles.global_id(assignment.tag)
                # An adopted entity keeps its own globalId, and an earlier link to it may lack its type.
                for global_id in dict.fromkeys((ours, assignment.memo.get(_IDENTITY, ours))):
                    entity = entity or await self._with_global_id(global_id)
            self._profiles.note_attributes(assignment)
            if entity is None:
                return None
            self._type_earlier_notes(assignment, entity)
            record, identity = self._profiles.record(entity), entity.properties.get("globalId")
            marked = record.tag is not None and record.tag == assignment.tag
            record.verified = marked or (identity is not None and identity == assignment.memo.get(_IDENTITY))
            assignment.memo[_IDENTITY] = str(identity)
            return record

        return await concurrently(record_of, assignments, self._client.config.max_connections)

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        held = record.profile.groups if record else frozenset()
        held |= _groups_set_aside(assignment) if self._config.group_type else frozenset()
        groups, shortfall = self.groups.plan(assignment, held) if self._config.group_type else (held, None)
        profile, warnings = self._profiles.plan(assignment, person, groups)
        return Plan(profile, tuple(warnings), shortfall)

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        results = [Written(change.remote_id) for change in changes]
        wanted_groups = {group for change in changes if change.profile for group in change.profile.groups}
        stubs = {group: await self._group_stub(group) for group in wanted_groups}
        values = [
            self._profiles.changes(change.record, change.profile, stubs) if change.profile else None
            for change in changes
        ]
        items = list(zip(changes, values, results, strict=True))
        await self._merge([(change, given, written) for change, given, written in items if given is not None])
        await concurrently(self._finish, items, self._client.config.max_connections)
        return results

    async def scan(
        self, *, cursor: str | None = None, key_field: str | None = None, ours_only: bool = False
    ) -> AsyncGenerator[Page]:
        self.groups.refresh()
        start, more, salvage = 0, True, Salvage(self._client.config.max_connections)
        while more:
            failed: list[str] = []
            if ours_only:
                found = await self._reader.page(start, depth=0)
                more = len(found) >= PAGE
            else:
                found, failed, more = await self._reader.salvaged_page(start, salvage)
            records = [self._profiles.record(entity) for entity in found]
            for record in records if key_field else ():
                if key_field not in record.native.properties or key_field == "password":
                    raise TargetError(
                        Code.INVALID_VALUE, f"{self._type} has no property {key_field} to match by", "field"
                    )
                key = gm.plain(record.native.properties[key_field])
                record.key = None if key is None else str(key)
            yield Page(records, unreadable=tuple(failed))
            start += PAGE
        salvage.finish()

    async def find_groups(self, names: Sequence[str]) -> dict[str, str | Failure]:
        kind, name_property = self._config.group_type, self._config.group_name
        if kind is None:
            return dict.fromkeys(names, Failure(Code.UNSUPPORTED, "no property is mapped for groups", "groups"))
        found: dict[str, str | Failure] = {}
        for name in names:
            groups = await self._client.find(kind, {f"where.{name_property}": name, "depth": 0})
            found[name] = pick_group(
                name, {key_of(group, kind): str(group.properties.get(name_property)) for group in groups}
            )
            if not groups and await self.name_groups([name]):
                found[name] = name
        return found

    async def name_groups(self, ids: Sequence[str]) -> dict[str, str]:
        names: dict[str, str] = {}
        for group_id in ids if self._config.group_type else ():
            try:
                group = await self._client.get_by_key(self._config.group_type or "", group_id, {"depth": 0})
            except TargetError as error:
                if error.failure.vendor_code not in (None, "400", "500") or isinstance(error, Unanswered):
                    raise
                continue  # It cannot be an id of this type.
            names |= (
                {group_id: str(group.properties.get(self._config.group_name))}
                if group and key_of(group, self._config.group_type) == group_id
                else {}
            )
        return names

    async def _with_global_id(self, global_id: str) -> gm.Entity | None:
        found = await self._client.find(self._type, {"where.globalId": global_id, "order-by": "id", "depth": 1})
        return next((each for each in found if each.properties.get("globalId") == global_id), None)

    def _type_earlier_notes(self, assignment: Assignment, entity: gm.Entity) -> None:
        """The first release noted a subtype's group by its bare id, by which its membership could not be ended."""
        for group in gm.members(entity.properties.get(self._config.fields.groups or "")):
            note = f"group:{gm.plain(group.properties.get(self._config.group_name))}"
            if assignment.memo.get(note) == str(group.id) and note.removeprefix("group:") not in assignment.groups:
                key = key_of(group, self._config.group_type)
                assignment.memo |= {f"former:{key}": key} if key != str(group.id) else {}

    async def _group_stub(self, key: str) -> dict[str, Any]:
        kind, group_id = type_and_id(key, self._config.group_type)
        return {"_type": kind, "id": await self._client.typed_id(kind, group_id)}

    def _is_theirs(self, entity: gm.Entity, assignment: Assignment) -> bool:
        global_id = str(entity.properties.get("globalId"))
        ours = self._profiles.global_id(assignment.tag or "")
        return not assignment.tag or global_id in (ours, assignment.memo.get(_IDENTITY, global_id))

    async def _forget_vanished_groups(self, assignments: Sequence[Assignment]) -> None:
        """A reference to a group that was deleted while the person was away would fail the whole write."""
        back = [assignment for assignment in assignments if assignment.person and assignment.set_aside]
        ids = {group for assignment in back for group in _groups_set_aside(assignment)}
        for group in ids:
            if not await self._client.get_by_key(self._config.group_type or "", group, {"depth": 0}):
                for assignment in back:
                    assignment.set_aside.pop(SET_ASIDE_GROUP + group, None)

    async def _merge(self, items: Sequence[tuple[Change, dict[str, Any], Written]]) -> None:
        body, entities, positions = Body(), [], []
        partition = {"partition": self._client.config.partition} if self._client.config.partition else {}
        for change, values, written in items:
            given = {name: value for name, value in values.items() if value is not None}  # The server ignores null.
            if change.record is None:
                given["globalId"] = change.assignment.memo[_IDENTITY] = self._profiles.global_id(
                    change.assignment.tag or ""
                )
            if given:
                positions.append((written, body.count))
                kind = type_and_id(change.remote_id or "", self._type)[0]
                entities.append(
                    body.entity(kind, change.record.native.id if change.record else None, given | partition)
                )
        if not entities:
            return
        try:
            ids = await self._client.call(
                "POST", self._client.entities(self._type), {"list-entities-request": "true"}, entities
            )
        except TargetError as error:
            if not _is_refusal(error):
                raise
            self.groups.refresh()
            for written, _ in positions:  # No item is named, and some stores keep those before the bad one.
                written.failure, written.unsure = error.failure, True
            return
        if not isinstance(ids, list) or len(ids) != body.count:
            raise unreadable("its ids do not match the request")
        for written, position in positions:
            written.remote_id = written.remote_id or str(gm.plain(ids[position]))

    async def _finish(self, item: tuple[Change, dict[str, Any] | None, Written]) -> None:
        change, values, written = item
        if written.failure:
            return
        kind, entity_id = type_and_id(written.remote_id or "", self._type)
        try:
            if values is None:
                await self._client.call("DELETE", self._client.entities(kind, entity_id), may_grant=False)
            for name in [name for name, value in (values or {}).items() if value is None and change.record]:
                await self._client.call("PUT", self._client.property(kind, entity_id, name), body=None)
            written.acknowledged = True
        except TargetError as error:
            if not _is_refusal(error):
                raise
            if error.failure.code is not Code.NOT_FOUND:  # Reading back will tell what is gone.
                written.failure = error.failure


def _groups_set_aside(assignment: Assignment) -> frozenset[str]:
    return frozenset(group for name, group in assignment.set_aside.items() if name.startswith(SET_ASIDE_GROUP))


def _is_refusal(error: TargetError) -> bool:
    """The server answers 500 for many mistakes of the caller's."""
    return not error.failure.passing or (error.failure.vendor_code == "500" and not isinstance(error, Unanswered))
