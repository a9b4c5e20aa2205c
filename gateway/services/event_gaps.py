"""What the event log lacks of some hours. A filter by type or person hides the events that say so."""

import time
from collections.abc import AsyncIterator, Mapping
from datetime import datetime

from typing_extensions import TypedDict

from gateway.model.fields import iso
from gateway.services.caller import Caller
from gateway.services.events import EventService
from gateway.store.event_log import EventFilter
from gateway.targets import Target

_PAGE = 1000


class Gap(TypedDict):
    target: str | None
    reason: str
    since: str | None
    until: str | None


async def gaps_in(
    caller: Caller, wanted: EventFilter, log: EventService, targets: Mapping[str, Target], retention_days: float
) -> list[Gap]:
    def concerns(name: str | None) -> bool:
        return name is None or (wanted.target in (None, name) and caller.reaches_doors_of(name))

    def touches(gap: Gap) -> bool:
        begins_later = wanted.until is not None and gap["since"] and _seconds(gap["since"]) >= wanted.until
        return concerns(gap["target"]) and not begins_later

    found = [gap async for gap in _logged(caller, log, wanted.since) if touches(gap)]
    kept_from = time.time() - retention_days * 86400
    if wanted.since is not None and wanted.since < kept_from:
        found.append(Gap(target=None, reason="retention", since=None, until=iso(kept_from)))
    unheard = (name for name, target in targets.items() if target.adapter.doors and not target.adapter.events)
    return found + [
        Gap(target=name, reason="not_collected", since=None, until=None) for name in filter(concerns, unheard)
    ]


async def _logged(caller: Caller, log: EventService, since: float | None) -> AsyncIterator[Gap]:
    """A gap is logged when it ends, so those that were logged before `since` are over by then."""
    position = None
    while True:
        events, position = await log.page(
            caller, EventFilter(["events.gap"], since=since), position, _PAGE, newest_first=True
        )
        for event in events:
            if not (start := event["data"].get("since")):  # The gateway's own gaps begin where the log broke off.
                before, _ = await log.page(caller, EventFilter(), event["id"], 1, newest_first=True)
                start = before[0]["time"] if before else None
            yield Gap(
                target=event["target"], reason=event["data"].get("reason") or "", since=start, until=event["time"]
            )
        if len(events) < _PAGE:
            return


def _seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()
