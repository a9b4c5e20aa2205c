"""Starting and ending lockdowns, and saying truthfully how far each door has followed."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway import tasks
from gateway.model.doors import Door
from gateway.model.errors import FieldError, Rejection
from gateway.model.events import Event
from gateway.model.fields import suggestion
from gateway.model.lockdowns import EVERY, Blocks, Lockdown, is_named, names_on
from gateway.services.caller import Caller, forbidden
from gateway.services.lockdown_reports import LockdownReport, Standings
from gateway.store import lockdowns
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction
from gateway.targets import Target


class LockdownService:
    def __init__(self, database: Database, targets: Mapping[str, Target]) -> None:
        self._database, self._targets = database, targets
        # In memory, since an unlock does not wait for the store.
        self._known: dict[str, Lockdown] = {}
        self._blocks: dict[str, Blocks] = {}
        self._refreshing = asyncio.Lock()

    def covering(self, target: str, door: Door) -> list[str]:
        """Also those that shut the door under a number that it has lost since."""
        state = self._blocks[target].doors.get(door.id) if target in self._blocks else None
        aliases = [door.alias, *([state.alias, *state.former] if state and state.wanted else ())]
        named = ((key, names_on(target, each.doors)) for key, each in self._known.items())
        return [key for key, names in named if any(is_named(names, door.id, alias) for alias in aliases)]

    async def refresh(self) -> None:
        async with self._refreshing, self._database.reading() as connection:
            self._known = await lockdowns.load(connection)
            self._blocks = await lockdowns.blocks(connection) if self._known else {}

    async def follow(self) -> None:
        """Hear of other nodes' lockdowns, and forget those that have ended everywhere."""
        changed = asyncio.Event()

        async def step() -> None:
            await self.refresh()
            for lockdown in [each for each in self._known.values() if each.lifted]:
                report = await self._report(replace(lockdown, doors=()))
                if report["status"] == "applied":
                    await self._database.write(partial(lockdowns.forget_lifted, lockdown=lockdown))
            await tasks.wait_for(changed, None)

        with self._database.notices.subscribed(lambda _: changed.set(), Topic.LOCKDOWN, Topic.BLOCKS, Topic.MISSED):
            await tasks.forever(step, "lockdowns")

    async def start(
        self, caller: Caller, lockdown_id: str, doors: Sequence[str], reason: str | None, wait: float
    ) -> LockdownReport:
        """Repeating it has every door read again."""
        _authorise(caller, doors)

        async def job(transaction: Transaction) -> Lockdown:
            before, now = (await lockdowns.load(transaction.connection)).get(lockdown_id), time.time()
            named = before.doors if before else ()
            _authorise(caller, named)
            if errors := self._impossible(doors, named):
                raise Rejection.invalid(*errors)
            lifted = tuple(sorted({*named, *(before.lifted if before else ())} - {*doors}))
            since = before.since if before and named else now
            if (named, before and before.reason) != (tuple(doors), reason):
                data = {"lockdown": lockdown_id, "doors": doors, "reason": reason, "request_id": caller.request_id}
                transaction.events.append(Event("lockdown.started", actor=caller.name, data=data))
            new = Lockdown(lockdown_id, tuple(doors), reason, caller.name, since, now, 0, lifted)
            return await lockdowns.save(transaction, new)

        return await self._await(await self._database.write(job), wait)

    async def end(self, caller: Caller, lockdown_id: str, wait: float, *, force: bool) -> LockdownReport:
        caller.require("doors:lockdown")

        async def job(transaction: Transaction) -> Lockdown:
            if (before := (await lockdowns.load(transaction.connection)).get(lockdown_id)) is None:
                raise Rejection.missing("lockdown", lockdown_id)
            lifted = tuple(sorted({*before.doors, *before.lifted}))
            _authorise(caller, lifted)
            if before.doors:
                data = {"lockdown": lockdown_id, "doors": before.doors, "request_id": caller.request_id}
                transaction.events.append(Event("lockdown.ended", actor=caller.name, data=data))
            ended = replace(before, doors=(), lifted=lifted, changed_at=time.time(), forced=force or before.forced)
            return await lockdowns.save(transaction, ended)

        return await self._await(await self._database.write(job), wait)

    async def list_all(self, caller: Caller) -> list[LockdownReport]:
        """A key that is confined is shown the doors that it reaches."""
        if "doors:lockdown" not in caller.key.scopes:
            caller.require("doors:read")
        async with self._database.reading() as connection:
            found = await self.reports(connection, caller)
        return [report for report in found if report["doors"] or caller.reaches_every_door]

    async def reports(self, connection: AsyncConnection, caller: Caller | None = None) -> list[LockdownReport]:
        if not (stored := await lockdowns.load(connection)):
            return []
        standings = Standings(self._targets, stored, await lockdowns.blocks(connection), caller)
        found = [await standings.report(connection, each) for each in stored.values()]
        return [report for report in found if not report["ended"] or report["status"] != "applied"]

    async def _report(self, lockdown: Lockdown) -> LockdownReport:
        async with self._database.reading() as connection:
            standings = Standings(self._targets, await lockdowns.load(connection), await lockdowns.blocks(connection))
            return await standings.report(connection, lockdown)

    async def _await(self, lockdown: Lockdown, wait: float) -> LockdownReport:
        """Until each target has answered, or has failed to."""
        await self.refresh()
        answered, deadline = asyncio.Event(), time.monotonic() + wait
        named = (*lockdown.doors, *lockdown.lifted)
        awaited = [name for name, t in self._targets.items() if t.adapter.blocking and names_on(name, named)]
        with self._database.notices.subscribed(lambda _: answered.set(), Topic.BLOCKS, Topic.MISSED):
            while True:
                async with self._database.reading() as connection:
                    blocks = await lockdowns.blocks(connection)
                if all(name in blocks and blocks[name].through >= lockdown.serial for name in awaited):
                    break
                if not await tasks.wait_for(answered, deadline - time.monotonic()):
                    break
        await self.refresh()
        return await self._report(lockdown)

    def _impossible(self, doors: Sequence[str], named_before: Sequence[str]) -> list[FieldError]:
        with_doors = [name for name, target in self._targets.items() if target.adapter.doors]
        errors: list[FieldError] = []
        for index, door in enumerate(doors):
            owner = door.partition("/")[0]
            if door not in named_before and not (with_doors if owner == EVERY else owner in with_doors):
                message = f"there is no target with doors named {owner!r}{suggestion(owner, with_doors)}"
                errors.append({"field": f"doors[{index}]", "message": message})
        return errors[:20]


def _authorise(caller: Caller, doors: Sequence[str]) -> None:
    caller.require("doors:lockdown")
    for door in doors:
        target, _, name = door.partition("/")
        if not (caller.reaches_every_door if door == EVERY else caller.reaches_door(target, name)):
            raise forbidden(f"the key {caller.name} is confined to other doors than {door}")
