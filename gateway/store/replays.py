"""Answers kept by `Idempotency-Key`."""

import time
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import replays

KEPT_FOR = 24 * 3600


def _named(actor: str, key: str) -> sa.ColumnElement[bool]:
    return (replays.c.actor == actor) & (replays.c.key == key)


async def begin(connection: AsyncConnection, actor: str, key: str, request_digest: str, node: str) -> Any | None:
    """Take the key, or return the row of the request that has it."""
    now = time.time()
    query = sa.select(replays).where(_named(actor, key), replays.c.started_at > now - KEPT_FOR)
    earlier = (await connection.execute(query)).first()
    if earlier is None:
        await sql.upsert(connection, replays, [(actor, key, request_digest, now, node, None, None)])
    return earlier


async def finish(connection: AsyncConnection, actor: str, key: str, status: int, sealed_body: bytes) -> None:
    await connection.execute(replays.update().where(_named(actor, key)).values(status=status, sealed_body=sealed_body))


async def release(connection: AsyncConnection, actor: str, key: str) -> None:
    await sql.delete(connection, replays, [(actor, key)])


async def prune(connection: AsyncConnection) -> None:
    await connection.execute(replays.delete().where(replays.c.started_at < time.time() - KEPT_FOR))
