"""What a row's patch does to someone's access."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from gateway.model.cards import Card
from gateway.model.people import DROPS, UNDOES, Listing
from gateway.tabular.roster import Known, Roster, moment

_NOBODY = Known("", None, None, True, None, None, (), (), (), False, False, None)
_LISTS = {"groups": "the group", "cards": "the card", "plates": "the plate"}


def after(known: Known | None, patch: Mapping[str, Any], listed: Listing | None) -> Known:
    known = known or _NOBODY
    changes: dict[str, Any] = {name: tuple(patch[name]) for name in _LISTS if name in patch}
    changes |= {name: moment(patch[name]) for name in ("valid_from", "valid_until") if name in patch}
    changes |= {"has_pin": patch["pin"] is not None} if "pin" in patch else {}
    active = listed not in DROPS and patch.get("active", known.active or known.dropped == UNDOES.get(listed, ""))
    return known._replace(active=active and not known.held_off, **changes)


def narrowing(patch: Mapping[str, Any], known: Known | None, roster: Roster, now: datetime) -> dict[str, Any]:
    """The part of a patch that takes access away, in a form that the gateway cannot refuse."""
    narrowed: dict[str, Any] = {"active": False} if patch.get("active") is False else {}
    if known is None:
        return narrowed
    for name in _LISTS.keys() & patch.keys():
        # A mistyped group is not a word against the one that was meant.
        if name == "groups" and not all(map(roster.group_named, patch[name])):
            continue
        if lost := _beyond(name, getattr(known, name), patch[name]):
            narrowed[name] = [each for each in getattr(known, name) if each not in lost]
    narrowed |= {"pin": None} if known.has_pin and patch.get("pin", "") is None else {}
    start, end = moment(patch.get("valid_from")), moment(patch.get("valid_until"))
    if start and end and end <= start:
        if patch.get("active"):  # Someone who was hired again may still have the end of their first time.
            return narrowed
        start = None
    if end and (known.valid_until is None or end < known.valid_until):
        if known.valid_from is None or known.valid_from < end:
            narrowed["valid_until"] = patch["valid_until"]
        else:
            narrowed["active"] = False
    is_later = start and start > max(now, known.valid_from or now)
    if start and is_later and (known.valid_until is None or start < known.valid_until):
        narrowed["valid_from"] = patch["valid_from"]
    return narrowed


def told(old: Known, new: Known, because: str, now: datetime, *, pin_changed: bool, struck: bool) -> list[str]:
    """In words, for someone whom the gateway knew before. `struck`: their row names cards that no longer work."""
    had, has, words = old.has_access(now), new.has_access(now), []
    if old.active and not new.active:
        words.append(f"{because}, and is deactivated" if because.startswith("is ") else f"is deactivated: {because}")
    elif had and not has:
        words.append(f"loses access: it ended on {_day(new.valid_until)}")
    elif has and not had:
        cause = (
            "is on the list again"
            if old.dropped
            else "is active again"
            if not old.active
            else "the end is lifted or moved"
        )
        words.append(f"GAINS ACCESS: {cause}")
    elif has and new.valid_until != old.valid_until:
        words.append(f"has access until {_day(new.valid_until)}, in place of {_day(old.valid_until)}")
    start, earlier_start = (max(each.valid_from or now, now) for each in (new, old))
    if has and start != earlier_start:
        words.append(f"has access from {_day(start)}, in place of {_day(earlier_start)}")
    for name, noun in _LISTS.items():
        before, later = getattr(old, name), getattr(new, name)
        why = "" if later or not has or (struck and name == "cards") else f" ({name} is empty)"
        words += [f"loses {noun} {each}{why}" for each in _beyond(name, before, later)]
        words += [f"gains {noun} {each}" for each in _beyond(name, later, before)]
    return words + ["gets a new PIN" if new.has_pin else "loses the PIN"] * pin_changed


def _beyond(name: str, values: Any, others: Any) -> list[str]:
    found = [each for each in values if each not in others]
    keys = {Card.parse(text).key for text in others} if found and name == "cards" else ()
    return [each for each in found if not keys or Card.parse(each).key not in keys]


def _day(when: datetime | None) -> str:
    return f"{when:%Y-%m-%d %H:%M} UTC" if when else "no end"
