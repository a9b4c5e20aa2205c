"""Plain JSON values as `q=` text, and back."""

import re
from decimal import Decimal
from typing import Any

from adapters.genetec import credentials, syntax
from gateway.model.cards import Card
from gateway.model.operations import MASK
from gateway.model.people import normal_plate
from gateway.port import invalid

_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.A)
_CONTROL = re.compile("[\x00-\x1f\x7f]")
_SECRET_KEYS = {"password", "pin"}
_PIN_KEYS = {"code", "rawdata", "uniqueid", "name", "cardid"}
_FORMS = 'an object must be a card, {"pin"}, {"plate"} or {"constructor", "args"}'


def member(name: str, field: str) -> str:
    if not syntax.is_member(name):
        raise invalid(field, f"{name[:60]!r} is no name that Security Center can have: use letters, digits and _")
    return name


def scalar(value: Any, field: str) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | Decimal():
            return f"{Decimal(value):f}"
        case str() if _CONTROL.search(value):
            raise invalid(field, "Security Center takes no control characters")
        case str():
            is_bare = syntax.guid(value) or value == syntax.NO_GUID or _DATE.fullmatch(value)
            return value if is_bare else syntax.escape(value)
        case dict():
            return _constructed(value, field)
    raise invalid(field, "a list cannot hold lists")


def elements(values: Any, field: str) -> list[str]:
    """The members of a collection. Here `-` and `*` are operators whatever the config says."""
    if not isinstance(values, list):
        raise invalid(field, "Security Center has no maps: give a list")
    if None in values or "" in values:
        raise invalid(field, "a collection cannot hold null or empty text")
    return [scalar(str(v) if isinstance(v, int | Decimal) and v < 0 else v, field) for v in values]


def arguments(values: list[Any], field: str) -> str:
    if any(isinstance(value, str) and ("{" in value or "}" in value) for value in values):
        raise invalid(field, "braces in an argument would be taken for a list")
    return ",".join(f"{{{arguments(v, field)}}}" if isinstance(v, list) else scalar(v, field) for v in values)


def _constructed(value: dict[str, Any], field: str) -> str:
    try:
        match value:
            case {"pin": str(pin), **rest} if not rest and pin.isascii() and pin.isdigit():
                return credentials.constructor("pin", pin)
            case {"plate": str(plate), **rest} if not rest:
                return credentials.constructor("plate", normal_plate(plate))
            case {"constructor": str(name), "args": list(given), **rest} if not rest and _are_plain(given):
                return f"{member(name, field)}({arguments(given, field)})"
        return credentials.card_constructor(Card.model_validate(value))
    except ValueError:
        raise invalid(field, f"{_FORMS}, with arguments of letters and digits") from None


def _are_plain(values: list[Any]) -> bool:
    """Escapes may protect nothing inside a constructor."""
    return all(
        _are_plain(v)
        if isinstance(v, list)
        else not isinstance(v, str) or v.isalnum() or v == scalar(v, "args") == v.strip()
        for v in values
    )


def masked(value: Any) -> Any:
    """What was read, without PINs."""
    if isinstance(value, list):
        return [masked(item) for item in value]
    if not isinstance(value, dict):
        return value
    is_pin = value.get("Type") == "Keypad" or ("Code" in value and "FormatId" in value)
    # A credential's own name is harmless; that of its format may spell the value.
    hidden = _SECRET_KEYS | (_PIN_KEYS - ({"name"} if "Guid" in value else set())) if is_pin else _SECRET_KEYS
    return {key: MASK if item and key.lower() in hidden else masked(item) for key, item in value.items()}


def picked(row: dict[str, Any], fields: list[str]) -> dict[str, Any]:
    """The fields under the names they were asked by. A dotted one is found within its first part."""
    found = {}
    for field in fields:
        value: Any = row
        for part in field.lower().split("."):
            members = {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}
            if part not in members and value is not None:
                raise invalid(field, f"the entity has no {field}")
            value = members.get(part)
        found[field] = value
    return found


def roots(fields: list[str]) -> list[str]:
    """What to project for these fields. How the server keys a dotted projection is unknown."""
    return list({root.lower(): root for root in (member(field, "fields").split(".")[0] for field in fields)}.values())
