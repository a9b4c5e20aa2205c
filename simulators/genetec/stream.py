"""The live event stream: multipart in name, but not in a form that a MIME parser accepts."""

import asyncio
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from uuid import uuid4

from simulators.genetec.errors import invalid_operation
from simulators.genetec.events import DECISIONS, Event
from simulators.genetec.replies import compact_json
from simulators.genetec.site import Site
from simulators.genetec.subscriptions import Subscriptions
from simulators.genetec.values import NO_GUID, parse_guid, utc_date

BOUNDARY = "--GENETECBOUNDARY"
SERVER = "Microsoft-HTTPAPI/2.0"
_REPLAYED_EVENTS = 1000


class Streams:
    def __init__(self, site: Site, subscriptions: Subscriptions) -> None:
        self._switches = site.switches
        self._subscriptions = subscriptions
        self._connections: dict[str, tuple[asyncio.Transport, asyncio.Event]] = {}
        self._missed: deque[Event] = deque(maxlen=_REPLAYED_EVENTS)

    def __len__(self) -> int:
        return len(self._open_transports())

    async def serve(self, transport: asyncio.Transport, before_keep_alive: Callable[[], None]) -> None:
        """Hold the connection until it ends. The head is written raw because aiohttp would answer in HTTP/1.1."""
        connection_id, ended = str(uuid4()), asyncio.Event()
        transport.write(
            f"HTTP/1.0 200 OK\r\nServer: {SERVER}\r\nConnectionId: {connection_id}\r\n"
            f"Content-type: multipart/mixed; boundary={BOUNDARY}\r\n\r\n".encode()
        )
        self._connections[connection_id] = (transport, ended)
        try:
            while self._missed:
                transport.write(self._event_part(self._missed.popleft()))
            while not transport.is_closing():
                transport.write(self._part("text/plain", "KeepAlive"))
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._switches.keep_alive_seconds):
                        await ended.wait()
                before_keep_alive()
        finally:
            del self._connections[connection_id]
            transport.close()

    def publish(self, event: Event) -> None:
        if not self._subscriptions.cover(event):
            return
        transports = self._open_transports()
        for transport in transports:
            transport.write(self._event_part(event))
        if not transports and self._switches.replays_missed_events:
            self._missed.append(event)

    def close(self, connection_id: str) -> None:
        if parse_guid(connection_id) not in self._connections:
            raise invalid_operation(f"There is no connection {connection_id}.")
        transport, ended = self._connections[parse_guid(connection_id)]
        transport.close()
        ended.set()

    def cut_all(self) -> None:
        for transport, ended in self._connections.values():
            transport.abort()
            ended.set()

    def forget_missed(self) -> None:
        self._missed.clear()

    def _open_transports(self) -> list[asyncio.Transport]:
        return [transport for transport, _ in self._connections.values() if not transport.is_closing()]

    def _part(self, content_type: str, body: str) -> bytes:
        """The delimiter opens a part, and nothing marks its end."""
        gap = "\r\n" if self._switches.blank_line_in_parts else ""
        return f"{BOUNDARY}\r\nContent-type: {content_type}\r\n{gap}{body}\r\n".encode()

    def _event_part(self, event: Event) -> bytes:
        from_side = self._switches.access_event_source == "side" and event.name in DECISIONS
        source = event.side if from_side and event.side else event.subject
        fields = {"EventType": event.name, "SourceGuid": source, "Timestamp": utc_date(event.time)}
        if self._switches.event_shape == "current":
            return self._part("text/json", compact_json({"Rsp": {"Status": "Ok", "Result": fields}}))
        guids = {
            "SourceGuid": source,
            "CardholderGuid": event.cardholder,
            "CredentialGuid": event.credential,
            "AccessPointGuid": event.side,
            "GroupId": NO_GUID,
        }
        fields |= {key: guid.replace("-", "") for key, guid in guids.items() if guid}
        return self._part("text/json", json.dumps({"event": fields}, indent=2).replace("\n", "\r\n"))
