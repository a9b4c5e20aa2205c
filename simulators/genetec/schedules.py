"""The members of schedules. Their hours can be read, tested and emptied, but not written."""

from simulators.genetec.coverage import NEVER, coverage_of
from simulators.genetec.directory import Entity
from simulators.genetec.errors import invalid_operation
from simulators.genetec.members import Member, Method, MultiValue, Property, stored
from simulators.genetec.site import Site
from simulators.genetec.values import parse_date


def rules_using(site: Site, schedule: Entity) -> list[str]:
    rules = site.directory.by_type["AccessRule"].values()
    return [rule.guid for rule in rules if rule.fields.get("ScheduleGuid") == schedule.guid]


def _is_time_covered(site: Site, schedule: Entity, moment: str) -> bool:
    return coverage_of(schedule).covers(parse_date(moment), site.switches.range_end_is_covered)


def _write_hours(site: Site, schedule: Entity, raw: str = "") -> None:
    if site.switches.coverage_writes == "refused":
        raise invalid_operation("The coverage of a schedule cannot be changed.")


SCHEDULE: list[Member] = [
    stored("EntitySubType", 1),
    Property(
        "Coverage",
        lambda site, schedule: coverage_of(schedule).describe(site.switches),
        _write_hours,
        MultiValue(_write_hours, _write_hours, _write_hours),
    ),
    Property("AccessRules", rules_using),
    Method("IsTimeCovered", _is_time_covered, 1, changes=False),
    Method("Reset", lambda site, schedule: site.directory.set(schedule, "Coverage", NEVER)),
]
