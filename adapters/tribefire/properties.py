"""Adding to and removing from a collection property.

The server reads these bodies without the property's declared type, and says `true` whether or not anything changed.
So the collection is read first: its members show which types to send, and what stands at which position.
"""

from decimal import Decimal
from typing import Any

from adapters.tribefire import bodies, gm
from adapters.tribefire.bodies import as_held, flatmap, like
from gateway.model.errors import Code, TargetError
from gateway.model.operations import Operation
from gateway.port import invalid


def body_for(operation: Operation, held: Any) -> Any:
    """The body of the POST, or None if there is nothing to do."""
    if not isinstance(held, list | gm.Set | gm.Map):
        raise invalid("field", f"{operation.field} is no list, set or map")
    if operation.positions and not isinstance(held, list):
        raise invalid("positions", f"{operation.field} is no list")
    if isinstance(operation.values, dict) and not isinstance(held, gm.Map):
        raise invalid("values", f"{operation.field} is no map: give a list")
    return (_addition if operation.op == "add" else _removal)(operation, held)


def pairs_of(values: Any) -> list[tuple[Any, Any]]:
    """A map's entries, from an object or, where keys are entities, a list of `{"key", "value"}`."""
    if isinstance(values, dict):
        return bodies.checked_pairs(list(values.items()))
    if all(isinstance(entry, dict) and entry.keys() == {"key", "value"} for entry in values):
        return bodies.checked_pairs([(entry["key"], entry["value"]) for entry in values])
    raise invalid("values", "the property is a map: give an object")


def _addition(operation: Operation, held: Any) -> Any:
    if isinstance(held, gm.Map):
        key, value = next(((k, v) for k, v in held.pairs if v is not None), (None, None))
        number_keys = type(key) is int
        pairs = [(int(k) if number_keys and bodies.is_integer(str(k)) else k, v) for k, v in pairs_of(operation.values)]
        return flatmap([(like(key, k), like(value, v)) for k, v in pairs]) if pairs else None
    example = next((member for member in gm.members(held) if member is not None), None)
    added = [like(next((m for m in gm.members(held) if _is(m, v)), example), v) for v in operation.values or ()]
    return flatmap(list(zip(operation.positions, added, strict=True))) if operation.positions else added or None


def with_additions(operation: Operation, held: Any) -> list[Any]:
    """The whole collection as it is to be, for a set or list of entities."""
    whole: list[Any] = [{"_type": member.type, "id": member.id} for member in gm.members(held)]
    values = list(operation.values or ())
    for position, value in sorted(zip(operation.positions or (), values, strict=False), key=lambda pair: pair[0]):
        whole.insert(position, value)
    return whole if operation.positions else whole + values


def _removal(operation: Operation, held: Any) -> Any:
    given = list(operation.values or ())
    members = [key for key, _ in held.pairs] if isinstance(held, gm.Map) else gm.members(held)
    if any(len({m.type for m in members if isinstance(m, gm.Entity) and _is(m, value)}) > 1 for value in given):
        raise invalid("values", "members of several types have this id: give its _type")
    if isinstance(held, gm.Map):
        keys = [key for key, _ in held.pairs if any(_is(key, value) or gm.key_text(key) == value for value in given)]
        return flatmap([(as_held(key), None) for key in keys]) if keys else None
    if isinstance(held, gm.Set):
        return [as_held(member) for member in held.members if any(_is(member, value) for value in given)] or None
    positions = operation.positions or [i for i, member in enumerate(held) if any(_is(member, v) for v in given)]
    for number, position in enumerate(operation.positions or ()):
        # The server would take the value from wherever else it finds it.
        if position >= len(held) or (given and not _is(held[position], given[number])):
            raise TargetError(Code.CONFLICT, f"position {position} does not hold that value", "positions")
    return flatmap([(position, as_held(held[position])) for position in sorted(set(positions))]) if positions else None


def _is(member: Any, value: Any) -> bool:
    if isinstance(member, gm.Entity):
        return (
            isinstance(value, dict)
            and str(value.get("id")) == str(member.id)
            and value.get("_type", member.type) == member.type
        )
    if isinstance(value, dict) and "value" in value:
        value = value["value"]
    if isinstance(member, gm.Typed) and member.type == "date":
        return bodies.parse_date(member.value) == bodies.parse_date(value if "T" in str(value) else f"{value}T00:00Z")
    if isinstance(member, gm.Typed) and member.type in ("long", "decimal", "float", "double"):
        try:
            return Decimal(str(member.value)) == Decimal(str(value))
        except ArithmeticError:
            return False
    return bool(gm.plain(member) == value)
