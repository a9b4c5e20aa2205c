"""GM values in Python.

A list is a tuple, a set a frozenset and a map a dict that is never changed in place, so that the undo log and a
snapshot can keep an old value without copying it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from simulators.tribefire.model import EntityType, EnumType, GmType, ListType, MapType, Property, SetType, Simple

Value = Any


class Long(int):
    """A GM long; a plain int is a GM integer."""

    __slots__ = ()


class Float(float):
    """A GM float; a plain float is a GM double."""

    __slots__ = ()


@dataclass(frozen=True)
class Constant:
    type: EnumType
    name: str


class Entity:
    """An instance, equal only to itself. `values` has no entry for what is unset."""

    __slots__ = ("type", "values")

    def __init__(self, entity_type: EntityType, values: dict[str, Value] | None = None) -> None:
        self.type = entity_type
        self.values = values or {}

    @property
    def id(self) -> Value:
        return self.values.get("id")

    @property
    def partition(self) -> str | None:
        return self.values.get("partition")

    def read(self, prop: Property) -> Value:
        """A collection or a primitive is never null."""
        value = self.values.get(prop.name)
        return empty_value(prop.type) if value is None and (prop.is_collection or prop.primitive) else value


SIMPLE_TYPES: dict[type, Simple] = {
    str: Simple.STRING,
    bool: Simple.BOOLEAN,
    int: Simple.INTEGER,
    Long: Simple.LONG,
    Float: Simple.FLOAT,
    float: Simple.DOUBLE,
    Decimal: Simple.DECIMAL,
    datetime: Simple.DATE,
}
_ZEROS = {simple: python_type() for python_type, simple in SIMPLE_TYPES.items() if python_type not in (str, datetime)}


def empty_value(gm_type: GmType) -> Value:
    match gm_type:
        case ListType():
            return ()
        case SetType():
            return frozenset()
        case MapType():
            return {}
        case Simple():
            return _ZEROS.get(gm_type)
    return None


def is_instance(value: Value, gm_type: GmType) -> bool:
    """Whether a single value has this type as it stands: an integer is not a long."""
    if value is None or gm_type is Simple.OBJECT:
        return True
    if isinstance(value, Entity):
        return isinstance(gm_type, EntityType) and value.type.is_a(gm_type)
    if isinstance(value, Constant):
        return value.type == gm_type
    return SIMPLE_TYPES.get(type(value)) is gm_type


def leaves(value: Value) -> Iterator[Value]:
    """Each single value in `value`, map keys included. Entities are not entered."""
    if isinstance(value, dict):
        value = tuple(value.items())
    if isinstance(value, tuple | frozenset):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def entities_in(value: Value) -> list[Entity]:
    return [] if value is None else [leaf for leaf in leaves(value) if isinstance(leaf, Entity)]


def replace_entities(value: Value, replace: Callable[[Entity], Entity | None]) -> Value:
    """`value` with each entity replaced. One that is replaced by None drops out of its collection."""
    if isinstance(value, Entity):
        return replace(value)
    if isinstance(value, tuple | frozenset):
        replaced = ((item, replace_entities(item, replace)) for item in value)
        return type(value)(new for old, new in replaced if new is not None or old is None)
    if isinstance(value, dict):
        entries = (replace_entities(entry, replace) for entry in value.items())
        return dict(entry for entry in entries if len(entry) == 2)
    return value


def sort_key(value: Value) -> tuple[int, Value]:
    """Orders values of any mix of types, null first."""
    match value:
        case str():
            return 2, value
        case int() | float() | Decimal():
            return 1, value
        case datetime():
            return 3, value
        case Constant():
            return 4, value.type.constants.index(value.name)
        case Entity():
            return 5, (sort_key(value.id), value.type.signature)
    return 0, 0
