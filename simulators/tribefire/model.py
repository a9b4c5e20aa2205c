"""The type system of GM, tribefire's generic model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from simulators.tribefire.errors import Refusal


class Simple(Enum):
    STRING = "string"
    BOOLEAN = "boolean"
    INTEGER = "integer"
    LONG = "long"
    FLOAT = "float"
    DOUBLE = "double"
    DECIMAL = "decimal"
    DATE = "date"
    OBJECT = "object"


@dataclass(frozen=True)
class EnumType:
    signature: str
    constants: tuple[str, ...]


@dataclass(frozen=True)
class ListType:
    element: GmType


@dataclass(frozen=True)
class SetType:
    element: GmType


@dataclass(frozen=True)
class MapType:
    key: GmType
    element: GmType


@dataclass(frozen=True)
class Property:
    name: str
    type: GmType
    mandatory: bool = False
    unique: bool = False
    primitive: bool = False  # a Java primitive, so never null
    confidential: bool = False

    @cached_property
    def is_collection(self) -> bool:
        return isinstance(self.type, ListType | SetType | MapType)

    @cached_property
    def is_complex(self) -> bool:
        return self.is_collection or isinstance(self.type, EntityType)

    @cached_property
    def can_link(self) -> bool:
        """Whether a value of this property can hold an entity."""
        return _can_link(self.type)


class EntityType:
    """Properties are declared after construction, because types refer to each other."""

    def __init__(
        self,
        signature: str,
        id_type: Simple = Simple.LONG,
        *,
        supertype: EntityType | None = None,
        abstract: bool = False,
        transient: bool = False,
    ) -> None:
        self.signature = signature
        self.id_type = id_type
        self.supertype = supertype
        self.abstract = abstract
        self.transient = transient  # part of a reply, never stored
        self.properties: dict[str, Property] = dict(supertype.properties) if supertype else {}
        if not transient:
            self.declare(id=id_type, globalId=Simple.STRING, partition=Simple.STRING)

    def declare(self, *properties: Property, **plain: GmType) -> EntityType:
        added = {p.name: p for p in properties} | {name: Property(name, gm_type) for name, gm_type in plain.items()}
        self.properties = dict(sorted((self.properties | added).items()))
        return self

    def is_a(self, other: EntityType) -> bool:
        return other is self or other is GENERIC_ENTITY or (self.supertype is not None and self.supertype.is_a(other))


GmType = Simple | EnumType | EntityType | ListType | SetType | MapType

GENERIC_ENTITY = EntityType("com.braintribe.model.generic.GenericEntity", abstract=True)


def _can_link(gm_type: GmType) -> bool:
    match gm_type:
        case MapType(key, element):
            return _can_link(key) or _can_link(element)
        case ListType(element) | SetType(element):
            return _can_link(element)
    return gm_type is Simple.OBJECT or isinstance(gm_type, EntityType)


class Model:
    """The types of one access."""

    def __init__(
        self, entity_types: Iterable[EntityType], enums: Iterable[EnumType] = (), *, id_is_global_id: bool = False
    ) -> None:
        self.id_is_global_id = id_is_global_id
        self.entity_types = {t.signature: t for t in (*entity_types, GENERIC_ENTITY)}
        self.enums = {enum.signature: enum for enum in enums}

    def entity_type(self, name: str) -> EntityType:
        """The type that a URL names, by signature or by simple name."""
        found = [t for signature, t in self.entity_types.items() if name in (signature, signature.rpartition(".")[2])]
        if not found:
            raise Refusal(404, f"Entity type {name} not found")
        if len(found) > 1:
            raise Refusal(400, f"Found multiple entity types with the simple name {name}")
        return found[0]
