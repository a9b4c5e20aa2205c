"""Grants by door and schedule. Each pass has one group and one rule, which stand for it and never for another.

So a changed grant moves its people from one group to another, and whenever that is cut off they have the old doors,
the new ones, or none.
"""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from adapters.genetec import schedules, syntax
from adapters.genetec.client import Client, Row
from adapters.genetec.doors import read_doors, reader_of
from adapters.genetec.own_rules import DOOR_FIELDS, GROUP, RULE, Own, OwnRules, Place, Settings, settings_of
from adapters.genetec.sides import WAY_IN_UNKNOWN, read_ways_in
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.terms import PASS, Pass
from gateway.port import Assignment, RuleFault, Side

# Begins the tag of what stands for a pass. Tags that begin otherwise are for other uses.
_FOR_A_PASS = "0"
# Seconds for which a rule that has read back is believed.
_SOUND_FOR = 60.0
_LONGEST_NAME = 100
_NOT_MADE = Failure(Code.UPSTREAM_ERROR, "the rule for this grant is not in place yet", "groups")
_RENUMBERED = Failure(
    Code.CONFLICT,
    "the door numbers in this grant now stand for other doors than when it was made; name the doors by their ids",
    "groups",
)
_STILL_USED = Failure(Code.CONFLICT, "it is kept while people are being moved, or until the store is confirmed")


@dataclass
class _State:
    """A pass, and what the server has for it."""

    name: str = ""
    doors: set[Place] = field(default_factory=set)
    # A door's number can be given to another, and a grant must not follow it there.
    made_for: str | None = None
    schedule: str | None = None
    group: str | None = None
    rule: Row | None = None
    attached: set[Place] = field(default_factory=set)
    twins: Own = field(default_factory=Own)
    # Why the pass cannot be had: the server lacks a door or the schedule, or has refused a step.
    failure: Failure | None = None
    read_at: float = field(default_factory=time.monotonic)

    @property
    def wanted(self) -> Settings:
        return Settings(False, self.schedule, frozenset(filter(None, [self.group])))

    @property
    def too_wide(self) -> bool:
        held = settings_of(self.rule) if self.rule else None
        if not (held and held.members and self.attached):
            return False
        return bool(self.attached - self.doors or held.schedule != self.schedule or held.members - {self.group})

    @property
    def problems(self) -> list[str]:
        if not (self.rule and self.group):
            return [f"its {'group' if self.rule else 'rule'} is missing"] * (self.failure is None or self.too_wide)
        held, found = settings_of(self.rule), dict[str, object]()
        found["it is attached to other doors or sides"] = self.attached - self.doors
        found["it is missing from a door"] = self.failure is None and self.doors - self.attached
        found["its schedule, members or kind were changed"] = held != self.wanted
        found["it has a twin"] = self.twins.rules or self.twins.groups
        return [problem for problem, is_so in found.items() if is_so]


class GenetecRules:
    def __init__(self, client: Client, site: str) -> None:
        self._client, self._own = client, OwnRules(client, site)
        self._states: dict[Pass, _State] = {}
        self._turn = asyncio.Lock()
        # All groups that stand for a pass, needed or not, as far as they have been seen.
        self.groups: frozenset[str] = frozenset()

    def refresh(self) -> None:
        for state in self._states.values():
            state.read_at = float("-inf")

    async def prepare(self, passes: Collection[Pass]) -> None:
        async with self._turn:
            due = [each for each in sorted(passes) if not self._is_sound(each)]
            await self._look_at(due, mend=True)

    async def resolve(self, assignments: Sequence[Assignment]) -> None:
        """Changes nothing on the server. The memo keeps each group, so that a membership can always be ended."""
        passes = {each for assignment in assignments for each in assignment.terms.passes}
        if relied_on := {each for a in assignments if _loses_a_grant(a) for each in a.terms.passes}:
            async with self._turn:  # What they keep may have been widened by hand, to the very doors that they lose.
                await self._look_at([each for each in sorted(relied_on) if self._is_sound(each)], mend=False)
        if unknown := sorted(passes - self._states.keys()):
            await self._look_at(unknown, mend=False)
        if any(trace.startswith(PASS) for a in assignments for trace in a.lapsed if trace not in a.memo):
            await self._listing()
        for assignment in assignments:
            for each in assignment.terms.passes:
                if group := self._states.get(each, _State()).group:
                    assignment.memo |= {PASS + each.key: group, f"former:{group}": group}

    def plan(self, assignment: Assignment, held: frozenset[str]) -> tuple[frozenset[str], Failure | None]:
        """Those who have a grant keep it when one of its doors is gone, or the server cannot be asked just now."""
        groups, shortfall = set(), None
        for each in assignment.terms.passes:
            state = self._states.get(each) or _State()
            failure, group = (
                state.failure or (_NOT_MADE if state.problems else None),
                assignment.memo.get(PASS + each.key),
            )
            group = state.group or group
            if group and (failure is None or (group in held and not state.too_wide)):
                groups.add(group)
            shortfall = shortfall or failure
        return frozenset(groups), shortfall

    async def review(self, passes: Collection[Pass], *, mend: bool) -> list[RuleFault]:
        if not passes:
            return []
        async with self._turn:
            listing = await self._listing()
            made, faults = [each for each in sorted(passes) if _tag(each) in listing], []
            self._states = {each: self._states[each] for each in made if each in self._states}
            marked = {*await self._marked_people()} if made else set()
            for each in made:
                faults += await self._review_one(each, listing[_tag(each)], marked, mend=mend)
            return faults

    async def unneeded(
        self, needed: Callable[[], Awaitable[Collection[Pass]]], remove: Literal["none", "empty", "all"]
    ) -> list[RuleFault]:
        async with self._turn:
            listing, kept = await self._listing(), {_tag(each) for each in await needed()}
            return [await self._retire(tag, own, remove) for tag, own in listing.items() if tag not in kept]

    async def _retire(self, tag: str, own: Own, remove: str) -> RuleFault:
        fault = RuleFault(next(iter((*own.rules, *own.groups))), own.name, "no group needs it any more")
        try:
            in_use = any(await asyncio.gather(*map(self._members, own.groups)))
            if remove == "none" or (in_use and remove == "empty"):
                return fault._replace(failure=_STILL_USED, is_waiting=True)
            self._states = {each: state for each, state in self._states.items() if _tag(each) != tag}
            await self._own.remove(own.rules, own.groups)
        except TargetError as error:
            return fault._replace(failure=error.failure)
        return fault

    async def _review_one(self, grant: Pass, own: Own, marked: set[str], *, mend: bool) -> list[RuleFault]:
        state = self._states[grant] = await self._inspect(grant, own)
        strangers = await self._strangers(state.group, marked) if state.group else []
        problems = state.problems + [f"{len(strangers)} were put in its group by hand"] * bool(strangers)
        failure, too_wide = state.failure, state.too_wide or bool(strangers)
        if problems and mend:
            try:
                await self._own.post([(str(state.group), f"Members-{each}") for each in strangers], may_grant=False)
                state = self._states[grant] = await self._mended(grant, state)
                left = await self._strangers(state.group, marked) if strangers and state.group else []
                failure, too_wide = state.failure or (_NOT_MADE if left else None), state.too_wide or bool(left)
            except TargetError as error:
                failure = error.failure
        problems += [state.failure.message] if state.failure and not problems else []
        remote_id = next(iter((*own.rules, *own.groups)))
        return [RuleFault(remote_id, own.name, "; ".join(problems), failure, too_wide)] if problems else []

    async def _look_at(self, passes: Sequence[Pass], *, mend: bool) -> None:
        """Trouble with one pass is kept with it, so that the rest of a record, a revocation above all, still goes."""
        listing: dict[str, Own] | None = None
        for each in passes:
            try:
                listing = await self._listing() if listing is None else listing
                state = self._states[each] = await self._inspect(each, listing.get(_tag(each), Own()))
                if mend and state.problems:
                    self._states[each] = await self._mended(each, state)
            except TargetError as error:
                failure = error.failure
                if failure.code in (Code.UNREACHABLE, Code.AUTH_FAILED):
                    raise
                message = f"the rule for this grant could not be made: {failure.message}"
                self._states.setdefault(each, _State()).failure = Failure(failure.code, message, "groups")

    async def _inspect(self, grant: Pass, own: Own) -> _State:
        state, rows = _State(), await read_doors(self._client, grant.doors, DOOR_FIELDS)
        ways = await read_ways_in(self._client, rows.values())
        lack, named = (
            _lack_of_doors(grant, rows, ways),
            hashlib.sha256(" ".join(sorted(ways)).encode()).hexdigest()[:12],
        )
        lack = lack or (None if own.made_for in (None, named) else _RENUMBERED)
        state.made_for = own.made_for or (None if lack else named)
        found = await schedules.find(self._client, grant.schedule) if grant.schedule else schedules.ALWAYS
        state.schedule = found if isinstance(found, str) else None
        state.failure = found if isinstance(found, Failure) else lack
        names = ", ".join(dict.fromkeys(str(row["Name"]) for row in rows.values()))
        state.name = _printable(f"Gateway {grant.key[:6]}: {grant.schedule or 'always'} at {names}")
        rules = sorted((await self._own.rules(own.rules)).values(), key=lambda row: not row["Cardholders"])
        state.rule = rules[0] if rules else None
        members = settings_of(state.rule).members if state.rule else frozenset()
        state.group = min(own.groups, key=lambda guid: guid not in members, default=None)
        state.twins = Own("", [g for g in own.groups if g != state.group], syntax.guids(rules[1:]))
        if state.rule:
            state.attached = await self._own.places(state.rule, list(ways))
        # While its doors are not all as they were, a rule keeps those that it has and gets no others.
        kept = {(door, side) for door, side in state.attached if door in ways and ways[door] in (None, side)}
        state.doors = set() if not state.schedule else kept if lack else set(ways.items())
        return state

    async def _mended(self, grant: Pass, state: _State) -> _State:
        """A rule that reaches too far is made anew: that needs no way to detach it from wherever it has got to."""
        own, tag, rule = self._own, _tag(grant), syntax.guid(state.rule)
        doomed = [rule] if rule and (state.attached - state.doors or not (state.schedule and state.group)) else []
        await own.remove([*state.twins.rules, *doomed], state.twins.groups)
        held = settings_of(state.rule) if state.rule and not doomed else None
        if state.failure is None or (state.group and state.doors):
            state.group = state.group or await own.create(GROUP, tag, state.name, made_for=state.made_for)
            self.groups |= {state.group}
            if not (rule and held):
                settings = f"Schedule={state.schedule}", "IsDenyingRule=false"
                rule = await own.create(RULE, tag, state.name, *settings, made_for=state.made_for)
                held, state.attached = Settings(False, state.schedule, frozenset()), set()
            if held != state.wanted:
                await own.configure(rule, held, state.wanted)
            await own.attach(rule, state.doors - state.attached)
        state = await self._inspect(grant, (await self._listing()).get(tag, Own()))
        if state.problems and not state.failure:
            state.failure = Failure(Code.INVALID_VALUE, f"the rule was written, but {state.problems[0]}", "groups")
        return state

    def _is_sound(self, grant: Pass) -> bool:
        state = self._states.get(grant)
        return bool(state and not (state.failure or state.problems) and time.monotonic() < state.read_at + _SOUND_FOR)

    async def _listing(self) -> dict[str, Own]:
        found = {tag: own for tag, own in (await self._own.listing()).items() if tag.startswith(_FOR_A_PASS)}
        self.groups |= {group for own in found.values() for group in own.groups}
        return found

    async def _marked_people(self) -> list[str]:
        marked = f"Description={self._own.markers.prefix}"
        return await self._client.search("EntityConfiguration", "EntityTypes@Cardholder", marked)

    async def _members(self, group: str) -> list[str]:
        return syntax.guids((await self._client.read([group], ["Members"])).get(group, {}).get("Members"))

    async def _strangers(self, group: str, marked: set[str]) -> list[str]:
        """Our own people are looked after one by one. Someone new may not have been in the search."""
        unknown = [guid for guid in await self._members(group) if guid not in marked]
        rows = await self._client.read(unknown, ["EntityType", "Description"])
        ours = {g for g, row in rows.items() if self._own.markers.read(str(row["Description"] or "")).ours}
        return [guid for guid in unknown if guid not in ours or rows[guid]["EntityType"] != "Cardholder"]


def _tag(grant: Pass) -> str:
    return _FOR_A_PASS + grant.key


def _loses_a_grant(assignment: Assignment) -> bool:
    """A lost remote group stays among the retired, so there the sign is a pass that they have not had yet."""
    is_new = any(PASS + each.key not in assignment.memo for each in assignment.terms.passes)
    lost_a_pass = any(trace.startswith(PASS) for trace in assignment.lapsed)
    return lost_a_pass or (is_new and bool(assignment.retired_values("group")))


def _lack_of_doors(grant: Pass, rows: Mapping[str, Row], ways: Mapping[str, Side | None]) -> Failure | None:
    if not grant.doors:
        return Failure(Code.INVALID_VALUE, "a grant with a schedule must name doors on this target", "groups")
    for name in grant.doors:
        if name not in rows:
            return Failure(Code.NOT_FOUND, f"the target has no door {name}", "groups")
        if (side := ways[str(syntax.guid(rows[name]))]) is None:
            return Failure(Code.FORBIDDEN, f"door {name}: {WAY_IN_UNKNOWN}", "groups")
        if not reader_of(rows[name], side):
            return Failure(Code.UNSUPPORTED, f"the door {name} has no reader on its way in", "groups")
    return None


def _printable(name: str) -> str:
    return "".join(char if char.isprintable() else " " for char in name)[:_LONGEST_NAME].strip()
