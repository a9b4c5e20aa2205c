"""Entities as plain JSON, for whoever runs the simulator: references are ids, sets sorted lists, decimals strings."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from simulators.tribefire import scalars
from simulators.tribefire.model import EntityType, EnumType, GmType, ListType, MapType, SetType, Simple
from simulators.tribefire.store import Store
from simulators.tribefire.values import SIMPLE_TYPES, Constant, Entity, Value, sort_key

_PYTHON_TYPES = {simple: python_type for python_type, simple in SIMPLE_TYPES.items()}


def plain_entity(entity: Entity) -> dict[str, Any]:
    return {name: _plain(entity.read(prop)) for name, prop in entity.type.properties.items()}


def _plain(value: Value) -> Any:
    match value:
        case None | str() | bool():
            return value
        case int() | float():
            return int(value) if isinstance(value, int) else float(value)
        case Entity():
            return _plain(value.id)
        case Constant():
            return value.name
        case datetime():
            return scalars.format_date(value)
        case tuple() | frozenset():
            return [_plain(item) for item in (value if isinstance(value, tuple) else sorted(value, key=sort_key))]
        case dict():
            return {str(_plain(key)): _plain(item) for key, item in value.items()}
    return str(value)


def resolve(store: Store, entity_type: EntityType, reference: Any) -> Entity:
    """`reference` is an id or a pair of type and id. An id that the type itself lacks may be that of a subtype."""
    if isinstance(reference, tuple | list):
        type_name, reference = reference
        named = store.model.entity_type(type_name)
        if not named.is_a(entity_type):
            raise ValueError(f"{named.signature} is not a kind of {entity_type.signature}")
        return store.require(named, from_plain(store, reference, named.id_type))
    entity_id = from_plain(store, reference, entity_type.id_type)
    holders = store.holders(entity_type, "id", entity_id)
    return holders[0] if len(holders) == 1 else store.require(entity_type, entity_id)


def plain_id(entity: Entity) -> Any:
    return _plain(entity.id)


def write_plain(store: Store, entity: Entity, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if name not in entity.type.properties:
            raise ValueError(f"{entity.type.signature} has no property {name}")
        store.write(entity, name, from_plain(store, value, entity.type.properties[name].type))


def from_plain(store: Store, value: Any, gm_type: GmType) -> Value:
    """Also takes Python's own sets, datetimes and decimals."""
    if value is None:
        return None
    match gm_type:
        case EntityType():
            return resolve(store, gm_type, value)
        case EnumType():
            return scalars.parse_constant(value, gm_type)
        case ListType(element) | SetType(element):
            if isinstance(value, str):
                raise ValueError(f"expected a collection, not {value!r}")
            items = (from_plain(store, item, element) for item in value if item is not None)
            return tuple(items) if isinstance(gm_type, ListType) else frozenset(items)
        case MapType(key, element):
            return {from_plain(store, k, key): from_plain(store, v, element) for k, v in dict(value).items()}
        case Simple.OBJECT:
            return from_plain(store, value, _type_of(value))
    return _simple(value, gm_type)


def _simple(value: Any, gm_type: Simple) -> Value:
    if gm_type is Simple.DATE:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
        return moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=moment.microsecond // 1000 * 1000)
    if gm_type is Simple.DECIMAL:
        return value if isinstance(value, Decimal) else scalars.parse_decimal(str(value))
    if gm_type is Simple.STRING and isinstance(value, tuple | list | set | frozenset | dict):
        raise ValueError(f"expected a single value, not {value!r}")
    return _PYTHON_TYPES[gm_type](value)


def _type_of(value: Any) -> GmType:
    match value:
        case list() | tuple():
            return ListType(Simple.OBJECT)
        case set() | frozenset():
            return SetType(Simple.OBJECT)
        case dict():
            return MapType(Simple.OBJECT, Simple.OBJECT)
        case int() if int(value) not in scalars.INTEGER_RANGE:
            return Simple.LONG
    return SIMPLE_TYPES[type(value)]
