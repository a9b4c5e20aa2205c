"""Cards as they are printed and exported. The gateway stores a serial number in hex, and it is printed in decimal."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from gateway.model.cards import FORMAT_BITS, Card
from gateway.tabular import Unreadable, folded

HEX, DECIMAL = "hex", "decimal"
_FACILITY_AND_NUMBER = re.compile(r"(\d{1,7}) ?[/,:-] ?(\d{1,8})", re.A)
_AS_TIME = re.compile(r"\d{1,3}:[0-5]\d:00", re.A)
_DIGITS = re.compile(r"[0-9]+")
# In this order: the first that a format's name contains decides.
_FORMAT_NAMES = {
    "corporate1000.*48|48bit": "corporate1000_48",
    "corporate1000|35bit|^35$": "corporate1000_35",
    "h10306|34bit|^34$": "h10306",
    "h10302": "h10302",
    "h10304": "h10304",
    "h10301|26bit|wiegand26|standard26|^w?26$": "wiegand26",
    "csn32": "csn32",
    "^hex": HEX,
    "^dec": DECIMAL,
}
AS_TEXT = "format the column as text, and enter it again"


@dataclass(frozen=True)
class Notation:
    """How a file writes a card that is just a number."""

    # None: not stated.
    format: str | None = None
    facility: int | None = None
    reversed_bytes: bool = False

    @classmethod
    def parse(cls, option: str | None, *, reversed_bytes: bool = False) -> Self:
        """From `--card-format`. Raises `Unreadable`."""
        name, _, facility = (option or "").strip().lower().partition(":")
        if name and (name not in (HEX, DECIMAL, *FORMAT_BITS) or (facility and not _takes(name, facility))):
            raise Unreadable(
                f"--card-format is hex, decimal, or one of {', '.join(FORMAT_BITS)}; a format that has a facility code "
                "may be followed by it, as in wiegand26:42"
            )
        return cls(name or None, int(facility) if facility else None, reversed_bytes)

    def for_row(self, facility: str, format_name: str) -> "Notation":
        """Raises ValueError."""
        name = self.format if self.format in FORMAT_BITS or not facility else "wiegand26"
        if format_name:
            name = next((name for sign, name in _FORMAT_NAMES.items() if re.search(sign, folded(format_name))), None)
            name = name or (None if facility else self.format)
            if name is None:
                raise ValueError(
                    f'the format {format_name!r} is unknown; name it, as in --value "HEADING={format_name}:h10304"'
                )
        if facility and not (_DIGITS.fullmatch(facility) and len(facility) < 10):
            raise ValueError(f"the facility code {facility!r} is no number")
        return Notation(name, int(facility) if facility else self.facility, self.reversed_bytes)

    def card(self, text: str, held: Collection[str]) -> str:
        """In the text form. `held` has the person's cards so far. Raises ValueError."""
        text = unicodedata.normalize("NFKC", text)
        if _AS_TIME.fullmatch(text):
            raise ValueError(f"a spreadsheet has made a time of {text!r}; {AS_TEXT}")
        if self.format in (None, HEX) and (whole := lost_zeros(text, held)):
            raise ValueError(f"{text} is their card {whole} without its zeros; {AS_TEXT}")
        if self.format is None and (same := _printed_as(text, held)):
            raise ValueError(f"{text} may be their card {same} as it is printed, and not hex; pass --card-format")
        try:
            card = self._parse(text, held)
        except ValueError:
            raise ValueError(self._why_not(text)) from None
        if not (self.reversed_bytes and card.uid):
            return card.text
        if len(card.uid) % 2:
            raise ValueError(f"{text!r} has an odd number of hex digits, so its bytes cannot be reversed")
        return bytes.fromhex(card.uid)[::-1].hex().upper()

    def _parse(self, text: str, held: Collection[str]) -> Card:
        name = self.format if self.format in FORMAT_BITS else None
        if found := _FACILITY_AND_NUMBER.fullmatch(text):
            return Card.parse(f"{name or 'wiegand26'}:{int(found[1])}:{int(found[2])}")
        if _DIGITS.fullmatch(text) and self.format == DECIMAL:
            number = int(text[:40])
            same = (card for card in held if ":" not in card and int(card, 16) == number and not self.reversed_bytes)
            width = next((digits for digits in (8, 14, 20) if number < 16**digits), 32)
            return Card(uid=next(same, f"{number:0{width}X}"))
        if _DIGITS.fullmatch(text) and name:
            facility = self.facility if _takes(name, "0") else None
            return Card.model_validate({"format": name, "facility": facility, "number": int(text[:40])})
        if self.format == DECIMAL and ":" not in text and not text.lower().startswith("0x"):
            raise ValueError
        return Card.parse(text.removeprefix("0x").removeprefix("0X"))

    def _why_not(self, text: str) -> str:
        if self.format == DECIMAL:
            return f"{text!r} is no decimal card number"
        if self.format in FORMAT_BITS and _DIGITS.fullmatch(text):
            if self.facility is None and _takes(self.format, "0"):
                return f"{text} needs a facility code, from a column or as in --card-format {self.format}:42"
            return (
                f"{self.facility or ''} {text} does not fit {self.format}; name the format with --card-format".strip()
            )
        return (
            f"{text!r} is neither 6 to 32 hex digits, nor facility:number (to 255:65535), nor format:facility:number; "
            "separate several with |"
        )


def several_cards(text: str) -> list[str]:
    parts = [part.strip() for part in re.split(r"[|;\r\n]", text) if part.strip()]
    # A comma also stands between a facility and its number, and between thousands.
    return [
        each.strip()
        for part in parts
        for each in (part.split(",") if all(_stands_alone(piece.strip()) for piece in part.split(",")) else [part])
    ]


def is_all_digits(text: str) -> bool:
    return _DIGITS.fullmatch(text) is not None


def is_numeric(text: str) -> bool:
    """Whether a facility or a format could change what it stands for."""
    return is_all_digits(text) or _FACILITY_AND_NUMBER.fullmatch(text) is not None


def lost_zeros(text: str, held: Collection[str]) -> str | None:
    """The card among `held` that this is, once a spreadsheet has taken it for a number."""
    if text in held or not is_all_digits(text):
        return None
    return next((card for card in held if len(card) > len(text) and card.lstrip("0") == text), None)


def _printed_as(text: str, held: Collection[str]) -> str | None:
    """The card among `held` that has this decimal number."""
    if text in held or not is_all_digits(text):
        return None
    numbers = {int(card.rpartition(":")[2], 10 if ":" in card else 16): card for card in held}
    return numbers.get(int(text[:40]))


def _stands_alone(piece: str) -> bool:
    return " " not in piece and (len(piece) >= 6 or ":" in piece or "/" in piece)


def _takes(name: str, facility: str) -> bool:
    bits = next((bits[0] for known, bits in FORMAT_BITS.items() if known == name), 0)
    return bool(bits) and is_all_digits(facility) and len(facility) < 10 and int(facility) < 1 << bits
