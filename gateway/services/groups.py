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
from gateway.model.errors import FieldError, Rejection, TargetFailure
from gateway.model.events import Event
from gateway.model.fields import suggestion
from gateway.model.groups import Group, Right, granted, patched_group, rights
from gateway.services.caller import Caller
from gateway.services.editor import Editor
from gateway.services.exposure import exposed_members
from gateway.services.people import people_per_commit
from gateway.services.sync import StillOpen, still_open
from gateway.store import deliveries, groups, people, state
from gateway.store.database import Transaction
from gateway.store.store import Store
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


class Shift(TypedDict):
    losing: int
    gaining: int


class TargetShift(Shift):
    """Members who would be taken off the target or put on it, and the same for each of its groups."""

    remote_groups: dict[str, Shift]


class Impact(Shift):
    """Members who would lose anything, and who would gain anything."""

    members: int
    targets: dict[str, TargetShift]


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
            before, group = await self._store.database.write(lambda transaction: self._save(transaction, caller, edit))
            concerned = {*granted([before or group]), *granted([group])}
            if not _regrants(before, group) and (sync := await self._sync(edit.id, concerned))["status"] != "pending":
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
        had, has = rights([before] if before else []), rights([group])
        dropped, added = had - has, has - had
        impact = Impact(members=0, losing=0, gaining=0, targets={})
        losses, gains = Counter[Right](), Counter[Right]()
        async for members in self._members(edit.id):
            async with self._store.database.reading() as connection:
                stored = await people.load(connection, self._store.vault, members)
                alike = Counter(frozenset(each.person.groups) - {edit.id} for each in stored.values())
                others = await groups.load(connection, {group_id for ids in alike for group_id in ids})
            for ids, count in alike.items():
                anyway = rights(others[group_id] for group_id in ids if group_id in others)
                lost, gained = dropped - anyway, added - anyway
                losses.update(dict.fromkeys(lost, count))
                gains.update(dict.fromkeys(gained, count))
                impact["members"] += count
                impact["losing"] += count if lost else 0
                impact["gaining"] += count if gained else 0
        impact["targets"] = _by_target(losses, gains)
        return group, impact

    async def delete(self, caller: Caller, group_id: str, precondition: Precondition | None = None) -> None:
        caller.require("people:write")

        async def job(transaction: Transaction) -> None:
            await self._resolve(transaction.connection, GroupEdit(group_id, {}, precondition=precondition))
            if members := await groups.members(transaction.connection, group_id, "", 1):
                raise Rejection(409, "conflict", f"the group still has members, such as {members[0]}")
            await groups.delete(transaction.connection, group_id)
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
        if errors := self._impossible_grants(group, before):
            raise Rejection.invalid(*errors)
        return before, group

    async def _save(self, transaction: Transaction, caller: Caller, edit: GroupEdit) -> tuple[Group | None, Group]:
        connection = transaction.connection
        before, group = await self._resolve(connection, edit)
        if group != before:
            await groups.save(connection, edit.id, group)
            data = {"group": edit.id, **group.model_dump(mode="json"), "request_id": caller.request_id}
            transaction.events.append(Event("group.updated", actor=caller.name, data=data))
        if _regrants(before, group):
            await state.REGRANTS[edit.id].put(
                connection, {"after": "", "request_id": caller.request_id, "at": time.time()}
            )
        return before, group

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

    async def _regrant(self, group_id: str) -> None:
        most = people_per_commit(self._targets)

        async def step(transaction: Transaction) -> bool:
            connection, stored = transaction.connection, state.REGRANTS[group_id]
            progress = await stored.get(connection)
            if progress is None:
                return False
            members = await groups.members(connection, group_id, progress["after"], most)
            editor = Editor(transaction, self._store, self._targets)
            await editor.load(members)
            for person_id in members:
                editor.regrant(person_id, progress["request_id"], progress.get("at", 0))
            await editor.save()
            more = len(members) == most
            await stored.put(connection, progress | {"after": members[-1]} if more else None)
            return more

        while await self._store.database.write(step, background=True):
            pass

    def _impossible_grants(self, group: Group, before: Group | None) -> list[FieldError]:
        errors: list[FieldError] = []
        kept = set(before.grants if before else ())
        for index, grant in enumerate(group.grants):
            target = self._targets.get(grant.target)
            if grant in kept or (target and target.adapter.people):
                continue
            problem = f"there is no target {grant.target!r}{suggestion(grant.target, self._targets)}"
            message = f"{grant.target} is set up for operations only" if target else problem
            errors.append({"field": f"grants[{index}].target", "message": message})
        return errors[:20]


def _regrants(before: Group | None, after: Group) -> bool:
    return before is not None and granted([before]) != granted([after])


def _by_target(losses: Counter[Right], gains: Counter[Right]) -> dict[str, TargetShift]:
    shifts: dict[str, TargetShift] = {}
    for target, name in sorted({*losses, *gains}, key=str):
        on_target = TargetShift(losing=losses[target, None], gaining=gains[target, None], remote_groups={})
        remote_groups = shifts.setdefault(target, on_target)["remote_groups"]
        if name:
            remote_groups[name] = Shift(losing=losses[target, name], gaining=gains[target, name])
    return shifts
