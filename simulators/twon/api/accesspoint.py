"""`/api/accesspoint/*`, and the plate camera's `/api/lpr/licenseplate`."""

from simulators.twon.api.call import Call, Result
from simulators.twon.api.directory import READ_BLOB
from simulators.twon.device import Device
from simulators.twon.directory.schema import UUID
from simulators.twon.errors import ApiError, Code

_POINTS = (0, 1)
_LONGEST_PLATE = 12


def caps(device: Device, _: Call) -> Result:
    disabled = device.settings.disabled_access_points
    return {"accessPoints": [{"id": point, "enabled": point not in disabled} for point in _POINTS]}


def grant_access(device: Device, call: Call) -> Result:
    point, user = _named(device, call), call.text("user")
    if not UUID.fullmatch(user):
        raise ApiError(Code.INVALID_VALUE, "user")
    reason = device.access.grant(user, point, device.door_switch)
    return {"accessGranted": False, "reason": reason} if reason else {"accessGranted": True}


def blocking_ctrl(device: Device, call: Call) -> None:
    device.access.set_blocked(_named(device, call), call.choice("action", ("on", "off")) == "on")


def blocking_status(device: Device, call: Call) -> Result:
    points = [_named(device, call)] if "id" in call else _POINTS
    return {"accessPoints": [{"id": point, "blocked": device.access.blocked[point]} for point in points]}


def license_plate(device: Device, call: Call) -> None:
    types: dict[str, type | tuple[type, ...]] = {
        "lprUuid": str,
        "lprID": (str, int),
        "accessPoint": (str, int),
        "plateText": str,
    }
    body = call.document(READ_BLOB, types)
    for name in ("accessPoint", "plateText"):
        if name not in body:
            raise ApiError(Code.MISSING_PARAMETER, name)
    if str(body["accessPoint"]) not in ("0", "1"):
        raise ApiError(Code.INVALID_VALUE, "accessPoint")
    if not 1 <= len(body["plateText"]) <= _LONGEST_PLATE:
        raise ApiError(Code.INVALID_VALUE, "plateText")
    device.access.recognise_plate(body["plateText"], _enabled(device, int(body["accessPoint"])), device.door_switch)


def _named(device: Device, call: Call) -> int:
    return _enabled(device, call.number("id", *_POINTS))


def _enabled(device: Device, point: int) -> int:
    if point in device.settings.disabled_access_points:
        raise ApiError(Code.REJECTED)
    return point
