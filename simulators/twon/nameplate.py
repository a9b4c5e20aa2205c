"""What tells one unit from another."""

import itertools
import secrets
import zlib

# Counting keeps the units of one process apart, and the random start those of different processes.
_numbers = itertools.count(secrets.randbelow(10**8))


def new_serial_number() -> str:
    high, low = divmod(next(_numbers) % 10**8, 10_000)
    return f"54-{high:04}-{low:04}"


def mac_address(serial_number: str) -> str:
    """It follows from the serial number, so a unit that is started again under its number has its old address."""
    digits = serial_number.replace("-", "")
    number = int(digits) if digits.isdecimal() else zlib.crc32(serial_number.encode())
    return "7C-1E-B3-" + (number % (1 << 24)).to_bytes(3).hex("-").upper()
