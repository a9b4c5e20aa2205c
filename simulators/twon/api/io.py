"""`/api/io/*`."""

from simulators.twon.api.call import Call, Result
from simulators.twon.device import Device
from simulators.twon.ports import PORT_TYPES


def caps(_: Device, call: Call) -> Result:
    return {"ports": [{"port": port, "type": PORT_TYPES[port]} for port in _named_or_all(call)]}


def status(device: Device, call: Call) -> Result:
    return {"ports": [{"port": port, "state": int(device.ports.states[port])} for port in _named_or_all(call)]}


def ctrl(device: Device, call: Call) -> Result:
    port = call.choice("port", [name for name, kind in PORT_TYPES.items() if kind == "output"])
    device.ports.set(port, call.choice("action", ("on", "off")) == "on")
    return call.text("response") if "response" in call else None


def _named_or_all(call: Call) -> list[str]:
    return [call.choice("port", PORT_TYPES)] if "port" in call else list(PORT_TYPES)
