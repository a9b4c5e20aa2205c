"""How each kind of database is connected to, and what counts as its being unavailable."""

import asyncio
import sqlite3
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from gateway.model.errors import CannotStart, StoreUnavailable

_PRAGMAS = (
    "busy_timeout=2000",
    "page_size=2048",  # For a new store. A commit writes whole pages, and a fleet's commits touch many.
    "journal_mode=WAL",
    "synchronous=FULL",
    "secure_delete=ON",  # What is erased must not stay in the file's free pages.
    "cache_size=-4000",
    "wal_autocheckpoint=48000",
    "temp_store=MEMORY",  # A statement may keep a journal of its own.
)
# Only the writer gains from a large cache: each commit empties those of the readers.
WRITERS_CACHE = "PRAGMA cache_size=-96000"
_POSTGRESQL_SETTINGS = {
    "application_name": "access-gateway",
    # A node that freezes inside a transaction must not keep the write lock.
    "idle_in_transaction_session_timeout": "5s",
    "lock_timeout": "8s",
    # Every query has its index. A plan that is made while a table is small is kept while it grows.
    "enable_seqscan": "off",
    "jit": "off",
    # An acknowledged write is on disk, whatever the server's default.
    "synchronous_commit": "on",
}
LONGEST_STATEMENT = 10.0
_OUR_MISTAKES = (
    exc.IntegrityError,
    exc.ProgrammingError,
    exc.DataError,
    sqlite3.IntegrityError,
    sqlite3.ProgrammingError,
)
# The same, as classes of PostgreSQL's error codes.
_OUR_MISTAKES_BY_CODE = ("22", "23", "42")
_LOCK_TIMEOUT, _DEADLOCK = "55P03", "40P01"


def is_outage(error: Exception) -> bool:
    if type(error).__module__.startswith("asyncpg"):  # It is optional, so it is not imported here.
        return not _code(error).startswith(_OUR_MISTAKES_BY_CODE)
    return isinstance(error, exc.DBAPIError | sqlite3.Error | OSError) and not isinstance(error, _OUR_MISTAKES)


def is_lock_conflict(error: Exception) -> bool:
    return _code(error) in (_LOCK_TIMEOUT, _DEADLOCK)


def is_deadlock(error: Exception) -> bool:
    return _code(error) == _DEADLOCK


def _code(error: Exception) -> str:
    return getattr(getattr(error, "orig", error), "sqlstate", None) or ""


def unavailable(error: Exception) -> StoreUnavailable:
    cause = getattr(error, "orig", error)
    return StoreUnavailable(str(cause).split("\n")[0] or type(cause).__name__)


def engine_for(url: sa.URL) -> AsyncEngine:
    if url.get_backend_name() != "sqlite":
        if find_spec("asyncpg") is None:
            raise CannotStart("PostgreSQL needs asyncpg: install access-gateway with its extra [postgresql]")
        return _engine(sa.URL.create("postgresql+asyncpg"), async_creator=lambda: connect_to_postgresql(url))
    # Quick statements run on the event loop, and the others on the connection's own thread.
    engine = _engine(
        url.set(drivername="sqlite+aiosqlite"), connect_args={"check_same_thread": False, "cached_statements": 256}
    )

    @sa.event.listens_for(engine.sync_engine, "connect")
    def configure(connection: Any, _: object) -> None:
        cursor = connection.cursor()
        for pragma in _PRAGMAS:
            cursor.execute(f"PRAGMA {pragma}")
        cursor.close()

    return engine


def _engine(url: sa.URL, **options: Any) -> AsyncEngine:
    # Transactions are begun by hand, which spares every read a BEGIN and a ROLLBACK.
    return create_async_engine(
        url,
        isolation_level="AUTOCOMMIT",
        skip_autocommit_rollback=True,
        pool_reset_on_return=None,
        poolclass=sa.NullPool,
        hide_parameters=True,
        **options,
    )


async def connect_to_postgresql(url: sa.URL, patience: float = LONGEST_STATEMENT, **settings: str) -> Any:
    """asyncpg reads the whole libpq URL, `sslmode` included; SQLAlchemy would pass only a part of it on."""
    import asyncpg

    dsn = url.set(drivername="postgresql").render_as_string(hide_password=False)
    connecting = asyncio.create_task(
        asyncpg.connect(dsn, timeout=3, command_timeout=patience, server_settings=_POSTGRESQL_SETTINGS | settings)
    )
    try:
        return await asyncio.shield(connecting)
    except asyncio.CancelledError:  # Cancelled in its handshake, asyncpg logs an error.
        with suppress(Exception):
            (await connecting).terminate()
        raise
