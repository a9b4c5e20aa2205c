"""People on tribefire: finding and reading them. `writer` changes them."""

from collections.abc import AsyncGenerator, Sequence

from adapters.tribefire import gm
from adapters.tribefire.client import Client
from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.keys import key_of
from adapters.tribefire.profiles import MARK, SET_ASIDE_GROUP, Profiles
from adapters.tribefire.reading import PAGE, Reader
from adapters.tribefire.writer import IDENTITY, Writer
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
)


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
        by_id = await self._reader.fetch({a.remote_id for a in assignments if a.remote_id})
        # On a page, an entity may lack its collections, which parking has to see even if none is mapped.
        leaving = [a.remote_id for a in assignments if a.may_return and a.remote_id and a.remote_id in by_id]
        by_id |= await self._reader.fetch_singly([key for key in leaving if not by_id[key].has_collections])

        async def record_of(assignment: Assignment) -> Record | None:
            entity = await self._entity_of(assignment, by_id.get(assignment.remote_id or ""))
            self._profiles.note_attributes(assignment)
            if entity is None:
                return None
            self._type_earlier_notes(assignment, entity)
            record = self._profiles.record(entity)
            record.verified = entity.properties.get("globalId") in self._global_ids(assignment)
            return record

        return await concurrently(record_of, assignments, self._client.config.max_connections)

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        if record and (identity := record.native.properties.get("globalId")):  # Only now is it known to be theirs.
            assignment.memo[IDENTITY] = str(identity)
        held = record.profile.groups if record else frozenset()
        held |= _groups_set_aside(assignment) if self._config.group_type else frozenset()
        groups, shortfall = self.groups.plan(assignment, held) if self._config.group_type else (held, None)
        profile, warnings = self._profiles.plan(assignment, person, groups)
        return Plan(profile, tuple(warnings), shortfall)

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        results = await Writer(self._client, self._config, self._profiles).write(changes)
        if any(written.unsure for written in results):
            self.groups.refresh()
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

    def _global_ids(self, assignment: Assignment) -> list[str]:
        """An adopted entity keeps its own."""
        known = (assignment.tag and self._profiles.global_id(assignment.tag), assignment.memo.get(IDENTITY))
        return list(dict.fromkeys(filter(None, known)))

    async def _entity_of(self, assignment: Assignment, by_id: gm.Entity | None) -> gm.Entity | None:
        known = self._global_ids(assignment)
        if not assignment.tag or (by_id and by_id.properties.get("globalId") in known):
            return by_id
        for global_id in known if assignment.in_doubt or assignment.remote_id else ():
            if entity := await self._reader.with_global_id(global_id):
                return entity
        if by_id is None or (IDENTITY in assignment.memo and self._profiles.key(by_id) != assignment.remote_id):
            return None  # The id alone may also be a subtype's.
        # Someone may have edited its globalId. Unless it is marked as another's, the gateway judges by what it holds.
        is_anothers = (
            MARK.match(str(by_id.properties.get("globalId"))) and self._profiles.tag_of(by_id) != assignment.tag
        )
        return None if is_anothers else by_id

    def _type_earlier_notes(self, assignment: Assignment, entity: gm.Entity) -> None:
        """The first release noted a subtype's group by its bare id, by which its membership could not be ended."""
        for group in gm.members(entity.properties.get(self._config.fields.groups or "")):
            note = f"group:{gm.plain(group.properties.get(self._config.group_name))}"
            if assignment.memo.get(note) == str(group.id) and note.removeprefix("group:") not in assignment.groups:
                key = key_of(group, self._config.group_type)
                assignment.memo |= {f"former:{key}": key} if key != str(group.id) else {}

    async def _forget_vanished_groups(self, assignments: Sequence[Assignment]) -> None:
        """A reference to a group that was deleted while the person was away would fail the whole write."""
        back = [assignment for assignment in assignments if assignment.person and assignment.set_aside]
        ids = {group for assignment in back for group in _groups_set_aside(assignment)}
        for group in ids:
            if not await self._client.get_by_key(self._config.group_type or "", group, {"depth": 0}):
                for assignment in back:
                    assignment.set_aside.pop(SET_ASIDE_GROUP + group, None)


def _groups_set_aside(assignment: Assignment) -> frozenset[str]:
    return frozenset(group for name, group in assignment.set_aside.items() if name.startswith(SET_ASIDE_GROUP))
