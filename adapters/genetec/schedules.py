"""A schedule's hours. Only the daily and the weekly shape are understood; any other is "times unknown"."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from gateway.model.errors import Code, Failure

ALWAYS = syntax.NO_GUID[:-2] + "06"
FIELDS = ("EntityType", "Name", "Coverage")
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAY = 86400
_EVERY_OFFSET = [timedelta(minutes=minutes) for minutes in range(-12 * 60, 14 * 60 + 1, 15)]

# Seconds of the day, the end excluded.
_Ranges = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Schedule:
    name: str
    # From Monday on. None: not known.
    week: tuple[_Ranges, ...] | None

    @property
    def is_always(self) -> bool:
        return self.week is not None and all((0, _DAY) in ranges for ranges in self.week)

    @property
    def is_never(self) -> bool:
        return self.week is not None and not any(self.week)

    @property
    def in_words(self) -> str | None:
        if self.week is None:
            return None
        days: dict[_Ranges, list[str]] = {}
        for day, ranges in zip(_DAYS, self.week, strict=True):
            days.setdefault(ranges, []).append(day[:3])
        parts = [
            f"{'daily' if len(names) == len(_DAYS) else ', '.join(names)} "
            + " and ".join(f"{_clock(start)}-{_clock(end)}" for start, end in ranges)
            for ranges, names in days.items()
            if ranges
        ]
        return "; ".join(parts) or "never"

    def covers(self, moment: datetime, zone: tzinfo | None) -> bool | None:
        """Without the door's zone, only what holds in every zone is certain."""
        if self.week is None:
            return None
        times = [moment.astimezone(zone)] if zone else [moment.astimezone(UTC) + shift for shift in _EVERY_OFFSET]
        answers = {
            any(start <= t.hour * 3600 + t.minute * 60 + t.second < end for start, end in self.week[t.weekday()])
            for t in times
        }
        return answers.pop() if len(answers) == 1 else None


UNKNOWN = Schedule("a schedule that cannot be read", None)


def parse(row: Row) -> Schedule:
    coverage, name = row.get("Coverage"), str(row.get("Name"))
    if syntax.guid(row) == ALWAYS:
        return Schedule(name, (((0, _DAY),),) * len(_DAYS))
    try:
        if isinstance(coverage, dict) and coverage.keys() == {"CoverageItems"}:
            return Schedule(name, (_ranges(coverage),) * len(_DAYS))
        if isinstance(coverage, dict) and coverage.keys() >= {f"{day}Coverage" for day in _DAYS}:
            return Schedule(name, tuple(_ranges(coverage[f"{day}Coverage"]) for day in _DAYS))
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    return Schedule(name, None)


async def find(client: Client, name: str) -> str | Failure:
    """Its GUID. Guessing between two could give the wrong hours."""
    named = await client.named("Schedule", name)
    found = [guid for guid, text in named.items() if text == name or guid == syntax.guid(name)]
    found = found or [guid for guid, text in named.items() if text.casefold() == name.casefold()]
    if len(found) > 1:
        return Failure(Code.CONFLICT, f"{len(found)} schedules are named {name!r}; give a GUID", "groups")
    return found[0] if found else Failure(Code.NOT_FOUND, f"the target has no schedule {name!r}", "groups")


def _ranges(day: Any) -> _Ranges:
    found = []
    for item in day["CoverageItems"] if day is not None else ():
        start, end = (
            item[key]["Hour"] * 3600 + item[key]["Minute"] * 60 + item[key]["Second"]
            for key in ("SdkStartTime", "SdkEndTime")
        )
        if item.keys() & {"SdkDate", "Month", "Coverage"} or not 0 <= start < end <= _DAY:
            raise ValueError("not a range within one day")
        found.append((start, end))
    return tuple(sorted(found))


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds % 3600 // 60:02}"
