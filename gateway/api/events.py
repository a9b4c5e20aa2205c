"""The event routes: by cursor, and as server-sent events."""

import asyncio
import time
from contextlib import aclosing
from typing import Literal, NotRequired

from aiohttp import web
from pydantic import Field
from pydantic_core import to_json
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import STREAMS, Call, Routes
from gateway.model.errors import Rejection, StoreUnavailable
from gateway.model.events import types_matching
from gateway.model.fields import Input, Text, Time, validated
from gateway.services.event_gaps import Gap, gaps_in
from gateway.services.events import Pages
from gateway.services.wording import counted
from gateway.store.event_log import EventFilter, LoggedEvent

routes = Routes()
_STREAM_HEADERS = {"Content-Type": "text/event-stream", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}


class StreamQuery(Input):
    after: int | None = Field(None, ge=0, lt=2**63, description="The id of the last event seen")
    type: str | None = Field(None, max_length=1000, description="Types, separated by commas; `door.*` is allowed")
    target: Text | None = None
    door: Text | None = Field(None, description="A door's id or alias, or `target/door`")
    person: Text | None = None
    since: Time | None = None
    until: Time | None = None


class EventsQuery(StreamQuery):
    limit: int = Field(100, ge=1, le=1000)
    order: Literal["asc", "desc"] = Field("asc", description="With `desc`, `after` leads to older events")
    names: bool = Field(False, description="Add the names of the people in these events, if the key may read people")
    gaps: bool = Field(False, description="Add what the log lacks between `since` and `until`")


class EventsPage(TypedDict):
    items: list[LoggedEvent]
    # What to pass as `after` next. Null when the log holds nothing further: keep the one you have.
    next_cursor: str | None
    names: NotRequired[dict[str, str]]
    gaps: NotRequired[list[Gap]]
    warnings: NotRequired[list[str]]


@routes.add("GET", "/v1/events", "events:read", {200: EventsPage}, query=EventsQuery)
async def list_events(call: Call) -> web.Response:
    """Read the event log."""
    query = call.query(EventsQuery)
    wanted = _filter(query)
    items, position = await call.gateway.events.page(
        call.caller, wanted, query.after, query.limit, newest_first=query.order == "desc"
    )
    page = EventsPage(items=items, next_cursor=str(position) if position else None)
    if query.names:
        page["names"] = await call.gateway.events.names_in(call.caller, items)
    if query.gaps:
        gateway, kept_days = call.gateway, call.gateway.config.events.retention_days
        page["gaps"] = await gaps_in(call.caller, wanted, gateway.events, gateway.targets, kept_days)
    if warnings := call.gateway.events.doubts_about(wanted):
        page["warnings"] = warnings
    return reply(page)


@routes.add(
    "GET",
    "/v1/events/stream",
    "events:read",
    {200: "text/event-stream"},
    query=StreamQuery,
    headers={"Last-Event-ID": "Resume after this event"},
)
async def stream_events(call: Call) -> web.StreamResponse:
    """Follow the event log, from now on unless told where to resume."""
    query, gateway, streams = call.query(StreamQuery), call.gateway, call.request.app[STREAMS]
    resumed = call.request.headers.get("Last-Event-ID")
    after = validated(StreamQuery, {"after": resumed}).after if resumed else query.after
    pages = await gateway.events.follow(call.caller, _filter(query), after)
    if len(streams) >= gateway.config.limits.streams:
        message = f"{counted(len(streams), 'stream is', 'streams are')} open"
        raise Rejection(503, "too_many_streams", message, headers={"Retry-After": "5"})
    response = web.StreamResponse(headers=_STREAM_HEADERS | {"X-Request-Id": call.request_id})
    streams.add(task := asyncio.create_task(_send(call, response, pages)))
    try:
        await asyncio.wait([task])
    finally:
        task.cancel()
        streams.discard(task)
    return response


async def _send(call: Call, response: web.StreamResponse, pages: Pages) -> None:
    heartbeat = call.gateway.config.events.heartbeat
    beat_at = 0.0
    try:
        await response.prepare(call.request)
        async with aclosing(pages):
            async for page in pages:
                if page or time.monotonic() >= beat_at:
                    # A write blocks only when the reader has stopped reading.
                    async with asyncio.timeout(heartbeat):
                        await response.write(b"".join(map(_frame, page)) or b": heartbeat\n\n")
                    beat_at = time.monotonic() + heartbeat * 0.9
    except (OSError, StoreUnavailable):
        if call.request.transport:
            call.request.transport.abort()


def _frame(event: LoggedEvent) -> bytes:
    return b"id: %d\nevent: %s\ndata: %s\n\n" % (event["id"], event["type"].encode(), to_json(event))


def _filter(query: StreamQuery) -> EventFilter:
    try:
        types = types_matching(query.type.split(",")) if query.type else []
    except ValueError as error:
        raise Rejection.invalid({"field": "type", "message": str(error)}) from None
    since, until = (moment.timestamp() if moment else None for moment in (query.since, query.until))
    target, _, door = (query.door or "").rpartition("/")
    if target and query.target not in (None, "", target):
        raise Rejection.invalid({"field": "door", "message": f"it is on {target!r}, but `target` is {query.target!r}"})
    return EventFilter(types, query.target or target or None, door or None, query.person, since, until)
