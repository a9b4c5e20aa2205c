"""The members of areas. Their rules act on perimeter doors alone, and nesting passes nothing on."""

from simulators.genetec.directory import Entity, Link
from simulators.genetec.members import Linked, Member, Property, stored
from simulators.genetec.points import RULES_BY_SIDE, sides_of
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID

USUAL_PERMISSION_LEVEL = 7

_DOOR_LINKS = (Link.PERIMETER_DOOR, Link.CAPTIVE_DOOR)


def add_perimeter_door(site: Site, area: Entity, door: Entity, swapped: bool) -> None:
    site.directory.link(Link.PERIMETER_DOOR, area.guid, door.guid)
    for reader in sides_of(site, door):
        leads_in = (reader.fields["Side"] == "In") != swapped
        site.directory.link(Link.ENTRY_POINT if leads_in else Link.EXIT_POINT, area.guid, reader.guid)


def areas_of(site: Site, door: Entity) -> list[str]:
    return [area for link in _DOOR_LINKS for area in site.directory.owners(link, door.guid)]


def _read_all_doors(site: Site, area: Entity) -> list[str]:
    return [door for link in _DOOR_LINKS for door in site.directory.items(link, area.guid)]


def _read_captive_points(site: Site, area: Entity) -> list[str]:
    doors = (site.directory.entities[guid] for guid in site.directory.items(Link.CAPTIVE_DOOR, area.guid))
    return [reader.guid for door in doors for reader in sides_of(site, door)]


AREA: list[Member] = [
    Property("PerimeterDoors", Linked(Link.PERIMETER_DOOR, ("Door",)).read),
    Property("AllDoors", _read_all_doors),
    Property("EntryAccessPoints", Linked(Link.ENTRY_POINT, ("AccessPoint",)).read),
    Property("ExitAccessPoints", Linked(Link.EXIT_POINT, ("AccessPoint",)).read),
    Property("CaptiveAccessPoints", _read_captive_points),
    Property("CaptiveAreas", Linked(Link.CAPTIVE_AREA, ("Area",)).read),
    Property("HierarchicalParents", Linked(Link.CAPTIVE_AREA, ("Area",), seen_from_item=True).read),
    stored("AccessPermissionLevel", USUAL_PERMISSION_LEVEL),
    stored("ActiveThreatLevel", NO_GUID),
    *RULES_BY_SIDE,
]
