"""Directory entries as JSON. A unit leaves out what is at its default, so an entry is read over the template."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from gateway.model.operations import MASK
from gateway.model.sharing import PEOPLE_IN_FLIGHT

Entry = dict[str, Any]
COMMANDER = "ACOM"
MANAGERS = {COMMANDER: "Access Commander", "My2N": "My2N"}
_SECRET = {"pin", "code", "mobkey", "fpt"}
_UUID = re.compile(r"[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}")


@lru_cache(maxsize=2 * PEOPLE_IN_FLIGHT)
def is_uuid(text: str) -> bool:
    return _UUID.fullmatch(text.upper()) is not None


def overlaid(default: Any, given: Any) -> Any:
    """`given` with each key and slot that it lacks at its default."""
    if isinstance(default, dict) and isinstance(given, dict):
        return {**given, **{key: overlaid(value, given.get(key)) for key, value in default.items()}}
    if isinstance(default, list) and isinstance(given, list):
        return [overlaid(value, given[i] if i < len(given) else None) for i, value in enumerate(default)] + given[
            len(default) :
        ]
    return default if given is None else given


def as_sent(default: Any, given: Any) -> Any:
    """`given` with its slots filled up. A key that the unit left out stays out: it need not be at its default."""
    if isinstance(default, dict) and isinstance(given, dict):
        return {key: as_sent(default.get(key), value) for key, value in given.items()}
    if isinstance(default, list) and isinstance(given, list):
        return given + [{} if isinstance(slot, dict) else slot for slot in default[len(given) :]]
    return given


def shows(entry: Entry, template: Entry, paths: Iterable[str]) -> bool:
    """Whether an entry came with each of these that the model has, in the template's form."""
    return all(_is_like(at(template, path), at(entry, path), path) for path in paths)


def _is_like(default: Any, given: Any, path: str) -> bool:
    if isinstance(default, list) and isinstance(given, list):
        typed = all(type(slot) is type(default[0]) for slot in given if default)
        return typed and not (path.endswith("accessPoints") and any(_lacks_a_key(default[0], slot) for slot in given))
    if path.endswith(("validFrom", "validTo")) and default is not None:
        return str(given).isdecimal()
    return default is None or type(given) is type(default)


def _lacks_a_key(default: Entry, slot: Entry) -> bool:
    """A unit may leave out all that is at its default. If it shows one default, what is missing is something else."""
    return not slot.keys() >= default.keys() and any(slot.get(key) == value for key, value in default.items())


def at(entry: Mapping[str, Any], path: str) -> Any:
    """The value at a dotted path, or None."""
    value: Any = entry
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def nested(flat: Mapping[str, Any]) -> Entry:
    """Dotted keys as objects within objects; what a unit makes of a dotted key is unknown."""
    entry: Entry = {}
    for path, value in flat.items():
        *parents, key = path.split(".")
        node = entry
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        value = nested(value) if isinstance(value, dict) else value
        node[key] = node[key] | value if isinstance(value, dict) and isinstance(node.get(key), dict) else value
    return entry


def is_secret(path: str) -> bool:
    return bool(_SECRET.intersection(re.split(r"\W", path.lower())))


def masked(value: Any, secret: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: masked(item, secret or key.lower() in _SECRET) for key, item in value.items()}
    if isinstance(value, list):
        return [masked(item, secret) for item in value]
    return MASK if secret and value != "" else value
