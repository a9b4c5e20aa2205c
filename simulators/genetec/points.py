"""Access points: those of doors, areas and elevators, and the rules that are attached to them."""

from collections.abc import Collection
from typing import Any

from simulators.genetec.directory import ALWAYS, RULE_MEMBERS, Entity, Link
from simulators.genetec.members import Linked, Member, Method, MultiValue, Property, stored
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID, parse_choice

SIDES = ("In", "Out")
READERS = ("CardReader", "PlateReader")

_TAKE_RULES = (*READERS, "AreaDirection")
_DOOR_SIDE_NAMES = {"In": "Alpha", "Out": "Omega"}
_AREA_LINKS = {"In": Link.ENTRY_POINT, "Out": Link.EXIT_POINT}


def points_of(site: Site, place: Entity, which: str = "Both") -> list[Entity]:
    points = (site.directory.entities[guid] for guid in site.directory.items(Link.ACCESS_POINT, place.guid))
    return [point for point in points if which in ("Both", point.fields["Side"])]


def sides_of(site: Site, place: Entity, which: str = "Both") -> list[Entity]:
    """The points that stand for a side: a door's readers, or an area's directions."""
    return [point for point in points_of(site, place, which) if point.fields["AccessPointType"] in _TAKE_RULES]


def add_point(site: Site, place: Entity, kind: str, side: str) -> Entity:
    point = site.directory.create(
        "AccessPoint",
        site.now(),
        Name=f"{place.fields['Name']} - {side}" + ("" if kind in _TAKE_RULES else f" - {kind}"),
        AccessPointType=kind,
        Side=side,
        Partitions=place.fields.get("Partitions"),
    )
    site.directory.link(Link.ACCESS_POINT, place.guid, point.guid)
    return point


def add_sides(site: Site, door: Entity, readers: Collection[str] = SIDES, reader_type: str = "CardReader") -> None:
    for side in SIDES:
        if side in readers:
            add_point(site, door, reader_type, side)
    add_point(site, door, "EntrySensor", "In")
    add_point(site, door, "Rex", "Out")


def add_directions(site: Site, area: Entity) -> None:
    for side in SIDES:
        add_point(site, area, "AreaDirection", side)


def rules_at(site: Site, point: Entity, with_areas: bool = True) -> list[str]:
    """The point's own rules, then those of the areas that it leads into or out of."""
    directory = site.directory
    rules = list(directory.items(Link.SIDE_RULE, point.guid))
    if with_areas:
        for side, link in _AREA_LINKS.items():
            for area in directory.owners(link, point.guid):
                for direction in sides_of(site, directory.entities[area], side):
                    rules += directory.items(Link.SIDE_RULE, direction.guid)
    return list(dict.fromkeys(rules))


def attach(site: Site, place: Entity, rule: Entity, side: str) -> None:
    """A side without a reader takes nothing, and nothing says so."""
    for point in sides_of(site, place, side):
        site.directory.link(Link.SIDE_RULE, point.guid, rule.guid)
    if side == "Both":
        site.directory.link(Link.RULE_ON_BOTH_SIDES, place.guid, rule.guid)


def default_rule(site: Site, point: Entity) -> Entity:
    """The system rule that holds whoever is assigned on the point itself. It is made when first needed."""
    directory = site.directory
    for guid in directory.items(Link.DEFAULT_RULE, point.guid):
        return directory.entities[guid]
    name = f"Default rule: {point.fields['Name']}"
    rule = directory.create("AccessRule", site.now(), Name=name, ScheduleGuid=ALWAYS, IsSystemRule=True)
    for link in (Link.DEFAULT_RULE, Link.SIDE_RULE):
        directory.link(link, point.guid, rule.guid)
    return rule


def place_of(site: Site, point: str) -> str:
    return site.directory.owner(Link.ACCESS_POINT, point) or NO_GUID


def _detach_from_point(site: Site, point: Entity, rule: Entity) -> None:
    site.directory.unlink(Link.SIDE_RULE, point.guid, rule.guid)
    site.directory.unlink(Link.RULE_ON_BOTH_SIDES, place_of(site, point.guid), rule.guid)


def _parse_side(text: str) -> str:
    side = parse_choice(text, (*SIDES, "Both", "Default"), "Side")
    return "Both" if side == "Default" else side


def _add_rule(site: Site, place: Entity, reference: str, which: str = "Both") -> None:
    attach(site, place, site.directory.find(reference, ("AccessRule",)), _parse_side(which))


def _remove_rule(site: Site, place: Entity, reference: str, which: str = "Both") -> None:
    rule, side = site.directory.find(reference, ("AccessRule",)), _parse_side(which)
    if side != "Both" and rule.guid in site.directory.items(Link.RULE_ON_BOTH_SIDES, place.guid):
        if site.switches.removing_one_of_both_sides == "ignored":
            return
        if site.switches.removing_one_of_both_sides == "removes_both":
            side = "Both"
    for point in sides_of(site, place, side):
        _detach_from_point(site, point, rule)


def _read_point_rules(site: Site, point: Entity) -> list[str]:
    return rules_at(site, point, site.switches.repeats_area_rules)


def _read_place_rules(site: Site, place: Entity) -> list[str]:
    return list(dict.fromkeys(rule for point in sides_of(site, place) for rule in _read_point_rules(site, point)))


def _fetch_for_side(site: Site, place: Entity, which: str) -> list[Any]:
    asked = "None" if which.lower() == "none" else _parse_side(which)
    on_both = site.directory.items(Link.RULE_ON_BOTH_SIDES, place.guid)
    attached = dict.fromkeys(
        (rule, "Both" if rule in on_both else point.fields["Side"])
        for point in sides_of(site, place, asked if asked in SIDES else "Both")
        for rule in _read_point_rules(site, point)
        if site.shows_reference(rule)
    )
    includes_both, key = site.switches.one_side_includes_both, site.switches.side_rule_shape
    return [
        rule if key == "text" else {key: rule, "Side": side}
        for rule, side in attached
        if asked in (side, "None") or (side == "Both" and includes_both)
    ]


def _read_side(site: Site, point: Entity) -> str:
    side: str = point.fields["Side"]
    return side if point.fields["AccessPointType"] in ("AreaDirection", "Floor") else _DOOR_SIDE_NAMES[side]


def _read_door(site: Site, point: Entity) -> str:
    place = place_of(site, point.guid)
    return place if place in site.directory.by_type["Door"] else NO_GUID


def _assign(site: Site, point: Entity, reference: str) -> None:
    member = site.directory.find(reference, RULE_MEMBERS)
    site.directory.link(Link.RULE_MEMBER, default_rule(site, point).guid, member.guid)


_OWN_RULES = Linked(Link.SIDE_RULE, ("AccessRule",), disconnect=_detach_from_point)

RULES_BY_SIDE: list[Member] = [
    Property("AccessRules", _read_place_rules),
    Method("AddAccessRule", _add_rule, 1, 2),
    Method("RemoveAccessRule", _remove_rule, 1, 2),
    Method("FetchAccessRulesForSide", _fetch_for_side, 1, changes=False, needs_post=True),
]
ACCESS_POINT: list[Member] = [
    stored("AccessPointType"),
    Property("AccessPointSide", _read_side),
    Property("AccessPointGroup", lambda site, point: place_of(site, point.guid)),
    Property("Door", _read_door),
    Property(
        "AccessRules", _read_point_rules, multi_value=MultiValue(_OWN_RULES.add, _OWN_RULES.remove, _OWN_RULES.clear)
    ),
    Method("AddCardholder", _assign, 1),
]
