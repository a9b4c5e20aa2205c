"""Keeping the entry of someone who lost the grant, for the sake of what others put on it."""

from collections.abc import Iterator
from typing import Any

from adapters.twon import calling, hours, slots
from adapters.twon.outgoing import DISPLAY
from adapters.twon.people import TwoNPeople
from adapters.twon.slots import Held
from gateway.port import Assignment, Plan, Profile, Record

_UNITS_OWN = ("uuid", "timestamp", "deleted")


class TwoNParking:
    def __init__(self, people: TwoNPeople) -> None:
        self._people = people

    def plan(self, assignment: Assignment, record: Record) -> Plan | None:
        held: Held = record.native
        profiles, filled = self._people.profiles, held.slots()
        ours = calling.cleared(assignment, record.profile.text, hides=profiles.may_hide)
        # A deputy that comes from an attribute is cleared too, and returns with the person.
        theirs = {n: v for n, v in slots.worth_keeping(filled).items() if n not in profiles.managed and n not in ours}
        assignment.set_aside |= theirs
        has_our_hours = profiles.schedules.are_ours(assignment, record.profile.hours)
        others = set(_off_default(held.entry, profiles.template)) - {*profiles.managed, *_UNITS_OWN}
        others -= {DISPLAY} if held.entry.get(DISPLAY) == "" else set()  # As the gateway creates it.
        others -= {"callPos.peer", *(profiles.listing_keys.get(name, "") for name in ours)}
        others -= {"access.accessPoints.profiles"} if has_our_hours else set()
        if held.whole and not others and not assignment.set_aside:
            return None
        text = {name: "" for name in filled if not name.startswith(slots.POINT)} | ours
        start, end = record.profile.valid_from, record.profile.valid_until
        left = hours.without_ours(assignment, record.profile.hours, ours=has_our_hours)
        return Plan(Profile(text, "accessPoints" not in held.access, start, end, hours=left))


def _off_default(value: Any, default: Any, path: str = "") -> Iterator[str]:
    """The dotted paths, without slot numbers, at which an entry differs from the template."""
    if isinstance(value, dict):
        for key, item in value.items():
            inner = default.get(key) if isinstance(default, dict) else None
            yield from _off_default(item, inner, f"{path}.{key}".removeprefix("."))
    elif isinstance(value, list):
        for item in value:
            yield from _off_default(item, default[0] if isinstance(default, list) and default else None, path)
    elif value != default and (value or default):
        yield path
