"""Listening to Genetec.

The stream may carry no more than a type, a source and a time, so it serves as a doorbell: at each ring the history
report is read, which names the cardholder. Only an event that history does not show is logged as it rang. History
is also swept after each reconnection and once a minute, for what never rang.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import aiohttp
from yarl import URL

from adapters.genetec import occurrences, syntax
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.stream import StreamParser
from gateway.model.errors import Code, TargetError
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.port import Heard, in_halves

_SWEEP_EVERY = 60.0
# A sweep reaches back this far, for controllers that upload late.
_OVERLAP = 600.0
_HISTORY_LAG, _ASK_AGAIN = 1.5, 0.25
_SILENCE = 300.0
_ROWS = 1000
_DOORS_AT_ONCE = 100


class GenetecEvents:
    def __init__(self, client: Client) -> None:
        self._client = client

    def listen(self, cursor: Any) -> AsyncGenerator[Heard]:
        return _Session(self._client, cursor).run()


class _Session:
    def __init__(self, client: Client, cursor: dict[str, float] | None) -> None:
        self._client = client
        # Whether nobody was listening for a while, and history has yet to make up for it.
        self._missed_some = cursor is not None
        self._tries_left, self._sweep_at = 1, 0.0
        # By the server's clock: when listening first began, and up to when history has been swept.
        self._cursor = cursor or dict.fromkeys(("began", "swept"), self._server_time())
        self._doors: list[str] = []
        self._door_of: dict[str, str | None] = {}
        self._logged: dict[str | None, Event] = {}
        self._rung: set[str | None] = set()
        self._rings: dict[str | None, tuple[Event, float]] = {}

    async def run(self) -> AsyncGenerator[Heard]:
        await self._subscribe()
        async with self._stream() as response:
            parser = StreamParser()
            yield Heard(await self._sweep(), dict(self._cursor))
            while not response.content.at_eof():
                data = b""
                with suppress(TimeoutError):
                    async with asyncio.timeout(_ASK_AGAIN if self._rings else self._sweep_at - time.monotonic()):
                        data = await response.content.readany()
                if error := response.content.exception():
                    raise error
                for fields in parser.feed(data):
                    await self._ring(fields)
                events = await self._answer_rings(last_chance=response.content.at_eof())
                if time.monotonic() >= self._sweep_at:
                    await self._subscribe()  # Keeps the session alive too, and covers new doors.
                    events += await self._sweep()
                yield Heard(events, dict(self._cursor))
        raise TargetError(Code.UNREACHABLE, "Security Center ended the event stream")

    def _server_time(self) -> float:
        skew = self._client.channel.link.clock_skew or 0.0
        return time.time() + (skew if abs(skew) > 2 else 0)

    async def _subscribe(self) -> None:
        async def send(names: Sequence[str]) -> None:
            await self._client.call(
                "GET", "events/subscribe", syntax.encode(",".join(f"event(Door,{n})" for n in names))
            )

        # A server of another version may not know every name.
        await in_halves(
            occurrences.NAMES, send, lambda *_: None, lambda error: error.failure.code is Code.INVALID_VALUE
        )
        self._doors = await self._client.search("EntityConfiguration", "EntityTypes@Door")
        self._door_of |= {door: door for door in self._doors}

    @asynccontextmanager
    async def _stream(self) -> AsyncIterator[aiohttp.ClientResponse]:
        channel, headers = self._client.channel, self._client.headers
        url = URL(f"{channel.link.url}/events")
        async with channel.stream(url, headers, _SILENCE) as redirect:
            if redirect.status in (301, 302, 307):
                # Only the port and path are taken: our password goes to no other host, and never in the clear.
                moved = url.join(URL(redirect.headers.get("Location", ""), encoded=True))
                url = url.with_port(moved.port).with_path(moved.raw_path, encoded=True).with_query(moved.query)
            else:
                self._client.check_status(redirect.status)
        async with channel.stream(url, headers, _SILENCE) as response:
            self._client.check_status(response.status)
            try:
                yield response
            finally:
                if connection_id := syntax.guid(response.headers.get("ConnectionId")):
                    with suppress(TargetError, TimeoutError):  # It holds a licence until the server notices.
                        await asyncio.wait_for(
                            self._client.call("POST", f"events/closeconnection/{connection_id}", write=False), 1
                        )

    async def _ring(self, fields: dict[str, Any]) -> None:
        source = syntax.guid(fields.get("SourceGuid"))
        if source and occurrences.event_from(fields, source):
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
        for key, (event, give_up_at) in list(self._rings.items()):
            if key in self._logged or found is None or last_chance or time.monotonic() > give_up_at:
                del self._rings[key]
                events += self._unlogged([] if self._is_in_history(event) else [event])
        return events

    def _is_in_history(self, rung: Event) -> bool:
        """History may spell the time with fewer digits than the stream did."""
        return any(
            (event.door, event.type) == (rung.door, rung.type)
            and abs(event.time - rung.time) < 1
            and key not in self._rung
            for key, event in self._logged.items()
        )

    async def _sweep(self) -> list[Event]:
        swept, now = self._cursor["swept"], self._server_time()
        since = max(self._cursor["began"], min(swept, now) - _OVERLAP)
        found = await self._history(self._doors, since)
        if found is None and self._tries_left:
            self._tries_left -= 1
            self._sweep_at = time.monotonic() + _HISTORY_LAG
            return []
        is_gap = found is None and self._missed_some
        self._cursor["swept"], self._sweep_at, self._missed_some = now, time.monotonic() + _SWEEP_EVERY, False
        self._logged = {key: event for key, event in self._logged.items() if event.time >= since}
        self._rung &= self._logged.keys() | self._rings.keys()
        if is_gap:
            return [Event("events.gap", data={"reason": "history_unavailable", "since": iso(swept), "until": iso(now)})]
        return self._unlogged(found or [])

    def _unlogged(self, events: Sequence[Event]) -> list[Event]:
        new = [event for event in events if event.key not in self._logged]
        self._logged.update((event.key, event) for event in new)
        return new

    async def _history(self, doors: Collection[str], since: float) -> list[Event] | None:
        """None if the server cannot give the report; the stream is then all we have."""
        rows: list[Row] = []
        try:
            for some in self._client.fitting(sorted(doors), lambda door: door * 2, _DOORS_AT_ONCE):
                rows += await self._activity(some, max(since, self._cursor["began"]))
        except TargetError as error:
            if not is_refusal(error) and error.failure.code is not Code.UPSTREAM_ERROR:
                raise
            return None
        return occurrences.events_from_history(rows)

    async def _activity(self, doors: Sequence[str], since: float) -> list[Row]:
        """The report has no pages: a full answer is continued from its last time, whose rows come again."""
        start = datetime.fromtimestamp(int(since * 1000) / 1000, UTC)
        end = syntax.date(datetime.fromtimestamp(int(self._server_time()) + 86400, UTC))
        kinds = "Events*,Events@" + "@".join(map(str, occurrences.NUMBERS))
        found: list[Row] = []
        while True:
            period = f"TimeRange.SetTimeRange({syntax.date(start)},{end})"
            q = f"Doors@{'@'.join(doors)},{kinds},{period},SortOrder=Ascending,MaximumResultCount={_ROWS}"
            rows = (await self._client.call("GET", "report/DoorActivity", syntax.encode(q))).rows
            last = syntax.parse_date(rows[-1].get("Timestamp")) if len(rows) >= _ROWS else None
            if last is None or last <= start:
                return found + rows
            found += [row for row in rows if (syntax.parse_date(row.get("Timestamp")) or last) < last]
            start = last
