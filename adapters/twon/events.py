"""Listening to a 2N unit.

A pull uses its events up, so one lost reply would lose them. After any failure we open a new channel that replays
the unit's history from before the last event seen, and go on after that event. If it is not there any more, or the
unit has restarted, something may be missing, and that is logged as a gap.
"""

import asyncio
import copy
import time
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

from adapters.twon import occurrences
from adapters.twon.client import Client
from adapters.twon.occurrences import Occurrences, identity, is_startup
from gateway.model.errors import TargetError
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.port import Heard

_POLL = 25
_MOST_PER_PULL = 128
_MARGIN = 30
# The shortest history that a unit is known to keep.
_SHORTEST_HISTORY = 500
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
        state = cursor or {"last": None, "last_at": time.time(), "booted": booted, "sessions": {}}
        include = f"-{max(0, int(time.time() - state['last_at'])) + _MARGIN}" if cursor else "new"
        channel = (await client.post("log/subscribe", write=False, filter=",".join(sorted(names)), include=include))[
            "id"
        ]
        converter = Occurrences(door, state["sessions"])
        try:
            raws, events = self._resume(await self._replay(channel), state, booted) if cursor else ([], [])
            state["booted"] = booted
            while True:
                events += converter.convert(raws)
                if raws:
                    age = time.time() - booted - raws[-1].get("upTime", 0)
                    state["last"], state["last_at"] = identity(raws[-1]), time.time() - max(0, age)
                self._contacts.update(
                    (door, e.type == "door.opened") for e in events if e.type in ("door.opened", "door.closed")
                )
                yield Heard(events, copy.deepcopy(state))
                raws, events = await self._pull(channel, _POLL), []
        finally:
            self._contacts.clear()
            with suppress(TargetError, TimeoutError):
                await asyncio.wait_for(client.post("log/unsubscribe", write=False, id=channel), 1)

    async def _pull(self, channel: int, seconds: int) -> list[_Raw]:
        result = await self._client.post("log/pull", write=False, patience=seconds + 10, id=channel, timeout=seconds)
        return [raw for raw in result.get("events") or () if isinstance(raw, dict)]

    async def _replay(self, channel: int) -> list[_Raw]:
        replayed: list[_Raw] = []
        while True:
            replayed += (some := await self._pull(channel, 0))
            if len(some) < _MOST_PER_PULL or len(replayed) > _LONGEST_REPLAY:
                return replayed

    def _resume(self, replayed: list[_Raw], state: dict[str, Any], booted: float) -> tuple[list[_Raw], list[Event]]:
        """The events not seen yet, and a gap if there may be one."""
        last = state["last"]
        position = next((i for i, raw in reversed(list(enumerate(replayed))) if identity(raw) == last), None)
        unseen = replayed if position is None else replayed[position + 1 :]
        # A boot's moment, worked out from whole seconds on another clock, wanders a little.
        moved = booted - state["booted"] > 5 + (time.time() - state["last_at"]) / 1000
        started = any(map(is_startup, unseen)) and (last is not None or booted >= state["last_at"] - 2)
        if moved or started:
            reason = "device_restarted"
            state["sessions"].clear()
            state["last"] = last if position is not None else None
        elif position is None and (last or len(replayed) >= _SHORTEST_HISTORY):
            reason = "history_exhausted"
            unseen = [raw for raw in unseen if not last or raw.get("id", 0) > last[0]]
            state["last"] = None
        else:
            return unseen, []
        return unseen, [
            Event("events.gap", data={"reason": reason, "since": iso(state["last_at"]), "until": iso(time.time())})
        ]
