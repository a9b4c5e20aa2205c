"""The model of the access `demo`, which stands for a customer's own and so comes in variants."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from simulators.tribefire.model import EntityType, EnumType, GmType, ListType, MapType, Model, Property, SetType, Simple

PERSON, GROUP = "example.Person", "example.Group"
STRING, DATE, INTEGER = Simple.STRING, Simple.DATE, Simple.INTEGER
STATUS = EnumType("example.Status", ("ACTIVE", "ON_LEAVE", "LEFT"))


def demo_model(id_type: str, property_types: Mapping[str, str]) -> Model:
    """The same variant is always the same object. Raises ValueError for `property_types` that make no sense."""
    return _build(Simple(id_type), frozenset(property_types.items()))


@cache
def _build(id_type: Simple, property_types: frozenset[tuple[str, str]]) -> Model:
    group = EntityType(GROUP, id_type).declare(name=STRING)
    person = EntityType(PERSON, id_type)
    person.declare(
        name=STRING,
        firstName=STRING,
        lastName=STRING,
        email=STRING,
        phone=STRING,
        department=STRING,
        employeeNumber=STRING,
        note=STRING,
        active=Simple.BOOLEAN,
        status=STATUS,
        validFrom=DATE,
        validUntil=DATE,
        cards=SetType(STRING),
        plates=SetType(STRING),
        groups=SetType(group),
        clearances=MapType(group, STRING),
        tags=ListType(STRING),
        extras=MapType(STRING, STRING),
        manager=person,
        deputy=person,
        friends=ListType(person),
        score=Simple.LONG,
        balance=Simple.DECIMAL,
        floor=INTEGER,
        rating=Simple.DOUBLE,
        visits=ListType(DATE),
        badgeNumbers=SetType(Simple.LONG),
        limits=MapType(INTEGER, Simple.DECIMAL),
        anything=Simple.OBJECT,
    )
    contractor = EntityType("example.Contractor", id_type, supertype=person).declare(company=STRING)
    door_group = EntityType("example.DoorGroup", id_type, supertype=group).declare(door=STRING)
    note = EntityType("example.Note", STRING).declare(
        Property("text", STRING, mandatory=True), Property("code", STRING, unique=True)
    )
    # Shows what the types above cannot: a mandatory reference, a primitive, a float and an ambiguous simple name.
    locker = EntityType("example.Locker", id_type).declare(
        Property("owner", person, mandatory=True), Property("number", INTEGER, primitive=True), width=Simple.FLOAT
    )
    archived_locker = EntityType("example.archive.Locker", id_type)
    types = [group, door_group, person, contractor, note, locker, archived_locker]
    model = Model(types, [STATUS], id_is_global_id=id_type is STRING)
    for path, type_name in sorted(property_types):
        _retype(model, path, _parse_type(model, type_name))
    return model


def _retype(model: Model, path: str, gm_type: GmType) -> None:
    signature, _, name = path.rpartition(".")
    owner = model.entity_types.get(signature or PERSON)
    if owner is None or name not in owner.properties or name in ("id", "globalId", "partition"):
        raise ValueError(f"{path} is not a property whose type can be chosen")
    retyped = replace(owner.properties[name], type=gm_type, primitive=False)
    for entity_type in model.entity_types.values():
        if entity_type.is_a(owner):
            entity_type.declare(retyped)


def _parse_type(model: Model, text: str) -> GmType:
    if found := re.fullmatch(r"(list|set)<([\w.]+)>", text):
        return (ListType if found[1] == "list" else SetType)(_parse_type(model, found[2]))
    if found := re.fullmatch(r"map<([\w.]+), ?([\w.]+)>", text):
        return MapType(_parse_type(model, found[1]), _parse_type(model, found[2]))
    return model.entity_types.get(text) or model.enums.get(text) or Simple(text)
