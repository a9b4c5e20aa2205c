"""The deliveries of one target as a queue."""

import time
from collections.abc import Collection, Sequence
from enum import Enum
from functools import partial

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery
from gateway.store import deliveries, sql, tables
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction

_d, _c = tables.deliveries.c, tables.credentials.c
_NOW = sa.bindparam("now", type_=sa.Double)
_SOME = sa.select(tables.deliveries).where(deliveries.ON_TARGET).limit(sql.MOST)
_TOGETHER = _SOME.where(~_d.alone)
# Adding zero keeps the planner off the index of all that is due.
_IS_DUE = _d.due_at + 0 <= _NOW
_REVOKING = _d.revoked_at.is_not(None)


def _by_its_index(condition: sa.ColumnElement[bool] | sa.TextClause) -> sa.ColumnElement[bool]:
    """For few of a target's deliveries, in another order than their index has. SQLite would walk them all."""
    return _d.person_id.in_(sa.select(_d.person_id).where(deliveries.ON_TARGET, condition).correlate(None))


# As the index spells it.
_ALONE = _by_its_index(sa.text("alone"))


class Track(Enum):
    """The kinds of work that are batched apart, each with the query for what is due."""

    NEW_REVOCATIONS = _TOGETHER.where(_REVOKING, _IS_DUE, _d.attempts == 0).order_by(_d.revoked_at, _d.person_id)
    RETRIED_REVOCATIONS = _TOGETHER.where(_by_its_index(_REVOKING), _IS_DUE, _d.attempts > 0).order_by(
        _d.due_at + 0, _d.person_id
    )
    OTHERS = _TOGETHER.where(_d.due_at <= _NOW, _d.revoked_at.is_(None)).order_by(_d.due_at, _d.person_id)
    ALONE = _SOME.where(_ALONE, _IS_DUE).order_by(_d.attempts, _d.revoked_at.is_(None), _d.person_id)


_UNTRIED = sa.and_(_d.wanted, _d.attempts == 0, _d.remote_id.is_(None), ~_d.in_doubt, deliveries.LACKS_DETAILS)
_DUE_UNTRIED = Track.OTHERS.value.with_only_columns(
    _d.person_id, sa.case((_UNTRIED, _d.revision)), _d.due_at, _d.request_id
)
_NEXT = sa.select(_d.due_at).where(deliveries.ON_TARGET).limit(1)
_NEXT_TOGETHER = _NEXT.where(_d.due_at.is_not(None), ~_d.alone).order_by(_d.due_at)
_NEXT_ALONE = (
    sa.select(_d.person_id, _d.due_at).where(deliveries.ON_TARGET, _ALONE).order_by(_d.due_at + 0).limit(sql.MOST)
)
_HOLDERS = sa.select(_c.person_id).where(sql.IsAmong(_c.key), _c.held)
_TO_REVIEW = sa.select(tables.deliveries).where(_d.review_at.is_not(None)).order_by(_d.review_at).limit(sql.MOST)


async def due(connection: AsyncConnection, target: str, track: Track, most: int) -> list[Delivery]:
    return await deliveries.load(connection, track.value, on=target, most=most, now=time.time())


async def due_untried(connection: AsyncConnection, target: str, most: int) -> list[tuple[str, int, float, str | None]]:
    """What `due` has in `OTHERS`, if all of it is plain grants that were never sent. Otherwise nothing.

    Each is the person's id, the revision, the due time and the request's id.
    """
    query = sql.locking(connection, _DUE_UNTRIED)
    found = await sql.rows(connection, query, bare=True, on=target, most=most, now=time.time())
    return found if all(revision for _, revision, _, _ in found) else []


async def next_due(connection: AsyncConnection, target: str) -> float | None:
    due_at: float | None = await sql.value(connection, _NEXT_TOGETHER, on=target)
    return due_at


async def due_times_alone(connection: AsyncConnection, target: str, most: int) -> dict[str, float | None]:
    """By person, the earliest first."""
    return dict(await sql.rows(connection, _NEXT_ALONE, on=target, most=most))


async def to_review(connection: AsyncConnection, most: int) -> list[Delivery]:
    """Of all targets, the earliest first."""
    return await deliveries.load(connection, _TO_REVIEW, most=most)


async def refused_holders(connection: AsyncConnection, target: str, keys: Collection[str]) -> list[Delivery]:
    holders = {row.person_id for row in await sql.among(connection, _HOLDERS, keys)}
    return [each for each in await deliveries.of_people(connection, holders, target) if each.status == "failed"]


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
