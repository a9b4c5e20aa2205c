"""Answers kept by `Idempotency-Key`."""

import time
from dataclasses import astuple, dataclass, field

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.tables import replays

KEPT_FOR = 24 * 3600


# The API key's name, and the Idempotency-Key.
Name = tuple[str, str]


@dataclass(frozen=True, slots=True)
class Replay:
    request_digest: str
    started_at: float
    # Where it is running. Empty once it has ended without a reply that says what happened.
    node: str
    status: int | None = None
    # None beside a status: the reply was a secret.
    sealed_body: bytes | None = field(default=None, repr=False)

    @property
    def expired(self) -> bool:
        return self.started_at <= time.time() - KEPT_FOR


async def find(connection: AsyncConnection, name: Name) -> Replay | None:
    query = sa.select(replays).where(replays.c.actor == name[0], replays.c.key == name[1])
    row = (await connection.execute(query)).first()
    found = Replay(row.request_digest, row.started_at, row.node, row.status, row.sealed_body) if row else None
    return None if found is None or found.expired else found


async def put(connection: AsyncConnection, name: Name, replay: Replay) -> None:
    await sql.upsert(connection, replays, [(*name, *astuple(replay))])


async def settle(connection: AsyncConnection, name: Name, begun: Replay, ended: Replay | None) -> None:
    """Record how a request ended; None frees its key. `begun` may never have been stored, or be replaced by now."""
    found = await find(connection, name)
    if ended and (found is None or not found.status):
        await put(connection, name, ended)
    elif found == begun:
        await sql.delete(connection, replays, [name])


async def prune(connection: AsyncConnection) -> None:
    await connection.execute(replays.delete().where(replays.c.started_at < time.time() - KEPT_FOR))
