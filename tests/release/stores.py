"""A store as JSON rows: read out of a release's SQLite file, and put into either database at that release's schema."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from sqlalchemy.ext.asyncio import create_async_engine

from gateway.store import migrations

# These are compared with the clock, so they move with it: the gateway was stopped a moment ago.
_DEADLINES = {("deliveries", "due_at"), ("replays", "started_at")}


def dump(path):
    with closing(sqlite3.connect(path)) as store:
        store.row_factory = sqlite3.Row
        names = [row["name"] for row in store.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        tables = {
            name: [
                {column: {"hex": v.hex()} if isinstance(v, bytes) else v for column, v in dict(row).items()}
                for row in store.execute(f'SELECT * FROM "{name}"')
            ]
            for name in sorted(names)
            if not name.startswith("sqlite_")
        }
    (version,) = tables.pop("alembic_version")
    return {"schema": version["version_num"], "dumped_at": time.time(), "tables": tables}


async def load(dumped, url):
    """`url` is as in a config, and names an empty database."""
    engine = create_async_engine(
        url.replace("sqlite:", "sqlite+aiosqlite:").replace("postgresql:", "postgresql+asyncpg:")
    )
    try:
        async with engine.begin() as connection:
            await connection.run_sync(_fill, dumped)
    finally:
        await engine.dispose()


def _fill(connection, dumped):
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(migrations.__file__).parent).replace("%", "%%"))
    command.upgrade(config, dumped["schema"])
    schema, age = sa.MetaData(), time.time() - dumped["dumped_at"]
    schema.reflect(connection)
    for name, rows in dumped["tables"].items():
        table = schema.tables[name]
        if rows:
            connection.execute(table.insert(), [{k: _value(table.c[k], v, age) for k, v in r.items()} for r in rows])
    if connection.dialect.name == "postgresql":
        connection.execute(sa.text("SELECT setval(pg_get_serial_sequence('events', 'id'), max(id)) FROM events"))


def _value(column, value, age):
    if isinstance(value, dict):
        return bytes.fromhex(value["hex"])
    if value is not None and (column.table.name, column.name) in _DEADLINES:
        return value + age
    return value
