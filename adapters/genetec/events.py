"""Listening to Genetec.

The stream may carry no more than a type, a source and a time, so it serves as a doorbell: at each ring the history
report is read, which names the cardholder. Only an event that history does not show is logged as it rang. History
is also swept after each reconnection and once a minute, for what never rang. Without a stream it is polled.
"""

import asyncio
import copy
import time
from collections import Counter
from collections.abc import AsyncGenerator, Collection, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

import aiohttp

from adapters.genetec import history, occurrences, syntax
from adapters.genetec.client import Client, is_refusal
from adapters.genetec.stream import StreamParser, open_stream
from gateway.model.errors import Code, TargetError
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.port import Heard, in_halves

_SWEEP_EVERY, _POLL_EVERY = 60.0, 2.0
_OVERLAP = 120.0
_HISTORY_LAG, _ASK_AGAIN = 1.5, 0.25
# Sweeps that may fail in a row before a time without a listener is reported as a gap.
_PATIENCE = 2


class GenetecEvents:
    def __init__(self, client: Client) -> None:
        self._client = client

    def listen(self, cursor: Any) -> AsyncGenerator[Heard]:
        return _Session(self._client, cursor).run()


class _Session:
    def __init__(self, client: Client, cursor: dict[str, Any] | None) -> None:
        self._client = client
        # By the server's clock: when listening first began, and up to when history has been swept. `bare` has the
        # events that were logged as they rang, by their keys.
        self._cursor = cursor or {"began": self._server_time(), "swept": self._server_time(), "bare": {}}
        # Whether nobody was listening for a while, and history has yet to make up for it.
        self._missed_some = cursor is not None
        self._failed_sweeps, self._sweep_at = 0, 0.0
        self._doors: list[str] = []
        self._door_of: dict[str, str | None] = {}
        self._logged: dict[str | None, Event] = {}
        self._rung: set[str | None] = set()
        self._rings: dict[str | None, tuple[Event, float]] = {}
        self._refused: set[str] = set()
        # The times of refusals that rang without a door, and when to look for them.
        self._unplaced: list[float] = []
        self._place_at = 0.0

    async def run(self) -> AsyncGenerator[Heard]:
        await self._subscribe()
        async with AsyncExitStack() as stack:
            try:
                response = await stack.enter_async_context(open_stream(self._client))
            except TargetError:
                # Ending makes the gateway call again, and the stream is then tried anew.
                for _ in range(int(_SWEEP_EVERY / _POLL_EVERY)):
                    events = await self._sweep()
                    if self._failed_sweeps:
                        raise
                    yield self._heard(events)
                    await asyncio.sleep(_POLL_EVERY)
                return
            parser = StreamParser()
            yield self._heard(await self._sweep())
            while not response.content.at_eof():
                for fields in parser.feed(await self._read(response)):
                    await self._ring(fields)
                events = await self._answer_rings(last_chance=response.content.at_eof())
                events += await self._place_refusals()
                if time.monotonic() >= self._sweep_at:
                    await self._subscribe()  # Keeps the session alive too, and covers new doors.
                    events += await self._sweep()
                yield self._heard(events)
        raise TargetError(Code.UNREACHABLE, "Security Center ended the event stream")

    def _heard(self, events: list[Event]) -> Heard:
        return Heard(events, copy.deepcopy(self._cursor))

    def _server_time(self) -> float:
        skew = self._client.channel.link.clock_skew or 0.0
        return time.time() + (skew if abs(skew) > 2 else 0)

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        with suppress(TimeoutError):
            async with asyncio.timeout(
                _ASK_AGAIN if self._rings or self._unplaced else self._sweep_at - time.monotonic()
            ):
                return await response.content.readany()
        if error := response.content.exception():  # The stream's own timeout looks like ours.
            raise error
        return b""

    async def _subscribe(self) -> None:
        async def send(some: Sequence[str]) -> None:
            await self._client.call("GET", "events/subscribe", syntax.encode(",".join(some)))

        # A server of another version may not know every name.
        wanted = [each for each in occurrences.SUBSCRIPTIONS if each not in self._refused]
        if wanted:
            await in_halves(
                wanted, send, lambda each, _: self._refused.add(each), lambda e: e.failure.code is Code.INVALID_VALUE
            )
        self._doors = await self._client.all_of("Door")
        self._door_of |= {door: door for door in self._doors}

    async def _ring(self, fields: dict[str, Any]) -> None:
        source = syntax.guid(fields.get("SourceGuid"))
        if fields.get("EventType") == occurrences.SOME_REFUSAL and (at := syntax.parse_date(fields.get("Timestamp"))):
            self._place_at = self._place_at if self._unplaced else time.monotonic() + _HISTORY_LAG
            self._unplaced.append(at.timestamp())
        elif source and occurrences.event_from(fields, source):
            if source not in self._door_of:
                self._door_of[source] = await self._door_behind(source)
            if event := occurrences.event_from(fields, self._door_of[source]):
                self._rung.add(event.key)
                self._rings.setdefault(event.key, (event, time.monotonic() + _HISTORY_LAG))

    async def _door_behind(self, source: str) -> str | None:
        """The source is a door that is new, or one side of a door."""
        try:
            if (await self._client.read([source], ["EntityType"])).get(source, {}).get("EntityType") == "Door":
                return source
            return syntax.guid((await self._client.read([source], ["Door"])).get(source, {}).get("Door"))
        except TargetError as error:
            if not is_refusal(error):
                raise
            return None

    async def _answer_rings(self, *, last_chance: bool) -> list[Event]:
        if not self._rings:
            return []
        rung = [event for event, _ in self._rings.values()]
        found = await self._history({event.door or "" for event in rung}, min(event.time for event in rung) - 1)
        events = self._unlogged(found or [])
        for event in events:
            if event.data["vendor_event"].isdigit() and event.key in self._rings:  # Only the stream has its name.
                event.data["vendor_event"] = self._rings[event.key][0].data["vendor_event"]
        for key, (event, give_up_at) in list(self._rings.items()):
            if key in self._logged or last_chance or time.monotonic() > give_up_at:
                del self._rings[key]
                if event.data["vendor_event"] in occurrences.NEWER_REFUSALS:  # History is asked by number.
                    events += self._unlogged([event])
                elif key not in self._logged and not self._twin(
                    event.door, event.type, event.time, self._logged.values()
                ):
                    self._cursor["bare"][key] = [event.door, event.type, event.time]
                    events += self._unlogged([event])
        return events

    async def _place_refusals(self) -> list[Event]:
        """Those of a kind that could not be subscribed to at the door."""
        if not self._unplaced or time.monotonic() < self._place_at:
            return []
        denials = [event for event in self._logged.values() if event.type == "access.denied"]
        waiting, self._unplaced = Counter(self._unplaced) - Counter(event.time for event in denials), []
        return self._unlogged(await self._history(self._doors, min(waiting) - 1) or []) if waiting else []

    def _twin(self, door: str | None, kind: str, moment: float, rows: Collection[Event]) -> Event | None:
        """The history row of an event that rang, if history spells the time with fewer digits than the stream."""
        near = (e for e in rows if (e.door, e.type) == (door, kind) and abs(e.time - moment) < 1)
        return next((event for event in near if event.key not in self._rung), None)

    async def _sweep(self) -> list[Event]:
        swept, now = self._cursor["swept"], self._server_time()
        since = min(swept, now) - _OVERLAP
        found = await self._history(self._doors, await history.earliest_upload(self._client, since))
        self._failed_sweeps = self._failed_sweeps + 1 if found is None else 0
        self._sweep_at = time.monotonic() + (_HISTORY_LAG if 0 < self._failed_sweeps < _PATIENCE else _SWEEP_EVERY)
        self._logged = {key: event for key, event in self._logged.items() if event.time >= now - 2 * _OVERLAP}
        self._rung &= self._logged.keys() | self._rings.keys()
        self._cursor["bare"] = dict(list(self._cursor["bare"].items())[-100:])
        if found is not None:
            self._cursor["swept"], self._missed_some = now, False
            return self._unlogged(found)
        # `swept` stays, so that what is missing now is fetched once the report works again.
        if self._failed_sweeps >= _PATIENCE and self._missed_some:
            self._missed_some = False
            return [Event("events.gap", data={"reason": "history_unavailable", "since": iso(swept), "until": iso(now)})]
        return []

    def _unlogged(self, events: Sequence[Event]) -> list[Event]:
        new = [event for event in events if event.key not in self._logged]
        self._logged.update((event.key, event) for event in new)
        return new

    async def _history(self, doors: Collection[str], since: float) -> list[Event] | None:
        """None if the server cannot give the report; the stream is then all we have."""
        try:
            found = await history.door_events(self._client, doors, max(since, self._cursor["began"]))
        except TargetError as error:
            if not history.is_about_the_report(error):
                raise
            return None
        for key in self._cursor["bare"].keys() - {event.key for event in found}:
            door, kind, moment = self._cursor["bare"][key]
            if twin := self._twin(door, kind, moment, found):
                twin.key = key
        return found
