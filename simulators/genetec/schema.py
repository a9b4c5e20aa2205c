"""Which members each entity type has, and reading them."""

from typing import Any

from simulators.genetec import areas, custom_fields, groups, partitions, people, points, premises, rules, schedules
from simulators.genetec.directory import ENTITY_TYPES, Entity, Link
from simulators.genetec.errors import SdkError, no_such_member
from simulators.genetec.members import Member, Method, Property, stored, text, texts
from simulators.genetec.site import Site
from simulators.genetec.values import local_date, parse_integer, utc_date


def _write_logical_id(site: Site, entity: Entity, raw: str) -> None:
    number = parse_integer(raw, 1) if raw else None
    if any(other is not entity for other in site.directory.indexed("LogicalId", (entity.type, number))):
        raise SdkError("LogicalIdInUse", f"Logical id {number} is already used by another {entity.type}.")
    site.directory.set(entity, "LogicalId", number)


def _read_whole_holder(site: Site, credential: Entity) -> dict[str, Any] | None:
    holder = site.directory.owner(Link.HELD_CREDENTIAL, credential.guid)
    return _inlined(site, site.directory.entities[holder] if holder else None)


def _read_whole_schedule(site: Site, rule: Entity) -> dict[str, Any] | None:
    return _inlined(site, rules.schedule_of(site, rule))


def _door_side(side: str) -> Property:
    def read(site: Site, door: Entity) -> dict[str, Any]:
        found = {each.fields["AccessPointType"]: each for each in points.points_of(site, door, side)}
        if readers := points.sides_of(site, door, side):
            found["Reader"] = readers[0]
        return {key: _inlined(site, found.get(key)) for key in ("Reader", "Rex", "EntrySensor")}

    return Property(f"DoorSide{side}", read, only_on_request=True)


def _inlined(site: Site, entity: Entity | None) -> dict[str, Any] | None:
    return read_visible(site, entity) if entity and entity.guid not in site.directory.hidden else None


def _without_hidden(site: Site, value: Any) -> Any:
    if site.switches.lists_name_hidden_entities or not isinstance(value, list):
        return value
    return [each for each in value if not isinstance(each, str) or site.shows_reference(each)]


_BASE: list[Member] = [
    Property("Guid", lambda _, entity: entity.guid),
    Property("EntityType", lambda _, entity: entity.type),
    text("Name"),
    text("Description"),
    Property("LogicalId", lambda _, entity: entity.fields.get("LogicalId"), _write_logical_id),
    Property("CreatedOn", lambda _, entity: utc_date(entity.created)),
    Property("ModifiedOn", lambda _, each: local_date(each.fields.get("ModifiedOn", each.created)), obsolete=True),
    *partitions.ANY_ENTITY,
]
_SPECIFIC: dict[str, list[Member]] = {
    "Cardholder": people.CARDHOLDER,
    "Visitor": people.CARDHOLDER,
    "Credential": [*people.CREDENTIAL, Property("Cardholder", _read_whole_holder, only_on_request=True)],
    "CardholderGroup": groups.GROUP,
    "Partition": partitions.PARTITION,
    "AccessRule": [
        *rules.ACCESS_RULE,
        Property("Schedule", _read_whole_schedule, rules.write_schedule, only_on_request=True),
    ],
    "Schedule": schedules.SCHEDULE,
    "Area": areas.AREA,
    "Door": [*premises.DOOR, *map(_door_side, points.SIDES)],
    "AccessPoint": points.ACCESS_POINT,
    "Elevator": premises.ELEVATOR,
    "Alarm": [stored("Priority", 1, lambda priority: parse_integer(priority, 1, 255))],
    "CustomEntity": [stored("CustomEntityType")],
    "User": [text("FirstName"), text("LastName"), texts("Emails")],
    "SystemConfiguration": [Property("CustomFields", custom_fields.describe_definitions)],
}
_MEMBERS = {kind: {member.name.lower(): member for member in _BASE + _SPECIFIC.get(kind, [])} for kind in ENTITY_TYPES}


def find_property(site: Site, entity: Entity, name: str) -> Property:
    member = _MEMBERS[entity.type].get(name.lower())
    if isinstance(member, Property):
        return member
    if field := site.directory.custom_fields[entity.type].get(name):
        return custom_fields.as_property(field)
    raise no_such_member("Property", name)


def find_method(entity: Entity, name: str) -> Method:
    member = _MEMBERS[entity.type].get(name.lower())
    if isinstance(member, Method):
        return member
    raise no_such_member("Method", name)


def project(site: Site, entity: Entity, path: str) -> tuple[str, Any]:
    """The key and the value that reading `path`, such as `Name` or `Status.State`, puts into a result."""
    first, *steps = path.split(".")
    found = find_property(site, entity, first)
    names, value = [found.name], _without_hidden(site, found.read(site, entity))
    for step in steps:
        inner = value if isinstance(value, dict) else {step: None} if value is None else {}
        name = next((key for key in inner if key.lower() == step.lower()), None)
        if name is None:
            raise no_such_member("Property", path)
        names.append(name)
        value = inner[name]
    if site.switches.echoes_key_casing:
        names = [first, *steps]
    return names[-1] if site.switches.dotted_keys == "last" else ".".join(names), value


def read_all(site: Site, entity: Entity) -> dict[str, Any]:
    return {
        member.name: member.read(site, entity)
        for member in _MEMBERS[entity.type].values()
        if isinstance(member, Property) and not member.only_on_request
    }


def read_visible(site: Site, entity: Entity) -> dict[str, Any]:
    return {name: _without_hidden(site, value) for name, value in read_all(site, entity).items()}


def read_basic(site: Site, entity: Entity) -> dict[str, Any]:
    return {member.name: member.read(site, entity) for member in _BASE if isinstance(member, Property)}


def obsolete_members(entity: Entity) -> list[str]:
    return [each.name for each in _MEMBERS[entity.type].values() if isinstance(each, Property) and each.obsolete]
