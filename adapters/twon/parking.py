"""Keeping the entry of someone who lost the grant, for the sake of what others put on it."""

from collections.abc import Iterator
from typing import Any

from adapters.twon import slots
from adapters.twon.people import TwoNPeople
from adapters.twon.profiles import DISPLAY
from adapters.twon.slots import Held
from gateway.port import Assignment, Plan, Profile, Record

_UNITS_OWN = ("uuid", "timestamp", "deleted")


class TwoNParking:
    def __init__(self, people: TwoNPeople) -> None:
        self._people = people

    def plan(self, assignment: Assignment, record: Record) -> Plan | None:
        held: Held = record.native
        profiles, filled = self._people.profiles, held.slots()
        # A deputy that comes from an attribute is cleared too, and returns with the person.
        assignment.set_aside |= {n: v for n, v in slots.worth_keeping(filled).items() if n not in profiles.managed}
        others = set(_off_default(held.entry, profiles.template)) - {*profiles.managed, *_UNITS_OWN}
        others -= {DISPLAY} if held.entry.get(DISPLAY) == "" else set()  # As the gateway creates it.
        if held.whole and not others and not assignment.set_aside:
            return None
        text = {name: "" for name in filled if not name.startswith(slots.POINT)}
        start, end = record.profile.valid_from, record.profile.valid_until
        return Plan(Profile(text, "accessPoints" not in held.access, start, end))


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
