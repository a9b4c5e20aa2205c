"""The base of the three simulators."""

import asyncio
import ssl
import time
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import datetime
from email.utils import format_datetime
from inspect import isawaitable
from typing import Any, ClassVar, Generic, Self, TypeVar
from urllib.parse import unquote

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ConfigDict

from simulators.base.faults import Fault
from simulators.base.late import LateRequests
from simulators.base.presentation import Presentation

GARBAGE = b'<html>\xff\xfe{"Rsp":{"success":tr'


class Switches(BaseModel):
    """A simulator's settings, among them each protocol fact that has two plausible readings."""

    model_config = ConfigDict(extra="forbid", validate_assignment=True)

    # The values that select the other reading of every such fact.
    ALTERNATE: ClassVar[dict[str, Any]] = {}

    @classmethod
    def alternate(cls, **overrides: Any) -> Self:
        return cls(**(cls.ALTERNATE | overrides))


S = TypeVar("S", bound=Switches)


class Simulator(ABC, Generic[S]):
    """A server on 127.0.0.1. Its state outlives `stop()`, so a stopped one is a device with its cable pulled."""

    base_path: ClassVar[str] = ""

    def __init__(self, switches: S, *, latency_ms: float = 0, serial: bool = False) -> None:
        self.switches = switches
        self.latency_ms = latency_ms
        self.faults: list[Fault] = []
        self.requests: Counter[str] = Counter()
        self.writes = 0
        self.port = 0
        self.tls: ssl.SSLContext | None = None
        self._turn: AbstractAsyncContextManager[object] = asyncio.Lock() if serial else nullcontext()
        self._runner: web.AppRunner | None = None
        self._listeners: dict[int, web.Request] = {}
        self._snapshot: object | None = None
        self._late = LateRequests()
        self._controls_under_way: dict[int, web.Request] = {}

    @abstractmethod
    def add_routes(self, app: web.Application) -> None:
        """Add the vendor's routes, and any controls of its own under `/_sim/`."""

    @abstractmethod
    def route_name(self, request: web.Request) -> str:
        """The counter that a vendor request is booked under; free of ids."""

    @abstractmethod
    def is_write(self, request: web.Request) -> bool:
        """Whether a vendor request asks for a change (logging in and subscribing do not)."""

    def is_listening(self, request: web.Request) -> bool:
        """Whether a vendor request belongs to event listening, which never waits for its turn."""
        return False

    def date_header(self) -> datetime | None:
        """The time for a reply's `Date`, by the server's own clock; None if it sends no such header."""
        return None

    @abstractmethod
    def present(self, presentation: Presentation) -> bool:
        """Decide on a credential from the simulator's own state, and log the vendor's events."""

    @abstractmethod
    def dump(self) -> dict[str, Any]:
        """What the simulator holds, as plain JSON."""

    @abstractmethod
    def reset(self) -> None:
        """Go back to the factory state."""

    @abstractmethod
    def expire(self) -> None:
        """End every session or nonce."""

    @abstractmethod
    def snapshot(self) -> object:
        """A backup of the stored records."""

    @abstractmethod
    def restore(self, snapshot: Any) -> None:
        """Put a backup back, as an administrator would."""

    @property
    def origin(self) -> str:
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def url(self) -> str:
        """What a gateway's config takes as the target's `url`."""
        return self.origin + self.base_path

    async def start(self, port: int | None = None, tls: ssl.SSLContext | None = None) -> None:
        """Listen on `port`; without one, on the port of the last start, or on a free one."""
        self.tls = tls or self.tls
        app = web.Application(middlewares=[self._conditions], client_max_size=32 << 20)
        self._add_controls(app)
        self.add_routes(app)
        app.on_response_prepare.append(self._stamp)
        # The long request line lets a simulator give its own 414.
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05, max_line_size=1 << 20)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", port or self.port, ssl_context=self.tls).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self) -> None:
        if self._runner is not None:
            runner, self._runner = self._runner, None
            self.drop_listeners()
            await runner.cleanup()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    def inject(self, kind: str, **details: Any) -> None:
        fault = Fault.model_validate({"kind": kind, **details})
        self.faults.append(fault)
        if kind == "down" and not details:
            self.drop_listeners()

    def drop_listeners(self) -> None:
        """Cut every open event stream and long poll."""
        for request in list(self._listeners.values()):
            _cut(request)

    def drop_connections(self) -> None:
        """Cut every connection, idle ones too, except that of a control which has yet to answer."""
        spared = [request.transport for request in self._controls_under_way.values()]
        for connection in self._runner.server.connections if self._runner and self._runner.server else ():
            if connection.transport is not None and connection.transport not in spared:
                connection.transport.abort()

    @property
    def in_flight(self) -> int:
        """How many `late` requests have not been carried out yet."""
        return len(self._late)

    async def land(self) -> None:
        """Carry out every `late` request now, in the order of arrival."""
        await self._late.land()

    def land_within(self, seconds: float) -> None:
        """Carry out the `late` requests that are in flight now after this long, unless they are due sooner."""
        self._late.land_within(seconds)

    def counters(self) -> dict[str, Any]:
        return {"requests": self.requests.total(), "writes": self.writes, "by_route": dict(self.requests)}

    def reset_counters(self) -> None:
        self.requests.clear()
        self.writes = 0

    @web.middleware
    async def _conditions(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path.startswith("/_sim/"):
            self._controls_under_way[id(request)] = request
            try:
                return await _refusing_bad_input(request, handler)
            finally:
                del self._controls_under_way[id(request)]
        is_write = self.is_write(request)
        self.requests[self.route_name(request)] += 1
        self.writes += is_write
        fault = await self._fault_for(request, is_write) if self.faults else None
        if fault and fault.kind == "late":
            return await self._serve(request, handler, fault)  # Its caller's wait must not hold up the others.
        if self.is_listening(request):
            self._listeners[id(request)] = request
            try:
                return await self._serve(request, handler, fault)
            finally:
                del self._listeners[id(request)]
        async with self._turn:
            # The latency is how long a request takes in all, so the simulator's own work counts towards it.
            due = time.perf_counter() + self.latency_ms / 1000
            response = await self._serve(request, handler, fault)
            if self.latency_ms:
                await asyncio.sleep(due - time.perf_counter())
            return response

    async def _stamp(self, request: web.Request, response: web.StreamResponse) -> None:
        # aiohttp has put in the host's time, which would hide a clock that is off.
        if (moment := self.date_header()) is None:
            response.headers.popall(hdrs.DATE, None)
        else:
            response.headers[hdrs.DATE] = format_datetime(moment, usegmt=True)

    async def _fault_for(self, request: web.Request, is_write: bool) -> Fault | None:
        body = await request.read() if any(fault.match_body for fault in self.faults) else b""
        path = unquote(request.raw_path)
        # A long poll or a stream has no end at which it would have landed.
        possible = (fault for fault in self.faults if fault.kind != "late" or not self.is_listening(request))
        return next((fault for fault in possible if fault.strikes(request.method, path, is_write, body)), None)

    async def _serve(self, request: web.Request, handler: Handler, fault: Fault | None) -> web.StreamResponse:
        kind = fault.kind if fault else None
        if kind == "down":
            return _cut(request)
        await request.read()  # A request that has arrived is served even if its sender gives up meanwhile.
        if fault and kind == "late":
            return await self._serve_late(request, handler, fault)
        if fault and fault.latency_ms:
            await asyncio.sleep(fault.latency_ms / 1000)
        if fault and kind == "error":
            return web.Response(status=fault.status, text="<html>Service unavailable</html>", content_type="text/html")
        if kind == "hang":
            while request.transport and any(f is fault for f in self.faults):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            return _cut(request)
        response = await handler(request)
        if kind == "drop_reply":
            return _cut(request)
        if kind == "garbage" and not response.prepared:
            return web.Response(body=GARBAGE, content_type="application/json")
        return response

    async def _serve_late(self, request: web.Request, handler: Handler, fault: Fault) -> web.StreamResponse:
        refusal = await self._late.hold(request, handler, fault.latency_ms / 1000 or None)
        if refusal is not None:  # Such as a Digest challenge: nothing would land, so the fault waits for the next.
            fault.take_back_strike()
            return refusal
        if fault.answer == "504":
            return web.Response(status=504, text="<html>504 Gateway Time-out</html>", content_type="text/html")
        while fault.answer == "timeout" and request.transport:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        return _cut(request)

    def _add_controls(self, app: web.Application) -> None:
        def restore(_: Any) -> None:
            if self._snapshot is None:
                raise ValueError("take a snapshot first")
            self.restore(self._snapshot)

        def set_switches(body: dict[str, Any]) -> None:
            for name, value in body.items():
                setattr(self.switches, name, value)

        controls: dict[tuple[str, str], Any] = {
            ("POST", "present"): lambda body: {"granted": self.present(Presentation.model_validate(body))},
            ("GET", "faults"): lambda _: [fault.model_dump() for fault in self.faults],
            ("POST", "faults"): lambda body: self.inject(**body),
            ("DELETE", "faults"): lambda _: self.faults.clear(),
            ("GET", "land"): lambda _: {"in_flight": self.in_flight},
            ("POST", "land"): lambda _: self.land(),
            ("GET", "counters"): lambda _: self.counters(),
            ("DELETE", "counters"): lambda _: self.reset_counters(),
            ("GET", "switches"): lambda _: self.switches.model_dump(mode="json"),
            ("POST", "switches"): set_switches,
            ("GET", "state"): lambda _: self.dump(),
            ("POST", "reset"): lambda _: self.reset(),
            ("POST", "expire"): lambda _: self.expire(),
            ("POST", "drop-listeners"): lambda _: self.drop_listeners(),
            ("POST", "snapshot"): lambda _: setattr(self, "_snapshot", self.snapshot()),
            ("POST", "restore"): restore,
        }

        async def control(request: web.Request) -> web.Response:
            action = controls[request.method, request.path.removeprefix("/_sim/")]
            result = action(await request.json() if request.body_exists else {})
            if isawaitable(result):
                result = await result
            return web.json_response({"ok": True} if result is None else result)

        for method, name in controls:
            app.router.add_route(method, f"/_sim/{name}", control)


async def _refusing_bad_input(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (ValueError, TypeError) as error:
        return web.json_response({"error": str(error)}, status=400)


def _cut(request: web.Request) -> web.Response:
    if request.transport is not None:
        request.transport.abort()
    return web.Response(status=503)
