"""Dates in their many spellings. What could be two different days is refused."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, get_args

from dateutil import parser

from gateway.services.wording import counted
from gateway.tabular import folded, vocabulary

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
_NO_LIMIT = vocabulary(
    "never, none, null, nan, nat, n/a, no end, no expiry, no expiration, open, open-ended, unlimited, indefinite, "
    "ongoing, "
    "permanent, present, current, unbefristet, unbegrenzt, offen, nie, jamais, indéterminée, indefinido, neurčito"
)
# Of a start, "never" and a day in the far future mean the opposite of no limit.
_NO_START = vocabulary("none, null, nan, nat, n/a")
_ODD_YEAR = re.compile(r"0001|1[678]\d\d|190[0-4]|2999|[3-9]\d{3}")
# Of the days from which programs count, the latest but for Unix's.
_LAST_ZERO_YEAR = 1904
_UNIX_ZEROS = (date(1969, 12, 31), date(1970, 1, 1))
# Active Directory counts tenths of microseconds.
_TICKS, _FIRST_TICK = re.compile(r"1\d{17}"), datetime(1601, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Calendar:
    zone: tzinfo
    order: DateOrder | None = None
    # Whether an end at 00:00, without a zone, stands for the whole of that day.
    end_of_day: bool = False

    def moment(self, text: str, *, is_end: bool) -> str:
        """A date without a time stands for the whole of that day. Raises ValueError."""
        try:
            day, clock = _parse(text, self.order)
            clock = None if is_end and self.end_of_day and clock and _is_midnight(clock) else clock
            clock = clock or (time(23, 59, 59) if is_end else time())
            # HR systems write 9999-12-31 for "no end", and that must not overflow.
            zone = UTC if day.year == 9999 else clock.tzinfo or self.zone
            return datetime.combine(day, clock, zone).astimezone(UTC).isoformat()
        except _Unclear as error:
            raise ValueError(f"{text!r} {error}") from None
        except (ValueError, OverflowError):
            raise ValueError(f"{text!r} is no date; write it as 2031-12-31, or 2031-12-31 18:00") from None


class Dates:
    """One column. Where some of its dates show whether the day comes first, and none disagrees, that holds for all."""

    def __init__(
        self, calendar: Calendar, cells: Iterable[str], *, is_start: bool, is_end: bool, is_ours: bool
    ) -> None:
        """`is_ours`: it has the heading that `export` writes."""
        evident = set(map(_order_shown_by, cells)) - {None} if calendar.order is None else set()
        self._calendar = replace(calendar, order=evident.pop()) if len(evident) == 1 else calendar
        self._is_start, self._is_end, self._tally = is_start, is_end, Counter[str]()
        self._is_ours = is_ours

    def moment(self, text: str) -> str | None:
        """None for no limit. Raises ValueError."""
        text = " ".join(text.split())
        if not text:
            return None
        if self._means_no_limit(text):
            self._tally["placeholders"] += 1
            return None
        if _TICKS.fullmatch(text):
            return (_FIRST_TICK + timedelta(seconds=int(text) // 10**7)).isoformat()
        moment = self._calendar.moment(text, is_end=self._is_end)
        day, clock = _parse(text, self._calendar.order)
        if self._is_end and day in _UNIX_ZEROS and not (self._is_ours and clock and clock.tzinfo):
            raise ValueError(
                f'{text!r} may be long past, or stand for no end; for the second, pass --value "HEADING={text}:"'
            )
        self._tally["midnight" if clock and _is_midnight(clock) else "other"] += 1
        return moment

    def at_the_latest(self, text: str) -> str | None:
        """For a date that may have the day or the month first: the later of the two."""
        found, orders = _YEAR_LAST.match(text), get_args(DateOrder)
        if found is None or len(found[4]) != 4 or int(found[4]) <= 1970:
            return None
        try:
            return max(replace(self._calendar, order=order).moment(text, is_end=self._is_end) for order in orders)
        except ValueError:
            return None

    def described(self) -> list[str]:
        calendar, tally = self._calendar, self._tally
        remarks = [f"in {calendar.zone} unless a zone is given"]
        remarks += [f"{'day' if calendar.order == 'dmy' else 'month'} first"] * bool(calendar.order)
        remarks += [f"{counted(tally['placeholders'], 'placeholder')} read as no limit"] * bool(tally["placeholders"])
        if self._is_end and tally["midnight"] and not calendar.end_of_day:
            ends = counted(tally["midnight"], "ends", "end")
            remarks += [f"{ends} at 00:00, as that day begins; --end-of-day gives them the whole day"]
        return remarks

    def _means_no_limit(self, text: str) -> bool:
        words = _NO_START if self._is_start else _NO_LIMIT
        if text in ("0", str(2**63 - 1)) or folded(text) in words or not text.strip("0-–—./: "):
            return True
        if not _ODD_YEAR.search(text):
            return False
        try:
            day, clock = _parse(text, "dmy" if re.match(r"\d\d?\D+0?1\D|3[01]\D", text) else self._calendar.order)
        except (ValueError, _Unclear):
            return bool(re.fullmatch(r"0?[01][./]0?[01][./]1900", text))  # A spreadsheet's zero.
        # As `export` writes it, it is meant as it is.
        as_exported = bool(clock and clock.tzinfo) and text.endswith("Z") and day.year > 1601
        if day.year <= _LAST_ZERO_YEAR:
            return not (as_exported and self._is_ours)
        return day.year >= 2999 and not (self._is_start or as_exported)


def _is_midnight(clock: time) -> bool:
    return clock.tzinfo is None and clock == time()


@lru_cache(maxsize=4096)
def _order_shown_by(text: str) -> DateOrder | None:
    found = _YEAR_LAST.match(text)
    if (
        found is None
        or found[2] == "."
        or len(found[4]) != 4
        or int(found[4]) >= 2999
        or int(found[4]) <= _LAST_ZERO_YEAR
    ):
        return None
    return "dmy" if int(found[1]) > 12 else "mdy" if int(found[3]) > 12 else None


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
