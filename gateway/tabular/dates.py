"""Dates in their many spellings. What could be two different days is refused."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache
from typing import Literal

from dateutil import parser, tz

DateOrder = Literal["dmy", "mdy"]
_NUMERIC = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d\d)\b(.*)")
_DATE_ONLY = re.compile(r"\d{4}-\d\d-\d\d|\d{8}")
# Where two parses with these as defaults differ, the text left something out.
_DEFAULTS = (datetime(2000, 1, 1, 0), datetime(2004, 3, 3, 1))  # noqa: DTZ001


@dataclass(frozen=True)
class Calendar:
    zone: tzinfo
    order: DateOrder | None = None

    def moment(self, text: str, *, is_end: bool) -> str:
        """A date without a time stands for the whole of that day. Raises ValueError."""
        try:
            found = _parse(text, self.order)
            if not isinstance(found, datetime):
                found = datetime.combine(found, time(23, 59, 59) if is_end else time())
            found = found if found.tzinfo else found.replace(tzinfo=self.zone)
            # HR systems write 9999-12-31 for "no end", and that must not overflow.
            return (found.replace(tzinfo=UTC) if found.year == 9999 else found).astimezone(UTC).isoformat()
        except OverflowError:
            raise ValueError(f"{text!r} is out of range") from None


@lru_cache(maxsize=4096)
def _parse(text: str, order: DateOrder | None) -> date | datetime:
    if re.fullmatch(r"\d{1,7}([.,]\d+)?|\d{9,}", text):
        raise ValueError(f"{text!r} is a number, not a date; format the column as dates")
    spelled = _year_first(found, text, order) if (found := _NUMERIC.fullmatch(text)) else text
    try:
        return date.fromisoformat(spelled) if _DATE_ONLY.fullmatch(spelled) else datetime.fromisoformat(spelled)
    except ValueError:
        pass
    try:
        one, other = (parser.parse(spelled, default=default, dayfirst=False, tzinfos=_zone) for default in _DEFAULTS)
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is no date; write it as 2031-12-31") from None
    if one.date() != other.date():
        raise ValueError(f"{text!r} lacks a day, month or year")
    if not re.search(r"\d{4}", spelled):
        one = one.replace(year=2000 + one.year % 100)
    return one if one.hour == other.hour else one.date()


def _year_first(found: re.Match[str], text: str, order: DateOrder | None) -> str:
    first, separator, second, year, rest = int(found[1]), found[2], int(found[3]), found[4], found[5]
    if order is None and (separator == "." or (len(year) == 4 and (first > 12 or first == second))):
        order = "dmy"
    elif order is None and len(year) == 4 and second > 12:
        order = "mdy"
    elif order is None:
        raise ValueError(f"{text!r} may have the day or the month first; pass --date-order dmy or mdy")
    day, month = (first, second) if order == "dmy" else (second, first)
    return f"{year if len(year) == 4 else '20' + year}-{month:02}-{day:02}{rest}"


def _zone(name: str | None, offset: int | None) -> tzinfo | None:
    if name and offset is None:
        raise ValueError("an abbreviation can stand for several zones")
    return None if offset is None else tz.tzoffset(None, offset)
