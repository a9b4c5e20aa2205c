"""The members of doors and elevators."""

from typing import Any

from simulators.genetec.areas import USUAL_PERMISSION_LEVEL, areas_of
from simulators.genetec.directory import Entity, Link
from simulators.genetec.doors import DEFAULT_GRANT_SECONDS, Override
from simulators.genetec.members import Linked, Member, Method, Property, stored
from simulators.genetec.points import RULES_BY_SIDE, sides_of
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID, parse_boolean, parse_integer, utc_date

_CAMERAS = Linked(Link.CAMERA, ("Camera",))


def set_override(site: Site, door: Entity, unlocked: str, start: str, end: str) -> None:
    site.directory.set(door, "AutoUnlockOverride", Override.parse(unlocked, start, end))


def set_buzzer(site: Site, door: Entity, sounding: str) -> None:
    site.directory.set(door, "BuzzerState", parse_boolean(sounding))


def _read_override(site: Site, door: Entity) -> dict[str, Any] | None:
    if override := site.doors.override(door, site.now()):
        return {
            "IsUnlocking": override.unlocked,
            "StartTime": utc_date(override.start),
            "EndTime": utc_date(override.end),
        }
    return None


def _read_locked(site: Site, door: Entity) -> bool:
    return not site.doors.hardware(door).unlocked


def _report_open(site: Site, door: Entity, is_open: str) -> None:
    """Changes what is reported; the lock does not move."""
    site.doors.hardware(door).is_open = parse_boolean(is_open)
    site.doors.announce(door, "DoorOpen" if site.doors.hardware(door).is_open else "DoorClose")


def _flag_setter(name: str, field: str) -> Method:
    return Method(name, lambda site, entity, on: site.directory.set(entity, field, parse_boolean(on)), 1)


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
    Property("Areas", areas_of),
    Property("DoorSides", lambda site, door: [reader.guid for reader in sides_of(site, door)], obsolete=True),
    Property("Units", lambda _, door: [door.fields["PreferredUnit"]] if "PreferredUnit" in door.fields else []),
    stored("PreferredUnit", NO_GUID),
    stored("AccessPermissionLevel", USUAL_PERMISSION_LEVEL),
    Property("AccessPoints", Linked(Link.ACCESS_POINT, ("AccessPoint",)).read),
    stored("StandardGrantTimeInSeconds", DEFAULT_GRANT_SECONDS, lambda seconds: parse_integer(seconds, 1, 65535)),
    stored("MaintenanceModeActive", False),
    stored("IsInMaintenance", False),
    Linked(Link.UNLOCK_SCHEDULE, ("Schedule",)).editable("UnlockSchedules", can_be_set=True),
    Linked(Link.UNLOCK_EXCEPTION, ("Schedule",)).editable("UnlockExceptionSchedules", can_be_set=True),
    *RULES_BY_SIDE,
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
