"""The gateway's own groups and access rules: finding them by their mark, and each step of making and removing one."""

import asyncio
import re
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from adapters.genetec.doors import SIDES, read_doors, reader_of
from adapters.genetec.markers import Markers
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.port import Side, cut

GROUP, RULE = "CardholderGroup", "AccessRule"
DOOR_FIELDS = ("EntityType", "Name", "Areas", *SIDES.values())
# A rule's members may come as whole entities.
RULES_AT_ONCE = 5
_RULE_FIELDS = ("IsDenyingRule", "ScheduleGuid", "Cardholders", "RelatedAccessPoints")
_NOTE = "Kept by access-gateway. Changes made here are undone."
_MADE_FOR = re.compile(r"\(doors ([0-9a-f]{12})\)")

# The GUID of a door, and a side of it. For an area or any other place the side is None.
Place = tuple[str, Side | None]


@dataclass(frozen=True)
class Settings:
    denies: bool | None
    schedule: str | None
    members: frozenset[str]


@dataclass
class Own:
    """What bears one tag. A create whose reply was lost can leave several of a kind."""

    name: str = ""
    groups: list[str] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)
    # A digest of the doors for which they were made.
    made_for: str | None = None


class OwnRules:
    def __init__(self, client: Client, site: str) -> None:
        self.client, self.markers = client, Markers(site)
        # A search may not find them yet.
        self._created: set[str] = set()
        self._searchable_at = 0.0

    async def listing(self, tag: str | None = None, candidates: Iterable[str] = ()) -> dict[str, Own]:
        """The candidates are looked at even if the search, which can lag, does not find them."""
        await asyncio.sleep(self._searchable_at - time.monotonic())
        marker = self.markers.marker(tag) or self.markers.prefix
        found = await self.client.search("EntityConfiguration", f"EntityTypes@{GROUP}@{RULE}", f"Description={marker}")
        guids = sorted({*found, *self._created, *candidates})
        rows = await self.client.read(guids, ["EntityType", "Name", "Description"])
        by_tag: dict[str, Own] = {}
        self._created -= {*found, *(self._created - rows.keys())}
        for guid, row in sorted(rows.items()):
            if (own_tag := self.markers.read(str(row["Description"] or "")).tag) and tag in (None, own_tag):
                own = by_tag.setdefault(own_tag, Own(str(row["Name"])))
                (own.groups if row["EntityType"] == GROUP else own.rules).append(guid)
                own.made_for = own.made_for or next(iter(_MADE_FOR.findall(str(row["Description"]))), None)
        return by_tag

    async def create(self, kind: str, tag: str, name: str, *more: str, made_for: str | None = None) -> str:
        description = f"{self.markers.marker(tag)} {_NOTE}" + f" (doors {made_for})" * bool(made_for)
        terms = [f"Name={syntax.escape(name)}", f"Description={syntax.escape(description)}", *more]
        try:
            (row,) = await self.client.entities("POST", [syntax.segment(f"NewEntity({kind})", terms)], may_grant=False)
        except Unanswered:
            self._searchable_at = time.monotonic() + self.client.config.search_delay
            raise
        self._created.add(guid := str(syntax.guid(row)))
        return guid

    async def rules(self, guids: Iterable[str]) -> dict[str, Row]:
        found: dict[str, Row] = {}
        for some in cut(guids, RULES_AT_ONCE):
            found |= await self.client.read(some, _RULE_FIELDS)
        return found

    async def configure(self, rule: str, held: Settings, wanted: Settings) -> None:
        """Members come last, once the rest has read back: what a new rule does by default is not known."""
        if held.members - wanted.members:
            await self.post([(rule, "ClearCardholders()")], may_grant=False)
        if (held.denies, held.schedule) != (wanted.denies, wanted.schedule):
            await self.post([(rule, f"Schedule={wanted.schedule},IsDenyingRule={str(wanted.denies).lower()}")])
        held = await self._settings(rule)
        if (held.denies, held.schedule) == (wanted.denies, wanted.schedule):
            await self.post([(rule, f"AddCardholders({each})") for each in sorted(wanted.members - held.members)])
            held = await self._settings(rule)
        if held != wanted:
            await self.post([(rule, "ClearCardholders()")], may_grant=False)
            raise TargetError(Code.INVALID_VALUE, "the server accepted the rule, but holds something else", "groups")

    async def places(self, rule: Row, doors: Collection[str]) -> set[Place]:
        """Where a rule is attached: as far as it says so itself, and at these doors."""
        related, guid = syntax.guids(rule["RelatedAccessPoints"]), syntax.guid(rule)
        kinds = {key: row["EntityType"] for key, row in (await self.client.read(related, ["EntityType"])).items()}
        points = await self.client.read([g for g, kind in kinds.items() if kind == "AccessPoint"], ["AccessPointGroup"])
        owners = {syntax.guid(points[g]["AccessPointGroup"]) or g if g in points else g for g in related}
        rows = await read_doors(self.client, sorted({*owners, *doors}), DOOR_FIELDS)
        attached = {place for place, rules in (await self.rules_at(rows.values())).items() if guid in rules}
        return attached | {(owner, None) for owner in owners - rows.keys()}

    async def rules_at(self, doors: Iterable[Row]) -> dict[Place, list[str]]:
        """For each side whose reader can be read. The reader itself is asked, since that is what decides."""
        readers = {reader: (str(syntax.guid(row)), s) for row in doors for s in SIDES if (reader := reader_of(row, s))}
        rows = await self.client.read(readers, ["AccessRules"])
        listed = {reader: row["AccessRules"] for reader, row in rows.items() if isinstance(row["AccessRules"], list)}
        return {readers[reader]: syntax.guids(rules) for reader, rules in listed.items()}

    async def attach(self, rule: str, places: Iterable[Place]) -> None:
        await self.post([(door, f"AddAccessRule({rule},{_spelled(side)})") for door, side in sorted(places, key=str)])

    async def detach(self, rule: str, places: Collection[Place]) -> None:
        """Taking one side from a rule that was attached to both may do nothing, so that is looked at."""
        await self.post([(key, f"RemoveAccessRule({rule},{_spelled(side)})") for key, side in sorted(places, key=str)])
        rows = await read_doors(self.client, sorted({key for key, side in places if side}), DOOR_FIELDS)
        left = {door for (door, _), rules in (await self.rules_at(rows.values())).items() if rule in rules}
        await self.post([(door, f"RemoveAccessRule({rule},Both)") for door in sorted(left)])

    async def remove(self, rules: Collection[str], groups: Collection[str] = ()) -> None:
        """Emptied first, so that it opens nothing wherever it could not be detached."""
        for rule, row in (await self.rules(rules)).items():
            await self.post([(rule, "ClearCardholders()")], may_grant=False)
            for place in await self.places(row, ()):
                with suppress(TargetError):  # If that stands in the way, deleting will say so.
                    await self.detach(rule, [place])
        for guid in (*rules, *groups):
            await self.client.delete(guid)
        if await self.client.read([*rules, *groups], ["EntityType"]):
            raise TargetError(Code.UPSTREAM_ERROR, "the server accepted the deletion, but the rule is still there")

    async def post(self, calls: Sequence[tuple[str, str]], *, may_grant: bool = True) -> None:
        for some in self.client.fitting([syntax.segment(guid, [call]) for guid, call in calls], str):
            await self.client.entities("POST", some, may_grant=may_grant)

    async def _settings(self, rule: str) -> Settings:
        if (row := (await self.rules([rule])).get(rule)) is None:
            raise TargetError(Code.UPSTREAM_ERROR, "the rule has vanished")
        return settings_of(row)


def settings_of(row: Row) -> Settings:
    denies = row["IsDenyingRule"] if isinstance(row["IsDenyingRule"], bool) else None
    return Settings(denies, syntax.guid(row["ScheduleGuid"]), frozenset(syntax.guids(row["Cardholders"])))


def _spelled(side: Side | None) -> str:
    return (side or "both").capitalize()
