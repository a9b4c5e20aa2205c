"""`/api/log/*`."""

import math
import re

from simulators.twon.api.call import Call, Result
from simulators.twon.device import Device
from simulators.twon.errors import ApiError, Code

_UINT32_MAX = 0xFFFF_FFFF


def caps(device: Device, _: Call) -> Result:
    return {"events": device.log.event_types()}


def subscribe(device: Device, call: Call) -> Result:
    names = frozenset(name for name in call.text("filter", "").split(",") if name)
    if device.settings.unknown_filter_names == "refuse" and not names.issubset(device.log.event_types()):
        raise ApiError(Code.INVALID_VALUE, "filter")
    return {"id": device.log.subscribe(names or None, _replay_seconds(call), call.number("duration", 1, 3600, 90))}


async def pull(device: Device, call: Call) -> Result:
    return {"events": await device.log.pull(_channel_id(call), call.number("timeout", 0, _UINT32_MAX, 0))}


def unsubscribe(device: Device, call: Call) -> None:
    device.log.unsubscribe(_channel_id(call))


def _channel_id(call: Call) -> int:
    return call.number("id", 0, _UINT32_MAX)


def _replay_seconds(call: Call) -> float:
    include = call.text("include", "new")
    if re.fullmatch(r"-[0-9]{1,10}", include):
        return -int(include)
    return math.inf if call.choice("include", ("new", "all"), "new") == "all" else 0
