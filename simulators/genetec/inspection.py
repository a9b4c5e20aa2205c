"""The truth about the site, for tests: no switch hides or reshapes anything here."""

from typing import Any

from simulators.genetec import custom_fields, partitions, schema
from simulators.genetec.directory import Entity, Link
from simulators.genetec.people import format_of
from simulators.genetec.site import Site

_LISTS = {"Cardholder": "cardholders", "Credential": "credentials", "CardholderGroup": "groups", "Door": "doors"}


def dump(site: Site) -> dict[str, Any]:
    site.doors.settle_all()
    lists: dict[str, list[dict[str, Any]]] = {name: [] for name in (*_LISTS.values(), "others")}
    for entity in site.directory.entities.values():
        lists[_LISTS.get(entity.type, "others")].append(_record(site, entity))
    return lists


def _record(site: Site, entity: Entity) -> dict[str, Any]:
    record = schema.read_all(site, entity) | {"Partitions": partitions.partitions_of(site, entity)}
    for field in site.directory.custom_fields[entity.type].values():
        record[field.name] = custom_fields.value_of(entity, field)
    if value := format_of(entity):
        record["Format"] = value.describe()
    elif entity.type == "CardholderGroup":
        record["Members"] = list(site.directory.items(Link.GROUP_MEMBER, entity.guid))
    elif entity.type == "AccessRule":
        record["Cardholders"] = list(site.directory.items(Link.RULE_MEMBER, entity.guid))
        record["RelatedAccessPoints"] = list(site.directory.owners(Link.SIDE_RULE, entity.guid))
    elif entity.type == "AccessPoint":
        record["AccessRules"] = list(site.directory.items(Link.SIDE_RULE, entity.guid))
    elif entity.type == "Door":
        hardware = site.doors.hardware(entity)
        buzzing = entity.fields.get("BuzzerState", False)
        record |= {"openings": hardware.openings, "unlocked": hardware.unlocked, "buzzing": buzzing}
    return record
