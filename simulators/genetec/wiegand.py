"""The built-in card formats and their bit layouts."""

from collections.abc import Callable
from typing import NamedTuple

from simulators.genetec.values import built_in_guid


def _parity(bits: int) -> int:
    return bits.bit_count() & 1


def _no_parity(data: int, length: int) -> int:
    return data


def _parity_by_halves(data: int, length: int) -> int:
    """Even parity of the first half leads and odd parity of the second trails; an odd middle bit counts in both."""
    data_bits = length - 2
    half = (data_bits + 1) // 2
    leading = _parity(data >> (data_bits - half))
    trailing = 1 ^ _parity(data & ((1 << half) - 1))
    return leading << (length - 1) | data << 1 | trailing


def _corporate_parity(data: int, length: int) -> int:
    """The second and the last bit each cover two bits in every three; the first covers the whole frame."""
    frame = data << 1
    frame |= _parity(frame & 0x1B6DB6DB6DB6) << (length - 2)
    frame |= 1 ^ _parity(frame & 0x36DB6DB6DB6C)
    return frame | (1 ^ _parity(frame)) << (length - 1)


class Layout(NamedTuple):
    constructor: str
    format_name: str
    id_ending: str
    length: int
    facility_bits: int
    number_bits: int
    add_parity: Callable[[int, int], int]

    @property
    def format_id(self) -> str:
        return built_in_guid(self.id_ending)

    def encode(self, facility: int, number: int) -> int:
        return self.add_parity(facility << self.number_bits | number, self.length)

    def decode(self, frame: int) -> tuple[int, int]:
        data = frame if self.add_parity is _no_parity else frame >> 1
        facility, number = divmod(data, 1 << self.number_bits)
        return facility % (1 << self.facility_bits), number


# Keyed by the names that `POST /_sim/present` takes.
LAYOUTS = {
    "wiegand26": Layout("WiegandStandardCredentialFormat", "Standard 26 bits", "200", 26, 8, 16, _parity_by_halves),
    "h10306": Layout("WiegandH10306CredentialFormat", "HID H10306 34 Bits", "300", 34, 16, 16, _parity_by_halves),
    "h10302": Layout("WiegandH10302CredentialFormat", "HID H10302 37 Bits", "400", 37, 0, 35, _parity_by_halves),
    "h10304": Layout("WiegandH10304CredentialFormat", "HID H10304 37 Bits", "500", 37, 16, 19, _parity_by_halves),
    "corporate1000_35": Layout(
        "WiegandCorporate1000CredentialFormat", "HID Corporate 1000 35 Bits", "600", 35, 12, 20, _corporate_parity
    ),
    "csn32": Layout("WiegandCsn32CredentialFormat", "CSN (32 bits)", "700", 32, 0, 32, _no_parity),
    "corporate1000_48": Layout(
        "Wiegand48BitCorporate1000CredentialFormat", "HID Corporate 1000 48 Bits", "800", 48, 22, 23, _corporate_parity
    ),
}
