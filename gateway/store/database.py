"""The one writer through which all changes go.

Writes are serial: by SQLite's write lock, or on PostgreSQL by an advisory lock that all nodes take. So a job may
read, decide and write without meeting another, and event ids rise in commit order. Jobs that are waiting
together share a commit, and with it the wait for the disk.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.model.events import Event
from gateway.store import event_log, sql, state
from gateway.store.engines import WRITERS_CACHE, engine_for, is_outage, unavailable
from gateway.store.notices import Notices, Topic

T = TypeVar("T")

WRITE_LOCK = 0x6761_7465_7761_7900
NOTICE_CHANNEL = "access_gateway"
LONGEST_COMMIT = 0.02
_RETRY_PAUSE = 0.2
_HEALTH_PATIENCE = 2.5
_PROBE_BYTES = 256 * 1024  # A small write may still fit on a disk that has no room for a person.
_NOTIFY = sa.text(f"SELECT pg_notify('{NOTICE_CHANNEL}', notice) FROM unnest(CAST(:notices AS text[])) AS notice")


@dataclass
class Transaction:
    connection: AsyncConnection
    events: list[Event] = field(default_factory=list)
    notices: list[tuple[Topic, Any]] = field(default_factory=list)

    def notify(self, topic: Topic, payload: Any = None) -> None:
        self.notices.append((topic, payload))


_Job = tuple[Callable[[Transaction], Awaitable[Any]], asyncio.Future[Any]]


class _CommitUnanswered(OSError):
    """COMMIT was sent, and may have been carried out."""


class Database:
    def __init__(self, url: sa.URL, node: str) -> None:
        self.url, self.node = url, node
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.notices = Notices()
        self._engine = engine_for(url)
        # Set while the server is known not to answer, so that callers hear at once and not after a timeout.
        self.outage: StoreUnavailable | None = None
        self._writes_fail = False
        self._callers: deque[_Job] = deque()
        self._background: deque[_Job] = deque()
        self._writer: asyncio.Task[None] | None = None
        self._recovery: asyncio.Task[None] | None = None
        self._write_connection: AsyncConnection | None = None

    @asynccontextmanager
    async def reading(self) -> AsyncIterator[AsyncConnection]:
        """Each statement sees what is committed at its start. Raises `StoreUnavailable`."""
        connection = await self._connect()
        try:
            yield connection
        except Exception as error:
            if is_outage(error):
                raise unavailable(error) from None
            raise
        finally:
            await connection.close()

    async def write(self, job: Callable[[Transaction], Awaitable[T]], *, background: bool = False) -> T:
        """Run `job` and return once it is on disk. Raises what the job raises, or `StoreUnavailable`.

        A job runs again if one that shares its commit raises, so it must change nothing but the store.
        """
        self._check_for_outage()
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        (self._background if background else self._callers).append((job, done))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_all(), name="store writer")
        return await done

    async def log(self, *events: Event) -> None:
        async def append(transaction: Transaction) -> None:
            transaction.events += events

        await self.write(append)

    async def check_health(self) -> None:
        """Raises `StoreUnavailable` unless the store can be read, and has taken a write since the last that failed."""
        try:
            async with asyncio.timeout(_HEALTH_PATIENCE):
                if self._writes_fail:
                    await self._write_something()
                await self._read_something()
        except TimeoutError:
            raise StoreUnavailable("it does not answer") from None

    async def _write_something(self) -> None:
        await self.write(lambda transaction: state.BALLAST.put(transaction.connection, "x" * _PROBE_BYTES))
        await self.write(lambda transaction: state.BALLAST.put(transaction.connection, None))
        self._writes_fail = False

    async def _read_something(self) -> None:
        async with self.reading() as connection:
            await state.SITE.get(connection)

    def _check_for_outage(self) -> None:
        if self.outage:
            raise StoreUnavailable(*self.outage.args)

    async def close(self) -> None:
        self._stop_recovery()
        if self._writer:
            await self._writer
        self._stop_recovery()  # The last commit may have started another.
        if self._write_connection:
            await self._write_connection.close()
        await self._engine.dispose()

    async def _connect(self) -> AsyncConnection:
        self._check_for_outage()
        try:
            return await self._engine.connect()
        except Exception as error:  # Drivers raise their own kinds here.
            raise unavailable(error) from None

    async def _write_all(self) -> None:
        while self._callers or self._background:
            taken: list[_Job] = []
            try:
                await self._commit(taken)
            except Exception as error:
                if is_outage(error) or not taken:
                    # Whoever waits would meet the same; they hear now, not each after a timeout of their own.
                    taken += [*self._callers, *self._background]
                    self._callers.clear()
                    self._background.clear()
                    self._writes_fail = True
                    _fail(taken, unavailable(error))
                else:
                    _fail([taken.pop()], error)
                    self._callers.extendleft(reversed(taken))
                await self._roll_back()

    async def _commit(self, taken: list[_Job]) -> None:
        if (connection := self._write_connection) is None:
            connection = self._write_connection = await self._connect()
            if self.is_sqlite:
                await sql.run(connection, WRITERS_CACHE)
        await sql.run(connection, "BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
        if not self.is_sqlite:
            await sql.run(connection, f"SELECT pg_advisory_xact_lock({WRITE_LOCK})")
        transaction, results = Transaction(connection), []
        closes_at = time.monotonic() + LONGEST_COMMIT
        # Callers go first, but each commit has room for one background job, so deliveries never starve.
        for queue in (self._callers, self._background):
            for position in range(len(queue)):
                if position and time.monotonic() > closes_at:
                    break
                job, done = queue.popleft()
                if not done.cancelled():
                    taken.append((job, done))
                    results.append(await job(transaction))
        await self._finish(transaction)
        for (_, done), result in zip(taken, results, strict=True):
            if not done.cancelled():
                done.set_result(result)
        for topic, payload in transaction.notices:
            self.notices.publish(topic, payload)

    async def _finish(self, transaction: Transaction) -> None:
        if transaction.events:
            await event_log.append(transaction.connection, transaction.events)
            transaction.notify(Topic.EVENTS)
        if transaction.notices and not self.is_sqlite:
            notices = [sql.dumps([self.node, topic, payload]) for topic, payload in transaction.notices]
            await transaction.connection.execute(_NOTIFY, {"notices": notices})
        try:
            await sql.run(transaction.connection, "COMMIT")
        except Exception as error:
            if transaction.notices:
                self._stop_recovery()
                self._recovery = asyncio.create_task(self._look_again(), name="store recovery")
            raise _CommitUnanswered(*unavailable(error).args) from None

    def _stop_recovery(self) -> None:
        if self._recovery:
            self._recovery.cancel()

    async def _look_again(self) -> None:
        """Stand in for the notices of a commit whose outcome is unknown.

        That commit may still be under way. It has ended, one way or the other, once a later one has had the lock.
        """
        while True:
            await asyncio.sleep(_RETRY_PAUSE)
            with suppress(StoreUnavailable):
                await self.log()
                self.notices.publish(Topic.MISSED)
                return

    async def _roll_back(self) -> None:
        if connection := self._write_connection:
            try:
                await sql.run(connection, "ROLLBACK")
            except Exception:
                self._write_connection = None
                with suppress(Exception):
                    await connection.invalidate()
                    await connection.close()


def _fail(jobs: list[_Job], error: Exception) -> None:
    for _, done in jobs:
        if not done.done():
            done.set_exception(error)
