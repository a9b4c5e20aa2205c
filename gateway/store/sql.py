"""Quick statements, the same on both databases. SQLAlchemy compiles each once, and they go straight to the driver.

On SQLite they run on the event loop: finding rows by their keys takes less time than a hand-over to a thread. What
may scan, or wait for a lock or for the disk, goes through `run` or the connection's own `execute`, which use one.
"""

import sqlite3
from collections import namedtuple
from collections.abc import Callable, Collection, Sequence
from functools import cache, lru_cache, partial
from itertools import chain, compress
from operator import not_
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.asyncio import AsyncConnection
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from gateway.port import turns

MOST = sa.bindparam("most", type_=sa.Integer)
_KEYS_AT_ONCE, _ROWS_AT_ONCE = 500, 250
# Few sizes, so that few statements are compiled.
_ROWS_TO_A_STATEMENT = (50, 10)
_SQLITE, _POSTGRESQL = sqlite.dialect(), postgresql.asyncpg.dialect()  # type: ignore[no-untyped-call]


class IsAmong(sa.FunctionElement[Any]):
    """Whether a column's value is one of the keys that `among` is given. The text is the same for any number."""

    inherit_cache = True

    def __init__(self, column: sa.ColumnElement[Any]) -> None:
        super().__init__(column, sa.bindparam("keys"))


@compiles(IsAmong)
def _spell_among(element: IsAmong, compiler: SQLCompiler, **options: Any) -> str:
    column, keys = (compiler.process(part, **options) for part in element.clauses)
    if compiler.dialect.name == "sqlite":
        return f"{column} IN (SELECT value FROM json_each({keys}))"
    return f"{column} = ANY(CAST({keys} AS text[]))"


def unless_empty(query: sa.Select[Any]) -> sa.Exists:
    """A condition that is tested once, ahead of `IsAmong`, whose keys then need not be sorted and looked up."""
    return query.correlate(None).exists()


class _Compiled(NamedTuple):
    text: str
    # Each parameter's name, with the value that the query itself gives it.
    parameters: list[tuple[str, Any]]
    row: Callable[[Any], Any]
    # The positions of the columns that SQLite gives as 0 or 1. None of them is nullable.
    booleans: list[int]


def dumps(value: object) -> str:
    return to_json(value).decode()


async def rows(connection: AsyncConnection, query: sa.ClauseElement, *, bare: bool = False, **bound: Any) -> list[Any]:
    """Named tuples. The query must be made once and kept, or it is compiled each time.

    `bare` rows are as the driver gives them, which is quicker: without names, and on SQLite with 0 and 1 for booleans.
    """
    return await _fetch(_driver(connection), query, bare, bound)


async def _fetch(driver: Any, query: sa.ClauseElement, bare: bool, bound: dict[str, Any]) -> list[Any]:
    is_sqlite = type(driver) is sqlite3.Connection
    text, parameters, row, booleans = _compiled(query, is_sqlite)
    values = [bound.get(name, given) for name, given in parameters]
    if is_sqlite and turns.is_over():
        await turns.give_way()
    found: list[Any] = driver.execute(text, values).fetchall() if is_sqlite else await driver.fetch(text, *values)
    if bare or not found:
        return found
    if booleans and is_sqlite:
        columns: list[Any] = list(zip(*found, strict=True))
        for position in booleans:
            columns[position] = map(bool, columns[position])
        found = list(zip(*columns, strict=True))
    return list(map(row, found))


async def value(connection: AsyncConnection, query: sa.ClauseElement, **bound: Any) -> Any:
    """The first column of the first row, or None."""
    return found[0][0] if (found := await rows(connection, query, **bound)) else None


async def among(
    connection: AsyncConnection, query: sa.ClauseElement, keys: Collection[str], *, bare: bool = False, **bound: Any
) -> list[Any]:
    """The rows of a query that has `IsAmong`, for any number of keys."""
    listed, driver = list(keys), _driver(connection)
    found: list[Any] = []
    for start in range(0, len(listed), _KEYS_AT_ONCE):
        some = listed[start : start + _KEYS_AT_ONCE]
        bound["keys"] = dumps(some) if type(driver) is sqlite3.Connection else some
        found += await _fetch(driver, query, bare, bound)
    return found


async def upsert(connection: AsyncConnection, table: sa.Table, new: Sequence[tuple[Any, ...]]) -> None:
    """Insert or overwrite rows, given in the order of the table's columns."""
    if new:
        await insert(connection, table, new, on_conflict=_overwrite(table))


async def insert(
    connection: AsyncConnection, table: sa.Table, new: Sequence[tuple[Any, ...]], on_conflict: str, skip: int = 0
) -> None:
    """Insert rows that leave out the first `skip` columns."""
    done = 0
    for size in _ROWS_TO_A_STATEMENT if len(new) >= min(_ROWS_TO_A_STATEMENT) and is_sqlite(connection) else ():
        while len(new) - done >= size:
            await turns.give_way()
            _insert_together(_driver(connection), table, skip, on_conflict, new[done : done + size])
            done += size
    if done < len(new):
        await _for_each(connection, _insert(table, skip, on_conflict, is_sqlite(connection)), new[done:])


async def delete(connection: AsyncConnection, table: sa.Table, keys: Sequence[tuple[Any, ...]]) -> None:
    """Delete rows by their primary keys."""
    if keys:
        await _for_each(connection, _delete(table, is_sqlite(connection)), keys)


async def update(connection: AsyncConnection, statement: str, each: Sequence[tuple[Any, ...]]) -> int:
    """Run an UPDATE with each of these as its `?1`, `?2` and so on. Returns how many rows it changed."""
    if is_sqlite(connection):
        return await _for_each(connection, statement, each)
    return len(await _driver(connection).fetchmany(f"{statement.replace('?', '$')} RETURNING 1", each))


async def for_each(connection: AsyncConnection, statement: str, each: Sequence[tuple[Any, ...]], weight: int) -> None:
    """Run a statement with each of these as its `?1`, `?2` and so on. It writes `weight` rows each time."""
    await _for_each(connection, statement if is_sqlite(connection) else statement.replace("?", "$"), each, weight)


def pairs_in(parameter: str, for_sqlite: bool) -> str:
    """A table of `key` and `value`, from a JSON object of texts."""
    return f"json_each({parameter})" if for_sqlite else f"json_each_text(CAST(CAST({parameter} AS text) AS json))"


async def run(connection: AsyncConnection, statement: str) -> None:
    """A statement that may have to wait, and whose result is of no interest."""
    driver = asynchronous_driver(connection)
    await (driver.execute_fetchall if is_sqlite(connection) else driver.execute)(statement)


def is_sqlite(connection: AsyncConnection) -> bool:
    return connection.dialect.name == "sqlite"


def is_closed(connection: AsyncConnection) -> bool:
    return connection.invalidated or (not is_sqlite(connection) and _driver(connection).is_closed())


def locking(connection: AsyncConnection, query: sa.Select[Any]) -> sa.Select[Any]:
    """In a job on PostgreSQL, the query that also keeps other jobs off its rows until the commit."""
    return query if is_sqlite(connection) or not _driver(connection).is_in_transaction() else _for_update(query)


async def _for_each(
    connection: AsyncConnection, statement: str, values: Sequence[tuple[Any, ...]], weight: int = 1
) -> int:
    """Returns how many rows it changed, which only SQLite tells."""
    driver, changed, step = _driver(connection), 0, max(1, _ROWS_AT_ONCE // weight)
    if not is_sqlite(connection):
        await driver.executemany(statement, values)
        return changed
    for start in range(0, len(values), step):
        await turns.give_way()
        changed += driver.executemany(statement, values[start : start + step]).rowcount
    return changed


def _insert_together(
    driver: sqlite3.Connection, table: sa.Table, skip: int, on_conflict: str, new: Sequence[tuple[Any, ...]]
) -> None:
    """Binding values is most of the cost, so a column that is the same in all rows is bound once."""
    columns = list(zip(*new, strict=True))
    same = tuple([n > 0 and column.count(column[0]) == len(new) for n, column in enumerate(columns)])
    values = list(compress(new[0], same))
    values += chain.from_iterable(zip(*compress(columns, map(not_, same)), strict=True))
    driver.execute(_insert_many(table, skip, on_conflict, same, len(new)), values)


def asynchronous_driver(connection: AsyncConnection) -> Any:
    return connection.sync_connection and connection.sync_connection.connection.driver_connection


def _driver(connection: AsyncConnection) -> Any:
    """asyncpg's connection, or the plain one that aiosqlite wraps."""
    driver = asynchronous_driver(connection)
    return getattr(driver, "_conn", driver)


@lru_cache(maxsize=64)
def _for_update(query: sa.Select[Any]) -> sa.Select[Any]:
    return query.with_for_update()


@lru_cache(maxsize=256)
def _compiled(query: sa.ClauseElement, for_sqlite: bool) -> _Compiled:
    compiled: Any = query.compile(dialect=_SQLITE if for_sqlite else _POSTGRESQL)
    columns = list(getattr(query, "exported_columns", ()))
    row = namedtuple("Row", [column.key or "" for column in columns], rename=True)  # type: ignore[misc]
    return _Compiled(
        compiled.string,
        [(name, compiled.binds[name].value) for name in compiled.positiontup],
        partial(tuple.__new__, row),
        [position for position, column in enumerate(columns) if isinstance(column.type, sa.Boolean)],
    )


def _marks(count: int, for_sqlite: bool) -> list[str]:
    return ["?" if for_sqlite else f"${number + 1}" for number in range(count)]


@cache
def _insert(table: sa.Table, skip: int, on_conflict: str, for_sqlite: bool) -> str:
    names = table.columns.keys()[skip:]
    values = ",".join(_marks(len(names), for_sqlite))
    return f"INSERT INTO {table.name} ({','.join(names)}) VALUES ({values}) ON CONFLICT {on_conflict}"


@lru_cache(maxsize=256)
def _insert_many(table: sa.Table, skip: int, on_conflict: str, same: tuple[bool, ...], count: int) -> str:
    picked = ["?" if is_same else f"column{same[: n + 1].count(False)}" for n, is_same in enumerate(same)]
    values = ",".join([f"({','.join('?' * same.count(False))})"] * count)
    selected = f"SELECT {','.join(picked)} FROM (VALUES {values}) WHERE true"
    return f"INSERT INTO {table.name} ({','.join(table.columns.keys()[skip:])}) {selected} ON CONFLICT {on_conflict}"


@cache
def _delete(table: sa.Table, for_sqlite: bool) -> str:
    names = table.primary_key.columns.keys()
    conditions = map("{} = {}".format, names, _marks(len(names), for_sqlite))
    return f"DELETE FROM {table.name} WHERE {' AND '.join(conditions)}"


@cache
def _overwrite(table: sa.Table) -> str:
    others = [f"{column.name}=excluded.{column.name}" for column in table.columns if not column.primary_key]
    action = f"DO UPDATE SET {','.join(others)}" if others else "DO NOTHING"
    return f"({','.join(table.primary_key.columns.keys())}) {action}"
