"""Dates in their many spellings. What could be two different days is refused."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache
from typing import Literal

from dateutil import parser

DateOrder = Literal["dmy", "mdy"]
_ZONE = r"(?: ?(?:GMT|UTC)? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)| ?(?P<utc>Z|GMT|UTC))?"
_TIME = re.compile(
    rf"(?P<day>.*?)[T, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    rf"(?: ?(?P<half>[AP])M)?{_ZONE}",
    re.I,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-./]?) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?) ?([-./]) ?(\d\d?) ?\2 ?(\d{4}|\d\d)\.?")
# Where two parses with these as defaults differ, the text left something out.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 3))  # noqa: DTZ001
_LATEST_SHORT_YEAR = 59


@dataclass(frozen=True)
class Calendar:
    zone: tzinfo
    order: DateOrder | None = None

    def moment(self, text: str, *, is_end: bool) -> str:
        """A date without a time stands for the whole of that day. Raises ValueError."""
        try:
            day, clock = _parse(text, self.order)
            clock = clock or (time(23, 59, 59) if is_end else time())
            # HR systems write 9999-12-31 for "no end", and that must not overflow.
            zone = UTC if day.year == 9999 else clock.tzinfo or self.zone
            return datetime.combine(day, clock, zone).astimezone(UTC).isoformat()
        except _Unclear as error:
            raise ValueError(f"{text!r} {error}") from None
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is no date; write it as 2031-12-31, or 2031-12-31 18:00") from None


class _Unclear(Exception):
    pass


@lru_cache(maxsize=4096)
def _parse(text: str, order: DateOrder | None) -> tuple[date, time | None]:
    found = _TIME.fullmatch(text)
    if found is None:
        return _day(text, order), None
    hour = int(found["hour"])
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"].upper() == "P")
    offset = re.sub(r"(?<=[+-])(?=\d(:|$))", "0", found["offset"] or "") or ("Z" if found["utc"] else "")
    return _day(found["day"], order), time.fromisoformat(
        f"{hour:02}:{found['minute']}:{found['second'] or '00'}{offset}"
    )


def _day(text: str, order: DateOrder | None) -> date:
    if text.replace(".", "", 1).isdigit() and len(text) != 8:
        raise _Unclear("is a number, not a date; format the column as dates")
    if found := _YEAR_FIRST.fullmatch(text):
        return date(int(found[1]), int(found[3]), int(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        order = order or _evident_order(first, second, found[2], found[4])
        return date(_year(found[4]), *((second, first) if order == "dmy" else (first, second)))
    # What is left must name its month, so that the order of the numbers is not in question.
    numbers = re.findall(r"\d+", text)
    if not re.search(r"[a-z]{3}", text, re.I) or len(numbers) > 2 or ":" in text:
        raise ValueError
    one, other = (parser.parse(text, default=default, ignoretz=True).date() for default in _DEFAULTS)
    if one != other:
        raise _Unclear("lacks a day, month or year")
    return one if len(max(numbers, key=len)) == 4 else date(_year(numbers[1]), one.month, int(numbers[0]))


def _evident_order(first: int, second: int, separator: str, year: str) -> DateOrder:
    if separator == "." or (len(year) == 4 and (first > 12 or first == second)):
        return "dmy"
    if len(year) == 4 and second > 12:
        return "mdy"
    raise _Unclear("may have the day or the month first; pass --date-order dmy or mdy")


def _year(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    if int(digits) > _LATEST_SHORT_YEAR:
        raise _Unclear("may be in this century or the last; write the year with four digits")
    return 2000 + int(digits)
