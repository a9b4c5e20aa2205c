"""Times as people type them, in this machine's zone."""

import re
from datetime import date, datetime, time, timedelta

from gateway.cli.terminal import stop

_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d))?\s*(am|pm)?", re.I)
_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}


def moment(text: str, *, end_of_day: bool = False) -> str:
    """`17:00`, `5pm`, `tomorrow 9:30`, `2031-04-09` or an ISO time. A day alone is its start, or its end."""
    first, _, rest = text.strip().lower().partition(" ")
    today = datetime.now().astimezone().date()
    try:
        if first in _DAYS or re.fullmatch(r"\d{4}-\d\d-\d\d", first):
            day = today + timedelta(_DAYS[first]) if first in _DAYS else date.fromisoformat(first)
            found = (
                datetime.combine(day, _clock(rest)) if rest else datetime.combine(day + timedelta(end_of_day), time())
            )
        elif _CLOCK.fullmatch(text.strip()):
            found = datetime.combine(today, _clock(text))
        else:
            found = datetime.fromisoformat(text)
        return found.astimezone().isoformat()
    except (ValueError, OverflowError):
        stop(f"{text!r} is no time; write 17:00, 5pm, 'tomorrow 9:30', 2031-04-09 or 2031-04-09T17:00+02:00")


def local(iso: str) -> str:
    return f"{datetime.fromisoformat(iso).astimezone():%Y-%m-%d %H:%M:%S}"


def _clock(text: str) -> time:
    found = _CLOCK.fullmatch(text.strip())
    if not found or not (found[2] or found[3]) or (found[3] and not 1 <= int(found[1]) <= 12):
        raise ValueError(text)  # A bare 5 could be either.
    hour = int(found[1]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[1])
    return time(hour, int(found[2] or 0))
