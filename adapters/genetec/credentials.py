"""Credential values: their constructors, and what they look like when read back."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from adapters.genetec import status, syntax
from adapters.genetec.markers import Mark, Markers
from gateway.model.cards import FORMAT_BITS, Card, Format
from gateway.model.credentials import Kind

FIELDS = ("Description", "CardholderGuid", "Type", "Format", "Status")

# Each format's constructor, and the last digits of its FormatId.
_FORMATS: dict[Format, tuple[str, str]] = {
    "wiegand26": ("WiegandStandardCredentialFormat", "200"),
    "h10306": ("WiegandH10306CredentialFormat", "300"),
    "h10302": ("WiegandH10302CredentialFormat", "400"),
    "h10304": ("WiegandH10304CredentialFormat", "500"),
    "corporate1000_35": ("WiegandCorporate1000CredentialFormat", "600"),
    "csn32": ("WiegandCsn32CredentialFormat", "700"),
    "corporate1000_48": ("Wiegand48BitCorporate1000CredentialFormat", "800"),
}
_BY_ID = {syntax.NO_GUID[:-3] + digits: name for name, (_, digits) in _FORMATS.items()}
_KINDS: dict[str, Kind] = {"Keypad": "pin", "LicensePlate": "plate"}


def card_constructor(card: Card) -> str:
    if card.format is None:
        return f"RawCardCredentialFormat({card.uid},{4 * len(card.text)})"
    arguments = (card.number,) if card.facility is None else (card.facility, card.number)
    return f"{_FORMATS[card.format][0]}({','.join(map(str, arguments))})"


def constructor(kind: Kind, value: str) -> str:
    """Escapes may protect nothing within the brackets, so `value` must be letters and digits."""
    if kind == "card":
        return card_constructor(Card.parse(value))
    return f"{'Keypad' if kind == 'pin' else 'LicensePlate'}CredentialFormat({value})"


def entity_name(kind: Kind, value: str) -> str:
    return "PIN" if kind == "pin" else value


@dataclass(slots=True)
class Credential:
    guid: str
    kind: Kind
    # None if the server does not show it, or we have no form for it.
    value: str | None = field(repr=False)
    # Every `Card.key` that stands for the same bits.
    keys: frozenset[str] = frozenset()
    description: str = ""
    mark: Mark = field(default_factory=Mark)
    holder: str | None = None
    state: str = "Active"
    # An operator may have given it an end of its own.
    ends: datetime | None = None

    @property
    def label(self) -> str:
        """How a card or plate stands in a profile."""
        return self.value or f"?{self.guid}"

    def learn(self, kind: Kind, value: str) -> None:
        """A search has shown what it is."""
        self.kind, self.value, self.keys = kind, value, frozenset([Card.parse(value).key] if kind == "card" else [])

    def is_(self, kind: Kind, value: str) -> bool:
        return kind == self.kind and (value == self.value or (kind == "card" and Card.parse(value).key in self.keys))


def parse(row: dict[str, Any], markers: Markers) -> Credential:
    shape = row["Format"] if isinstance(row.get("Format"), dict) else {}
    kind = _KINDS.get(str(shape.get("Type") or row.get("Type")), "card")
    value, keys = _card(shape) if kind == "card" else (_text_value(kind, shape), frozenset[str]())
    description = str(row.get("Description") or "")
    state = row["Status"]["State"] if status.has_state(row) else "Active"  # Unless it is known to be blocked.
    holder = syntax.guid(row.get("CardholderGuid"))
    mark, ends = markers.read(description), syntax.parse_date((row.get("Status") or {}).get("ExpirationDate"))
    return Credential(str(syntax.guid(row)), kind, value, keys, description, mark, holder, state, ends)


def has_recorded_shape(row: dict[str, Any]) -> bool:
    """Whether what `parse` made of its value is certain. Other shapes are confirmed by a search."""
    shape = row["Format"] if isinstance(row.get("Format"), dict) else {}
    return "Code" in shape or (str(shape.get("FormatId")) in _BY_ID and "CardId" in shape)


def _text_value(kind: Kind, shape: dict[str, Any]) -> str | None:
    shown = str(shape.get("Code" if kind == "pin" else "RawData", ""))
    return shown.upper() if re.fullmatch(r"[0-9]{1,16}" if kind == "pin" else r"[^\W_]{1,16}", shown) else None


def _card(shape: dict[str, Any]) -> tuple[str | None, frozenset[str]]:
    spellings: list[Card] = []
    try:
        if name := _BY_ID.get(str(shape.get("FormatId"))):
            facility = shape.get("Facility") if FORMAT_BITS[name][0] else None
            spellings.append(Card(format=name, facility=facility, number=shape.get("CardId")))
        digits, odd_bits = divmod(shape["BitLength"], 4)
        if not odd_bits and not shape.get("IsCustomFormat"):
            spellings.append(Card(uid=shape["RawData"].zfill(digits)[-digits:]))
    except (ValueError, KeyError, TypeError, AttributeError):
        pass  # Whatever was understood so far stands.
    return spellings[0].text if spellings else None, frozenset(card.key for card in spellings)
