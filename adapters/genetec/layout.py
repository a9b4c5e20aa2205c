"""A site's rules, doors, areas, groups and schedules, as far as the account can see them."""

import asyncio
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from adapters.genetec import doors, schedules, syntax
from adapters.genetec.blocking import LOCKDOWN_TAG
from adapters.genetec.cardholders import EVERYONE
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.own_rules import RULES_AT_ONCE, Place
from adapters.genetec.schedules import Schedule
from adapters.genetec.sides import ways_in
from gateway.model.errors import TargetError
from gateway.port import concurrently, cut, unreadable

_RULE_FIELDS = ("Name", "Description", "AccessRuleType", "IsDenyingRule", "ScheduleGuid", "Cardholders")
_EDGES = {"In": "EntryAccessPoints", "Out": "ExitAccessPoints"}


@dataclass
class Group:
    name: str
    people: list[str]
    # Groups, and whatever is neither a group nor a person that the account can see.
    others: list[str]


@dataclass(eq=False)
class Rule:
    name: str
    denies: bool
    schedule: Schedule
    start: datetime | None
    end: datetime | None
    members: frozenset[str]
    is_lockdown: bool
    layout: "Layout"

    @cached_property
    def reach(self) -> dict[str, str | None]:
        """Each group that it takes in, with the one through which it does."""
        found: dict[str, str | None] = dict.fromkeys(sorted(self.members - self.layout.people))
        waiting = list(found)
        for group in waiting:
            for inner in self.layout.groups[group].others if group in self.layout.groups else ():
                if inner not in found:
                    found[inner] = group
                    waiting.append(inner)
        return found

    @cached_property
    def is_open_ended(self) -> bool:
        """It takes in something that cannot be read, which may be a group."""
        return not self.reach.keys() <= self.layout.groups.keys()

    def chain(self, group: str) -> list[str]:
        """The names of the groups from this one up to the rule."""
        name, above = self.layout.groups[group].name if group in self.layout.groups else group, self.reach[group]
        return [name, *(self.chain(above) if above else ())]


@dataclass
class Doorway:
    """The way in or the way out of a door, where that has a reader."""

    # By GUID, each with the area that brings it, if one does.
    rules: dict[str, str | None] = field(default_factory=dict)
    # What may bring more rules, and cannot be read.
    hidden: list[str] = field(default_factory=list)
    # It cannot be told whether this is the other way.
    may_be_swapped: bool = False


@dataclass
class Layout:
    doors: dict[str, Row] = field(default_factory=dict)
    doorways: dict[Place, Doorway] = field(default_factory=dict)
    rules: dict[str, Rule] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    people: frozenset[str] = frozenset()
    visitors: frozenset[str] = frozenset()


async def read_layout(client: Client) -> Layout:
    layout = Layout(await client.read(await client.all_of("Door"), doors.ALL_FIELDS))
    await _read_doorways(client, layout)
    await _read_people(client, layout)
    named = [rule for doorway in layout.doorways.values() for rule in doorway.rules]
    rows = await _read_in_fives(client, named, (*_RULE_FIELDS, "StartTime", "EndTime"))
    used = await client.read(syntax.guids([row["ScheduleGuid"] for row in rows.values()]), schedules.FIELDS, {})
    hours = {guid: schedules.parse(row) for guid, row in used.items()}
    for guid, row in rows.items():
        if isinstance(row["IsDenyingRule"], bool) and isinstance(row["Cardholders"], list):
            dated = row["AccessRuleType"] != "Permanent"
            start, end = (syntax.parse_date(row[key]) if dated else None for key in ("StartTime", "EndTime"))
            schedule = hours.get(syntax.guid(row["ScheduleGuid"]) or "", schedules.UNKNOWN)
            members, is_lockdown = frozenset(syntax.guids(row["Cardholders"])), LOCKDOWN_TAG in str(row["Description"])
            layout.rules[guid] = Rule(
                str(row["Name"]), row["IsDenyingRule"], schedule, start, end, members, is_lockdown, layout
            )
    return layout


async def _read_doorways(client: Client, layout: Layout) -> None:
    named = [area for row in layout.doors.values() for area in syntax.guids(row["Areas"])]
    areas = await client.read(named, ["Name", *_EDGES.values()], {})
    ways = ways_in(layout.doors.values(), areas)
    readers: dict[str, Place] = {
        reader: (guid, "in" if side == (ways[guid] or "in") else "out")
        for guid, row in layout.doors.items()
        for side in doors.SIDES
        if (reader := doors.reader_of(row, side))
    }
    points = await client.read(readers, ["AccessRules"], {})
    for reader, place in readers.items():
        own, listed = points.get(reader, {}).get("AccessRules"), syntax.guids(layout.doors[place[0]]["Areas"])
        hidden = [f"the reader {reader}"] * (not isinstance(own, list))
        hidden += [f"the area {area}" for area in listed if area not in areas]
        layout.doorways[place] = Doorway(dict.fromkeys(syntax.guids(own)), hidden, ways[place[0]] is None)
    fetched = await asyncio.gather(*(_rules_of_areas(client, list(areas), side) for side in (*_EDGES, "Both")))
    for guid, area in areas.items():
        for side, edge in _EDGES.items():
            rules = [rule for found in fetched for rule, its_side in found[guid] if its_side in (side, "Both")]
            for point in syntax.guids(area[edge]):
                if point in readers:
                    layout.doorways[readers[point]].rules |= dict.fromkeys(rules, str(area["Name"]))


async def _rules_of_areas(client: Client, areas: Sequence[str], side: str) -> dict[str, list[tuple[str, str]]]:
    """For each area, its rules with their sides. The call changes nothing, but is taken only as a POST."""
    found, segments = {}, {area: syntax.segment(area, [f"FetchAccessRulesForSide({side})"]) for area in areas}
    for some in client.fitting(areas, segments.__getitem__):
        rows = (await client.call("POST", "entity", syntax.COMMA.join(segments[a] for a in some), write=False)).rows
        for area, row in zip(some, rows, strict=True):
            items = [item if isinstance(item, dict) else {"Id": item} for item in row["FetchAccessRulesForSide"]]
            rules = [(syntax.guid(item.get("Id") or item.get("Guid")), item.get("Side", side)) for item in items]
            if not all(rule and its_side in (*_EDGES, "Both") for rule, its_side in rules):
                raise unreadable("an area's rules have an unknown shape").as_harmless()
            found[area] = [(str(rule), its_side) for rule, its_side in rules]
    return found


async def _read_people(client: Client, layout: Layout) -> None:
    try:
        layout.visitors = frozenset(await client.all_of("Visitor"))
    except TargetError as error:
        if not is_refusal(error):  # Without the licence option there are none.
            raise
    layout.people = layout.visitors.union(await client.all_of("Cardholder"))
    listed = [guid for guid in await client.all_of("CardholderGroup") if guid != EVERYONE]
    layout.groups[EVERYONE] = Group("All cardholders", [], [])
    for guid, row in (await _read_in_fives(client, listed, ("Name", "Members"))).items():
        if isinstance(row["Members"], list):
            members = syntax.guids(row["Members"])
            people = [each for each in members if each in layout.people]
            layout.groups[guid] = Group(str(row["Name"]), people, [g for g in members if g not in layout.people])


async def _read_in_fives(client: Client, guids: Iterable[str], fields: Collection[str]) -> dict[str, Row]:
    """Those that are refused are left out, like those that are hidden."""
    parts = await concurrently(
        lambda some: client.read(some, list(fields), {}),
        cut(dict.fromkeys(guids), RULES_AT_ONCE),
        client.config.max_connections,
    )
    return {guid: row for part in parts for guid, row in part.items()}
