"""From a request's path to the entity or property that it addresses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import unquote

from simulators.tribefire.errors import ContainerRefusal, MappedRefusal, Refusal
from simulators.tribefire.model import EntityType, Simple
from simulators.tribefire.scalars import parse_integer, parse_long
from simulators.tribefire.store import Store
from simulators.tribefire.values import Value

_ENCODED_SEPARATOR = re.compile(r"%2f|%5c|\\", re.IGNORECASE)


def path_segments(raw_path: str) -> list[str]:
    """The path as Tomcat hands it on: cut at each raw `;`, decoded, and without empty, `.` and `..` segments."""
    path = raw_path.partition("?")[0]
    if _ENCODED_SEPARATOR.search(path):
        raise ContainerRefusal(400, "Invalid URI: the path contains an encoded slash or a backslash")
    segments: list[str] = []
    for raw in path.split("/"):
        segment = unquote(raw.partition(";")[0])
        if segment == "..":
            del segments[-1:]
        elif segment not in ("", "."):
            segments.append(segment)
    return segments


@dataclass(frozen=True)
class Address:
    store: Store
    type: EntityType
    by_signature: bool
    id: Value
    partition: str | None
    property_name: str


def parse_address(family: str, segments: list[str], stores: Mapping[str, Store]) -> Address:
    """`family` is `entities` or `properties`, and `segments` are what follows it."""
    if len(segments) < 2:
        raise Refusal(500, "The URL names no entity type")
    access_id, type_name, *rest = segments
    if family == "properties" and len(rest) < 2:
        raise Refusal(400, "Expected a URL of the form /properties/accessId/type/id(/partition)/property")
    property_name = rest.pop() if family == "properties" else ""
    if len(rest) > 2:
        raise Refusal(400, "The URL has too many segments")
    store = stores.get(access_id)
    if store is None:
        raise Refusal(404, f"No access with the id {access_id} was found")
    if not store.switches.deployed:
        raise Refusal(417, f"The access {access_id} is not deployed")
    entity_type = store.model.entity_type(type_name)
    entity_id = _parse_id(rest[0], entity_type) if rest else None
    return Address(store, entity_type, "." in type_name, entity_id, rest[1] if rest[1:] else None, property_name)


def _parse_id(text: str, entity_type: EntityType) -> Value:
    if entity_type.id_type is Simple.STRING:
        return text
    try:
        return parse_integer(text) if entity_type.id_type is Simple.INTEGER else parse_long(text)
    except ValueError as error:
        raise MappedRefusal(400, f"Invalid id. {error}") from None
