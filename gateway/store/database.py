"""Connections, and the one writer through which all changes go.

Writes are serial: by SQLite's write lock, or on PostgreSQL by an advisory lock that all nodes take. So a job may
read, decide and write without meeting another, and event ids rise in commit order. Jobs that are waiting
together share a commit, and with it the wait for the disk.
"""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy import exc
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.model.events import Event
from gateway.store import event_log, sql
from gateway.store.notices import Notices, Topic

T = TypeVar("T")

WRITE_LOCK = 0x6761_7465_7761_7900
NOTICE_CHANNEL = "access_gateway"
_PRAGMAS = (
    "busy_timeout=2000",
    "journal_mode=WAL",
    "synchronous=FULL",
    "cache_size=-16000",
    "wal_autocheckpoint=4000",
    "temp_store=MEMORY",  # A statement over many rows keeps a journal of its own.
)
LONGEST_COMMIT = 0.02
_POSTGRESQL_SETTINGS = {
    "application_name": "access-gateway",
    # A node that freezes inside a transaction must not keep the write lock.
    "idle_in_transaction_session_timeout": "5000",
    "lock_timeout": "8000",
}
_NOTIFY = sa.text(f"SELECT pg_notify('{NOTICE_CHANNEL}', notice) FROM unnest(CAST(:notices AS text[])) AS notice")


@dataclass
class Transaction:
    connection: AsyncConnection
    events: list[Event] = field(default_factory=list)
    notices: list[tuple[Topic, Any]] = field(default_factory=list)

    def notify(self, topic: Topic, payload: Any = None) -> None:
        self.notices.append((topic, payload))


_Job = tuple[Callable[[Transaction], Awaitable[Any]], asyncio.Future[Any]]


class Database:
    def __init__(self, url: sa.URL, node: str) -> None:
        self.url, self.node = url, node
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.notices = Notices()
        self._engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        self._callers: deque[_Job] = deque()
        self._background: deque[_Job] = deque()
        self._writer: asyncio.Task[None] | None = None
        self._write_connection: AsyncConnection | None = None

    @asynccontextmanager
    async def reading(self) -> AsyncIterator[AsyncConnection]:
        """Each statement sees what is committed at its start. Raises `StoreUnavailable`."""
        connection = await self._connect()
        try:
            yield connection
        except Exception as error:
            if _is_outage(error):
                raise _unavailable(error) from None
            raise
        finally:
            await connection.close()

    async def write(self, job: Callable[[Transaction], Awaitable[T]], *, background: bool = False) -> T:
        """Run `job` and return once it is on disk. Raises what the job raises, or `StoreUnavailable`.

        A job runs again if one that shares its commit raises, so it must change nothing but the store.
        """
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        (self._background if background else self._callers).append((job, done))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_all(), name="store writer")
        return await done

    async def log(self, *events: Event) -> None:
        async def append(transaction: Transaction) -> None:
            transaction.events += events

        await self.write(append)

    async def close(self) -> None:
        if self._writer:
            await self._writer
        if self._write_connection:
            await self._write_connection.close()
        await self._engine.dispose()

    async def _connect(self) -> AsyncConnection:
        try:
            return await self._engine.connect()
        except Exception as error:  # Drivers raise their own kinds here.
            raise _unavailable(error) from None

    async def _write_all(self) -> None:
        while self._callers or self._background:
            taken: list[_Job] = []
            try:
                await self._commit(taken)
            except Exception as error:
                await self._roll_back()
                if _is_outage(error) or not taken:
                    # Whoever waits would meet the same; they hear now, not each after a timeout of their own.
                    taken += [*self._callers, *self._background]
                    self._callers.clear()
                    self._background.clear()
                    _fail(taken, _unavailable(error))
                else:
                    _fail([taken.pop()], error)
                    self._callers.extendleft(reversed(taken))

    async def _commit(self, taken: list[_Job]) -> None:
        connection = self._write_connection = self._write_connection or await self._connect()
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
        await sql.run(transaction.connection, "COMMIT")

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


def _is_outage(error: Exception) -> bool:
    mistakes = (
        exc.IntegrityError,
        exc.ProgrammingError,
        exc.DataError,
        sqlite3.IntegrityError,
        sqlite3.ProgrammingError,
    )
    return isinstance(error, exc.DBAPIError | sqlite3.Error | OSError) and not isinstance(error, mistakes)


def _unavailable(error: Exception) -> StoreUnavailable:
    cause = getattr(error, "orig", error)
    return StoreUnavailable(str(cause).split("\n")[0] or type(cause).__name__)


def _engine(url: sa.URL, **options: Any) -> AsyncEngine:
    # Transactions are begun by hand, which spares every read a BEGIN and a ROLLBACK.
    return create_async_engine(
        url,
        isolation_level="AUTOCOMMIT",
        skip_autocommit_rollback=True,
        pool_reset_on_return=None,
        pool_size=5,
        max_overflow=0,
        hide_parameters=True,
        **options,
    )


def _sqlite_engine(url: sa.URL) -> AsyncEngine:
    # Statements over many rows differ with their number, and each compiled one is large, so few are kept.
    engine = _engine(url.set(drivername="sqlite+aiosqlite"), connect_args={"cached_statements": 64})

    @sa.event.listens_for(engine.sync_engine, "connect")
    def configure(connection: Any, _: object) -> None:
        cursor = connection.cursor()
        for pragma in _PRAGMAS:
            cursor.execute(f"PRAGMA {pragma}")
        cursor.close()

    return engine


async def connect_to_postgresql(url: sa.URL, command_timeout: float, **settings: str) -> Any:
    """asyncpg reads the whole libpq URL, `sslmode` included; SQLAlchemy would pass only a part of it on."""
    import asyncpg

    dsn = url.set(drivername="postgresql").render_as_string(hide_password=False)
    connecting = asyncio.create_task(
        asyncpg.connect(
            dsn, timeout=3, command_timeout=command_timeout, server_settings=_POSTGRESQL_SETTINGS | settings
        )
    )
    try:
        return await asyncio.shield(connecting)
    except asyncio.CancelledError:  # Cancelled in its handshake, asyncpg logs an error.
        with suppress(Exception):
            (await connecting).terminate()
        raise


def _postgresql_engine(url: sa.URL) -> AsyncEngine:
    if find_spec("asyncpg") is None:
        raise CannotStart("PostgreSQL needs the package asyncpg: install access-gateway with its extra [postgresql]")
    return _engine(sa.URL.create("postgresql+asyncpg"), async_creator=lambda: connect_to_postgresql(url, 60))
