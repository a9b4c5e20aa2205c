"""The members of doors, their sides, elevators, and the rules that lead to them."""

from collections.abc import Callable
from typing import Any

from simulators.genetec.directory import RULE_MEMBERS, Entity, Link
from simulators.genetec.doors import DEFAULT_GRANT_SECONDS, Override
from simulators.genetec.members import Linked, Member, Method, Property, stored
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID, parse_boolean, parse_choice, parse_integer, utc_date

RULE_TYPES = ("Permanent", "Temporary")

_RULE_MEMBERS = Linked(Link.RULE_MEMBER, RULE_MEMBERS)
_SIDE_RULES = Linked(Link.SIDE_RULE, ("AccessRule",))
_CAMERAS = Linked(Link.CAMERA, ("Camera",))


def sides_of(site: Site, door: Entity, which: str = "Both") -> list[Entity]:
    sides = (site.directory.entities[guid] for guid in site.directory.items(Link.DOOR_SIDE, door.guid))
    return [side for side in sides if which in ("Both", side.fields["Side"])]


def add_sides(site: Site, door: Entity) -> None:
    for which in ("In", "Out"):
        name, partitions = f"{door.fields['Name']} - {which}", door.fields.get("Partitions")
        side = site.directory.create("AccessPoint", site.now(), Name=name, Side=which, Partitions=partitions)
        site.directory.link(Link.DOOR_SIDE, door.guid, side.guid)


def set_override(site: Site, door: Entity, unlocked: str, start: str, end: str) -> None:
    site.directory.set(door, "AutoUnlockOverride", Override.parse(unlocked, start, end))


def set_buzzer(site: Site, door: Entity, sounding: str) -> None:
    site.directory.set(door, "BuzzerState", parse_boolean(sounding))


def _read_override(site: Site, door: Entity) -> dict[str, Any] | None:
    if override := site.doors.override(door):
        return {"Unlocked": override.unlocked, "StartTime": utc_date(override.start), "EndTime": utc_date(override.end)}
    return None


def _read_locked(site: Site, door: Entity) -> bool:
    return not site.doors.hardware(door).unlocked


def _report_open(site: Site, door: Entity, is_open: str) -> None:
    """Changes what is reported; the lock does not move."""
    site.doors.hardware(door).is_open = parse_boolean(is_open)
    site.doors.announce(door, "DoorOpen" if site.doors.hardware(door).is_open else "DoorClose")


def _flag_setter(name: str, field: str) -> Method:
    return Method(name, lambda site, entity, on: site.directory.set(entity, field, parse_boolean(on)), 1)


def _on_sides(change: Callable[[Site, Entity, str], None]) -> Callable[..., None]:
    def call(site: Site, door: Entity, rule: str, which: str) -> None:
        for side in sides_of(site, door, parse_choice(which, ("In", "Out", "Both"), "Side")):
            change(site, side, rule)

    return call


def _on_each(change: Callable[[Site, Entity, str], None]) -> Callable[..., None]:
    """For a method that takes one GUID or a list, `{a,b}`."""

    def call(site: Site, rule: Entity, *references: str) -> None:
        for reference in references:
            change(site, rule, reference.strip("{}"))

    return call


def _read_door_rules(site: Site, door: Entity) -> list[str]:
    return list(dict.fromkeys(rule for side in sides_of(site, door) for rule in _SIDE_RULES.read(site, side)))


def _read_rule_members(site: Site, rule: Entity) -> list[Any]:
    guids = _RULE_MEMBERS.read(site, rule)
    if not site.switches.expands_rule_members:
        return guids
    members = (site.directory.entities[guid] for guid in guids)
    return [{"Guid": each.guid, "Name": each.fields.get("Name", ""), "EntityType": each.type} for each in members]


def _read_schedule(site: Site, rule: Entity) -> str:
    guid: str = rule.fields.get("ScheduleGuid", NO_GUID)
    return guid if guid in site.directory.entities else NO_GUID


def _write_schedule(site: Site, rule: Entity, reference: str) -> None:
    guid = None if reference == NO_GUID else site.directory.find(reference, ("Schedule",)).guid
    site.directory.set(rule, "ScheduleGuid", guid)


ACCESS_RULE: list[Member] = [
    stored("AccessRuleType", "Permanent"),
    stored("IsDenyingRule", False, parse_boolean),
    Property("Schedule", _read_schedule, _write_schedule, only_on_request=True),
    Property("ScheduleGuid", _read_schedule),
    Property("Cardholders", _read_rule_members),
    Method("AddCardholders", _on_each(_RULE_MEMBERS.add), 1, 1000),
    Method("RemoveCardholders", _on_each(_RULE_MEMBERS.remove), 1, 1000),
    Method("ClearCardholders", _RULE_MEMBERS.clear),
]
ELEVATOR: list[Member] = [
    Property("Cameras", _CAMERAS.read),
    Method("AddCamera", _CAMERAS.add, 1),
    Method("RemoveCamera", _CAMERAS.remove, 1),
]
DOOR: list[Member] = [
    Property("IsLocked", _read_locked),
    Property("IsOpen", lambda site, door: site.doors.hardware(door).is_open),
    Property("IsOnline", lambda site, door: site.doors.hardware(door).online),
    Property("RunningState", lambda site, door: "Running" if site.doors.hardware(door).online else "Warning"),
    Property("AutoUnlockOverride", _read_override),
    Property("AccessRules", _read_door_rules),
    Property("AccessPoints", Linked(Link.DOOR_SIDE, ("AccessPoint",)).read),
    stored("StandardGrantTimeInSeconds", DEFAULT_GRANT_SECONDS, lambda seconds: parse_integer(seconds, 1, 65535)),
    stored("MaintenanceModeActive", False),
    stored("IsInMaintenance", False),
    Linked(Link.UNLOCK_SCHEDULE, ("Schedule",)).editable("UnlockSchedules", can_be_set=True),
    Method("AddAccessRule", _on_sides(_SIDE_RULES.add), 2),
    Method("RemoveAccessRule", _on_sides(_SIDE_RULES.remove), 2),
    Method("SetAutoUnlockOverride", set_override, 3),
    Method("RemoveAutoUnlockOverride", lambda site, door: site.directory.set(door, "AutoUnlockOverride", None)),
    Method("SetBuzzerState", set_buzzer, 1),
    Method("SetIsOpenAndRaiseEvent", _report_open, 1),
    _flag_setter("SetMaintenanceMode", "MaintenanceModeActive"),
    # Health monitoring: despite its name it leaves the lock alone.
    Method("EnableMaintenance", lambda site, door, *_: site.directory.set(door, "IsInMaintenance", True), 0, 2),
    Method("DisableMaintenance", lambda site, door: site.directory.set(door, "IsInMaintenance", False)),
    *ELEVATOR,
]
DOOR_SIDE: list[Member] = [
    stored("Side"),
    Property("Door", lambda site, side: site.directory.owner(Link.DOOR_SIDE, side.guid)),
    Property("AccessRules", _SIDE_RULES.read),
]
