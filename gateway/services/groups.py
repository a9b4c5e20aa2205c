"""Changing groups. A changed grant is carried to the members a few at a time, between other writes."""

import asyncio
from collections.abc import Mapping

from gateway import tasks
from gateway.delivery.waiting import Waiters
from gateway.model.errors import FieldError, Rejection
from gateway.model.events import Event
from gateway.model.fields import suggestion
from gateway.model.groups import Group, granted
from gateway.services.caller import Caller
from gateway.services.editor import Editor
from gateway.services.people import people_per_commit
from gateway.store import deliveries, groups, state
from gateway.store.database import Transaction
from gateway.store.store import Store
from gateway.targets import Target

# Work that another node left unfinished is picked up after this many seconds.
_LOOK_AGAIN = 10.0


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

    async def put(self, caller: Caller, group_id: str, group: Group, wait: float = 0) -> None:
        """Store the group, and wait up to `wait` seconds for its members to be queued and delivered."""
        caller.require("people:write")
        actor, request_id = caller.name, caller.request_id
        if not await self._store.database.write(lambda t: self._save(t, group_id, group, actor, request_id)):
            return
        try:
            async with asyncio.timeout(wait):
                await self._regrant(group_id)
                await self._await_members(group_id, wait)
        except TimeoutError:
            self._changed.set()

    async def _await_members(self, group_id: str, wait: float) -> None:
        after = ""
        while True:
            async with self._store.database.reading() as connection:
                members = await groups.members(connection, group_id, after, people_per_commit(self._targets))
            if not members:
                return
            with self._waiters.watch(members, limit=None) as watch:
                async with self._store.database.reading() as connection:
                    watch.expect(await deliveries.of_people(connection, members))
                await self._waiters.wait(watch, wait)
            after = members[-1]

    async def _save(
        self, transaction: Transaction, group_id: str, group: Group, actor: str, request_id: str | None
    ) -> bool:
        """Returns whether the members have to be queued."""
        connection = transaction.connection
        before = (await groups.load(connection, [group_id])).get(group_id)
        if group == before:
            return False
        if errors := self._impossible_grants(group, before):
            raise Rejection.invalid(*errors)
        await groups.save(connection, group_id, group)
        data = {"group": group_id, **group.model_dump(mode="json"), "request_id": request_id}
        transaction.events.append(Event("group.updated", actor=actor, data=data))
        regrants = before is not None and granted([before]) != granted([group])
        if regrants:
            await state.REGRANTS[group_id].put(connection, {"after": "", "request_id": request_id})
        return regrants

    async def delete(self, caller: Caller, group_id: str) -> None:
        caller.require("people:write")

        async def job(transaction: Transaction) -> None:
            if not await groups.load(transaction.connection, [group_id]):
                raise Rejection.missing("group", group_id)
            if members := await groups.members(transaction.connection, group_id, "", 1):
                raise Rejection(409, "conflict", f"the group still has members, such as {members[0]}")
            await groups.delete(transaction.connection, group_id)
            transaction.events.append(
                Event("group.updated", actor=caller.name, data={"group": group_id, "deleted": True})
            )

        await self._store.database.write(job)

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
            editor = Editor(transaction, self._store.vault)
            await editor.load(members)
            for person_id in members:
                editor.regrant(person_id, progress["request_id"])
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
