"""What others set on an entry and parking has to take off it: call numbers, the deputy, switch codes, and which
access points are on. Each slot has one name, in a profile's text and in `Assignment.set_aside`.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from adapters.twon.entries import Entry

NUMBER, DEPUTY, CODE, POINT = "call_number.", "deputy", "switch_code.", "access_point."
# In a profile's text only: the gateway sets them for those who are callable.
DIAL_CODE, DISPLAY = "dial_code", "display"
ON, OFF = "on", "off"


class Held(NamedTuple):
    """A record's `native`."""

    # As the unit sent it.
    entry: Entry
    # These two are laid over the template.
    access: dict[str, Any]
    call_positions: list[dict[str, Any]]
    # Whether every key was asked for.
    whole: bool = False

    def slots(self) -> dict[str, str]:
        found = {f"{NUMBER}{n}": str(slot.get("peer", "")) for n, slot in enumerate(self.call_positions, 1)}
        found |= {f"{CODE}{n}": code for n, code in enumerate(self.access.get("code", ()), 1)}
        for n, point in enumerate(self.access.get("accessPoints", ()), 1):
            found[f"{POINT}{n}"] = ON if point.get("enabled", True) else OFF
        return found | ({DEPUTY: str(self.entry[DEPUTY])} if DEPUTY in self.entry else {})


def as_text(slots: Mapping[str, str]) -> dict[str, str]:
    """A profile's text may be shown, so it says of a code only that it is there."""
    return {name: "set" if value and name.startswith(CODE) else value for name, value in slots.items()}


def numbers_in(text: Mapping[str, str]) -> frozenset[str]:
    return frozenset(name for name, peer in text.items() if peer and name.startswith(NUMBER))


def worth_keeping(slots: Mapping[str, str]) -> dict[str, str]:
    """Access points that are all on or all off are the gateway's own doing."""
    uneven = len(set(points_in(slots).values())) > 1
    return {name: value for name, value in slots.items() if value and (uneven or not name.startswith(POINT))}


def points_in(slots: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in slots.items() if name.startswith(POINT)}


def restored(held: Held, set_aside: Mapping[str, str], *, active: bool) -> dict[str, str]:
    """The slots of someone who is back. What others have set since stays."""
    slots = held.slots()
    newer = worth_keeping(slots)
    return {
        name: newer.get(name, value)
        for name, value in set_aside.items()
        if name in slots and (active or not name.startswith((CODE, POINT)))
    }


def calling_changes(
    held: Held, text: Mapping[str, str], changed: Collection[str], set_aside: Collection[str]
) -> dict[str, Any]:
    """A number of ours rings at all hours and by itself, whatever its slot was once set to."""

    def position(name: str, slot: dict[str, Any]) -> dict[str, Any]:
        is_ours = name in changed and text[name] and name not in set_aside
        return slot | {"peer": text.get(name, slot["peer"])} | ({"profiles": "", "grouped": False} if is_ours else {})

    flat: dict[str, Any] = {DEPUTY: text[DEPUTY]} if DEPUTY in changed else {}
    if any(name.startswith(NUMBER) for name in changed):
        flat["callPos"] = [position(f"{NUMBER}{n}", slot) for n, slot in enumerate(held.call_positions, 1)]
    return flat
