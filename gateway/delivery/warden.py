"""Keeping one target's doors as the lockdowns say. It goes past the queue, and past a pause."""

import asyncio
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.model.deliveries import backoff
from gateway.model.errors import Code, Failure, StoreUnavailable, TargetError
from gateway.model.events import Event
from gateway.model.lockdowns import EVERY, UNSEEN, Blocks, DoorState, Lockdown, is_named, names_on
from gateway.port import Blocking, DoorBlock
from gateway.port.link import loose_writes
from gateway.store import lockdowns
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction
from gateway.targets import Target

_LONGEST_PAUSE = 5.0
# Seconds for which the reply to a caller may be held up by finding out who is exempt.
_EXEMPT_AT_FIRST = 2.0
# Finding out who is exempt reads the whole directory, so it is not done in every round.
_ROUNDS_TO_EXEMPT = 12
# For this many more timeouts, an unanswered block that lands is lifted. Not for long: it could be a guard's own.
_TIMEOUTS_WATCHED = 4
# Stored for a request that is about to leave. A round that finds it follows one that was cut off.
_UNDER_WAY = sys.float_info.max
_OUT_OF_SIGHT = Failure(
    Code.NOT_FOUND, "the door was blocked and can no longer be read; if it is gone, end the lockdown with force=true"
)
_NOT_TAKEN = Failure(Code.UPSTREAM_ERROR, "the target accepted the change, but does not show it")
_MAY_BE_UNDONE = Failure(Code.TIMEOUT, "it is done, but an earlier request went unanswered and may yet undo it")
_RESTORED = Failure(
    Code.RESTORED, "the store was restored, and may have forgotten a later lockdown; end this one again"
)
_OFFLINE = Failure(Code.UNREACHABLE, "the door is offline, so it has not heard that the lockdown is over")
_NOT_OURS = "it stays blocked, as it was before the lockdown; end a lockdown of it with force=true to lift that"


class Warden:
    def __init__(self, target: Target, blocking: Blocking, database: Database, lease: Lease) -> None:
        self._target, self._blocking, self._database, self._lease = target, blocking, database, lease
        self._changed, self._tries, self._rounds = asyncio.Event(), 0, 0

    async def run(self) -> None:
        with self._database.notices.subscribed(self._hear, Topic.LOCKDOWN, Topic.MISSED):
            await tasks.forever(self._step, f"lockdown {self._target.name}")

    def _hear(self, _: Any) -> None:
        self._tries = 0
        self._changed.set()

    async def _step(self) -> None:
        name = self._target.name
        async with self._database.reading() as connection:
            serial = await lockdowns.serial(connection)
            stored = [*(await lockdowns.load(connection)).values()] if serial else []
            blocks = await lockdowns.blocks_on(connection, name) if serial else Blocks()
        unsettled = [each for each in stored if each.serial > blocks.through or blocks.error]
        concerned = any(names_on(name, each.doors) for each in stored)
        concerned |= any(names_on(name, each.lifted) for each in unsettled)
        if not (concerned or any(door.is_watched for door in blocks.doors.values())):
            await tasks.wait_for(self._changed, None)
            return
        self._rounds += 1
        this_round = _Round(self._target, self._blocking, self._database, self._lease, stored, blocks)
        settled = await this_round.run(serial, renews_exempt=self._rounds % _ROUNDS_TO_EXEMPT == 0)
        self._tries = 0 if settled else self._tries + 1
        interval = min(self._target.config.probe_interval, _LONGEST_PAUSE)
        await tasks.wait_for(self._changed, backoff(self._tries, interval) if self._tries else interval)


class _Round:
    """Read, send what differs, read back, and store."""

    def __init__(
        self,
        target: Target,
        blocking: Blocking,
        database: Database,
        lease: Lease,
        stored: Collection[Lockdown],
        blocks: Blocks,
    ) -> None:
        self._target, self._blocking, self._database, self._lease = target, blocking, database, lease
        self._blocks, self._saved, self._events = blocks, deepcopy(blocks), list[Event]()
        self._watched_for = _TIMEOUTS_WATCHED * target.config.timeout

        def names(doors: Collection[tuple[str, ...]]) -> set[str]:
            return {name for some in doors for name in names_on(target.name, some)}

        self._wanted, self._lifted = names([each.doors for each in stored]), names([each.lifted for each in stored])
        self._by_name = (self._wanted | self._lifted) - {EVERY}
        self._forced = names([each.lifted for each in stored if each.forced])
        restored_at = target.standing.restored_at or 0
        self._may_lift = names([each.lifted for each in stored if each.changed_at > restored_at])

    async def run(self, serial: int, *, renews_exempt: bool) -> bool:
        """Returns whether every door is as it should be."""
        blocks, is_news = self._blocks, serial > self._blocks.through
        try:
            await self._converge()
            blocks.error = None
            if not self._wanted:
                blocks.exempt = None
            elif is_news or renews_exempt or blocks.exempt is None:
                await self._read_exempt(_EXEMPT_AT_FIRST if is_news or renews_exempt else None)
        except StoreUnavailable:
            raise
        except Exception as error:
            blocks.error = tasks.failure_of(error).to_json()
        blocks.through = serial
        await self._save()
        return not blocks.error and all(door.status == "applied" for door in blocks.doors.values())

    async def _converge(self) -> None:
        states, link, begun = self._blocks.doors, self._target.link, time.time()
        self._review_doubts(begun)
        names = {*self._wanted, *self._lifted, *(key for key, door in states.items() if door.is_watched)}
        with link.right_of_way():
            found = await self._read(names)
            to_block = [each for each in found if self._is_to_be_blocked(each)]
            to_lift = [each for each in found if self._is_to_be_lifted(each) and self._may_be_lifted(each)]
            refused = await self._send(to_block, blocked=True) | await self._send(to_lift, blocked=False)
            if to_block or to_lift:
                begun, found = time.time(), await self._read(names)
        for each in found:
            self._judge(each, refused.get(each.door.id), begun)

    def _review_doubts(self, now: float) -> None:
        for doubts in (self._blocks.may_be_blocked_until, self._blocks.may_be_unblocked_until):
            for key, until in list(doubts.items()):
                if until == _UNDER_WAY:  # It may have left just now: one timeout to be waited for, and one to land.
                    doubts[key] = now + 2 * self._target.config.timeout
                elif until + self._watched_for < now:
                    del doubts[key]

    async def _read(self, names: Collection[str]) -> list[DoorBlock]:
        before = dict(self._blocks.doors)
        found = await self._blocking.read(names, {each for d in before.values() if d.ours for each in d.handles})
        await self._target.link.vouch(self._target.link.door)
        self._blocks.doors.clear()
        for each in found:
            door = each.door
            state = self._blocks.doors[door.id] = before.get(door.id) or DoorState(door.name, door.alias, False)
            state.former = self._still_named(state, door.alias)
            state.name, state.alias = door.name, door.alias
            wanted = state.is_among(self._wanted, door.id)
            state.status, state.wanted = state.status if wanted == state.wanted else "pending", wanted
            state.ours |= bool(each.ours and (wanted or not self._wanted))
            state.handles = list(each.handles) or state.handles
        for key in before.keys() - self._blocks.doors.keys():
            self._keep_out_of_sight(key, before[key])
        return found

    def _still_named(self, state: DoorState, alias: str | None) -> list[str]:
        """A door that is renumbered during a lockdown keeps the number by which it was shut, until that is undone."""
        earlier = {*state.former, state.alias} - {alias} if state.wanted or state.ours else set()
        return sorted(each for each in earlier if each and is_named(self._by_name, each, None))

    def _keep_out_of_sight(self, key: str, state: DoorState) -> None:
        """Our block may still be on a door that the target no longer shows."""
        state.wanted = state.is_among(self._wanted, key)
        if state.ours and (state.wanted or not state.is_among(self._forced, key)):
            state.status, state.error = "failed", _OUT_OF_SIGHT.to_json()
            self._blocks.doors[key] = state

    def _is_to_be_blocked(self, found: DoorBlock) -> bool:
        """Not where it could never be seen to be lifted."""
        is_lacking = (not found.blocked or found.is_mendable) and found.obstacle != UNSEEN
        return is_lacking and self._blocks.doors[found.door.id].wanted

    def _is_to_be_lifted(self, found: DoorBlock) -> bool:
        door, state = found.door, self._blocks.doors[found.door.id]
        return found.blocked and not state.wanted and (state.ours or state.is_among(self._forced, door.id))

    def _may_be_lifted(self, found: DoorBlock) -> bool:
        key = found.door.id
        return not self._target.standing.restored_at or self._blocks.doors[key].is_among(self._may_lift, key)

    async def _send(self, doors: Sequence[DoorBlock], *, blocked: bool) -> dict[str, Failure]:
        """What is about to leave is stored first, so that a crash cannot make us forget a block of ours."""
        if not doors:
            return {}
        blocks, patience = self._blocks, self._target.config.timeout
        doubts = blocks.may_be_blocked_until if blocked else blocks.may_be_unblocked_until
        earlier = {each.door.id: doubts.get(each.door.id, 0) for each in doors}
        for each in doors:
            state = blocks.doors[each.door.id]
            if blocked and state.status == "applied":
                data = {"kind": "lockdown", "problem": "the door had been opened up during a lockdown"}
                self._events.append(Event("drift.found", self._target.name, each.door.id, data=data))
            state.ours, state.status = state.ours or not each.blocked, "pending"
            doubts[each.door.id] = _UNDER_WAY
        with suppress(*[StoreUnavailable] * blocked):  # Shutting a door does not wait for a disk.
            await self._save()
        self._lease.check()
        with loose_writes() as loose:
            try:
                return await (self._blocking.block if blocked else self._blocking.unblock)([d.door for d in doors])
            finally:
                for key, before in earlier.items():
                    doubts[key] = max(before, time.time() + patience) if loose else before

    def _judge(self, found: DoorBlock, refusal: Failure | None, read_at: float) -> None:
        blocks, key = self._blocks, found.door.id
        state, may_be_blocked_until = blocks.doors[key], blocks.may_be_blocked_until.get(key, 0)
        if state.wanted:
            failure = found.obstacle if found.blocked else refusal or found.obstacle or _NOT_TAKEN
            doubt, state.warnings = blocks.may_be_unblocked_until.get(key, 0), list(found.warnings)
        elif self._is_to_be_lifted(found):
            failure, doubt = refusal or (_NOT_TAKEN if self._may_be_lifted(found) else _RESTORED), 0
        elif found.obstacle == UNSEEN and state.ours and not state.is_among(self._forced, key):
            failure, doubt = _OUT_OF_SIGHT, 0
        else:
            doubt, state.warnings = may_be_blocked_until, [_NOT_OURS] * found.blocked
            failure = _OFFLINE if state.ours and found.door.online is False else None
        failure = failure or (_MAY_BE_UNDONE if read_at < doubt else None)
        state.error = failure.to_json() if failure else None
        state.status = "applied" if failure is None else "pending" if failure.passing else "failed"
        state.ours &= state.wanted or failure is not None or read_at < may_be_blocked_until + self._watched_for

    async def _read_exempt(self, patience: float | None) -> None:
        self._blocks.exempt = None
        with suppress(TargetError, TimeoutError):
            async with asyncio.timeout(patience):
                self._blocks.exempt = list(await self._blocking.exempt())

    async def _save(self) -> None:
        async def job(transaction: Transaction) -> None:
            await self._lease.verify(transaction.connection)
            await lockdowns.save_blocks(transaction, self._target.name, self._blocks)
            transaction.events += self._events

        if self._blocks != self._saved:
            await self._database.write(job)
            self._saved, self._events = deepcopy(self._blocks), []
