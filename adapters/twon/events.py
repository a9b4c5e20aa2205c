"""Listening to a 2N unit.

A pull uses its events up, so one lost reply would lose them. After any failure we open a new channel that replays
the unit's history from before the failure, and go on after the last event seen. If history no longer reaches that far,
or the unit has restarted, something may be missing, and that is logged as a gap.
"""

import asyncio
import copy
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from adapters.twon import occurrences
from adapters.twon.client import Client
from adapters.twon.occurrences import Occurrences, identity, is_mid_session, is_startup
from gateway.model.errors import TargetError
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.port import Heard

_POLL = 25
_MOST_PER_PULL = 128
_MARGIN = 30
_SESSION_PULLS, _SESSION_PAUSE = 3, 0.25
_CONTACT = ("door.opened", "door.closed")
_LONGEST_REPLAY = 20_000
_Raw = dict[str, Any]


class TwoNEvents:
    def __init__(self, client: Client, contacts: dict[int, bool]) -> None:
        self._client, self._contacts = client, contacts

    async def listen(self, cursor: Any) -> AsyncGenerator[Heard]:
        client, door = self._client, self._client.config.door_switch
        # An unknown name may spoil the subscription, and some events come only when named.
        names = set(occurrences.NAMES).intersection((await client.get("log/caps"))["events"])
        booted = time.time() - (await client.get("system/status"))["upTime"]
        # `last` is the last event seen, and `heard_at` when the unit last had nothing more to tell.
        state = cursor or {"last": None, "heard_at": time.time(), "booted": booted, "sessions": {}}
        include = f"-{max(0, int(time.time() - state['heard_at'])) + _MARGIN}" if cursor else "new"
        converter = Occurrences(door, state["sessions"])
        async with self._channel(filter=",".join(sorted(names)), include=include) as channel:
            raws, events = await self._resume(await self._replay(channel), state, booted) if cursor else ([], [])
            state["booted"] = booted
            try:
                while True:
                    events += converter.convert(raws)
                    state["last"] = identity(raws[-1]) if raws else state["last"]
                    state["heard_at"] = time.time() if len(raws) < _MOST_PER_PULL else state["heard_at"]
                    self._contacts.update((door, e.type == "door.opened") for e in events if e.type in _CONTACT)
                    yield Heard(events, copy.deepcopy(state))
                    raws, events = await self._next(channel), []
            finally:
                self._contacts.clear()

    @asynccontextmanager
    async def _channel(self, **parameters: str) -> AsyncIterator[int]:
        channel = (await self._client.post("log/subscribe", write=False, patience=None, **parameters))["id"]
        try:
            yield channel
        finally:
            with suppress(TargetError, TimeoutError):
                async with asyncio.timeout(1):
                    await self._client.post("log/unsubscribe", write=False, id=channel)

    async def _next(self, channel: int) -> list[_Raw]:
        asked_at = time.monotonic()
        raws = await self._pull(channel, _POLL)
        if not raws:  # A unit need not honour the timeout.
            await asyncio.sleep(asked_at + 1 - time.monotonic())
        # A poll returns with an entry's first event, and the others follow within moments.
        for _ in range(_SESSION_PULLS):
            if not (raws and is_mid_session(raws[-1])):
                break
            await asyncio.sleep(_SESSION_PAUSE)
            raws += await self._pull(channel, 0)
        return raws

    async def _pull(self, channel: int, seconds: int) -> list[_Raw]:
        result = await self._client.post("log/pull", write=False, patience=seconds + 10, id=channel, timeout=seconds)
        return [raw for raw in result.get("events") or () if isinstance(raw, dict)]

    async def _replay(self, channel: int) -> list[_Raw]:
        replayed: list[_Raw] = []
        while True:
            replayed += (some := await self._pull(channel, 0))
            if len(some) < _MOST_PER_PULL or len(replayed) > _LONGEST_REPLAY:
                return replayed

    async def _resume(
        self, replayed: list[_Raw], state: dict[str, Any], booted: float
    ) -> tuple[list[_Raw], list[Event]]:
        """The events not seen yet, and a gap if there may be one."""
        last, heard_at = state["last"], state["heard_at"]
        position = next((i for i, raw in reversed(list(enumerate(replayed))) if identity(raw) == last), None)
        unseen = replayed if position is None else replayed[position + 1 :]
        # A boot's moment, worked out from whole seconds on another clock, wanders a little.
        moved = booted - state["booted"] > 5 + (time.time() - heard_at) / 1000
        started = any(map(is_startup, unseen)) and (last is not None or booted >= heard_at - 2)
        if moved or started:
            reason = "device_restarted"
            state["sessions"].clear()
            state["last"] = last if position is not None else None
        elif position is None and not await self._remembers(heard_at - booted):
            reason = "history_exhausted"
        else:
            return unseen, []
        gap = Event("events.gap", data={"reason": reason, "since": iso(heard_at), "until": iso(time.time())})
        return unseen, [gap]

    async def _remembers(self, up_time: float) -> bool:
        """Whether the unit's history, with the events that we do not ask for, reaches back to that moment."""
        async with self._channel(include="all") as channel:
            oldest = next(iter(await self._pull(channel, 0)), None)
        return oldest is None or is_startup(oldest) or oldest.get("upTime", 0) < int(up_time)
