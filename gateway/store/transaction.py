"""What a job writes through, and how that is committed."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.events import Event
from gateway.store import event_log, sql
from gateway.store.engines import unavailable
from gateway.store.notices import Notice, Topic


class NeedsWriteLock(Exception):
    """The job is run again, with the lock."""


class CommitUnanswered(OSError):
    """COMMIT was sent, and may have been carried out."""


@dataclass
class Transaction:
    connection: AsyncConnection
    events: list[Event] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # False for a target's job on PostgreSQL: see `gateway.store.lanes`.
    has_write_lock: bool = True

    def notify(self, topic: Topic, payload: Any = None) -> None:
        self.notices.append((topic, payload))

    def require_write_lock(self) -> None:
        """For a target's job, before it changes what is not that target's alone."""
        if not self.has_write_lock:
            raise NeedsWriteLock

    async def log_events(self) -> None:
        if self.events:
            await event_log.append(self.connection, self.events)
            self.events = []
            self.notify(Topic.EVENTS)

    async def commit(self) -> None:
        try:
            await sql.run(self.connection, "COMMIT")
        except Exception as error:
            raise CommitUnanswered(*unavailable(error).args) from None


Job = Callable[[Transaction], Awaitable[Any]]
