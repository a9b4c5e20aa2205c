"""Grants by door and schedule. Nobody knows the grammar of a unit's hours, so they are copied and never composed."""

import json
from typing import NamedTuple

from adapters.twon.directory import Unit
from gateway.model.errors import Code, Failure
from gateway.model.terms import HOURS, Pass
from gateway.port import Assignment

# In `Assignment.set_aside`: the hours that an installer had given the entry. In its memo: ours have replaced them.
INSTALLERS, OURS = "hours.", "hours"
# Also in its memo: the last few that we gave; and what was left when they were taken off, with the unit's era.
_GIVEN, _LEFT, _REMEMBERED = "hours_given", "hours_left", 4


class Admission(NamedTuple):
    admitted: bool
    hours: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    shortfall: Failure | None = None
    # The hours are those of a schedule that a grant names.
    is_scheduled: bool = False


def note_given(assignment: Assignment, hours: tuple[str, ...]) -> None:
    earlier = [each for each in _given(assignment) if each != hours]
    assignment.memo |= {OURS: "yes", _GIVEN: json.dumps([hours, *earlier][:_REMEMBERED])}


def note_taken_off(assignment: Assignment, left: tuple[str, ...], era: str) -> None:
    assignment.memo.pop(OURS, None)
    assignment.memo[_LEFT] = json.dumps([era, left])


def _given(assignment: Assignment) -> list[tuple[str, ...]]:
    return [tuple(each) for each in json.loads(assignment.memo.get(_GIVEN, "[]"))]


def _before_a_restore(assignment: Assignment, held: tuple[str, ...], era: str) -> tuple[str, ...]:
    """A restore of the unit can bring back hours of ours. Without one, the same hours are the installer's."""
    if not held or _LEFT not in assignment.memo or OURS in assignment.memo:
        return held
    then, left = json.loads(assignment.memo[_LEFT])
    return tuple(left) if then != era and held in _given(assignment) else held


def without_ours(assignment: Assignment, held: tuple[str, ...], *, ours: bool) -> tuple[str, ...]:
    """What the entry is left with once no schedule of ours is on it."""
    if not ours or not held:
        return held
    saved = tuple(assignment.set_aside.get(f"{INSTALLERS}{n}", "") for n in range(1, len(held) + 1))
    return saved if any(saved) else ()


class Schedules:
    def __init__(self, unit: Unit, door: int, points: int) -> None:
        self._landmarks, self._era, self._door, self._points = unit.landmarks, unit.era, str(door), points

    def admission(self, assignment: Assignment, held: tuple[str, ...]) -> Admission:
        terms, held = assignment.terms, _before_a_restore(assignment, held, self._era)
        found = {each: self._hours_for(each) for each in terms.passes}
        shortfall = next((each for each in found.values() if isinstance(each, Failure)), None)
        usable = {hours: each.schedule for each, hours in found.items() if not isinstance(hours, Failure)}
        ours = held in usable if HOURS in terms.traces and () not in usable else False
        ours = ours or self.are_ours(assignment, held)
        # Also where they stay for now: whatever is written under a grant with a schedule is noted as ours.
        if held and not ours and HOURS in terms.traces:
            assignment.set_aside |= {f"{INSTALLERS}{n}": text for n, text in enumerate(held, 1)}
        if terms.whole or () in usable:
            return Admission(True, without_ours(assignment, held, ours=ours), shortfall=shortfall)
        if not usable:
            return Admission(False, held, shortfall=shortfall)
        hours = held if held in usable else next(iter(usable))
        warning = f"groups: an entry has one schedule, so of {', '.join(usable.values())} only {usable[hours]} holds"
        return Admission(True, hours, (warning,) * (len(usable) > 1), shortfall, is_scheduled=True)

    def are_ours(self, assignment: Assignment, held: tuple[str, ...]) -> bool:
        """A schedule that was granted may never have reached the entry. One that did may not have been noted."""
        if OURS in assignment.memo and (held in _given(assignment) or assignment.store_is_restored):
            return True
        is_a_copy = any(held == self._fitted(hours) for _, hours in self._landmarks.schedules.values())
        return is_a_copy and (OURS in assignment.memo or HOURS in assignment.lapsed)

    def _fitted(self, hours: tuple[str, ...]) -> tuple[str, ...]:
        return hours and (*hours, *[""] * self._points)[: self._points]

    def _hours_for(self, grant: Pass) -> tuple[str, ...] | Failure:
        if not self._points:
            return Failure(Code.UNSUPPORTED, "this model cannot limit a person to a door or a schedule", "groups")
        if others := [door for door in grant.doors if door != self._door]:
            message = (
                f"the unit's readers open switch {self._door} (door_switch), so door {others[0]} cannot be granted"
            )
            return Failure(Code.NOT_FOUND, message, "groups")
        if not grant.schedule:
            return ()
        entry, wanted = f"'Schedule: {grant.schedule}'", grant.schedule.casefold()
        found = {hours for name, hours in self._landmarks.schedules.values() if name.casefold() == wanted}
        if not found:
            return Failure(Code.NOT_FOUND, f"the unit has no entry named {entry} without credentials", "groups")
        if len(found) > 1:
            return Failure(Code.CONFLICT, f"the unit has several entries named {entry}, with other hours", "groups")
        hours = found.pop()
        if not (hours and hours[0]) and wanted != "always":
            return Failure(Code.NOT_FOUND, f"the entry {entry} has no time profile for the way in", "groups")
        return self._fitted(hours)
