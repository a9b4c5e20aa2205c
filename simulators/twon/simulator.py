"""The 2N simulator: a device, its HTTP API, and the controls that stand in for the world around it."""

from collections.abc import Callable
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from simulators.base import Presentation, Simulator
from simulators.twon.api.dispatch import Dispatcher, function_name
from simulators.twon.api.functions import FUNCTIONS
from simulators.twon.calling import Calls, can_be_called, names_on_display
from simulators.twon.device import Device
from simulators.twon.directory.store import Backup
from simulators.twon.door_switch import DoorSwitch
from simulators.twon.errors import ApiError
from simulators.twon.models import find_model
from simulators.twon.ports import PORT_TYPES
from simulators.twon.settings import TwoNSwitches

_PHONE = "sip:5014@pbx.example"


class TwoNSimulator(Simulator[TwoNSwitches]):
    """One unit. Its parts share the `switches` object, so change that in place and do not replace it."""

    def __init__(
        self,
        switches: TwoNSwitches | None = None,
        *,
        model: str = "verso",
        latency_ms: float = 0,
        serial: bool = False,
        serial_number: str | None = None,
    ) -> None:
        super().__init__(switches or TwoNSwitches(), latency_ms=latency_ms, serial=serial)
        self.model = find_model(model)
        self._device = Device(self.model, self.switches, serial_number)
        self._api = Dispatcher(self._device)

    @property
    def serial_number(self) -> str:
        return self._device.serial_number

    def add_routes(self, app: web.Application) -> None:
        app.router.add_route("*", "/api/{function:.*}", self._answer)
        app.router.add_route("*", "/{prefix:.+}/api/{function:.*}", self._answer)
        controls: dict[str, Callable[..., Any]] = {
            "reboot": self.reboot,
            "replace": self.replace,
            "can-be-called": lambda uuid: {"can_be_called": self.can_be_called(uuid)},
            "on-display": lambda: {"names": self.on_display()},
            "ring": self.ring,
            "open-from-call": lambda **body: {"opened": self.open_from_call(**body)},
            "enter-shared-code": lambda **body: {"opened": self.enter_shared_code(**body)},
            "press-exit-button": lambda **body: {"opened": self.press_exit_button(**body)},
            "tamper": self.tamper,
            "event": self.log_event,
            "switch": self.configure_switch,
            "input": self.set_input,
            "refuse": self.refuse,
        }
        for name, method in controls.items():
            app.router.add_post(f"/_sim/{name}", _as_control(method))

    def route_name(self, request: web.Request) -> str:
        name = function_name(request, self.switches)
        return name if name in FUNCTIONS else "unknown"

    def is_write(self, request: web.Request) -> bool:
        function = FUNCTIONS.get(function_name(request, self.switches))
        if function is None or not function.writes:
            return False
        # A request that only fetches a challenge is a part of logging in.
        return "Authorization" in request.headers or self.switches.auth_for(function.service) == "none"

    def is_listening(self, request: web.Request) -> bool:
        return function_name(request, self.switches).startswith("log/")

    def present(self, presentation: Presentation) -> bool:
        self._device.delete_expired_people()
        return self._device.access.present(presentation, self._switch(presentation.door))

    def dump(self) -> dict[str, Any]:
        device = self._device
        device.delete_expired_people()
        return {
            "model": self.model.name,
            "serial_number": device.serial_number,
            "series": device.store.series,
            "timestamp": device.store.timestamp,
            "invalid": device.store.invalid,
            "users": device.reader.full_entries(),
            "tombstones": device.reader.tombstone_uuids(),
            "switches": [switch.dump() for switch in device.switches.values()],
            "access_points": [{"id": n, "blocked": blocked} for n, blocked in enumerate(device.access.blocked)],
            "ports": dict(device.ports.states),
            "events": device.log.history(),
            "channels": device.log.open_channels(),
            "failed_logins": device.auth.failed_logins,
            "challenges": device.auth.challenges,
        }

    def reset(self) -> None:
        """A factory reset. Blocking stays, as do the simulator's own switches and with them the API account."""
        self.drop_listeners()
        self._api.planned_errors.clear()
        self._device.factory_reset()

    def expire(self) -> None:
        self._device.auth.forget_nonces()

    def snapshot(self) -> Backup:
        return self._device.store.backup()

    def restore(self, snapshot: Backup) -> None:
        self._device.store.restore(snapshot, new_series=self.switches.restore_starts_new_series)
        self._device.announce_directory_change()

    def reboot(self) -> None:
        """Event ids and upTime start again; channels, nonces and holds end. The directory and locks stay."""
        self.drop_listeners()
        self._device.reboot()

    def replace(self) -> None:
        """Put another, blank unit at this address. The switches, and with them the API account, stay."""
        self.drop_connections()
        self._late.discard()
        self._device = Device(self.model, self.switches)
        self._api = Dispatcher(self._device)

    def can_be_called(self, uuid: str) -> bool:
        """Whether a visitor could ring this entry: it has a number, or a deputy who can be called."""
        if not isinstance(uuid, str):
            raise TypeError("a uuid is text")
        self._device.delete_expired_people()
        return can_be_called(self._device.store, uuid)

    def on_display(self) -> list[str]:
        """The names that a visitor can read in the phonebook, sorted; none on a model without one."""
        self._device.delete_expired_people()
        return names_on_display(self._device.store, self.switches) if self.model.has("treepath") else []

    def ring(self, peer: str = _PHONE) -> None:
        """A visitor presses the first button. It rings until `open_from_call` or the next ring."""
        self._calls().ring(peer)

    def open_from_call(self, door: int = 1) -> bool:
        """Answer the ring, or call the unit if nobody rings; send the switch's code and hang up. True if it fires."""
        switch = self._switch(door)
        with self._calls().answered(_PHONE):
            return self._device.access.open_from_call(switch)

    def enter_shared_code(self, door: int = 1, *, code: str = "7350", zonal: bool = False) -> bool:
        """Type a code that belongs to the switch or the zone, and so to nobody. True if the switch fires."""
        return self._device.access.enter_shared_code(code, self._switch(door), zonal=zonal)

    def press_exit_button(self, door: int = 1) -> bool:
        """True if the switch fires, which it does not while it is locked or access point 1 is blocked."""
        return self._device.access.press_exit_button(self._switch(door))

    def tamper(self, active: bool = True) -> None:
        """Open the unit's cover, or close it again."""
        self._device.log.record("TamperSwitchActivated", {"state": "in" if active else "out"})

    def log_event(self, event: str, params: dict[str, Any] | None = None) -> dict[str, Any]:
        """Log an event of any name, known to the device or not."""
        if not isinstance(event, str) or not isinstance(params, dict | None):
            raise TypeError("an event takes a name and an object of params")
        return self._device.log.record(event, params or {})

    def configure_switch(self, switch: int, *, locked: bool | None = None, **config: Any) -> None:
        """Lock or unlock a switch, or set its `enabled`, `mode`, `on_seconds` or `type`, which also lets it drop."""
        door_switch = self._switch(switch)
        if config:
            door_switch.configure(config)
        if locked is not None:
            door_switch.set_locked({}, bool(locked))

    def set_input(self, port: str, state: bool) -> None:
        inputs = [name for name, kind in PORT_TYPES.items() if kind == "input"]
        if port not in inputs:
            raise ValueError(f"unknown input {port!r}; choose from {', '.join(inputs)}")
        self._device.ports.set(port, bool(state))

    def refuse(self, function: str, code: int, param: str | None = None, count: int = 1) -> None:
        """Fail the next authorised calls of a function, such as `dir/create`, with any error code."""
        if function not in FUNCTIONS:
            raise ValueError(f"unknown function {function!r}; choose from {', '.join(FUNCTIONS)}")
        self._api.planned_errors[function].extend(ApiError(code, param) for _ in range(count))

    async def _answer(self, request: web.Request) -> web.Response:
        return await self._api.handle(request)

    def _calls(self) -> Calls:
        if not self.model.has("callPos"):
            raise ValueError(f"a {self.model.variant} makes no calls")
        return self._device.calls

    def _switch(self, number: int) -> DoorSwitch:
        if number not in self._device.switches:
            raise ValueError(f"a {self.model.variant} has switches 1 to {self.model.switches}, not {number}")
        return self._device.switches[number]


def _as_control(method: Callable[..., Any]) -> Handler:
    async def control(request: web.Request) -> web.Response:
        result = method(**(await request.json() if request.body_exists else {}))
        return web.json_response({"ok": True} if result is None else result)

    return control
