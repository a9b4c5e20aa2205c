"""An operation's values as a directory entry that a unit is known to handle well.

What a unit does with `null`, short or long arrays, dotted keys and wrong JSON types is unknown, and may fail a whole
request, so none of them is ever sent. Unknown keys and bad values are left for the unit to name.
"""

import uuid
from typing import Any

from adapters.twon import entries
from adapters.twon.entries import Entry
from gateway.model.errors import Code, TargetError
from gateway.model.operations import MASK, Operation
from gateway.port import invalid, unsupported

_PLATES = "access.licensePlates"
_POINTS = "access.accessPoints"
_OPENS = "an access point that is emptied is open at all hours: give each with `enabled`, by update or replace"
_KINDS = {str: "text", bool: "true or false", int: "a whole number", list: "a list", dict: "an object"}


def uuid_of(operation: Operation) -> str:
    if not (isinstance(operation.id, str) and entries.is_uuid(operation.id)) or not operation.id.strip("0-"):
        raise TargetError(Code.INVALID_VALUE, "must be a uuid, and not all zeros", "id", "EDIR_UUID_INVALID_FORMAT")
    return operation.id.upper()


def entry_for(operation: Operation, template: Entry) -> Entry:
    if "uuid" in operation.assignments:
        raise invalid("uuid", "give it as id")
    shaped: Entry = _shaped(template, entries.nested(operation.assignments), "")
    return {"uuid": str(uuid.uuid4()).upper() if operation.id is None else uuid_of(operation)} | shaped


def paths_to_read(operation: Operation) -> list[str]:
    """What must be known of the entry before the operation is sent."""
    return ["owner", *paths_built_on(operation)]


def paths_built_on(operation: Operation) -> list[str]:
    """Those whose present values go into what is sent."""
    sets_points = operation.op == "update" and entries.at(entries.nested(operation.assignments), _POINTS) is not None
    edits = operation.op in ("add", "remove") or operation.field == _POINTS
    return [*[_POINTS] * sets_points, *[operation.field or ""] * edits]


def with_whole_points(user: Entry, entry: Entry | None) -> Entry:
    """A unit may reset what is left out of an access point, which would open it."""
    given, held = entries.at(user, _POINTS), entries.at(entry or {}, _POINTS)
    return (
        user | {"access": user["access"] | {"accessPoints": entries.overlaid(held, given)}} if given and held else user
    )


def _shaped(default: Any, value: Any, path: str) -> Any:
    if value is None and path in ("access", _POINTS, f"{_POINTS}.enabled"):
        raise invalid(path, _OPENS)
    if value is None:
        return "" if default is None else default
    if default is None:
        return value
    if path.endswith(("validFrom", "validTo")) and type(value) is int:
        value = type(default)(value)
    if type(value) is not type(default):
        raise invalid(path, f"must be {_KINDS.get(type(default), 'of another type')}")
    if value == MASK:
        raise invalid(path, "this is the mask of a value that was read, not the value")
    if isinstance(default, dict):
        return {key: _shaped(default.get(key), item, f"{path}.{key}".removeprefix(".")) for key, item in value.items()}
    if isinstance(default, list):
        if len(value) > len(default):
            raise TargetError(Code.CAPACITY, f"{path} has {len(default)} slots", path)
        if path == _POINTS and (len(value) < len(default) or None in value):
            raise invalid(path, f"give all {len(default)} access points: one left out would be open at all hours")
        return [_shaped(slot, value[i] if i < len(value) else None, path) for i, slot in enumerate(default)]
    return value


def edited(operation: Operation, template: Entry, entry: Entry | None) -> Entry:
    """The update for an operation on one field. `entry` is needed for `add` and `remove`."""
    path = operation.field or ""
    default = entries.at(template, path)
    if default is None:
        raise invalid("field", f"this model's entries have no {path}")
    if operation.op != "clear" and not (isinstance(default, list) or path == _PLATES):
        raise unsupported("field", f"{path} is no collection")
    if path == _POINTS and operation.op != "replace":
        raise invalid(path, _OPENS)
    if isinstance(operation.values, dict):
        raise invalid("values", "2N has no maps: give a list")
    value: Any = operation.values if operation.op == "replace" else None
    if path == _PLATES and operation.op != "clear":
        value = _plates(operation, None if operation.op == "replace" else entry)
    elif entry is not None and operation.op in ("add", "remove"):
        slots = entries.overlaid(default, entries.at(entry, path))
        value = (_added if operation.op == "add" else _removed)(operation, list(slots), default)
    return {"uuid": uuid_of(operation), **_shaped(template, entries.nested({path: value}), "")}


def _matches(held: Any, value: Any) -> bool:
    if isinstance(held, dict) and isinstance(value, dict):
        return all(held.get(key) == item for key, item in value.items())
    return bool(held == value or (isinstance(held, str) and isinstance(value, str) and held.upper() == value.upper()))


def _added(operation: Operation, slots: list[Any], default: list[Any]) -> list[Any]:
    for number, value in enumerate(operation.values or ()):
        if not operation.positions and any(_matches(held, value) for held in slots):
            continue
        allowed = [operation.positions[number]] if operation.positions else range(len(default))
        free = [i for i in allowed if i < len(default) and slots[i] == default[i]]
        if not free:
            raise TargetError(Code.CAPACITY, f"{operation.field} has no free slot for this", operation.field)
        slots[free[0]] = entries.overlaid(default[free[0]], value)
    return slots


def _removed(operation: Operation, slots: list[Any], default: list[Any]) -> list[Any]:
    for i, held in enumerate(slots[: len(default)]):
        at_position = not operation.positions or i in operation.positions
        if at_position and (operation.values is None or any(_matches(held, value) for value in operation.values)):
            slots[i] = default[i]
    return slots


def _plates(operation: Operation, entry: Entry | None) -> str:
    given = operation.values or []
    if operation.positions or not all(isinstance(plate, str) and "," not in plate for plate in given):
        raise invalid("values", "plates are texts without commas, and have no positions")
    held = [plate for plate in (entries.at(entry or {}, _PLATES) or "").split(",") if plate]
    others = [plate for plate in held if not any(_matches(plate, value) for value in given)]
    plates = others if operation.op == "remove" else [*others, *dict.fromkeys(given)]
    if len(plates) > 20:
        raise TargetError(Code.CAPACITY, "an entry holds 20 plates", operation.field)
    return ",".join(plates)
