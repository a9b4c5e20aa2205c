"""Credential values: reading their constructors and XML forms, and what reads back."""

import re
from hashlib import sha256
from typing import Any, NamedTuple

from simulators.genetec.errors import SdkError, invalid_value
from simulators.genetec.query import check_arity, parse_constructor, unescape
from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import NO_GUID, parse_guid, parse_integer
from simulators.genetec.wiegand import LAYOUTS, Layout

CARD, KEYPAD, PLATE = "UndecodedWiegand", "Keypad", "LicensePlate"
MAX_BITS = 128

# The site's one custom card format, and the width of each of its fields.
CUSTOM_FORMAT = "c0570f02-3a7d-4c11-9b52-6e84d1f0a7c3"
_CUSTOM_WIDTHS = {"Field": 16, "Other": 24}

_BY_CONSTRUCTOR = {layout.constructor.lower(): layout for layout in LAYOUTS.values()}
_BY_ID = {layout.format_id: layout for layout in LAYOUTS.values()}
_PIN = re.compile(r"[0-9]{1,16}")
_HEX = re.compile(r"[0-9A-Fa-f]+")
_XML_ROOT = re.compile(r"<(\w+)>(.*)</\1>", re.DOTALL)
_XML_LEAF = re.compile(r"<(\w+)>([^<]*)</\1>")
_CUSTOM_PAIR = re.compile(r"\{(\w+),(\w+)\}")


class CredentialFormat(NamedTuple):
    type: str
    value: str
    length: int = 0
    format_id: str = NO_GUID

    @property
    def unique_id(self) -> str:
        """For cards only the bits count, so a raw card and a decoded one with the same bits are one credential."""
        return f"{self.value}|{self.length if self.type == CARD else self.type}"

    def describe(self, shows_pin_and_plate: bool = True) -> dict[str, Any]:
        described = {
            "FormatId": self.format_id,
            "RawData": self.value,
            "Type": self.type,
            "UniqueId": self.unique_id,
            "IsMobile": False,
            "IsCustomFormat": self.format_id == CUSTOM_FORMAT,
        }
        if self.type == CARD:
            return self._card_fields() | described
        described["Name"] = self.type
        if not shows_pin_and_plate:
            opaque = sha256(self.unique_id.encode()).hexdigest()[:32].upper()
            described |= {"RawData": opaque, "UniqueId": opaque}
        elif self.type == KEYPAD:
            described |= {"Code": self.value, "RawData": f"{int(self.value):032X}"}
        return described

    def _card_fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"BitLength": self.length, "Name": f"{self.length} bit Wiegand"}
        if layout := _BY_ID.get(self.format_id):
            facility, number = layout.decode(int(self.value, 16))
            fields |= {"FormatName": layout.format_name, "CardId": number}
            if layout.facility_bits:
                fields["Facility"] = facility
        return fields


def parse_format(text: str, switches: GenetecSwitches, shortest_pin: int) -> CredentialFormat:
    if text.lstrip().startswith("<"):
        return _from_xml(unescape(text).strip(), switches, shortest_pin)
    name, arguments = parse_constructor(text, switches.escapes_protect_arguments and "plate" in text.lower())
    if layout := _BY_CONSTRUCTOR.get(name.lower()):
        *facility, number = check_arity(name, arguments, 2 if layout.facility_bits else 1)
        return wiegand_card(layout, facility[0] if facility else "0", number)
    match name.lower():
        case "keypadcredentialformat":
            return keypad(check_arity(name, arguments, 1)[0], switches, shortest_pin)
        case "licenseplatecredentialformat":
            return plate(check_arity(name, arguments, 1)[0], switches)
        case "rawcardcredentialformat":
            return _raw_card(*check_arity(name, arguments, 2))
        case "customcredentialformat" if arguments:
            return _custom_card(arguments[0], ",".join(arguments[1:]))
    raise SdkError("InvalidDataType", f"'{name}' is not a credential format.")


def card(frame: int, length: int, format_id: str = NO_GUID) -> CredentialFormat:
    return CredentialFormat(CARD, f"{frame:032X}", length, format_id)


def wiegand_card(layout: Layout, facility: str, number: str) -> CredentialFormat:
    frame = layout.encode(_bit_field(facility, layout.facility_bits), _bit_field(number, layout.number_bits))
    return card(frame, layout.length, layout.format_id)


def keypad(code: str, switches: GenetecSwitches, shortest: int = 1) -> CredentialFormat:
    if not _PIN.fullmatch(code) or len(code) < shortest:
        # Quoting the value is the trap: a client that passes messages on leaks the PIN.
        raise invalid_value(code, f"PIN of {shortest} to 16 digits")
    return CredentialFormat(KEYPAD, code if switches.keeps_leading_zeros else str(int(code)))


def plate(text: str, switches: GenetecSwitches) -> CredentialFormat:
    if not text:
        raise invalid_value(text, "license plate")
    return CredentialFormat(PLATE, text if switches.keeps_plate_case else text.upper())


def _bit_field(text: str, width: int) -> int:
    return parse_integer(text, 0, (1 << width) - 1)


def _raw_card(digits: str, bits: str, format_id: str = NO_GUID) -> CredentialFormat:
    length = parse_integer(bits, 1, MAX_BITS)
    if not _HEX.fullmatch(digits) or int(digits, 16) >> length:
        raise invalid_value(digits, f"hexadecimal value of {length} bits")
    return card(int(digits, 16), length, format_id)


def _custom_card(format_id: str, pairs: str) -> CredentialFormat:
    if parse_guid(format_id) != CUSTOM_FORMAT:
        raise invalid_value(format_id, "custom card format")
    given = dict(_CUSTOM_PAIR.findall(pairs))
    if given.keys() != _CUSTOM_WIDTHS.keys():
        raise invalid_value(pairs, "set of fields for this card format")
    frame = 0
    for name, width in _CUSTOM_WIDTHS.items():
        frame = frame << width | _bit_field(given[name], width)
    return card(frame, sum(_CUSTOM_WIDTHS.values()), CUSTOM_FORMAT)


def _from_xml(text: str, switches: GenetecSwitches, shortest_pin: int) -> CredentialFormat:
    root = _XML_ROOT.fullmatch(text)
    match (root[1], dict(_XML_LEAF.findall(root[2]))) if root else None:
        case "Keypad", {"Code": code}:
            return keypad(code, switches, shortest_pin)
        case "Plate", {"Plate": number}:
            return plate(number, switches)
        case "UndecodedWiegand", {"BitLength": bits, "FormatType": format_type, "Raw": digits}:
            parsed = _raw_card(digits, bits, parse_guid(format_type))
            layout = _BY_ID.get(parsed.format_id)
            if parsed.format_id == NO_GUID or (layout and layout.length == parsed.length):
                return parsed
    raise invalid_value(text, "credential format")
