"""The simulator itself: its two ports, and the controls that tests and demos use."""

import copy
import ssl
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler
from pydantic import Field, validate_call

from simulators.base import Presentation, Simulator, wait_if_late
from simulators.genetec import access, custom_fields, inspection, partitions, people, seed, wire
from simulators.genetec.building import SiteBuilder, as_value_error
from simulators.genetec.directory import PEOPLE, Directory
from simulators.genetec.events import EVENT_NUMBERS, REFUSALS, UNKNOWN_EVENT_NUMBER, Event
from simulators.genetec.points import SIDES
from simulators.genetec.replies import render
from simulators.genetec.routes import REPORTS, Routes
from simulators.genetec.sessions import SdkSession, forbidden
from simulators.genetec.site import Site
from simulators.genetec.stream import SERVER, Streams
from simulators.genetec.subscriptions import Subscriptions
from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import parse_guid

_EVENT_ALIASES = {
    "opened": "DoorOpen",
    "closed": "DoorClose",
    "forced": "DoorOpenWhileLockSecure",
    "held_open": "DoorOpenedForTooLong",
}
_LEAVES_DOOR_OPEN = {name: name != "DoorClose" for name in _EVENT_ALIASES.values()}
_Side = Literal["In", "Out"]
_SecondsAgo = Annotated[float, Field(ge=0, lt=1e9)]
_COUNTED_STEPS = {
    name.lower(): name
    for name in (*REPORTS, "basic", "exists", "subscribe", "unsubscribe", "subscribed", "closeconnection", "events")
}


class _StreamGranted(web.Response):
    """Stands in for the endless reply while it passes the faults, which can only strike a reply that returns."""


class GenetecSimulator(SiteBuilder, Simulator[GenetecSwitches]):
    """Wherever a control takes a `door`, that is a logical id or a GUID."""

    base_path = "/WebSdk"

    def __init__(self, switches: GenetecSwitches | None = None, *, latency_ms: float = 0, serial: bool = False) -> None:
        super().__init__(switches or GenetecSwitches(), latency_ms=latency_ms, serial=serial)
        self.stream_port = 0
        self._stream_runner: web.AppRunner | None = None
        self._site = Site(self.switches)
        self._subscriptions = Subscriptions(self._site)
        self._streams = Streams(self._site, self._subscriptions)
        self._session = SdkSession(self.switches, self._on_session_end)
        self._routes = Routes(self._site, self._subscriptions, self._streams)
        self._site.events.watchers.append(self._publish)
        seed.populate(self._site)

    async def start(self, port: int | None = None, tls: ssl.SSLContext | None = None) -> None:
        await super().start(port, tls)
        app = web.Application(middlewares=[self._streaming, self._conditions])
        app.router.add_get("/{path:.*}", self._grant_stream)
        app.on_response_prepare.append(self._stamp)
        self._stream_runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await self._stream_runner.setup()
        # Clients learn this port from the redirect, so any free one will do.
        await web.TCPSite(self._stream_runner, "127.0.0.1", 0, ssl_context=self.tls).start()
        self.stream_port = self._stream_runner.addresses[0][1]
        self._site.doors.settle_all()

    async def stop(self) -> None:
        await super().stop()
        if self._stream_runner is not None:
            runner, self._stream_runner = self._stream_runner, None
            await runner.cleanup()
        self._site.doors.cancel_timers()

    def add_routes(self, app: web.Application) -> None:
        controls: dict[str, Callable[..., str | None]] = {
            "door-online": self.set_door_online,
            "door-event": self.raise_door_event,
            "denial": self.raise_denial,
            "doors": self.add_door,
            "partitions": self.add_partition,
            "credentials": self.add_unassigned_credential,
            "custom-fields": self.add_custom_field,
        }
        for name, control in controls.items():
            app.router.add_post(f"/_sim/{name}", partial(_run_control, control))
        app.router.add_post("/_sim/present-out", self._present_out)
        app.router.add_route("*", "/{path:(?!_sim/).*}", self._answer)

    def route_name(self, request: web.Request) -> str:
        endpoint, step, *_ = [*(wire.steps_below_base(request) or ["ping"]), ""]
        detail = _COUNTED_STEPS.get(step.lower())
        return f"{request.method} {endpoint}/{detail}" if detail else f"{request.method} {endpoint}"

    def is_write(self, request: web.Request) -> bool:
        changes_only_session = self.is_listening(request) or wire.endpoint_of(request) == "creationpartition"
        return request.method in ("POST", "PUT", "DELETE") and not changes_only_session

    def is_listening(self, request: web.Request) -> bool:
        return wire.endpoint_of(request) in ("events", "streaming")

    def date_header(self) -> datetime:
        return self._site.now()

    def drop_listeners(self) -> None:
        super().drop_listeners()
        self._streams.cut_all()

    @property
    def open_streams(self) -> int:
        return len(self._streams)

    def counters(self) -> dict[str, Any]:
        return super().counters() | {"sessions": self._session.opened, "open_streams": self.open_streams}

    def reset_counters(self) -> None:
        super().reset_counters()
        self._session.opened = 0

    def present(self, presentation: Presentation, side: _Side = "In") -> bool:
        """The reader's verdict. A door that stands unlocked shows in `dump`, not here."""
        if side not in SIDES:
            raise ValueError("side must be In or Out")
        return access.present(self._site, self._door(presentation.door), presentation, side)

    def admits(self, person: str, door: int | str, side: _Side = "In") -> bool:
        """Whether the person's status and the rules let them through now. Nothing is logged or unlocked."""
        holder, reader = self._find(person, PEOPLE), self.reader(door, side)
        return reader is not None and access.admits(self._site, self._find(reader), holder)

    def dump(self) -> dict[str, Any]:
        return inspection.dump(self._site)

    def reset(self) -> None:
        self.expire()
        self._subscriptions.clear()
        self._site.creation_partitions = ()
        self._site.events.entries.clear()
        self._site.doors.reset()
        self._site.directory.become_copy_of(Directory())
        seed.populate(self._site)

    def expire(self) -> None:
        self._session.end()
        self._streams.forget_missed()

    def snapshot(self) -> object:
        return copy.deepcopy(self._site.directory)

    def restore(self, snapshot: Directory) -> None:
        self._site.directory.become_copy_of(snapshot)
        self._site.doors.settle_all()

    @validate_call
    def set_door_online(self, door: int | str, online: bool) -> None:
        self._site.doors.set_online(self._door(door), online)

    @validate_call
    def raise_door_event(
        self, door: int | str, event: str, number: int | None = None, seconds_ago: _SecondsAgo = 0
    ) -> None:
        """Raise `opened`, `closed`, `forced`, `held_open`, an event by its vendor name, or one nobody knows.

        With `seconds_ago` it is a controller's late upload: in the history, but never on the stream.
        """
        entity, name, now = self._door(door), _EVENT_ALIASES.get(event, event), self._site.now()
        if name in _LEAVES_DOOR_OPEN and not seconds_ago:
            self._site.doors.hardware(entity).is_open = _LEAVES_DOOR_OPEN[name]
        number = EVENT_NUMBERS.get(name, UNKNOWN_EVENT_NUMBER) if number is None else number
        self._site.events.record(Event(name, number, now - timedelta(seconds=seconds_ago), now, entity.guid))

    @validate_call
    def raise_denial(
        self,
        door: int | str,
        kind: int | str,
        cardholder: str | None = None,
        credential: str | None = None,
        seconds_ago: _SecondsAgo = 0,
    ) -> None:
        """Refuse someone at the door's entrance. `kind` is a name or a number in `events.REFUSALS`."""
        name = next((name for name, number in REFUSALS.items() if kind in (name, number)), None)
        if name is None:
            raise ValueError(f"kind must be the name or number of one of {', '.join(REFUSALS)}")
        holder = self._find(cardholder, PEOPLE) if cardholder else None
        shown = self._find(credential, ("Credential",)) if credential else None
        access.deny(self._site, self._door(door), name, holder, shown, seconds_ago)

    @validate_call
    def add_partition(self, name: str) -> str:
        return self._site.directory.create("Partition", self._site.now(), Name=name).guid

    def partitions_of(self, guid: str) -> list[str]:
        return partitions.partitions_of(self._site, self._find(guid))

    @validate_call
    def add_unassigned_credential(self, value: str, name: str = "Spare", partition: str | None = None) -> str:
        """Enrol a credential that nobody holds, and return its GUID. `value` is a constructor, as after `Format=`."""
        directory = self._site.directory
        with as_value_error(), directory.transaction():
            inside = (directory.find(partition, ("Partition",)).guid,) if partition else None
            credential = directory.create("Credential", self._site.now(), Name=name, Partitions=inside)
            people.write_format(self._site, credential, value)
        return credential.guid

    @validate_call
    def add_door(
        self,
        name: str,
        logical_id: int | None = None,
        guid: str | None = None,
        readers: tuple[_Side, ...] = ("In", "Out"),
        reader_type: Literal["CardReader", "PlateReader"] = "CardReader",
    ) -> str:
        """Add a door that no rule opens yet, by default with the next logical id, and return its GUID."""
        directory = self._site.directory
        taken = {door.fields.get("LogicalId", 0) for door in directory.by_type["Door"].values()}
        with as_value_error():
            guid = parse_guid(guid) if guid else None
        if logical_id in taken or guid in directory.entities:
            raise ValueError("that logical id or GUID is in use")
        return seed.add_door(self._site, name, logical_id or max(taken, default=0) + 1, guid, readers, reader_type).guid

    @validate_call
    def add_custom_field(self, entity_type: str, name: str, value_type: str = "Text", mandatory: bool = False) -> str:
        """Define a field as an administrator can, who unlike the Web SDK may make it mandatory. Returns its GUID."""
        with as_value_error():
            return custom_fields.define(self._site, entity_type, name, value_type, mandatory=mandatory).guid

    async def _present_out(self, request: web.Request) -> web.Response:
        return web.json_response({"granted": self.present(Presentation.model_validate(await request.json()), "Out")})

    def _publish(self, event: Event) -> None:
        self._session.end_if_idle()
        self._streams.publish(event)

    def _on_session_end(self) -> None:
        self._streams.cut_all()
        self._streams.forget_missed()
        if not self.switches.creation_partition_outlives_session:
            self._site.creation_partitions = ()
        if not self.switches.subscriptions_outlive_session:
            self._subscriptions.clear()

    async def _answer(self, request: web.Request) -> web.Response:
        # Refusals are returned, not raised, so that the faults that strike a reply strike these too.
        try:
            wire.check_framing(request, self.switches)
            call = await wire.read_call(request, self.switches)
            self._session.admit(request.headers.get(hdrs.AUTHORIZATION))
            if (call.method, call.endpoint, call.steps) == ("GET", "events", []):
                return self._redirect_to_stream(request)
            await wait_if_late()
            response = render(self._routes.answer(call), request.headers.get(hdrs.ACCEPT, ""))
        except web.HTTPException as refusal:
            return web.Response(status=refusal.status, headers=refusal.headers, body=refusal.body)
        if request.version >= (1, 1):
            response.enable_chunked_encoding()
        return response

    async def _stamp(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers[hdrs.SERVER] = SERVER
        await super()._stamp(request, response)

    def _redirect_to_stream(self, request: web.Request) -> web.Response:
        origin = request.url.origin().with_port(self.stream_port)
        location = f"{origin}{self.base_path}/streaming/events/sessionid={self._session.id}"
        return web.Response(status=301, headers={hdrs.LOCATION: location})

    async def _grant_stream(self, request: web.Request) -> web.Response:
        self._session.admit(request.headers.get(hdrs.AUTHORIZATION))
        if unquote("/".join(wire.steps_below_base(request) or [])) != f"streaming/events/sessionid={self._session.id}":
            raise web.HTTPNotFound
        licensed = self.switches.sdk_connections
        if self.switches.stream_takes_connection and licensed is not None and self.open_streams + 1 >= licensed:
            raise forbidden()
        return _StreamGranted()

    @web.middleware
    async def _streaming(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        response = await handler(request)
        if isinstance(response, _StreamGranted) and request.transport is not None:
            await self._streams.serve(request.transport, self._session.end_if_idle)
        return response


async def _run_control(control: Callable[..., str | None], request: web.Request) -> web.Response:
    guid = control(**await request.json())
    return web.json_response({"guid": guid} if guid else {"ok": True})
