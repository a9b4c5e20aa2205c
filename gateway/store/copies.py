"""Copying a SQLite store: to a backup, or into PostgreSQL."""

import json
import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from gateway.model.errors import CannotStart
from gateway.store import event_log, sql, state, tables
from gateway.store.database import Transaction
from gateway.store.store import open_database

_ROWS_AT_ONCE = 2000


def _existing_file(url: sa.URL, otherwise: str) -> Path:
    if url.get_backend_name() != "sqlite":
        raise CannotStart(otherwise)
    if not (path := Path(url.database or "")).is_file():
        raise CannotStart(f"there is no store at {path}")
    return path


def back_up(url: sa.URL, destination: Path, *, overwrite: bool) -> None:
    """Safe while a gateway is running. The destination appears whole or not at all. Raises `CannotStart`."""
    source = _existing_file(url, "backup is for SQLite; use pg_dump for PostgreSQL")
    if destination.exists() and (not overwrite or destination.samefile(source)):
        raise CannotStart(f"{destination} exists; name another file, or for an older backup pass --overwrite")
    try:
        handle, name = tempfile.mkstemp(dir=destination.parent, prefix=destination.name)
        os.close(handle)
        try:
            _copy_file(source, Path(name))
            Path(name).replace(destination)
        finally:
            Path(name).unlink(missing_ok=True)
    except (OSError, sqlite3.Error) as error:
        raise CannotStart(f"cannot back up to {destination}: {error}") from None


def _copy_file(source: Path, destination: Path) -> None:
    with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(destination)) as copy:
        live.backup(copy)
        copy.execute("PRAGMA journal_mode=DELETE")
        # By the time this is restored, the targets will know things that it does not.
        for name, value in copy.execute("SELECT name, value FROM facts WHERE name LIKE 'target:%'").fetchall():
            standing = json.loads(value) | {"unknown_records": None}
            copy.execute("UPDATE facts SET value = ? WHERE name = ?", (json.dumps(standing), name))
        copy.commit()
        if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(f"the store is damaged: {verdict}")


async def move(source_url: sa.URL, destination_url: sa.URL) -> dict[str, int]:
    """Copy everything in one transaction, and return the rows of each table. The source's gateway must be stopped."""
    _existing_file(source_url, "the config's database is not SQLite, so there is nothing to move")
    if destination_url.get_backend_name() != "postgresql":
        raise CannotStart("the destination must be postgresql://...")
    async with open_database(source_url) as source, open_database(destination_url) as destination:

        async def copy(transaction: Transaction) -> dict[str, int]:
            into, counts = transaction.connection, {}
            if await state.SITE.get(into):
                raise CannotStart("a gateway has already used the destination; give an empty database")
            async with source.reading() as connection:
                for table in tables.metadata.sorted_tables:
                    counts[table.name] = 0
                    async for rows in (await connection.stream(sa.select(table))).partitions(_ROWS_AT_ONCE):
                        await sql.upsert(into, table, [tuple(row) for row in rows])
                        counts[table.name] += len(rows)
            next_id = await event_log.last_id(into) + 1
            await into.execute(
                sa.select(sa.func.setval(sa.func.pg_get_serial_sequence("events", "id"), next_id, False))
            )
            return counts

        return await destination.write(copy)
