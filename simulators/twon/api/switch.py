"""`/api/switch/*`."""

from simulators.twon.api.call import Call, Result
from simulators.twon.device import Device
from simulators.twon.door_switch import DoorSwitch
from simulators.twon.errors import ApiError, Code

_ACTIONS = ("on", "off", "trigger", "hold", "release", "lock", "unlock")
_LONGEST_SECONDS = 86_400


def caps(device: Device, call: Call) -> Result:
    return {"switches": [switch.caps() for switch in _named_or_all(device, call)]}


def status(device: Device, call: Call) -> Result:
    return {"switches": [switch.status() for switch in _named_or_all(device, call)]}


def ctrl(device: Device, call: Call) -> Result:
    switch = _named(device, call)
    action = call.choice("action", _ACTIONS)
    timeout = None if device.settings.is_older_than("2.36") else _seconds(call, "timeout")
    duration = _seconds(call, "duration") if device.settings.switch_duration_parameter else None
    if not switch.config.enabled or not _act(switch, action, timeout, duration):
        raise ApiError(Code.PROCESSING_ERROR, description="action failed")
    return call.text("response") if "response" in call else None


def _act(switch: DoorSwitch, action: str, timeout: int | None, duration: int | None) -> bool:
    cause = {"originator": "api"}
    match action:
        case "on":
            return switch.turn_on(cause, duration)
        case "off":
            return switch.turn_off(cause)
        case "trigger":
            return switch.trigger(cause, duration)
        case "hold":
            switch.hold(cause, timeout)
        case "release":
            switch.release(cause)
        case _:
            switch.set_locked(cause, action == "lock")
    return True


def _seconds(call: Call, name: str) -> int | None:
    return call.number(name, 1, _LONGEST_SECONDS) if name in call else None


def _named(device: Device, call: Call) -> DoorSwitch:
    return device.switches[call.number("switch", 1, len(device.switches))]


def _named_or_all(device: Device, call: Call) -> list[DoorSwitch]:
    return [_named(device, call)] if "switch" in call else list(device.switches.values())
