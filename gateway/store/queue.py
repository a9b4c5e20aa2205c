"""The deliveries of one target as a queue."""

import time
from collections.abc import Collection, Sequence
from enum import Enum
from functools import partial

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery
from gateway.store import deliveries, sql, tables
from gateway.store.database import Database, Transaction
from gateway.store.notices import Topic

_d, _c = tables.deliveries.c, tables.credentials.c
_NOW = sa.bindparam("now", type_=sa.Double)
_SOME = sa.select(tables.deliveries).where(deliveries.ON_TARGET).limit(sa.bindparam("most", type_=sa.Integer))
_TOGETHER = _SOME.where(~_d.alone)
# Adding zero keeps the planner off the index of all that is due.
_REVOCATIONS = _TOGETHER.where(_d.revoked_at.is_not(None), _d.due_at + 0 <= _NOW)
# As the index spells it.
_ALONE = sa.text("alone")


class Lane(Enum):
    """The kinds of work that are batched apart, each with the query for what is due."""

    NEW_REVOCATIONS = _REVOCATIONS.where(_d.attempts == 0).order_by(_d.revoked_at, _d.person_id)
    RETRIED_REVOCATIONS = _REVOCATIONS.where(_d.attempts > 0).order_by(_d.due_at + 0, _d.person_id)
    OTHERS = _TOGETHER.where(_d.due_at <= _NOW, _d.revoked_at.is_(None)).order_by(_d.due_at, _d.person_id)
    ALONE = _SOME.where(_ALONE, _d.due_at + 0 <= _NOW).order_by(_d.attempts, _d.revoked_at.is_(None), _d.person_id)


_NEXT = sa.select(_d.due_at).where(deliveries.ON_TARGET).limit(1)
_NEXT_TOGETHER = _NEXT.where(_d.due_at.is_not(None), ~_d.alone).order_by(_d.due_at)
_NEXT_ALONE = sa.select(_d.person_id, _d.due_at).where(deliveries.ON_TARGET, _ALONE).order_by(_d.due_at + 0)
_HOLDERS = sa.select(_c.person_id).where(_c.key.in_(sql.KEYS), _c.held)
_REFUSED_HOLDERS = sa.select(tables.deliveries).where(
    deliveries.ON_TARGET, deliveries.FAILED, _d.person_id.in_(_HOLDERS)
)
_TO_REVIEW = sa.select(tables.deliveries).where(_d.review_at.is_not(None)).order_by(_d.review_at)


async def due(connection: AsyncConnection, target: str, lane: Lane, most: int) -> list[Delivery]:
    rows = await connection.execute(lane.value, {"on": target, "most": most, "now": time.time()})
    return [deliveries.from_row(row) for row in rows]


async def next_due(connection: AsyncConnection, target: str) -> float | None:
    due_at: float | None = await connection.scalar(_NEXT_TOGETHER, {"on": target})
    return due_at


async def due_times_alone(connection: AsyncConnection, target: str, most: int) -> dict[str, float | None]:
    """By person, the earliest first."""
    return {row.person_id: row.due_at for row in await connection.execute(_NEXT_ALONE.limit(most), {"on": target})}


async def to_review(connection: AsyncConnection, most: int) -> list[Delivery]:
    """Of all targets, the earliest first."""
    return [deliveries.from_row(row) for row in await connection.execute(_TO_REVIEW.limit(most))]


async def refused_holders(connection: AsyncConnection, target: str, keys: Collection[str]) -> list[Delivery]:
    return [deliveries.from_row(row) for row in await sql.among(connection, _REFUSED_HOLDERS, keys, on=target)]


async def requeue(transaction: Transaction, loaded: Sequence[Delivery], request_id: str | None = None) -> None:
    changes, now = deliveries.DeliveryChanges(transaction), time.time()
    for delivery in changes.track(loaded):
        delivery.queue(now, request_id=request_id)
        changes.put(delivery)
    await changes.save()


async def hurry(transaction: Transaction, target: str) -> None:
    """End every backoff."""
    now = time.time()
    for table in (tables.deliveries, tables.strays):
        waiting = table.update().where(table.c.target == target, table.c.due_at > now)
        await transaction.connection.execute(waiting.values(due_at=now))
    transaction.notify(Topic.QUEUED, target)


async def retry_failed(database: Database, target: str, request_id: str | None) -> int:
    async def job(ids: list[str], transaction: Transaction) -> int:
        failed = [d for d in await deliveries.of_people(transaction.connection, ids, target) if d.status == "failed"]
        await requeue(transaction, failed, request_id)
        return len(failed)

    retried = 0
    async for page in deliveries.walk(database, target, "failed"):
        if page:
            retried += await database.write(partial(job, [d.person_id for d in page]), background=True)
    return retried
