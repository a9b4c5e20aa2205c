"""Reading the event log, as far as the caller may see it."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace

from gateway.config import Config
from gateway.events.audit import Audit
from gateway.events.feed import follow
from gateway.services.caller import Caller
from gateway.store import event_log
from gateway.store.database import Database
from gateway.store.event_log import EventFilter, LoggedEvent

Pages = AsyncGenerator[list[LoggedEvent]]


class EventService:
    def __init__(self, database: Database, audit: Audit, config: Callable[[], Config]) -> None:
        self._database, self._audit, self._config = database, audit, config

    async def page(
        self, caller: Caller, wanted: EventFilter, after: int | None, limit: int, *, newest_first: bool
    ) -> tuple[list[LoggedEvent], int | None]:
        """Events, and the place to go on from; None if the log holds nothing further."""
        visible = await self._visible(caller, wanted)
        read = event_log.newest if newest_first else event_log.read
        await self._audit.flush()
        async with self._database.reading() as connection:
            end = await event_log.last_id(connection)
            items = await read(connection, visible, after or None, limit)
        position = items[-1]["id"] if items else 0
        if not newest_first and len(items) < limit and end > (after or 0):
            position = max(position, end)  # Past what the filter left out, or pruning that would look like a gap.
        return items, position or None

    async def follow(self, caller: Caller, wanted: EventFilter, after: int | None) -> Pages:
        """A page at least every heartbeat, from now on if `after` is None, until the key is withdrawn or changed."""
        visible = await self._visible(caller, wanted)
        if after is None:
            async with self._database.reading() as connection:
                after = await event_log.last_id(connection)
        return self._pages(caller, visible, after)

    async def _pages(self, caller: Caller, visible: EventFilter, after: int) -> Pages:
        async with aclosing(follow(self._database, visible, after, self._config().events.heartbeat)) as pages:
            async for page, _ in pages:
                if self._config().api_keys.get(caller.name) != caller.key:
                    return
                yield page

    async def _visible(self, caller: Caller, wanted: EventFilter) -> EventFilter:
        caller.require("events:read")
        return replace(wanted, visible_targets=caller.key.targets)
