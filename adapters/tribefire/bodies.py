"""Plain JSON as the GM JSON of a request."""

import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from adapters.tribefire import gm
from gateway.port import invalid

_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)", re.A)
_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.A)
_ACCEPTED_TIME = re.compile(r".{16}:\d\d(\.\d{3})?[Z+-]")
_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,18})")


def date(moment: datetime) -> str:
    """The server takes a fraction only with exactly three digits."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "+0000")


def parse_date(text: object) -> datetime | None:
    try:
        return datetime.fromisoformat(text).astimezone(UTC) if isinstance(text, str) and _TIME.fullmatch(text) else None
    except (ValueError, OverflowError):
        return None


def is_odd_date(text: object) -> bool:
    """Whether, taken as a date, the server would refuse it for its form, or store another day."""
    if not (isinstance(text, str) and (_TIME.fullmatch(text) or _DAY.fullmatch(text))):
        return False
    return not is_real_day(text) or (len(text) > len("2000-01-01") and not _ACCEPTED_TIME.match(text))


def is_real_day(text: str) -> bool:
    try:
        return bool(datetime.fromisoformat(text))
    except ValueError:
        return False


def _parts(value: Any) -> Iterable[Any]:
    """The values directly within a JSON object or array."""
    return value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()


def holds_odd_date(value: Any) -> bool:
    """In a property's own value, and not in the entities there."""
    return is_odd_date(value) or (not is_entity(value) and any(map(holds_odd_date, _parts(value))))


def is_integer(text: str) -> bool:
    return _INTEGER.fullmatch(text) is not None


def id_literal(entity_id: int | str) -> Any:
    return {"_type": "long", "value": str(entity_id)} if isinstance(entity_id, int) else entity_id


def flatmap(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    """The one form of a map that keeps nulls, and keys that are not strings."""
    return {"_type": "flatmap", "value": [part for pair in pairs for part in pair]}


def checked_pairs(pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    if any(isinstance(key, str) and key in gm.RESERVED for key, _ in pairs):
        raise invalid("values", "a map with the key _type, _id or _ref could not be read again")
    return pairs


def holds_object(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(holds_object, value)))


def untyped_references(value: Any) -> bool:
    return any((isinstance(item, dict) and item.keys() == {"id"}) or untyped_references(item) for item in _parts(value))


def is_entity(value: Any) -> bool:
    return isinstance(value, dict) and (
        value.keys() == {"_ref"} or ("_type" in value and value.keys() != {"_type", "value"})
    )


def _is_entity_keyed(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.keys() == {"key", "value"} and isinstance(entry["key"], dict)


def entities_in(value: Any) -> list[dict[str, Any]]:
    """The entities within a value, at any depth."""
    return [value] * is_entity(value) + [entity for item in _parts(value) for entity in entities_in(item)]


class Body:
    """One request's body. It names each entity once: a second stub would make the server create a blank twin."""

    def __init__(self, *, dates: Collection[str] = (), number_keys: bool = False) -> None:
        """Only the server knows types, so these are guesses: which properties hold dates, and that maps count."""
        self._dates, self._number_keys = dates, number_keys
        self._untyped_ids: list[object] = []
        self._labels: dict[object, str] = {}
        # How many entities the body has named; a bulk reply has an id for each.
        self.count = 0

    def entity(self, kind: str, entity_id: int | str | None, properties: dict[str, Any]) -> dict[str, Any]:
        """`properties` are plain JSON. `_type` comes first, or the server creates nested entities out of order."""
        label = str(self.count)
        self.count += 1
        head: dict[str, Any] = {"_type": kind, "_id": label}
        if entity_id is not None:
            self._labels[kind, entity_id], head["id"] = label, id_literal(entity_id)
        if "_id" in properties:
            self._labels[str(properties["_id"])] = label
        return head | {
            name: self.value(value, dated=name in self._dates)
            for name, value in properties.items()
            if name not in ("_type", "_id", "id")
        }

    def value(self, value: Any, *, dated: bool = False) -> Any:
        match value:
            case Decimal():
                # A bare number passes through a double.
                exact = Decimal(repr(float(value))) == value
                return float(value) if exact else {"_type": "decimal", "value": f"{value:f}"}
            case str() if dated and is_odd_date(value):
                if (moment := parse_date(value)) is None:
                    raise invalid("values", f"there is no such day or time as {value}")
                return date(moment)
            case list() if None in value:
                raise invalid("values", "a list or set cannot hold null: tribefire would drop it")
            case list() if value and all(map(_is_entity_keyed, value)):
                return flatmap([(self.value(each["key"]), self.value(each["value"], dated=dated)) for each in value])
            case list():
                return [self.value(item, dated=dated) for item in value]
            case dict() if is_entity(value):
                return self._reference(value)
            case dict():
                return self._object(value, dated=dated)
        return value

    def _object(self, value: dict[str, Any], *, dated: bool) -> dict[str, Any]:
        """A map, a value with its `_type`, or a reference by its id alone."""
        if "_type" in value:
            return value
        if value.keys() == {"id"}:
            if str(value["id"]) in self._untyped_ids:
                raise invalid("values", "an entity that is named twice needs its _type")
            self._untyped_ids.append(str(value["id"]))
            return {"id": int(value["id"])} if self._number_keys and is_integer(str(value["id"])) else value
        # In this form the server cannot take it for an entity, and write its other keys there.
        pairs = checked_pairs(list(value.items()))
        return flatmap(
            [(int(k) if self._number_keys and is_integer(k) else k, self.value(v, dated=dated)) for k, v in pairs]
        )

    def _reference(self, value: dict[str, Any]) -> dict[str, Any]:
        if "_ref" in value:
            if str(value["_ref"]) not in self._labels:  # The server would drop it without a word.
                raise invalid("values", "a _ref must come after the entity with that _id")
            return {"_ref": self._labels[str(value["_ref"])]}
        kind, entity_id = value["_type"], value.get("id")
        if not isinstance(kind, str) or type(entity_id) not in (int, str, type(None)):
            raise invalid("values", "an entity has a text as its _type, and a number or a text as its id")
        if entity_id is None:
            return self.entity(kind, None, value)
        if (kind, entity_id) in self._labels:
            return {"_ref": self._labels[kind, entity_id]}
        # Anything else on a reference would be written to the entity it refers to.
        return self.entity(kind, entity_id, {key: value[key] for key in ("_id", "partition") if value.get(key)})


def like(example: Any, value: Any) -> Any:
    """`value` in the type of `example`, a member of the collection. A property POST knows no declared types."""
    if isinstance(example, gm.Entity) and isinstance(value, dict) and "id" in value:
        entity_id = value["id"]
        is_long = isinstance(example.id, int) and is_integer(str(entity_id))
        return {"_type": value.get("_type", example.type), "id": id_literal(int(entity_id) if is_long else entity_id)}
    if isinstance(example, gm.Typed) and isinstance(value, str | int | Decimal) and not isinstance(value, bool):
        if example.type in ("float", "double"):
            return {"_type": example.type, "value": value if isinstance(value, str) else float(value)}
        moment = parse_date(value) if example.type == "date" else None
        return {
            "_type": example.type,
            "value": date(moment) if moment else f"{value:f}" if isinstance(value, Decimal) else str(value),
        }
    return Body().value(value)


def as_held(member: Any) -> Any:
    """A member as it was read, in the form that names it in a property POST."""
    if isinstance(member, gm.Entity):
        return {"_type": member.type, "id": id_literal(member.id)}
    if isinstance(member, gm.Typed):
        return like(member, member.value)
    return Body().value(member)
