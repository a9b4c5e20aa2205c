"""A call's options, from its query and its `gm-*` headers. The server refuses whatever it does not know."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from simulators.tribefire.errors import MappedRefusal, Refusal
from simulators.tribefire.model import EntityType
from simulators.tribefire.scalars import parse_integer

REACHABLE = math.inf


@dataclass
class Options:
    projection: str | None = None
    depth: float = 3
    prettiness: str = "mid"
    type_explicitness: str = "auto"
    identity_management_mode: str = "auto"
    entity_recurrence_depth: int = 0
    # Accepted, and without effect: replies are always in a repeatable order. `_set` finds the field by its name.
    stabilize_order: bool = False
    write_empty_properties: bool = False
    write_absence_information: bool = False
    session_id: str | None = None
    max_results: int | None = None
    start_index: int = 0
    order_by: list[str] = field(default_factory=list)
    order_direction: list[str] = field(default_factory=list)
    list_entities_request: bool = False
    allow_multiple_delete: bool = False
    delete_mode: str = "dropReferencesIfPossible"
    remove: bool = False
    where: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Accepted:
    """What one kind of call takes, besides the options that all of them do."""

    projections: tuple[str, ...]
    options: tuple[str, ...] = ()
    filters: bool = False


Parser = Callable[[str], object]


def _one_of(*choices: str) -> Parser:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"{text} is not one of {', '.join(choices)}")
        return text

    return parse


def _at_least(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if (number := parse_integer(text)) < minimum:
            raise ValueError(f"{text} is less than {minimum}")
        return number

    return parse


def _flag(text: str) -> bool:
    return text == "true"


def _depth(text: str) -> float:
    named = {"shallow": 0, "reachable": REACHABLE}
    return named[text] if text in named else _at_least(0)(text)


_COMMON: dict[str, Parser] = {
    "depth": _depth,
    "prettiness": _one_of("none", "low", "mid", "high"),
    "type-explicitness": _one_of("auto", "always", "entities", "polymorphic", "never"),
    "identity-management-mode": _one_of("auto", "off", "_id", "id"),
    "entity-recurrence-depth": _at_least(-1),
    "stabilize-order": _flag,
    "write-empty-properties": _flag,
    "write-absence-information": _flag,
    "session-id": str,
}
_SPECIFIC: dict[str, Parser] = {
    "max-results": _at_least(0),
    "start-index": _at_least(0),
    "order-by": str,
    "order-direction": _one_of("ascending", "descending"),
    "list-entities-request": _flag,
    "allow-multiple-delete": _flag,
    "delete-mode": _one_of("dropReferencesIfPossible", "dropReferences", "failIfReferenced", "ignoreReferences"),
    "remove": _flag,
}


def _query_spellings(name: str) -> tuple[str, ...]:
    camel = re.sub(r"-(.)", lambda match: match[1].upper(), name)
    return name, camel, f"endpoint.{camel}"


_QUERY_NAMES = {spelling: name for name in (*_COMMON, *_SPECIFIC, "projection") for spelling in _query_spellings(name)}

# The server's options object is an entity too, so these names set its own properties and filter nothing.
_SWALLOWED = ("id", "partition", "globalId")


def parse_options(
    query: Iterable[tuple[str, str]], headers: Iterable[tuple[str, str]], accepted: Accepted, entity_type: EntityType
) -> Options:
    options = Options()
    parsers = (
        _COMMON | {name: _SPECIFIC[name] for name in accepted.options} | {"projection": _one_of(*accepted.projections)}
    )
    for header, text in headers:
        if header.lower().startswith("gm-"):
            name = header.lower().removeprefix("gm-")
            if name not in parsers:
                raise Refusal(400, f"Unknown header parameter {header.lower()}")
            _set(options, name, parsers[name], text)
    for key, text in query:
        if (name := _QUERY_NAMES.get(key, "")) in parsers:
            _set(options, name, parsers[name], text)
        elif not accepted.filters or not (key.startswith("where.") or key in entity_type.properties):
            raise Refusal(400, f"Unknown URL parameter {key}")
        elif key not in _SWALLOWED:
            options.where.append((key.removeprefix("where."), text))
    return options


def _set(options: Options, name: str, parse: Parser, text: str) -> None:
    try:
        value = parse(text)
    except ValueError as error:
        raise MappedRefusal(400, f"Invalid value for {name}: {error}") from None
    attribute = name.replace("-", "_")
    if isinstance(held := getattr(options, attribute), list):
        held.append(value)
    else:
        setattr(options, attribute, value)
