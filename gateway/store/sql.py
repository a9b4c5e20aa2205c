"""Statements over many rows at once, the same on both databases."""

from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from itertools import chain
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy.ext.asyncio import AsyncConnection

KEYS = sa.bindparam("keys", expanding=True, type_=sa.Text)
_MOST_PARAMETERS = 30_000


def dumps(value: object) -> str:
    return to_json(value).decode()


async def among(connection: AsyncConnection, query: sa.Executable, keys: Collection[str], **bound: Any) -> list[Any]:
    """The rows of a query that has `IN KEYS`, for any number of keys."""
    listed = list(keys)
    rows: list[Any] = []
    for start in range(0, len(listed), _MOST_PARAMETERS):
        result = await connection.execute(query, {"keys": listed[start : start + _MOST_PARAMETERS], **bound})
        if result.returns_rows:
            rows += result.all()
    return rows


async def upsert(connection: AsyncConnection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert or overwrite rows, given in the order of the table's columns. No key may occur twice."""
    await insert(connection, table, rows, on_conflict=_overwrite(table))


async def insert(
    connection: AsyncConnection, table: sa.Table, rows: Sequence[tuple[Any, ...]], on_conflict: str, skip: int = 0
) -> None:
    """Insert rows that leave out the first `skip` columns.

    On SQLite many rows share one statement, which goes straight to the driver. Each exchange with its thread costs
    more than inserting a row, and SQLAlchemy makes three for a statement.
    """
    if not rows:
        return
    if connection.dialect.name != "sqlite":
        await connection.exec_driver_sql(_insert(table, skip, on_conflict, rows=0), list(rows))
        return
    most = _MOST_PARAMETERS // len(rows[0])
    for start in range(0, len(rows), most):
        some = rows[start : start + most]
        await run(connection, _insert(table, skip, on_conflict, len(some)), list(chain.from_iterable(some)))


async def run(connection: AsyncConnection, statement: str, values: Sequence[Any] = ()) -> None:
    """A statement whose result is of no interest. `values` are for SQLite only."""
    pooled = connection.sync_connection.connection if connection.sync_connection else None
    if connection.dialect.name == "sqlite" and pooled and pooled.driver_connection:
        await pooled.driver_connection.execute_fetchall(statement, values)
    else:
        await connection.exec_driver_sql(statement)


async def delete(connection: AsyncConnection, table: sa.Table, keys: Sequence[tuple[Any, ...]]) -> None:
    """Delete rows by their primary keys."""
    if keys:
        columns = table.primary_key.columns
        statement = table.delete().where(*(column == sa.bindparam(column.name) for column in columns))
        await connection.execute(statement, [dict(zip(columns.keys(), key, strict=True)) for key in keys])


@lru_cache(maxsize=256)
def _insert(table: sa.Table, skip: int, on_conflict: str, rows: int) -> str:
    names = table.columns.keys()[skip:]
    if rows:
        values = ",".join([f"({','.join('?' * len(names))})"] * rows)
    else:
        values = f"({','.join(f'${number + 1}' for number in range(len(names)))})"
    return f"INSERT INTO {table.name} ({','.join(names)}) VALUES {values} ON CONFLICT {on_conflict}"


@cache
def _overwrite(table: sa.Table) -> str:
    others = [f"{column.name}=excluded.{column.name}" for column in table.columns if not column.primary_key]
    action = f"DO UPDATE SET {','.join(others)}" if others else "DO NOTHING"
    return f"({','.join(table.primary_key.columns.keys())}) {action}"
