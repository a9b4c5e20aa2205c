"""Changing groups. A changed grant is carried to the members a few at a time, between other writes."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NotRequired

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway import tasks
from gateway.delivery.waiting import Waiters
from gateway.model.deliveries import SyncStatus, overall
from gateway.model.doubt import AWAITS_CONFIRMATION
from gateway.model.errors import Rejection, TargetFailure
from gateway.model.events import Event
from gateway.model.grants import allowances
from gateway.model.groups import Group, patched_group
from gateway.model.terms import Allowance
from gateway.services.caller import Caller
from gateway.services.editor import Editor
from gateway.services.exposure import exposed_members
from gateway.services.group_previews import Impact, Preview, impossible_grants
from gateway.services.people import people_per_commit
from gateway.services.sync import StillOpen, still_open
from gateway.store import accounts, deliveries, grants, groups, state
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

# Work that another node left unfinished is picked up after this many seconds.
_LOOK_AGAIN = 10.0


# Raises a `Rejection` if the group (None: there is none) is not as the caller expects.
Precondition = Callable[[Group | None], None]


@dataclass(frozen=True)
class GroupEdit:
    id: str
    # A merge patch.
    fields: Mapping[str, Any]
    creates: bool = False
    precondition: Precondition | None = None


class MemberCounts(TypedDict):
    applied: int
    pending: int
    failed: int


class GroupTargetSync(TypedDict):
    status: SyncStatus
    counts: MemberCounts
    error: NotRequired[TargetFailure]


class GroupSync(TypedDict):
    status: SyncStatus
    members: int
    targets: dict[str, GroupTargetSync]
    # As for a person. Those members count as failed or pending.
    still_open: list[StillOpen]


async def save_and_log(transaction: Transaction, caller: Caller, group_id: str, group: Group) -> None:
    await groups.save(transaction.connection, group_id, group)
    data = {"group": group_id, **group.to_event(), "request_id": caller.request_id}
    transaction.events.append(Event("group.updated", actor=caller.name, data=data))


class GroupService:
    def __init__(self, store: Store, targets: Mapping[str, Target], waiters: Waiters) -> None:
        self._store, self._targets, self._waiters = store, targets, waiters
        self._changed = asyncio.Event()

    async def get(self, caller: Caller, group_id: str) -> Group:
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            found = await groups.load(connection, [group_id])
        if not found:
            raise Rejection.missing("group", group_id)
        return found[group_id]

    async def page(self, caller: Caller, after: str, limit: int) -> dict[str, Group]:
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            return await groups.page(connection, after, limit)

    async def provided(self, ids: Collection[str]) -> set[str]:
        """Those among them whose name and members an identity provider decides."""
        async with self._store.database.reading() as connection:
            return {group.id for group in await accounts.find_groups(connection, "id", ids)}

    async def put(self, caller: Caller, group_id: str, group: Group) -> None:
        """Store a whole group, without waiting for its members."""
        caller.require("people:write")
        edit = GroupEdit(group_id, dict(group), creates=True)
        await self._store.database.write(lambda transaction: self._save(transaction, caller, edit))
        self._changed.set()

    async def write(self, caller: Caller, edit: GroupEdit, wait: float) -> tuple[Group, GroupSync]:
        """Store the group, and wait up to `wait` seconds for its members to be queued and delivered."""
        caller.require("people:write")
        try:
            group, concerned, regrants = await self._store.database.write(lambda t: self._save(t, caller, edit))
            if not regrants and (sync := await self._sync(edit.id, concerned))["status"] != "pending":
                return group, self._in_view_of_restore(edit, sync)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._regrant(edit.id)
                    await self._await_members(edit.id, wait)
        finally:
            self._changed.set()  # However the request ends, the members that it has not reached are next.
        return group, self._in_view_of_restore(edit, await self._sync(edit.id, concerned))

    def _in_view_of_restore(self, edit: GroupEdit, sync: GroupSync) -> GroupSync:
        """Grants and members that were added since the copy was made are unknown, and so were not taken away."""
        for name, target in self._targets.items() if "grants" in edit.fields else ():
            if target.standing.restored_at and target.adapter.people:
                failed = sync["targets"][name]["counts"]["failed"] if name in sync["targets"] else 0
                counts = MemberCounts(applied=0, pending=max(0, sync["members"] - failed), failed=failed)
                error = AWAITS_CONFIRMATION.to_json()
                sync["targets"][name] = {"status": "partial" if failed else "pending", "counts": counts, "error": error}
        sync["status"] = overall(each["status"] for each in sync["targets"].values())
        return sync

    async def rehearse(self, caller: Caller, edit: GroupEdit) -> tuple[Group, Impact]:
        """Store nothing, and count what the members would lose and gain, given their other groups."""
        caller.require("people:write")
        async with self._store.database.reading() as connection:
            before, group = await self._resolve(connection, edit)
            preview = Preview(edit.id, before, group, await grants.tags(connection))
        async for members in self._members(edit.id):
            async with self._store.database.reading() as connection:
                await preview.count(connection, self._store.vault, members)
        return group, preview.impact

    async def delete(self, caller: Caller, group_id: str, precondition: Precondition | None = None) -> None:
        caller.require("people:write")

        async def job(transaction: Transaction) -> None:
            _, group = await self._resolve(transaction.connection, GroupEdit(group_id, {}, precondition=precondition))
            if members := await groups.members(transaction.connection, group_id, "", 1):
                raise Rejection(409, "conflict", f"the group still has members, such as {members[0]}")
            await groups.delete(transaction.connection, group_id)
            await self._retire_rules(transaction, allowances([group], await grants.tags(transaction.connection)), {})
            transaction.events.append(
                Event("group.updated", actor=caller.name, data={"group": group_id, "deleted": True})
            )

        await self._store.database.write(job)

    async def _resolve(self, connection: AsyncConnection, edit: GroupEdit) -> tuple[Group | None, Group]:
        """The group before and after."""
        before = (await groups.load(connection, [edit.id])).get(edit.id)
        if edit.precondition:
            edit.precondition(before)
        if before is None and not edit.creates:
            raise Rejection.missing("group", edit.id)
        group = patched_group(before, edit.fields)
        if before and group.name != before.name and await accounts.find_groups(connection, "id", [edit.id]):
            if group.name:
                raise Rejection.invalid({"field": "name", "message": "is set by the identity provider"})
            group = group.model_copy(update={"name": before.name})
        if errors := impossible_grants(group, before, self._targets):
            raise Rejection.invalid(*errors)
        return before, group

    async def _save(self, transaction: Transaction, caller: Caller, edit: GroupEdit) -> tuple[Group, set[str], bool]:
        """Returns the group, the targets that it grants or granted, and whether its members are affected."""
        connection = transaction.connection
        (before, group), tags = await self._resolve(connection, edit), await grants.tags(connection)
        had, has = allowances([before or group], tags), allowances([group], tags)
        if group != before:
            await save_and_log(transaction, caller, edit.id, group)
        # A restored store cannot tell whether the members have what its copy of the group says.
        is_in_doubt = "grants" in edit.fields and any(t.standing.restored_at for t in self._targets.values())
        if regrants := had != has or is_in_doubt:
            regrant = state.Regrant(after="", request_id=caller.request_id, at=time.time())
            await state.REGRANTS[edit.id].put(connection, regrant)
            await self._retire_rules(transaction, had, has)
        return group, {*had, *has}, regrants

    async def _retire_rules(
        self, transaction: Transaction, had: Mapping[str, Allowance], has: Mapping[str, Allowance]
    ) -> None:
        for name, (_, terms) in had.items():
            target, kept = self._targets.get(name), has.get(name, Allowance()).terms.passes
            if target and target.adapter.rules and not {*terms.passes} <= {*kept}:
                await target.record(transaction, untidy_since=time.time())

    async def _members(self, group_id: str) -> AsyncIterator[list[str]]:
        after = ""
        while True:
            async with self._store.database.reading() as connection:
                members = await groups.members(connection, group_id, after, people_per_commit(self._targets))
            if not members:
                return
            yield members
            after = members[-1]

    async def _await_members(self, group_id: str, wait: float) -> None:
        async for members in self._members(group_id):
            with self._waiters.watch(members, limit=None) as watch:
                async with self._store.database.reading() as connection:
                    watch.expect(await deliveries.of_people(connection, members))
                await self._waiters.wait(watch, wait)

    async def _sync(self, group_id: str, concerned: Collection[str]) -> GroupSync:
        """The members' standing on the targets `concerned`, and wherever an earlier change may still be owed."""
        async with self._store.database.reading() as connection:
            # Read first: the work may move on meanwhile, and must not seem to be further than it is.
            progress = await state.REGRANTS[group_id].get(connection)
            members = await groups.count_members(connection, group_id)
            unreached = await groups.count_members(connection, group_id, progress["after"]) if progress else 0
            everyone = await groups.tally_deliveries(connection, group_id)
            reached = await groups.tally_deliveries(connection, group_id, progress["after"]) if progress else everyone
            exposed = await exposed_members(connection, self._store, group_id, concerned)
        totals = Counter({(tally.target, tally.status): tally.total for tally in reached})
        totals.update(
            (target, "failed" if how == "open" else "pending")
            for _, target, how in {(p, e.target, e.state) for p, e in exposed}
        )
        targets: dict[str, GroupTargetSync] = {}
        for name in sorted({*concerned, *(tally.target for tally in everyone if tally.revoking or unreached)}):
            pending, failed = totals.get((name, "pending"), 0) + unreached, totals.get((name, "failed"), 0)
            counts = MemberCounts(applied=max(0, members - pending - failed), pending=pending, failed=failed)
            targets[name] = {"status": overall(status for status, some in counts.items() if some), "counts": counts}
        status = overall(each["status"] for each in targets.values())
        return {
            "status": status,
            "members": members,
            "targets": targets,
            "still_open": [still_open(e) for _, e in exposed],
        }

    async def resume(self) -> None:
        """Finish the changes that are under way, then wait for more."""
        async with self._store.database.reading() as connection:
            unfinished = await state.REGRANTS.all(connection)
        await asyncio.gather(*map(self._regrant, unfinished))
        await tasks.wait_for(self._changed, _LOOK_AGAIN)

    def look_again(self) -> None:
        self._changed.set()

    async def _regrant(self, group_id: str) -> None:
        most = people_per_commit(self._targets)

        async def step(transaction: Transaction) -> bool:
            connection, stored = transaction.connection, state.REGRANTS[group_id]
            progress = await stored.get(connection)
            if progress is None:
                return False
            members = await groups.members(connection, group_id, progress["after"], most)
            editor = Editor(transaction, self._store, self._targets)
            await editor.regrant(members, progress["request_id"], progress.get("at", 0))
            more = len(members) == most
            await stored.put(connection, progress | {"after": members[-1]} if more else None)
            return more

        while await self._store.database.write(step, background=True):
            pass
