"""A row's cells as a merge patch for one person. An empty cell clears its field, except `active` and `pin`."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gateway.model.cards import Card
from gateway.tabular import Verbatim
from gateway.tabular.columns import ATTRIBUTE
from gateway.tabular.dates import Calendar

_YES = {"true", "yes", "y", "1", "on", "active", "enabled", "t", "ja", "oui", "ano", "wahr", "vrai", "sí", "si"}
_NO = {"false", "no", "n", "0", "off", "inactive", "disabled", "f", "nein", "non", "ne", "falsch", "faux", "terminated"}
_SCIENTIFIC = re.compile(r"\d+([.,]\d+E[+-]?|E[+-])\d+", re.I)
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{2,})")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_DIGITS_MATTER = ("id", "phone", "cards", "pin", "plates")
_AS_TEXT = "format the column as text, and enter it again"

_CAUSES = {
    "#TIME!": f"made a time of it; {_AS_TEXT}",
    "#UNCALCULATED!": "has a formula here and no result; open it in a spreadsheet program, and save it",
}


@dataclass(frozen=True)
class Rules:
    calendar: Calendar
    # Each group's id, by its id and by its name without case.
    groups: Mapping[str, str]

    def patch(self, cells: Mapping[str, str]) -> dict[str, Any]:
        """Raises ValueError, naming the field."""
        patch: dict[str, Any] = {}
        for field, cell in cells.items():
            text = cell if cell.isascii() else cell.translate(_INVISIBLE).strip() if field in _DIGITS_MATTER else cell
            try:
                _refuse_damage(field, "" if isinstance(cell, Verbatim) and field != "cards" else text)
                if field.startswith(ATTRIBUTE):
                    patch.setdefault("attributes", {})[field.removeprefix(ATTRIBUTE)] = _one_line(text)
                elif text or field not in ("active", "pin"):
                    patch[field] = self._value(field, text)
            except ValueError as error:
                raise ValueError(f"{field}: {error}") from None
        return patch

    def _value(self, field: str, text: str) -> Any:
        several = [part.strip() for part in re.split(r"[|\r\n]", text) if part.strip()]
        match field:
            case "active" if text.casefold() not in _YES | _NO:
                raise ValueError(f"{text!r} is neither yes nor no")
            case "active":
                return text.casefold() in _YES
            case "valid_from" | "valid_until":
                return self.calendar.moment(" ".join(text.split()), is_end=field == "valid_until") if text else None
            case "groups":
                return [self.groups.get(name) or self.groups.get(name.casefold(), name) for name in several]
            case "cards":
                return [_card(part) for part in several]
            case "plates":
                return several
            case "pin":
                return None if text.casefold() == "none" else text
        return _one_line(text)


def _one_line(text: str) -> str | None:
    return re.sub(r"\s*[\r\n\t]\s*", " ", text) or None


def _refuse_damage(field: str, text: str) -> None:
    if _SHEET_ERROR.fullmatch(text):
        raise ValueError(f"the spreadsheet {_CAUSES.get(text, f'has the error {text} here')}")
    if field in _DIGITS_MATTER and any(_SCIENTIFIC.fullmatch(part.strip()) for part in text.split("|")):
        shown = "it" if field == "pin" else repr(text)
        raise ValueError(f"a spreadsheet has rounded {shown} to scientific notation; {_AS_TEXT}")


def _card(text: str) -> dict[str, Any]:
    try:
        card = Card.parse(unicodedata.normalize("NFKC", text).removeprefix("0x").removeprefix("0X"))
    except ValueError:
        raise ValueError(
            f"{text!r} is neither 6 to 32 hex digits, nor facility:number (to 255:65535), nor format:facility:number; "
            "separate several with |"
        ) from None
    return card.model_dump(exclude_none=True)
