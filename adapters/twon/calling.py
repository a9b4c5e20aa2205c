"""Making people callable. Whoever answers can open the door, so a number of ours goes when its person does."""

import time
from collections.abc import Collection, Mapping, Sequence

from adapters.twon import slots
from adapters.twon.config import TwoNConfig
from adapters.twon.directory import Unit
from adapters.twon.holdings import keys_of
from gateway.model.credentials import Credential
from gateway.model.errors import Code, Failure
from gateway.model.people import Person
from gateway.model.terms import DIAL_CODE, LISTED, NUMBER
from gateway.port import Assignment, Record

# Notes in an assignment's memo: the numbers last written, which a restore of the unit can bring back; the installer's,
# as last seen; a clash; and that the unit can hide an entry, which the process forgets.
_FORMER, _INSTALLERS, _TAKEN, _HIDES = "numbers", "installers_numbers", "dial_code_taken", "hides"
_REMEMBERED, _SHORT_CODE = 12, 4
_ROOT = "/"
_STILL_LISTED = "name: it is not known whether the unit lets an entry be hidden, so this name may stay on its display"


def is_concerned(assignment: Assignment) -> bool:
    return assignment.terms.call or LISTED in assignment.lapsed or _FORMER in assignment.memo


def note_numbers(assignment: Assignment, record: Record | None) -> None:
    memo, wanted = assignment.memo, assignment.terms.call_numbers
    held = [record.profile.text[name] for name in sorted(slots.numbers_in(record.profile.text))] if record else []
    forgotten = [each for each in held if assignment.numbers_in_doubt and each not in memo.get(_INSTALLERS, "").split()]
    if ours := list(dict.fromkeys([*wanted, *forgotten, *memo.get(_FORMER, "").split()]))[:_REMEMBERED]:
        memo[_FORMER] = " ".join(ours)
    if record and record.profile.text.get(slots.DISPLAY) == "":
        memo[_HIDES] = "yes"
    if not assignment.store_is_restored:
        memo[_INSTALLERS] = " ".join(each for each in held if each not in ours)


def note_dial_codes(assignments: Sequence[Assignment], uuids: Sequence[str], unit: Unit) -> None:
    """Those that another entry has, or that are a PIN there."""
    giving_up = {
        uuid for a, uuid in zip(assignments, uuids, strict=True) if any(t.startswith(DIAL_CODE) for t in a.lapsed)
    }
    holders: dict[str, set[str]] = {}
    for uuid, held in unit.landmarks.dial_codes.items():
        holders.setdefault(held, set()).update({uuid} - giving_up)
    for assignment, uuid in zip(assignments, uuids, strict=True):
        memo, terms = assignment.memo, assignment.terms
        memo.pop(_TAKEN, None)
        if (code := terms.dial_code) and assignment.person and assignment.person.active:
            if holders.get(code, set()) - {uuid} or unit.holdings.candidates(keys_of([Credential("pin", code)])):
                memo[_TAKEN] = code
            else:
                holders[code] = {uuid}


def cleared(assignment: Assignment, text: Mapping[str, str], *, hides: bool) -> dict[str, str]:
    """The slots in `text` that hold something of ours, each as it is without that."""
    traces = {*assignment.terms.traces, *assignment.lapsed}
    traces |= {NUMBER + number for number in assignment.memo.get(_FORMER, "").split()}
    found = {name: "" for name, peer in text.items() if name.startswith(slots.NUMBER) and NUMBER + peer in traces}
    if DIAL_CODE + text.get(slots.DIAL_CODE, "") in traces:
        found[slots.DIAL_CODE] = ""
    is_called = any(peer and name not in found for name, peer in text.items() if name.startswith(slots.NUMBER))
    hides = hides or _HIDES in assignment.memo
    if LISTED in traces and text.get(slots.DISPLAY) == _ROOT and hides and not is_called:
        found[slots.DISPLAY] = ""
    return found


def plan(
    assignment: Assignment,
    person: Person,
    held: Mapping[str, str],
    config: TwoNConfig,
    warnings: list[str],
    *,
    hides: bool,
) -> tuple[dict[str, str], Failure | None]:
    """`held` has the slots that the model has. Returns those that change."""
    terms, has_begun = assignment.terms, not person.valid_from or person.valid_from.timestamp() <= time.time()
    text = cleared(assignment, held, hides=hides)
    if hides:
        assignment.memo[_HIDES] = "yes"
    if not (terms.call and person.active and has_begun):
        left = [peer for name, peer in {**held, **text}.items() if peer and name.startswith(slots.NUMBER)]
        if left and not person.active:
            warnings.append(f"call_numbers: the installer's {', '.join(left)} stays; whoever answers can open the door")
        was_listed = (terms.call or LISTED in assignment.lapsed) and config.hide_new_entries
        if was_listed and not left and {**held, **text}.get(slots.DISPLAY) == _ROOT:
            warnings.append(_STILL_LISTED)
        return text, None
    names = [name for name in held if name.startswith(slots.NUMBER)]
    if not names:
        warnings.append("call_numbers: this model cannot call")
        return text, None
    text |= _placed(terms.call_numbers, [name for name in names if name in text or not held[name]], warnings)
    if not terms.call_numbers and not any(held[name] for name in names if name not in text):
        warnings.append("call_numbers: the person has none, so a call reaches nobody")
    if slots.DISPLAY in held:
        text[slots.DISPLAY] = held[slots.DISPLAY] or _ROOT
    if terms.dial_code and assignment.memo.get(_TAKEN) == terms.dial_code:
        return text, Failure(Code.CONFLICT, f"the dial code {terms.dial_code} is in use on the unit", "dial_code")
    if terms.dial_code and (why_not := _why_not(terms.dial_code, {**held, **text}.get(slots.DIAL_CODE), config)):
        warnings.append(f"dial_code: {why_not}")
    elif terms.dial_code:
        text[slots.DIAL_CODE] = terms.dial_code
    return text, None


def _placed(numbers: Sequence[str], free: Collection[str], warnings: list[str]) -> dict[str, str]:
    warnings += [f"call_numbers: the installer's numbers leave no room for {each}" for each in numbers[len(free) :]]
    return dict(zip(free, numbers, strict=False))


def _why_not(code: str, held: str | None, config: TwoNConfig) -> str | None:
    if held is None:
        return "this model has none, or an attribute is mapped to it"
    if held:
        return f"the installer has set {held}, which stays"
    is_too_long = len(code) > _SHORT_CODE and not config.long_dial_codes
    return f"the unit may take only {_SHORT_CODE} digits; see long_dial_codes" if is_too_long else None
