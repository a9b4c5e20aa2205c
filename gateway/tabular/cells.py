"""One cell as the value of one field. Each function here raises ValueError."""

import re
from collections.abc import Collection

from gateway.model.people import normal_plate
from gateway.tabular import Verbatim, folded, vocabulary
from gateway.tabular.cards import AS_TEXT
from gateway.tabular.roster import Roster

DIGITS_MATTER = ("id", "phone", "cards", "facility", "pin", "plates")
_SCIENTIFIC = re.compile(r"\d+([.,]\d+E[+-]?|E[+-])\d+", re.I)
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{2,})")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f]")
_CAUSES = {
    "#TIME!": f"made a time of it; {AS_TEXT}",
    "#UNCALCULATED!": "has a formula here and no result; open it in a spreadsheet program, and save it",
}
_NOTHING = vocabulary("null, none, n/a, nil, nan, unknown, tbd, not set, no card, keine, kein, aucun, ninguno, žádná")


def refuse_damage(role: str, cell: str) -> None:
    if _CONTROL.search(cell):
        raise ValueError("holds a control character; the file may be damaged")
    if isinstance(cell, Verbatim) and role != "cards":
        return
    if _SHEET_ERROR.fullmatch(cell):
        raise ValueError(f"the spreadsheet {_CAUSES.get(cell, f'has the error {cell} here')}")
    if role in DIGITS_MATTER and any(_SCIENTIFIC.fullmatch(part.strip()) for part in cell.split("|")):
        raise ValueError(
            f"a spreadsheet has rounded {'it' if role == 'pin' else repr(cell)} to scientific notation; {AS_TEXT}"
        )


def is_placeholder(text: str, held: Collection[str | None] = ()) -> bool:
    """What people and databases write for "nothing". A value that the person has already is meant as it is."""
    if len(text) > 32 or text in held or isinstance(text, Verbatim):
        return False
    return not text.strip("0-–—?. ") or text == "\\N" or folded(text) in _NOTHING


def one_line(text: str) -> str | None:
    return re.sub(r"\s*[\r\n\t\v\f]\s*", " ", text) or None


def split_name(text: str) -> tuple[str | None, str | None]:
    """`Ana Reed` or `Reed, Ana`. Small words such as `van` go with the last name."""
    text = one_line(text) or ""
    if "," in text:
        last, _, first = text.partition(",")
        return first.strip() or None, last.strip() or None
    words = text.split()
    start = next((n for n, word in enumerate(words) if n and word.islower()), len(words) - 1)
    return " ".join(words[:start]) or None, " ".join(words[start:]) or None


def groups_in(text: str, roster: Roster) -> list[str]:
    """A name that no group has is left as it is, for the gateway to refuse."""
    names = [part.strip() for part in re.split(r"[|\r\n]", text)]
    for separator in ";,":  # Which may also be part of a name.
        names = [
            each.strip() for name in names for each in ([name] if roster.group_named(name) else name.split(separator))
        ]
    return [roster.group_named(name) or name for name in names if roster.group_named(name) or not is_placeholder(name)]


def plates_in(text: str, held: Collection[str]) -> list[str]:
    plates = [part.strip() for part in re.split(r"[|;,\r\n]", text) if not is_placeholder(part.strip(), held)]
    for plate in plates:
        if sum(len(word) > 4 and not (word.isalpha() or word.isdigit()) for word in plate.split()) > 1:
            raise ValueError(f"{plate!r} looks like several plates; separate them with |")
    return list(map(normal_plate, plates))
