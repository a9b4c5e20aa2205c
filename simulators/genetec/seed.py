"""The site as it is at the first start. Where the vendor's guide uses a GUID in its examples, so does this."""

from collections.abc import Collection
from datetime import date
from typing import Any

from simulators.genetec import custom_fields
from simulators.genetec.coverage import ALL_DAY, WEEKDAYS, WHOLE_DAY, Coverage
from simulators.genetec.directory import (
    ALL_CARDHOLDERS,
    ALL_OPEN_RULE,
    ALL_VISITORS,
    ALWAYS,
    LOCKDOWN_RULE,
    ROOT_PARTITION,
    SYSTEM_CONFIGURATION,
    Entity,
    Link,
)
from simulators.genetec.points import SIDES, add_point, add_sides, sides_of
from simulators.genetec.site import Site

FRONT_DOOR = "201c7625-97b6-4ea6-a4d6-ff5cf279cdb4"
LOADING_DOCK = "1c9ae058-d65e-44b6-8a03-8ae663e15963"
EMPLOYEES = "e3b10a57-6c2d-4f18-9a40-7d5c1b8e2f01"
EMPLOYEES_RULE = "7a4f92c6-1e85-4b3d-8c67-2f90d3a5e402"
OFFICE_HOURS = "fdc60e2e-5c02-41fc-9ea2-5aa57f30cfb1"
WEEKENDS = "a8a69df6-2ba5-4434-bf7f-4a4d911d56b2"
HOLIDAYS = "4d27c8b9-90f3-4e56-b1a8-63e5f7c0d903"
EVENINGS = "38b5f1e7-6a02-4d94-8f3c-e19d7a40c209"
ELEVATOR = "ba98dc20-dc61-48ec-b70f-71c987777401"
CAMERA = "fcbbe59a-7036-4dc7-ae5a-2e4a23011e0c"
ALARM = "63e17dc2-0c51-4667-b8e3-1894d652558f"
OPERATOR = "91c5e0d4-7b38-42a9-a5f1-08b6c4d7e304"
LOCKER_DESCRIPTOR = "5f83b6a1-2d49-47c0-9e7b-c41a08f6b205"
ACCESS_MANAGER = "b60d47f8-35ac-4971-82de-9a1f5e3c7d06"
CONTROLLER = "2c9e15a3-f874-40b6-bd29-57d8a6e1f407"
TENANT_PARTITION = "6e0b93d2-48c7-4a15-b3f9-d27a5c81e608"

_OFFICE_HOURS = Coverage.of("weekly", {day: [("08:00", "17:00")] for day in WEEKDAYS[:5]})
_WEEKENDS = Coverage.of("weekly", dict.fromkeys(WEEKDAYS[5:], WHOLE_DAY))
_HOLIDAYS = Coverage.of("specific", {date(2024, 12, 25): WHOLE_DAY, date(2025, 1, 1): WHOLE_DAY})
_EVENINGS = Coverage.of("daily", {None: [("18:00", "22:00")]})
_SYSTEM_RULE = {"ScheduleGuid": ALWAYS, "IsSystemRule": True}

_ENTITIES: list[tuple[str, str, str, dict[str, Any]]] = [
    (ALWAYS, "Schedule", "Always", {"Coverage": ALL_DAY}),
    (SYSTEM_CONFIGURATION, "SystemConfiguration", "System configuration", {}),
    (ROOT_PARTITION, "Partition", "Root partition", {}),
    (TENANT_PARTITION, "Partition", "Tenant", {}),
    (ALL_CARDHOLDERS, "CardholderGroup", "All cardholders", {}),
    (ALL_VISITORS, "CardholderGroup", "All visitors", {}),
    (LOCKDOWN_RULE, "AccessRule", "Lockdown rule", {**_SYSTEM_RULE, "IsDenyingRule": True}),
    (ALL_OPEN_RULE, "AccessRule", "All open rule", _SYSTEM_RULE),
    (EMPLOYEES, "CardholderGroup", "Employees", {"LogicalId": 1}),
    (EMPLOYEES_RULE, "AccessRule", "Employees at all doors", {"LogicalId": 1, "ScheduleGuid": ALWAYS}),
    (OFFICE_HOURS, "Schedule", "Office hours", {"LogicalId": 1, "Coverage": _OFFICE_HOURS}),
    (WEEKENDS, "Schedule", "Weekends", {"LogicalId": 2, "Coverage": _WEEKENDS}),
    (HOLIDAYS, "Schedule", "Holidays", {"LogicalId": 3, "Coverage": _HOLIDAYS}),
    (EVENINGS, "Schedule", "Evenings", {"LogicalId": 4, "Coverage": _EVENINGS}),
    (ELEVATOR, "Elevator", "Main elevator", {"LogicalId": 1}),
    (CAMERA, "Camera", "Lobby camera", {"LogicalId": 1}),
    (ALARM, "Alarm", "Intrusion", {"LogicalId": 1}),
    (OPERATOR, "User", "Operator", {"LogicalId": 1}),
    (LOCKER_DESCRIPTOR, "CustomEntityTypeDescriptor", "Locker", {}),
    (ACCESS_MANAGER, "Role", "Access Manager", {}),
    (CONTROLLER, "Unit", "Door controller", {}),
]
_CUSTOM_FIELDS = [
    ("Cardholder", "BuildingCode", "Text"),
    ("Cardholder", "Department", "Text"),
    ("Cardholder", "EmployeeNumber", "Text"),
    ("Door", "BuildingCode", "Text"),
    # The vendor's examples use these three without saying what they are.
    ("Door", "CustomField1", "Text"),
    ("Door", "Note", "Text"),
    ("Door", "IsEnabled", "Boolean"),
]


def populate(site: Site) -> None:
    directory = site.directory
    for guid, entity_type, name, fields in _ENTITIES:
        directory.create(entity_type, site.now(), guid, Name=name, **fields)
    for entity_type, name, value_type in _CUSTOM_FIELDS:
        custom_fields.define(site, entity_type, name, value_type)
    for rule in (LOCKDOWN_RULE, ALL_OPEN_RULE):
        directory.link(Link.RULE_MEMBER, rule, ALL_CARDHOLDERS)
    directory.link(Link.RULE_MEMBER, EMPLOYEES_RULE, EMPLOYEES)
    for door in (add_door(site, "Front door", 1, FRONT_DOOR), add_door(site, "Loading dock", 2, LOADING_DOCK)):
        for side in sides_of(site, door):
            directory.link(Link.SIDE_RULE, side.guid, EMPLOYEES_RULE)
    add_point(site, directory.entities[ELEVATOR], "Floor", "None")


def add_door(
    site: Site,
    name: str,
    logical_id: int,
    guid: str | None,
    readers: Collection[str] = SIDES,
    reader_type: str = "CardReader",
) -> Entity:
    door = site.directory.create("Door", site.now(), guid, Name=name, LogicalId=logical_id, PreferredUnit=CONTROLLER)
    add_sides(site, door, readers, reader_type)
    return door
