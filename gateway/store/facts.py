"""Small JSON values by name."""

import json
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import facts

_ONE = sa.select(facts.c.value).where(facts.c.name == sa.bindparam("name"))


async def get(connection: AsyncConnection, name: str, default: Any = None) -> Any:
    value = await connection.scalar(_ONE, {"name": name})
    return default if value is None else json.loads(value)


async def of_kind(connection: AsyncConnection, kind: str) -> dict[str, Any]:
    """The facts named `kind:something`, by that something."""
    rows = await connection.execute(sa.select(facts).where(facts.c.name > f"{kind}:", facts.c.name < f"{kind};"))
    return {name.partition(":")[2]: json.loads(value) for name, value in rows}


async def put(connection: AsyncConnection, name: str, value: Any) -> None:
    """None removes the fact."""
    if value is None:
        await sql.delete(connection, facts, [(name,)])
    else:
        await sql.upsert(connection, facts, [(name, sql.dumps(value))])
