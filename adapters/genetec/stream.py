"""The live event stream. It calls itself multipart, but a delimiter only opens a part, and nothing ends one."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiohttp
from yarl import URL

from adapters.genetec import syntax
from adapters.genetec.client import Client
from gateway.model.errors import Code, TargetError
from gateway.port import unreadable

_SILENCE = 300.0
_DELIMITER = b"--GENETECBOUNDARY"
_LONGEST_PART = 1 << 20


@asynccontextmanager
async def open_stream(client: Client) -> AsyncIterator[aiohttp.ClientResponse]:
    """A refusal here is no failed login: the account has just subscribed, so it is the licence that has no room."""
    channel, url = client.channel, URL(f"{client.channel.link.url}/events")
    async with channel.stream(url, client.headers, _SILENCE) as redirect:
        if redirect.status in (301, 302, 307):
            # Only the port and path are taken: our password goes to no other host, and never in the clear.
            moved = url.join(URL(redirect.headers.get("Location", ""), encoded=True))
            url = url.with_port(moved.port).with_path(moved.raw_path, encoded=True).with_query(moved.query)
    async with channel.stream(url, client.headers, _SILENCE) as response:
        if response.status != 200 or not response.content_type.startswith("multipart"):
            raise TargetError(Code.FORBIDDEN, f"Security Center gives no event stream (HTTP {response.status})")
        try:
            yield response
        finally:
            if connection_id := syntax.guid(response.headers.get("ConnectionId")):
                with suppress(TargetError, TimeoutError):  # It holds a licence until the server notices.
                    async with asyncio.timeout(1):
                        await client.call("POST", f"events/closeconnection/{connection_id}", write=False)


class StreamParser:
    def __init__(self) -> None:
        self._part = b""
        self._part_done = False

    def feed(self, data: bytes) -> list[dict[str, Any]]:
        """The events that these bytes complete. Keep-alives and parts that make no sense give none."""
        events = []
        parts = (self._part + data).split(_DELIMITER)
        for position, part in enumerate(parts):
            self._part_done &= position == 0
            if not self._part_done and (event := _event(part)) is not None:
                events.append(event)
                self._part_done = True
        self._part = parts[-1][-len(_DELIMITER) :] if self._part_done else parts[-1]
        if len(self._part) > _LONGEST_PART:
            raise unreadable("an event does not end")
        return events


def _event(part: bytes) -> dict[str, Any] | None:
    start = part.find(b"{")
    try:
        document = json.JSONDecoder().raw_decode(part[start:].decode(errors="replace"))[0] if start >= 0 else None
    except (ValueError, RecursionError):
        return None
    match document:
        case {"Rsp": {"Result": dict(event)}} | {"event": dict(event)}:
            return event
    return None
