"""The text forms of numbers, dates and enum constants. Each parser raises ValueError, as strictly as Java does."""

import calendar
import math
import re
from datetime import UTC, datetime, tzinfo
from decimal import Decimal

from simulators.tribefire.model import EnumType
from simulators.tribefire.values import Constant, Long

INTEGER_RANGE = range(-(2**31), 2**31)
LONG_RANGE = range(-(2**63), 2**63)

_WHOLE = re.compile(r"[+-]?\d+", re.ASCII)
_FRACTION = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d{3})?(Z|[+-]\d\d:?\d\d)?)?", re.ASCII)
_FULL_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}[+-]\d{4}", re.ASCII)


def parse_integer(text: str) -> int:
    if not _WHOLE.fullmatch(text) or int(text) not in INTEGER_RANGE:
        raise ValueError(f"Not an integer: {text}")
    return int(text)


def parse_long(text: str) -> Long:
    if not _WHOLE.fullmatch(text) or int(text) not in LONG_RANGE:
        raise ValueError(f"Not a long: {text}")
    return Long(text)


def parse_decimal(text: str) -> Decimal:
    if not _FRACTION.fullmatch(text):
        raise ValueError(f"Not a number: {text}")
    return Decimal(text)


def parse_double(text: str) -> float:
    number = float(parse_decimal(text))
    if not math.isfinite(number):
        raise ValueError(f"Number out of range: {text}")
    return number


def parse_constant(text: str, enum: EnumType) -> Constant:
    if text not in enum.constants:
        raise ValueError(f"No enum constant {enum.signature}.{text}")
    return Constant(enum, text)


def parse_date(text: str, zone: tzinfo) -> datetime:
    """A date in a body; `zone` applies when it has no offset."""
    if not _DATE.fullmatch(text):
        raise ValueError(f"Unparseable date: {text}")
    year, month, day = map(int, text[:10].split("-"))
    if day <= 31:  # A day that only longer months have becomes the last of this one.
        day = min(day, calendar.monthrange(year, month)[1])
    moment = datetime.fromisoformat(f"{text[:8]}{day:02}{text[10:]}")
    try:
        return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
    except OverflowError:
        raise ValueError(f"Date out of range: {text}") from None


def parse_query_date(text: str) -> datetime:
    """A date in a filter, for which only the full form is known to work."""
    if not _FULL_DATE.fullmatch(text):
        raise ValueError(f"Unparseable date: {text}")
    return parse_date(text, UTC)


def format_date(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").removesuffix("+00:00") + "+0000"
