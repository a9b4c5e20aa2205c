"""Logging what has already happened, without making the caller wait for the disk."""

import asyncio
from contextlib import suppress

import structlog

from gateway import tasks
from gateway.model.errors import StoreUnavailable
from gateway.model.events import Event
from gateway.store.database import Database

log = structlog.get_logger()
_MOST_HELD = 10_000


class Audit:
    """A door must open even when the store is slow or full. Its event is held until the store takes it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._held: list[Event] = []
        self._dropped = 0
        self._writer: asyncio.Task[None] | None = None

    def record(self, event: Event) -> None:
        log.info(event.type, target=event.target, door=event.door, actor=event.actor, outcome=event.data.get("outcome"))
        if len(self._held) < _MOST_HELD:
            self._held.append(event)
        else:
            self._dropped += 1
        if self._writer is None or self._writer.done():
            self._writer = tasks.spawn(self._write())

    async def flush(self, seconds: float = 1) -> None:
        """Let a reader see what was recorded before it asked."""
        if self._writer and not self._writer.done():
            await asyncio.wait([self._writer], timeout=seconds)

    async def close(self) -> None:
        await self.flush(seconds=3)
        if self._writer:
            await tasks.cancel(self._writer)

    async def _write(self) -> None:
        while self._held:
            count, dropped = len(self._held), self._dropped
            gap = [Event("events.gap", data={"reason": "store_unavailable", "lost": dropped})] if dropped else []
            with suppress(StoreUnavailable):
                await self._database.log(*self._held, *gap)
                del self._held[:count]
                self._dropped -= dropped
                continue
            await asyncio.sleep(0.5)
