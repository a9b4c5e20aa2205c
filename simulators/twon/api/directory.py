"""`/api/dir/*`: the outer shape of each request and reply."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from simulators.twon.api.call import Call, Result
from simulators.twon.device import Device
from simulators.twon.directory.writer import WRITE_BLOB
from simulators.twon.errors import ApiError, Code

READ_BLOB = "blob-json"


def template(device: Device, _: Call) -> Result:
    return {"series": device.store.series, "users": [device.schema.template]}


def create(device: Device, call: Call) -> Result:
    body = call.document(WRITE_BLOB, {"force": int, "users": list})
    if device.settings.legacy_force:
        force = bool(body.get("force")) and next(iter(body)) == "force"
    else:
        force = call.choice("force", ("0", "1"), "0") == "1" or bool(body.get("force"))
    if not body.get("users"):
        return {"series": device.store.series}
    with _announcing_changes(device):
        return {"series": device.store.series, "users": device.writer.create(body["users"], force=force)}


def update(device: Device, call: Call) -> Result:
    body = call.document(WRITE_BLOB, {"users": list})
    if not body.get("users"):
        return {"series": device.store.series}
    with _announcing_changes(device):
        return {"series": device.store.series, "users": device.writer.update(body["users"])}


def delete(device: Device, call: Call) -> Result:
    body = call.document(WRITE_BLOB, {"users": list, "owner": str})
    if not body:
        raise ApiError(Code.MISSING_PARAMETER, "users")
    if len(body) > 1:
        raise ApiError(Code.COLLISION, "owner")
    with _announcing_changes(device):
        writer = device.writer
        users = writer.delete(body["users"]) if "users" in body else writer.delete_owned_by(body["owner"])
    return {"series": device.store.series, "users": users}


def get(device: Device, call: Call) -> Result:
    body = call.document(READ_BLOB, {"fields": list, "users": list})
    return {"series": device.store.series, "users": device.reader.get(body.get("users", []), _fields(body))}


def query(device: Device, call: Call) -> Result:
    body = call.document(READ_BLOB, {"series": str, "fields": list, "iterator": dict})
    return device.reader.query(body.get("series"), _iterator(body), _fields(body))


def _fields(body: dict[str, Any]) -> list[str] | None:
    fields: list[Any] | None = body.get("fields")
    if not all(isinstance(name, str) for name in fields or ()):
        raise ApiError(Code.INVALID_VALUE, READ_BLOB)
    return fields


def _iterator(body: dict[str, Any]) -> int | None:
    if "iterator" not in body:
        return None
    timestamp = body["iterator"].get("timestamp", 0)
    if type(timestamp) is not int or timestamp < 0 or body["iterator"].keys() - {"timestamp"}:
        raise ApiError(Code.INVALID_VALUE, READ_BLOB)
    return timestamp


@contextmanager
def _announcing_changes(device: Device) -> Iterator[None]:
    before = device.store.timestamp
    yield
    if device.store.timestamp != before:
        device.announce_directory_change()
