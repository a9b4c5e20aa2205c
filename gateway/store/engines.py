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
    "journal_mode=WAL",
    "synchronous=FULL",
    "secure_delete=ON",  # What is erased must not stay in the file's free pages.
    "cache_size=-4000",
    "wal_autocheckpoint=12000",
    "temp_store=MEMORY",  # A statement over many rows keeps a journal of its own.
)
# Only the writer gains from a large cache: each commit empties those of the readers.
WRITERS_CACHE = "PRAGMA cache_size=-96000"
_POSTGRESQL_SETTINGS = {
    "application_name": "access-gateway",
    # A node that freezes inside a transaction must not keep the write lock.
    "idle_in_transaction_session_timeout": "5s",
    "lock_timeout": "8s",
    # An acknowledged write is on disk, whatever the server's default.
    "synchronous_commit": "on",
}
_LONGEST_STATEMENT = 10.0
_OUR_MISTAKES = (
    exc.IntegrityError,
    exc.ProgrammingError,
    exc.DataError,
    sqlite3.IntegrityError,
    sqlite3.ProgrammingError,
)


def is_outage(error: Exception) -> bool:
    return isinstance(error, exc.DBAPIError | sqlite3.Error | OSError) and not isinstance(error, _OUR_MISTAKES)


def unavailable(error: Exception) -> StoreUnavailable:
    cause = getattr(error, "orig", error)
    return StoreUnavailable(str(cause).split("\n")[0] or type(cause).__name__)


def engine_for(url: sa.URL) -> AsyncEngine:
    if url.get_backend_name() != "sqlite":
        if find_spec("asyncpg") is None:
            raise CannotStart("PostgreSQL needs asyncpg: install access-gateway with its extra [postgresql]")
        return _engine(sa.URL.create("postgresql+asyncpg"), async_creator=lambda: connect_to_postgresql(url))
    # Statements over many rows differ with their number, and each compiled one is large, so few are kept.
    engine = _engine(url.set(drivername="sqlite+aiosqlite"), connect_args={"cached_statements": 64})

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
        pool_size=5,
        max_overflow=0,
        pool_timeout=_LONGEST_STATEMENT,
        hide_parameters=True,
        **options,
    )


async def connect_to_postgresql(url: sa.URL, patience: float = _LONGEST_STATEMENT, **settings: str) -> Any:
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
