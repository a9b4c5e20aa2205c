"""Opening a store: locking it, migrating it, and checking that it belongs with this config."""

import os
import secrets
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import filelock
import sqlalchemy as sa
import structlog
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.model.sharing import Recent
from gateway.store import migrations, restores, sql, state, vault
from gateway.store.database import Database
from gateway.store.people import Stored
from gateway.store.stalls import end_stalled
from gateway.store.transaction import Transaction
from gateway.store.vault import Vault
from gateway.store.witness import Witness

log = structlog.get_logger()


@dataclass(frozen=True)
class Store:
    database: Database
    vault: Vault
    site: str
    # See `people.load_shared`.
    recent_people: Recent[Stored] = field(default_factory=Recent)


@asynccontextmanager
async def open_database(url: sa.URL) -> AsyncIterator[Database]:
    """Migrated, and if it is a SQLite file, ours alone. Raises `CannotStart`."""

    database = Database(url, node=secrets.token_hex(4))
    with ExitStack() as held:
        if database.is_sqlite:
            lock(Path(url.database or ""), held, create=True)
        try:
            try:
                await _migrate(database)
            except StoreUnavailable as error:
                raise CannotStart(
                    f"cannot open the store {url.render_as_string().partition('?')[0]}: {error}"
                ) from None
            yield database
        finally:
            await database.close()


async def _migrate(database: Database) -> None:
    async def job(transaction: Transaction) -> None:
        await transaction.connection.run_sync(migrations.upgrade)

    try:
        await database.write(job)
    except StoreUnavailable:
        if database.is_sqlite:
            raise
        async with database.reading() as connection:
            if not await end_stalled(sql.asynchronous_driver(connection)):
                raise
        await database.write(job)


async def check_belonging(
    connection: AsyncConnection, site: str, secret_key: str, previous_key: str | None
) -> bytes | None:
    """Raises `CannotStart` if the store is another config's. Returns its data key, unless it is new."""
    data_key = await vault.data_key(connection, secret_key, previous_key)
    if (stamped := (await state.SITE.get(connection) or site)) != site:
        raise CannotStart(
            f"this store belongs to the site {stamped!r}, not {site!r}; the name marks its records on the targets, "
            "so it cannot change"
        )
    return data_key


@asynccontextmanager
async def open_store(
    url: sa.URL, site: str, secret_key: str, previous_key: str | None, *, restored: bool = False
) -> AsyncIterator[Store]:
    """`restored` says that the store was put back, where it might not be recognised. Raises `CannotStart`."""

    async def admit(transaction: Transaction) -> tuple[Vault, state.Restore | None]:
        connection = transaction.connection
        data_key = await check_belonging(connection, site, secret_key, previous_key) or os.urandom(32)
        if restore := await restores.recognise(connection, witness, declared=restored):
            await restores.record(transaction, restore)
        await restores.settle(connection)
        await vault.keep(connection, data_key, secret_key)
        await state.SITE.put(connection, site)
        return Vault(data_key), restore

    async with open_database(url) as database:
        witness = Witness(database) if database.is_sqlite else None
        opened, restore = await database.write(admit)
        if restore:
            log.warning(
                "the store was restored and has forgotten later changes: send them again, then reconcile each "
                "target, with --dry-run first",
                sign=restore["sign"],
            )
        async with witness.following() if witness else nullcontext():
            yield Store(database, opened, site)


def lock(path: Path, held: ExitStack, *, create: bool) -> None:
    """Keep other gateways off a SQLite file for as long as `held`. Raises `CannotStart`."""
    try:
        if create and not path.exists():
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        held.enter_context(filelock.FileLock(f"{path.resolve()}.lock", timeout=0))
    except filelock.Timeout:
        raise CannotStart(
            f"another gateway is already using {path}; stop it, or use PostgreSQL to run several"
        ) from None
    except OSError as error:
        raise CannotStart(f"cannot open the store {path}: {error.strerror}") from None
