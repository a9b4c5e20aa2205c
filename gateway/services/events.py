"""Reading the event log, as far as the caller may see it."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace

import sqlalchemy as sa

from gateway.config import Config
from gateway.events.audit import Audit
from gateway.events.feed import follow
from gateway.model.events import types_matching
from gateway.model.fields import is_id
from gateway.services.caller import Caller
from gateway.services.doors import DoorService
from gateway.store import event_log, people
from gateway.store.event_log import EventFilter, LoggedEvent
from gateway.store.store import Store
from gateway.store.tables import events

Pages = AsyncGenerator[list[LoggedEvent]]
_AT_DOORS = types_matching(["access.*", "door.*"])
# Only these are sure to name a door by its id: a refused command is logged under whatever name it gave.
_FROM_DEVICES = [kind for kind in _AT_DOORS if not kind.endswith("_requested")]


@dataclass(frozen=True)
class _AtSomeDoors(EventFilter):
    """Hides what happened at other doors, and at a door that is not known."""

    # Each a target with a door's id, or `*`.
    visible_doors: Sequence[tuple[str, str]] = ()

    def conditions(self) -> list[sa.ColumnElement[bool]]:
        at_no_door = events.c.door.is_(None) & events.c.type.not_in(_AT_DOORS)
        permitted = (
            (events.c.target == target) & (sa.true() if door == "*" else sa.func.lower(events.c.door) == door.lower())
            for target, door in self.visible_doors
        )
        return [*super().conditions(), sa.or_(at_no_door, *permitted)]


class EventService:
    def __init__(self, store: Store, audit: Audit, doors: DoorService, config: Callable[[], Config]) -> None:
        self._database, self._vault, self._audit = store.database, store.vault, audit
        self._doors, self._config = doors, config

    def doubts_about(self, wanted: EventFilter) -> list[str]:
        is_known = wanted.target is None or self._doors.is_target(wanted.target)
        return [] if is_known else [f"target: there is no target {wanted.target!r} in the config"]

    async def names_in(self, caller: Caller, found: Sequence[LoggedEvent]) -> dict[str, str]:
        """Empty for a key that may not read people."""
        if "people:read" not in caller.usable_scopes:
            return {}
        async with self._database.reading() as connection:
            stored = await people.load(connection, self._vault, {e["person"] for e in found if e["person"]})
        return {person_id: each.person.name for person_id, each in stored.items() if each.person.name}

    async def page(
        self, caller: Caller, wanted: EventFilter, after: int | None, limit: int, *, newest_first: bool
    ) -> tuple[list[LoggedEvent], int | None]:
        """Events, and the place to go on from; None if the log holds nothing further."""
        visible = await self._visible(caller, wanted)
        await self._audit.flush()
        async with self._database.reading() as connection:
            end = await event_log.complete_through(connection)
            if newest_first:  # Bounded too, since a reader may go on upwards from the first that it got.
                items = await event_log.newest(connection, visible, min(after or end + 1, end + 1), limit)
            else:
                items = await event_log.read(connection, visible, after or None, end, limit)
        position = items[-1]["id"] if items else 0
        if not newest_first and len(items) < limit and end > (after or 0):
            position = max(position, end)  # Past what the filter left out, or pruning that would look like a gap.
        return items, position or None

    async def follow(self, caller: Caller, wanted: EventFilter, after: int | None) -> Pages:
        """A page at least every heartbeat, from now on if `after` is None, until the key is withdrawn or changed."""
        visible = await self._visible(caller, wanted)
        if after is None:
            async with self._database.reading() as connection:
                after = await event_log.complete_through(connection)
        return self._pages(caller, visible, after)

    async def _pages(self, caller: Caller, visible: EventFilter, after: int) -> Pages:
        async with aclosing(follow(self._database, visible, after, self._config().events.heartbeat)) as pages:
            async for page, _ in pages:
                if self._config().api_keys.get(caller.name) != caller.key:
                    return
                yield page

    async def _visible(self, caller: Caller, wanted: EventFilter) -> EventFilter:
        caller.require("events:read")
        visible = replace(wanted, visible_targets=caller.key.targets)
        if wanted.door and is_id(wanted.door) and not await self._is_an_id(wanted.target, wanted.door):
            visible = replace(visible, door_also=await self._doors.ids_behind(wanted.door, wanted.target))
        if caller.key.doors is None:
            return visible
        named = [
            (target, name)
            for target, _, name in (door.partition("/") for door in caller.key.doors)
            if caller.reaches(target)
        ]
        by_id = await asyncio.gather(*(self._by_id(target, name) for target, name in named))
        return _AtSomeDoors(**vars(visible), visible_doors=[*named, *by_id])

    async def _by_id(self, target: str, name: str) -> tuple[str, str]:
        """Raises `Rejection` rather than let a reader's cursor pass events that may be theirs."""
        if name == "*" or await self._is_an_id(target, name):
            return target, name
        return target, await self._doors.id_behind(target, name)

    async def _is_an_id(self, target: str | None, name: str) -> bool:
        """As far as the log shows. A number may be one target's id and another's alias."""
        if target is None and name.isdigit():
            return False
        async with self._database.reading() as connection:
            return bool(await event_log.newest(connection, EventFilter(_FROM_DEVICES, target, name), None, 1))
