"""A provider's groups. It decides their names and members, and never what they grant."""

import asyncio
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import Rejection
from gateway.model.groups import Group
from gateway.port import cut
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.groups import GroupService, save_and_log
from gateway.services.people import PeopleService, people_per_commit
from gateway.services.provisioning.users import new_id
from gateway.services.wording import counted
from gateway.store import accounts, groups, people
from gateway.store.accounts import ProvidedGroup
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target


@dataclass
class GroupChange:
    # Of `name` and `external_id`, those that change.
    fields: dict[str, str | None] = field(default_factory=dict)
    # By account id. With `replaces`, everyone who is not added is removed.
    added: dict[str, None] = field(default_factory=dict)
    removed: set[str] = field(default_factory=set)
    replaces: bool = False
    # Something else in the request cannot be done, so only the removals are.
    refusal: Rejection | None = None


class ProvidedGroupService:
    def __init__(
        self, store: Store, targets: Mapping[str, Target], people: PeopleService, groups: GroupService
    ) -> None:
        self._database, self._vault, self._targets = store.database, store.vault, targets
        self._people, self._groups = people, groups
        self._replacing = asyncio.Lock()

    async def create(self, caller: Caller, change: GroupChange) -> str:
        caller.require("scim")
        if change.refusal:
            raise change.refusal
        group_id, now = new_id(), time.time()
        blank = ProvidedGroup(group_id, "", "", None, now, now)
        await self._database.write(lambda transaction: self._rename(transaction, caller, blank, change.fields))
        await self._move(caller, group_id, change.added, joining=True)
        return group_id

    async def change(self, caller: Caller, group_id: str, change: GroupChange) -> None:
        """In several commits if it is large. Removals go first, and whatever becomes of the rest."""
        caller.require("scim")
        # Two whole lists at once would each miss the other's members, and leave both in.
        async with self._replacing if change.replaces else nullcontext():
            await self._change(caller, group_id, change)

    async def _change(self, caller: Caller, group_id: str, change: GroupChange) -> None:
        async with self._database.reading() as connection:
            group = await _load(connection, group_id)
            present = await accounts.members(connection, group_id) if change.replaces else {}
        await self._move(caller, group_id, change.removed | (present.keys() - change.added.keys()), joining=False)
        if change.refusal:
            raise change.refusal

        async def rename(transaction: Transaction) -> None:
            await self._rename(transaction, caller, await _load(transaction.connection, group_id), change.fields)

        if any(getattr(group, name) != value for name, value in change.fields.items()):
            await self._database.write(rename)
        await self._move(caller, group_id, [each for each in change.added if each not in present], joining=True)

    async def delete(self, caller: Caller, group_id: str) -> None:
        await self.change(caller, group_id, GroupChange(replaces=True))
        await self._groups.delete(caller.with_scope("people:write"), group_id)

    async def _rename(
        self, transaction: Transaction, caller: Caller, before: ProvidedGroup, fields: Mapping[str, str | None]
    ) -> None:
        connection, name = transaction.connection, fields.get("name") or before.name
        after = before._replace(
            name=name,
            name_key=accounts.folded(name),
            external_id=fields.get("external_id", before.external_id),
            updated_at=time.time(),
        )
        if any(each.id != before.id for each in await accounts.find_groups(connection, "name_key", [after.name_key])):
            raise Rejection(409, "conflict", "another group has this displayName")
        await accounts.save_group(connection, after)
        stored = (await groups.load(connection, [before.id])).get(before.id, Group())
        group = stored.model_copy(update={"name": "".join(filter(str.isprintable, name))[:255].strip()})
        await save_and_log(transaction, caller, before.id, group)

    async def _move(self, caller: Caller, group_id: str, account_ids: Collection[str], *, joining: bool) -> None:
        """An id that is nobody's is passed over: it may be a nested group's."""
        refusals: list[Rejection] = []
        for some in cut(account_ids, people_per_commit(self._targets)):
            refusals += await self._database.write(partial(self._move_some, caller, group_id, some, joining))
        if refusals:
            members = counted(len(refusals), "member was", "members were")
            raise Rejection(400, "invalid_value", f"{members} not added: {refusals[0].message}")

    async def _move_some(
        self, caller: Caller, group_id: str, account_ids: Sequence[str], joining: bool, transaction: Transaction
    ) -> list[Rejection]:
        connection, edits = transaction.connection, []
        ids = [account.person_id for account in await accounts.find(connection, "id", account_ids)]
        for stored in (await people.load(connection, self._vault, ids)).values():
            others = [group for group in stored.person.groups if group != group_id]
            if not (joining and group_id in stored.person.groups):
                edits.append(Edit(stored.id, {"groups": [*others, *[group_id] * joining]}, provider=stored.claimed))
        editor = await self._people.editor(transaction).load_for(edits)
        results = [editor.apply(edit, caller) for edit in edits]
        await editor.save()
        return [result for result in results if isinstance(result, Rejection)]


async def _load(connection: AsyncConnection, group_id: str) -> ProvidedGroup:
    for group in await accounts.find_groups(connection, "id", [group_id]):
        return group
    raise Rejection.missing("group", group_id)
