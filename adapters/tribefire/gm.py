"""GM JSON: reading it with its types, and showing it as plain JSON."""

import json
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from gateway.model.operations import MASK
from gateway.port import unreadable

DEEPEST = 30
# In a reply, a map with one of these keys cannot be told from an entity.
RESERVED = frozenset({"_type", "_id", "_ref"})


@dataclass(eq=False)
class Entity:
    type: str | None
    # A property that `depth` cut off is missing here.
    properties: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def id(self) -> Any:
        return plain(self.properties.get("id"))

    @property
    def has_collections(self) -> bool:
        """If one has come, `depth` has cut nothing off."""
        return any(isinstance(value, list | Set | Map) for value in self.properties.values())

    def is_exactly(self, kind: str) -> bool:
        """And not of a subtype. `kind` is a signature or a simple name."""
        return self.type is None or f".{self.type}".endswith(f".{kind}")


class Typed(NamedTuple):
    """A long, float, double, decimal, date or enum."""

    type: str
    value: Any


@dataclass
class Set:
    members: list[Any]


@dataclass
class Map:
    pairs: list[tuple[Any, Any]]


def decode(document: Any) -> Any:
    """Raises `Unanswered` if it is no GM JSON."""
    try:
        return _decode(document, {})
    except (KeyError, TypeError, ValueError, ArithmeticError, RecursionError):
        raise unreadable("it is no GM JSON") from None


def _decode(node: Any, labelled: dict[str, Entity]) -> Any:
    if isinstance(node, list):
        return [_decode(item, labelled) for item in node]
    if not isinstance(node, dict):
        return node
    if node.keys() == {"_ref"} and node["_ref"] in labelled:
        return labelled[node["_ref"]]
    if node.keys() == {"_type", "value"}:
        return _unwrap(node["_type"], _decode(node["value"], labelled))
    if "_type" not in node and "_id" not in node:
        return Map([(key, _decode(value, labelled)) for key, value in node.items()])
    entity = Entity(node.get("_type"))
    if "_id" in node:
        labelled[node["_id"]] = entity
    for name, value in node.items():
        if name not in ("_type", "_id"):
            entity.properties[name] = _decode(value, labelled)
    return entity


def _unwrap(kind: str, value: Any) -> Any:
    if kind in ("set", "flatmap", "map"):
        if not isinstance(value, list):
            raise TypeError
        return Set(value) if kind == "set" else Map(list(zip(value[::2], value[1::2], strict=True)))
    if not isinstance(kind, str) or not isinstance(value, str | int | float | Decimal):
        raise TypeError
    return Typed(kind, int(value) if kind == "long" else str(value) if kind == "decimal" else value)


def members(collection: Any) -> list[Any]:
    return collection.members if isinstance(collection, Set) else collection if isinstance(collection, list) else []


def plain(node: Any, depth: int = DEEPEST, shown: set[Entity] | None = None) -> Any:
    """Plain JSON. An entity is written out where it first appears, and as `{"_type", "id"}` after that.

    A reply can link all its entities to each other, so `depth` cuts here as it does on the server. A decimal becomes
    a string, since most JSON readers would round a number.
    """
    inner = partial(plain, depth=depth, shown=set() if shown is None else shown)
    match node:
        case Typed():
            return float(node.value) if node.type in ("float", "double") else node.value
        case Decimal():
            return float(node) if Decimal(repr(float(node))).compare_total(node) == 0 else str(node)
        case list() | Set():
            return [inner(member) for member in members(node)]
        case Map() if any(isinstance(key, Entity) for key, _ in node.pairs):
            return [{"key": inner(key), "value": inner(value)} for key, value in node.pairs]
        case Map():  # An entity without labels looks like one, so it is masked too.
            return {key_text(key): masked(key_text(key), inner(value)) for key, value in node.pairs}
        case Entity():
            return _plain_entity(node, depth, inner.keywords["shown"])
    return node


def as_entity(node: Any) -> Entity:
    """Some options take both `_type` and `_id` off an entity. Raises `Unanswered`."""
    if isinstance(node, Map):
        return Entity(None, dict(node.pairs))
    if not isinstance(node, Entity):
        raise unreadable("it is no entity")
    return node


def key_text(key: Any) -> str:
    value = plain(key)
    return value if isinstance(value, str) else json.dumps(value)


def _plain_entity(entity: Entity, depth: int, shown: set[Entity]) -> dict[str, Any]:
    typed = {"_type": entity.type} if entity.type else {}
    if entity in shown:
        return typed | {"id": entity.id if isinstance(entity.properties.get("id"), Typed | int | str) else None}
    shown.add(entity)
    loaded = {
        n: v for n, v in entity.properties.items() if depth or not isinstance(v, Entity | list | Set | Map) or "?" in n
    }
    return typed | {name: masked(name, plain(value, max(0, depth - 1), shown)) for name, value in loaded.items()}


def masked(name: str, value: Any) -> Any:
    return MASK if name == "password" and value else value
