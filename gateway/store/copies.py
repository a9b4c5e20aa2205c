"""Copying a SQLite store: to a backup, back from one, or into PostgreSQL."""

import json
import os
import shutil
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import sqlalchemy as sa

from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.store import event_log, restores, sql, state, tables
from gateway.store.store import check_belonging, lock, open_database
from gateway.store.transaction import Transaction
from gateway.store.witness import Witness, sync_directory

_ROWS_AT_ONCE = 2000
# Beside a SQLite file, these hold a part of its contents.
_JOURNALS = ("-wal", "-journal")
_RESTORING_POSTGRESQL = (
    "restore is for SQLite. For PostgreSQL, stop every node, load the dump into an empty database with psql or "
    "pg_restore, and start one node with `serve --restored`"
)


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
            _remove_journals(destination)
            Path(name).replace(destination)
            sync_directory(destination.parent)
        finally:
            Path(name).unlink(missing_ok=True)
    except (OSError, sqlite3.Error) as error:
        raise CannotStart(f"cannot back up to {destination}: {error}") from None


def _copy_file(source: Path, destination: Path) -> None:
    with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(destination)) as copy:
        live.backup(copy)
        copy.execute("PRAGMA journal_mode=DELETE")
        _mark(copy, "it was made by `backup`")
        # The mark that the first release understands.
        for name, value in copy.execute("SELECT name, value FROM facts WHERE name LIKE 'target:%'").fetchall():
            standing = json.loads(value) | {"unknown_records": None}
            copy.execute("UPDATE facts SET value = ? WHERE name = ?", (json.dumps(standing), name))
        copy.commit()
        if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(f"the store is damaged: {verdict}")


def _mark(copy: sqlite3.Connection, sign: str) -> None:
    restore = sql.dumps(state.Restore(sign=sign, last_event=0))
    copy.execute("INSERT OR REPLACE INTO facts (name, value) VALUES (?, ?)", (state.PENDING_RESTORE.name, restore))


async def put_back(url: sa.URL, copy: Path, site: str, secret_key: str, previous_key: str | None) -> Path | None:
    """Replace the store in one step, and return where the old one is kept, if there was one. Raises `CannotStart`."""
    if url.get_backend_name() != "sqlite":
        raise CannotStart(_RESTORING_POSTGRESQL)
    try:
        with ExitStack() as held:
            store, staged = _stage(Path(url.database or ""), copy, held)
            # Opening it proves that this version can, and changes only the staged file.
            async with open_database(url.set(database=str(staged))) as database, database.reading() as connection:
                if await check_belonging(connection, site, secret_key, previous_key) is None:
                    raise CannotStart("no gateway has ever used the copy")
            return _swap(staged, store)
    except (OSError, sqlite3.Error, CannotStart, StoreUnavailable) as error:
        raise CannotStart(f"cannot restore {copy}: {error}") from None


def _stage(store: Path, copy: Path, held: ExitStack) -> tuple[Path, Path]:
    """Lock the store, and make a sound, marked duplicate of the copy on its file system. Returns both paths."""
    store = store.resolve()
    if not copy.is_file():
        raise CannotStart("there is no such file")
    if store.exists() and copy.samefile(store):
        raise CannotStart("it is the store itself; if it was put back by hand, start with `serve --restored`")
    lock(store, held, create=False)
    directory = held.enter_context(tempfile.TemporaryDirectory(dir=store.parent, prefix=f"{store.name}-restoring-"))
    staged = Path(directory, store.name)
    _duplicate(copy.resolve(), staged)
    with closing(sqlite3.connect(staged)) as connection, connection:
        if (verdict := connection.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
            raise CannotStart(f"it is damaged: {verdict}")
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'facts'").fetchone():
            raise CannotStart("it is not a gateway's store")
        _mark(connection, "it was put back by `restore`")
    return store, staged


def _swap(staged: Path, store: Path) -> Path | None:
    _fold_in_journals(staged)
    kept = None
    if store.exists():
        prefix = f"{store.name}.replaced-{time.strftime('%Y%m%d-%H%M%S')}-"
        handle, name = tempfile.mkstemp(dir=store.parent, prefix=prefix)
        os.close(handle)
        _duplicate(store, kept := Path(name))
        # So that it is whole without its journals if we are cut off. A damaged store is no reason to stop.
        with suppress(sqlite3.Error):
            _fold_in_journals(store)
    # SQLite would apply them to the new file.
    _remove_journals(store)
    sync_directory(store.parent)
    staged.replace(store)
    sync_directory(store.parent)
    return kept


def _duplicate(source: Path, destination: Path) -> None:
    """Byte for byte and with its journals, since opening the source would change it."""
    for suffix in ("", *_JOURNALS):
        if (part := Path(f"{source}{suffix}")).exists():
            descriptor = os.open(f"{destination}{suffix}", os.O_CREAT | os.O_WRONLY | getattr(os, "O_BINARY", 0), 0o600)
            with os.fdopen(descriptor, "wb") as written, part.open("rb") as read:
                shutil.copyfileobj(read, written)
                written.flush()
                os.fsync(descriptor)


def _fold_in_journals(path: Path) -> None:
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA journal_mode=DELETE")


def _remove_journals(path: Path) -> None:
    for suffix in (*_JOURNALS, "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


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
                await state.PENDING_RESTORE.put(into, await restores.recognise(connection, Witness(source)))
            await restores.settle(into)
            await event_log.continue_numbering(into)
            return counts

        return await destination.write(copy)
