"""The fields that a site adds to an entity type."""

import re
from collections.abc import Callable
from typing import Any
from uuid import uuid4

from simulators.genetec.directory import CustomField, Entity, parse_entity_type
from simulators.genetec.errors import SdkError, invalid_operation, invalid_value, no_setter
from simulators.genetec.members import Property, parse_text
from simulators.genetec.site import Site
from simulators.genetec.values import INT32_MAX, parse_boolean, parse_choice, parse_date, parse_integer, utc_date

_DECIMAL = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?")


def _parse_decimal(text: str) -> float:
    if not _DECIMAL.fullmatch(text):
        raise invalid_value(text, "Decimal")
    return float(text)


_PARSERS: dict[str, Callable[[str], Any]] = {
    "Text": str,
    "Numeric": lambda text: parse_integer(text, -INT32_MAX - 1),
    "Decimal": _parse_decimal,
    "Boolean": parse_boolean,
    "Date": lambda text: utc_date(parse_date(text)),
    "DateTime": lambda text: utc_date(parse_date(text)),
}
_EMPTY_VALUES = {"Text": "", "Numeric": 0, "Decimal": 0.0, "Boolean": False}


def define(
    site: Site, entity_type: str, name: str, value_type: str = "Text", default: str = "", *, mandatory: bool = False
) -> CustomField:
    entity_type, value_type = parse_entity_type(entity_type), parse_choice(value_type, _PARSERS, "ValueType")
    defined = site.directory.custom_fields[entity_type]
    if name in defined:
        raise SdkError("AlreadyExist", f"Custom field '{name}' already exists for {entity_type}.")
    value = _PARSERS[value_type](default) if default else _EMPTY_VALUES.get(value_type)
    defined[name] = CustomField(str(uuid4()), name, entity_type, value_type, value, mandatory)
    return defined[name]


def undefine(site: Site, entity_type: str, name: str) -> None:
    field = named(site, parse_entity_type(entity_type), name)
    del site.directory.custom_fields[field.entity_type][name]


def named(site: Site, entity_type: str, name: str) -> CustomField:
    """Unlike a built-in member, a custom field answers only to its exact name."""
    if field := site.directory.custom_fields[entity_type].get(name):
        return field
    raise invalid_operation(f"Custom field '{name}' is not defined for {entity_type}.")


def all_defined(site: Site) -> list[CustomField]:
    return [field for fields in site.directory.custom_fields.values() for field in fields.values()]


def value_of(entity: Entity, field: CustomField) -> Any:
    return entity.fields.get(field.guid, field.default)


def set_value(site: Site, entity: Entity, field: CustomField, text: str) -> None:
    value = _PARSERS[field.value_type](text) if text else _EMPTY_VALUES.get(field.value_type)
    site.directory.set(entity, field.guid, value)


def as_property(field: CustomField) -> Property:
    def write(site: Site, entity: Entity, raw: str) -> None:
        if not site.switches.inline_custom_field_writes:
            raise no_setter(field.name)
        set_value(site, entity, field, parse_text(raw, site.switches))

    return Property(field.name, lambda _, entity: value_of(entity, field), write)


def check_mandatory(site: Site, entity: Entity) -> None:
    for field in site.directory.custom_fields[entity.type].values():
        if field.mandatory and value_of(entity, field) in ("", None):
            raise SdkError("TransactionFailed", f"The mandatory custom field '{field.name}' has no value.")


def describe_definitions(site: Site, system: Entity) -> list[dict[str, Any]]:
    return [
        {
            "Guid": field.guid,
            "Name": field.name,
            "EntityType": field.entity_type,
            "ValueType": field.value_type,
            "Unique": False,
            "Mandatory": field.mandatory,
        }
        for field in all_defined(site)
    ]
