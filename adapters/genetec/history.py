"""Genetec's reports of past events."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime

from adapters.genetec import occurrences, syntax
from adapters.genetec.client import Client, Row, is_refusal
from gateway.model.errors import Code, TargetError
from gateway.model.events import Event
from gateway.port import unreadable

_ROWS = 1000
_DOORS_AT_ONCE = 100
_FAR_AHEAD = 2**32


def is_about_the_report(error: TargetError) -> bool:
    """The server is there, and only cannot give this."""
    return is_refusal(error) or error.failure.code is Code.UPSTREAM_ERROR


def _date(timestamp: float) -> datetime:
    return datetime.fromtimestamp(int(timestamp * 1000) / 1000, UTC)


async def door_events(client: Client, doors: Collection[str], since: float) -> list[Event]:
    rows: list[Row] = []
    for some in client.fitting(sorted(doors), lambda door: door * 2, _DOORS_AT_ONCE):
        rows += await _activity(client, some, _date(since))
    return occurrences.events_from_history(rows)


async def earliest_upload(client: Client, since: float) -> float:
    """The time of the oldest event to reach the server since then. A controller that was offline uploads late."""
    q = f"InsertionStartTimeUtc={syntax.date(_date(since))},MaximumResultCount={10 * _ROWS}"
    try:
        rows = await _rows(client, "AccessControlRawEvent", q, "EventTimestamp")
    except TargetError as error:
        if not is_about_the_report(error):
            raise
        rows = []
    moments = filter(None, (syntax.parse_date(row.get("EventTimestamp")) for row in rows))
    return min([since, *(moment.timestamp() for moment in moments)])


async def _rows(client: Client, report: str, q: str, *columns: str) -> list[Row]:
    _, rows = await client.report(report, syntax.encode(q))
    if not all(row.keys() >= set(columns) for row in rows):
        raise unreadable("a report has unknown columns")
    return rows


async def _activity(client: Client, doors: Sequence[str], start: datetime) -> list[Row]:
    """The report has no pages: a full answer is continued from its last time, whose rows come again."""
    kinds = "Events*,Events@" + "@".join(map(str, occurrences.NUMBERS))
    found: list[Row] = []
    while True:
        period = f"TimeRange.SetTimeRange({syntax.date(start)},{syntax.date(_date(_FAR_AHEAD))})"
        q = f"Doors@{'@'.join(doors)},{kinds},{period},SortOrder=Ascending,MaximumResultCount={_ROWS}"
        rows = await _rows(client, "DoorActivity", q, "Timestamp", "EventType", "AccessPointGroupGuid")
        last = syntax.parse_date(rows[-1].get("Timestamp")) if len(rows) >= _ROWS else None
        if last is None or last <= start:
            return found + rows
        found += [row for row in rows if (syntax.parse_date(row.get("Timestamp")) or last) < last]
        start = last
