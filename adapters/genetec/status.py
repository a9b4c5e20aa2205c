"""A cardholder's Status: reading it, and the calls that change it.

Much here is unconfirmed: whether dates in the past are accepted, whether a date call enables a disabled person,
whether `Deactivate()` keeps the dates, and what `State` is before the start. Each rule below holds either way.
"""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from adapters.genetec.syntax import date, parse_date

STATES = ("Active", "Inactive", "Expired", "Lost", "Stolen", "Requested")


class Validity(NamedTuple):
    active: bool = True
    start: datetime | None = None
    end: datetime | None = None

    def has_past_date(self, now: datetime) -> bool:
        return any(moment and moment <= now for moment in (self.start, self.end))


def lead(clock_skew: float | None) -> timedelta:
    """How far ahead a start may lie that the server has stamped as its own present. `Date` reads a second low."""
    return timedelta(seconds=max(0, (clock_skew or 0) + 1.5))


def has_state(row: dict[str, Any]) -> bool:
    return isinstance(row.get("Status"), dict) and row["Status"].get("State") in STATES


def read(status: Any, now: datetime, ahead: timedelta, *, before_start: bool) -> Validity:
    """`before_start` is what to take `Inactive` for while the start lies ahead: it may be only that."""
    fields = status if isinstance(status, dict) else {}

    def moment(kind: str) -> datetime | None:
        # The vendor has recorded someone who has expired, with a date whose type is `Never`.
        counts = kind == "Expiration" or fields.get(f"{kind}Type") == "SpecificDate"
        found = parse_date(fields.get(f"{kind}Date")) if counts else None
        return found and found.replace(microsecond=0)

    start, end, state = moment("Activation"), moment("Expiration"), fields["State"]
    if state == "Inactive" and start and start > now + ahead:
        return Validity(before_start, start, end)
    return Validity(state == "Active" or (state == "Expired" and end is not None and end <= now), start, end)


def plan(wanted: Validity, held: Validity | None, now: datetime, ahead: timedelta, *, past_dates: bool) -> Validity:
    """What to hold. Where `held` already has the same effect and the exact form cannot be had, it stays."""
    active, start, end = wanted.active, parse_date(_text(wanted.start)), parse_date(_text(wanted.end))
    if wanted.start and not start and wanted.start > now:  # The server takes the year 9999 for "never".
        active = False
    # Only for someone active: a date that has passed holds only as long as the server's clock is right.
    if (
        active
        and end
        and end <= now
        and held
        and held.end
        and (held.end == end or (held.end <= now and not past_dates))
    ):
        return held
    if (end and end <= now and not past_dates) or (wanted.end and not end and wanted.end <= now):
        active = False
    if not active and (held or not past_dates or (end and end <= now)):
        return Validity(False, held.start, held.end) if held else Validity(False)
    if start is None or (start <= now and not past_dates):
        start = held.start if held and held.start and held.start <= now + ahead else None
    return Validity(active, start, end)


def calls(held: Validity, wanted: Validity, now: datetime, ahead: timedelta, *, past_dates: bool) -> list[str]:
    if held == wanted:
        return []
    if not wanted.active:
        dates = _date_calls(wanted.start, wanted.end, held) if held[1:] != wanted[1:] else []
        return [*dates, "Status.Deactivate()"]
    starts_early = held.start is not None and held.start > now + ahead and wanted.start is None
    needs_waking = not held.active or starts_early or (held.end is not None and held.end <= now)
    started = wanted.start is not None and wanted.start == held.start and wanted.start <= now + ahead
    dates = _date_calls(None if started and not (needs_waking and past_dates) else wanted.start, wanted.end, held)
    # Dates first, so that a refusal leaves nobody enabled without them; and again, as `Activate()` may drop them.
    return [*dates, "Status.Activate()", *dates] if needs_waking else dates


def _date_calls(start: datetime | None, end: datetime | None, held: Validity) -> list[str]:
    if end:
        return [f"Status.Activate({date(start)},{date(end)})" if start else f"Status.Deactivate({date(end)})"]
    never = ["Status.SetExpirationToNever()"] if held.end else []
    return [f"Status.Activate({date(start)})", *never] if start else never


def _text(moment: datetime | None) -> str | None:
    return date(moment) if moment else None
