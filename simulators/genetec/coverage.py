"""The hours of a schedule: which moments they cover, and the shape in which they are read."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

from simulators.genetec.directory import Entity
from simulators.genetec.switches import GenetecSwitches

DAY_SECONDS = 86400
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
WHOLE_DAY = (("00:00", "24:00"),)

Hours = Iterable[tuple[str, str]]
Range = tuple[int, int]
Kind = Literal["daily", "weekly", "specific", "ordinal"]

_TIME = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?")


class Coverage(NamedTuple):
    """`days` is keyed by None if daily, else by weekday name, date or day of the month. It is never changed."""

    kind: Kind
    days: Mapping[Any, tuple[Range, ...]]
    has_unknown_shape: bool = False

    @classmethod
    def of(cls, kind: Kind, days: Mapping[Any, Hours], has_unknown_shape: bool = False) -> "Coverage":
        if kind == "weekly" and not set(days) <= set(WEEKDAYS):
            raise ValueError(f"a day must be one of {', '.join(WEEKDAYS)}")
        return cls(
            kind, {day: tuple(_range(*each) for each in hours) for day, hours in days.items()}, has_unknown_shape
        )

    def covers(self, moment: datetime, end_included: bool = False) -> bool:
        second = _second_of_day(moment)
        return any(start <= second < end or (end_included and second == end) for start, end in self._on(moment.date()))

    def seconds_to_next_edge(self, moment: datetime) -> float:
        second = _second_of_day(moment)
        edges = (edge for each in self._on(moment.date()) for edge in each if edge > second)
        return min(edges, default=DAY_SECONDS) - second

    def describe(self, switches: GenetecSwitches) -> dict[str, Any]:
        if self.has_unknown_shape:
            # Invented, but under the key that three known kinds share.
            return {"CoverageItems": [{"Recurrence": self.kind, "Slots": len(each)} for each in self.days.values()]}
        match self.kind:
            case "daily":
                return {"CoverageItems": _items(self.days[None])}
            case "weekly":
                empty = None if switches.empty_weekdays_read_null else {"CoverageItems": list[Any]()}
                items = {day: _items(self.days.get(day, ())) for day in WEEKDAYS}
                return {f"{day}Coverage": {"CoverageItems": each} if each else empty for day, each in items.items()}
            case "specific":
                dated = [({"Year": d.year, "Month": d.month, "Day": d.day}, each) for d, each in self.days.items()]
                return {
                    "SpecificCoverageItems": [{"Date": day, "Coverage": _around(each)} for day, each in dated],
                    "CoverageItems": [{"SdkDate": day, **item} for day, each in dated for item in _items(each)],
                }
            case "ordinal":
                return {
                    "CoverageItems": [
                        {"Month": "EveryMonth", "DayOfMonth": day, "Coverage": _around(each)}
                        for day, each in self.days.items()
                    ]
                }

    def _on(self, day: date) -> tuple[Range, ...]:
        keys = {"daily": None, "weekly": WEEKDAYS[day.weekday()], "specific": day, "ordinal": day.day}
        return self.days.get(keys[self.kind], ())


ALL_DAY = Coverage("daily", {None: ((0, DAY_SECONDS),)})
NEVER = Coverage("daily", {None: ()})


def coverage_of(schedule: Entity | None) -> Coverage:
    """A schedule that is gone covers nothing."""
    coverage: Coverage = schedule.fields.get("Coverage", NEVER) if schedule else NEVER
    return coverage


def _range(start: str, end: str) -> Range:
    first, last = _seconds(start), _seconds(end)
    if not first < last <= DAY_SECONDS:
        raise ValueError("a range must end after it starts and by 24:00; a night is two ranges")
    return first, last


def _seconds(text: str) -> int:
    match = _TIME.fullmatch(text)
    if match is None:
        raise ValueError(f"'{text}' is not a time such as 18:30")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)


def _second_of_day(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def _sdk_time(seconds: int) -> dict[str, int]:
    return {"Hour": seconds // 3600, "Minute": seconds // 60 % 60, "Second": seconds % 60}


def _items(ranges: Iterable[Range]) -> list[dict[str, Any]]:
    return [{"SdkEndTime": _sdk_time(end), "SdkStartTime": _sdk_time(start)} for start, end in ranges]


def _around(ranges: Iterable[Range]) -> dict[str, Any]:
    return {"DayBefore": [], "CurrentDay": _items(ranges), "DayAfter": []}
