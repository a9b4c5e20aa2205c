"""Reading GM JSON. Entities come out detached: they say what the client wrote, and belong to no store."""

import json
from datetime import tzinfo
from typing import Any, NoReturn

from simulators.tribefire import scalars
from simulators.tribefire.errors import CodecRefusal, Refusal
from simulators.tribefire.model import (
    GENERIC_ENTITY,
    EntityType,
    EnumType,
    GmType,
    ListType,
    MapType,
    Model,
    SetType,
    Simple,
)
from simulators.tribefire.values import Entity, Float, Long, Value, replace_entities

Json = Any

# Strings, booleans and integers have no wrapper.
_WRAPPED = {t.value: t for t in (Simple.LONG, Simple.FLOAT, Simple.DOUBLE, Simple.DECIMAL, Simple.DATE)}
_ANY_MAP = MapType(Simple.OBJECT, Simple.OBJECT)
_COLLECTIONS: dict[str, GmType] = {"set": SetType(Simple.OBJECT), "map": _ANY_MAP, "flatmap": _ANY_MAP}


def parse_json(body: bytes) -> Json:
    """The JSON in a body; None for an empty one."""
    try:
        return json.loads(body.decode(), parse_constant=_refuse_constant) if body.strip() else None
    except ValueError as error:
        raise CodecRefusal from error


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


class _EarlyReference(Entity):
    """A `_ref` to a label that has not been defined yet."""

    __slots__ = ("in_array", "label")

    def __init__(self, expected: EntityType, label: str) -> None:
        super().__init__(expected)
        self.label = label
        self.in_array = False


class Decoder:
    """Reads one document. `entities` lists its entity objects in the order that the server instantiates them."""

    def __init__(self, model: Model, zone: tzinfo, identity_mode: str = "auto", *, convert_ids: bool = True) -> None:
        self.entities: list[Entity] = []
        self._model = model
        self._zone = zone
        self._identity_mode = identity_mode
        self._convert_ids = convert_ids
        self._labels: dict[str, Entity] = {}
        self._by_id: dict[tuple[EntityType, Value], Entity] = {}
        self._has_early_references = False

    def decode(self, document: Json, expected: GmType) -> Value:
        """Read `document` as `expected`; `Simple.OBJECT` reads it untyped."""
        try:
            value = self._value(document, expected)
        except ValueError as error:
            raise CodecRefusal from error
        if not self._has_early_references:
            return value
        for entity in self.entities:
            entity.values = {
                name: settled
                for name, held in entity.values.items()
                if (settled := replace_entities(held, self._settle)) is not None
            }
        return replace_entities(value, self._settle)

    def _value(self, node: Json, expected: GmType) -> Value:
        if node is None:
            return None
        if expected is Simple.OBJECT:
            expected = self._infer(node)
        match expected:
            case Simple():
                return self._simple(_unwrap(node, expected.value) if expected.value in _WRAPPED else node, expected)
            case EnumType():
                return scalars.parse_constant(_require(_unwrap(node, expected.signature), str), expected)
            case EntityType():
                return self._entity(_require(node, dict), expected)
            case ListType(element):
                return tuple(self._elements(node, element))
            case SetType(element):
                return frozenset(map(_hashable, self._elements(_unwrap(node, "set"), element)))
            case MapType():
                return self._map(node, expected)

    def _infer(self, node: Json) -> GmType:
        match node:
            case bool():
                return Simple.BOOLEAN
            case int():
                return Simple.INTEGER if node in scalars.INTEGER_RANGE else Simple.LONG
            case float():
                return Simple.DOUBLE
            case str():
                return Simple.STRING
            case list():
                return ListType(Simple.OBJECT)
            case {"_type": name}:
                known = _WRAPPED.get(_require(name, str)) or _COLLECTIONS.get(name) or self._model.enums.get(name)
                return known or GENERIC_ENTITY
            case {"_ref": _}:
                return GENERIC_ENTITY
        return _ANY_MAP

    def _simple(self, node: Json, expected: Simple) -> Value:
        match expected:
            case Simple.STRING:
                return _require(node, str)
            case Simple.BOOLEAN:
                return _require(node, bool)
            case Simple.INTEGER:
                return scalars.parse_integer(str(_require(node, int)))
            case Simple.LONG:
                return scalars.parse_long(str(_require(node, int, str)))
            case Simple.DATE:
                return scalars.parse_date(_require(node, str), self._zone)
            case Simple.DECIMAL if isinstance(node, str):
                return scalars.parse_decimal(node)
        number = scalars.parse_double(str(_require(node, int, float)))
        if expected is Simple.DECIMAL:  # A bare number passes through a double, and loses digits.
            return scalars.parse_decimal(repr(number))
        return Float(f"{number:.7g}") if expected is Simple.FLOAT else number

    def _elements(self, node: Json, element: GmType) -> list[Value]:
        items = [self._value(item, element) for item in _require(node, list) if item is not None]
        for item in items:
            if isinstance(item, _EarlyReference):
                item.in_array = True
        return items

    def _map(self, node: Json, expected: MapType) -> dict[Value, Value]:
        if isinstance(node, dict) and "_type" not in node:
            pairs = [(key, value) for key, value in node.items() if value is not None]
        else:
            # "map" is only an alias of "flatmap", and a last key without a value is dropped without a word.
            flat = _require(_unwrap(node, "flatmap", "map"), list)
            pairs = list(zip(flat[::2], flat[1::2], strict=False))
        return {_hashable(self._value(key, expected.key)): self._value(value, expected.element) for key, value in pairs}

    def _entity(self, node: dict[str, Json], expected: EntityType) -> Entity:
        if "_ref" in node:
            return self._reference(_require(node["_ref"], str), expected)
        entity_type = self._model.entity_types.get(_require(node.get("_type", expected.signature), str))
        if entity_type is None or not entity_type.is_a(expected):
            raise ValueError(f"{node['_type']} is not assignable to {expected.signature}")
        entity_id = self._id(node.get("id"), entity_type)
        entity = fresh = Entity(entity_type, None if entity_id is None else {"id": entity_id})
        if self._identity_mode == "id" and entity_id is not None:
            entity = self._by_id.setdefault((entity_type, entity_id), fresh)
        if "_id" in node and self._identity_mode in ("auto", "_id"):
            self._labels[_require(node["_id"], str)] = entity
        # Without a leading `_type` the object is buffered, so the entities inside it come into being first.
        position = len(self.entities) if next(iter(node), None) == "_type" else None
        self._properties(node, entity)
        if entity is fresh:
            self.entities.insert(len(self.entities) if position is None else position, entity)
        return entity

    def _properties(self, node: dict[str, Json], entity: Entity) -> None:
        for name, child in node.items():
            if name in ("_type", "_id", "id") or name.startswith("?"):
                continue
            prop = entity.type.properties.get(name)
            if prop is None:
                raise ValueError(f"Unknown property {name} in type {entity.type.signature}")
            if child is not None:
                entity.values[name] = self._value(child, prop.type)

    def _id(self, node: Json, entity_type: EntityType) -> Value:
        value = self._value(node, Simple.OBJECT)
        if value is None:
            return None
        _require(value, int, Long, str)
        if entity_type.id_type is Simple.INTEGER:
            raise ValueError("No form of an id is read as an integer")
        if not self._convert_ids:
            return value if isinstance(value, str) else Long(value)
        return str(value) if entity_type.id_type is Simple.STRING else scalars.parse_long(str(value))

    def _reference(self, label: str, expected: EntityType) -> Entity:
        entity = self._labels.get(label)
        if entity is None:
            self._has_early_references = True
            return _EarlyReference(expected, label)
        if not entity.type.is_a(expected):
            raise CodecRefusal
        return entity

    def _settle(self, entity: Entity) -> Entity | None:
        if not isinstance(entity, _EarlyReference):
            return entity
        if entity.label not in self._labels:
            return None
        if entity.in_array:
            raise Refusal(500, f"Cannot place the forward reference {entity.label} in a collection")
        return self._reference(entity.label, entity.type)


def _unwrap(node: Json, *type_names: str) -> Json:
    if not isinstance(node, dict):
        return node
    if node.get("_type") not in type_names or node.keys() != {"_type", "value"}:
        raise ValueError(f"Expected a value of type {type_names[0]}")
    return node["value"]


def _require(node: Json, *types: type) -> Json:
    if type(node) not in types:
        raise ValueError("The value is not assignable to the expected type")
    return node


def _hashable(value: Value) -> Value:
    if isinstance(value, tuple | frozenset | dict):
        raise ValueError("A collection cannot be a map key or a set member")
    return value
