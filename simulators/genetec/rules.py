"""Access rules: their members, when they are in force, and the end of temporary ones."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from simulators.genetec.coverage import coverage_of
from simulators.genetec.directory import RULE_MEMBERS, Entity, Link
from simulators.genetec.errors import SdkError
from simulators.genetec.groups import identities_of
from simulators.genetec.members import Linked, Member, Method, MultiValue, Property, stored
from simulators.genetec.points import place_of
from simulators.genetec.query import unescape
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID, UNSET_DATE, parse_boolean, parse_date, utc_date, zoneless_date

RULE_TYPES = ("Permanent", "Temporary")

_LAST_DATE = "9999-12-31T23:59:59.9999999"
_SWEEP_INTERVAL = timedelta(minutes=1)


def schedule_of(site: Site, rule: Entity) -> Entity | None:
    return site.directory.entities.get(rule.fields.get("ScheduleGuid", NO_GUID))


def is_in_force(site: Site, rule: Entity, now: datetime) -> bool:
    start, end = rule.fields.get("StartTime"), rule.fields.get("EndTime")
    if (start and now < start) or (end and end <= now):
        return False
    return coverage_of(schedule_of(site, rule)).covers(now)


class EndedRules:
    """Deletes temporary rules some days after their end, or after their creation if they were made already ended."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._swept = datetime.min.replace(tzinfo=UTC)

    def sweep(self) -> None:
        directory, now = self._site.directory, self._site.now()
        if abs(now - self._swept) < _SWEEP_INTERVAL:
            return
        self._swept = now
        ended_by = now - timedelta(days=self._site.switches.keeps_ended_rules_days)
        for rule in list(directory.by_type["AccessRule"].values()):
            if (end := rule.fields.get("EndTime")) and max(end, rule.created) <= ended_by:
                directory.delete(rule)


def _time(name: str, unset: str) -> Property:
    def read(site: Site, rule: Entity) -> str:
        if moment := rule.fields.get(name):
            return utc_date(moment) if site.switches.rule_times_have_zone else zoneless_date(moment)
        return unset

    def write(site: Site, rule: Entity, raw: str) -> None:
        moment = parse_date(unescape(raw))
        if rule.fields.get("AccessRuleType") == "Temporary":
            site.directory.set(rule, name, moment)

    return Property(name, read, write)


def _add_member(site: Site, rule: Entity, member: Entity) -> None:
    directory = site.directory
    if site.switches.adding_to_rule_twice_fails and member.guid in directory.items(Link.RULE_MEMBER, rule.guid):
        raise SdkError("TransactionFailed", f"{member.guid} is already a member of the access rule.")
    is_taken_apart = member.type == "CardholderGroup" and not site.switches.rules_take_groups
    for guid in directory.items(Link.GROUP_MEMBER, member.guid) if is_taken_apart else (member.guid,):
        directory.link(Link.RULE_MEMBER, rule.guid, guid)


def _on_each(change: Callable[[Site, Entity, str], None]) -> Callable[..., None]:
    """For a method that takes one GUID or a list, `{a,b}`."""

    def call(site: Site, rule: Entity, *references: str) -> None:
        for reference in references:
            change(site, rule, reference.strip("{}"))

    return call


def _read_members(site: Site, rule: Entity) -> list[Any]:
    guids = _MEMBERS.read(site, rule)
    if not site.switches.expands_rule_members:
        return guids
    return [_expanded(site, site.directory.entities[guid]) for guid in guids if site.shows_reference(guid)]


def _expanded(site: Site, member: Entity) -> dict[str, Any]:
    if member.guid in site.directory.hidden:
        return {"Guid": member.guid}
    return {"Guid": member.guid, "Name": member.fields.get("Name", ""), "EntityType": member.type}


def _is_member(site: Site, rule: Entity, reference: str) -> bool:
    member = site.directory.find(reference, RULE_MEMBERS)
    identities = identities_of(site, member) if site.switches.is_member_follows_groups else [member.guid]
    return any(guid in site.directory.items(Link.RULE_MEMBER, rule.guid) for guid in identities)


def _read_related(site: Site, rule: Entity) -> list[str]:
    points = site.directory.owners(Link.SIDE_RULE, rule.guid)
    if site.switches.related_access_points == "places":
        return list(dict.fromkeys(place_of(site, point) for point in points))
    return list(points) if site.switches.related_access_points == "points" else []


def write_schedule(site: Site, rule: Entity, reference: str) -> None:
    guid = None if reference == NO_GUID else site.directory.find(reference, ("Schedule",)).guid
    site.directory.set(rule, "ScheduleGuid", guid)


_MEMBERS = Linked(Link.RULE_MEMBER, RULE_MEMBERS, _add_member)

ACCESS_RULE: list[Member] = [
    stored("AccessRuleType", "Permanent"),
    stored("IsDenyingRule", False, parse_boolean),
    stored("IsSystemRule", False),
    Property("ScheduleGuid", lambda site, rule: schedule.guid if (schedule := schedule_of(site, rule)) else NO_GUID),
    _time("StartTime", UNSET_DATE),
    _time("EndTime", _LAST_DATE),
    Property("Cardholders", _read_members),
    Property(
        "Members", _MEMBERS.read, multi_value=MultiValue(_MEMBERS.add, _MEMBERS.remove, _MEMBERS.clear), obsolete=True
    ),
    Property("RelatedAccessPoints", _read_related),
    Method("AddCardholders", _on_each(_MEMBERS.add), 1, 1000),
    Method("RemoveCardholders", _on_each(_MEMBERS.remove), 1, 1000),
    Method("ClearCardholders", _MEMBERS.clear),
    Method("IsMember", _is_member, 1, changes=False),
]
