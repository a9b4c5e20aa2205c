"""The deliveries of one target as a queue: taking what is due, and recording how it went."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import partial

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import STRAY, Delivery, Outcome
from gateway.model.events import Event
from gateway.model.people import Person
from gateway.store import deliveries, people, sql, tables
from gateway.store.database import Database, Transaction
from gateway.store.notices import Topic
from gateway.store.tables import credentials
from gateway.store.vault import Vault

_ANSWERS_PER_NOTICE = 45  # A PostgreSQL notification holds 8,000 bytes.
_d = tables.deliveries.c
_DUE = sa.select(tables.deliveries).where(deliveries.ON_TARGET).limit(sa.bindparam("most", type_=sa.Integer))
_NOW = sa.bindparam("now", type_=sa.Double)
# Adding zero keeps the planner on the index of revocations.
_REVOCATIONS = _DUE.where(_d.revoked_at.is_not(None), _d.due_at + 0 <= _NOW)


class Lane(Enum):
    """The kinds of work that are batched apart, each with the query for what is due."""

    NEW_REVOCATIONS = _REVOCATIONS.where(_d.attempts == 0).order_by(_d.revoked_at, _d.person_id)
    RETRIED_REVOCATIONS = _REVOCATIONS.where(_d.attempts > 0).order_by(_d.due_at + 0, _d.person_id)
    OTHERS = _DUE.where(_d.due_at <= _NOW, _d.revoked_at.is_(None)).order_by(_d.due_at, _d.person_id)


_NEXT_DUE = sa.select(sa.func.min(_d.due_at)).where(deliveries.ON_TARGET, _d.due_at.is_not(None))
_DOUBT = tables.deliveries.update().where(deliveries.ON_TARGET, _d.person_id.in_(sql.KEYS)).values(in_doubt=True)
_HEIRS = sa.select(tables.deliveries).where(
    deliveries.ON_TARGET,
    _d.status == "failed",
    _d.person_id.in_(sa.select(credentials.c.person_id).where(credentials.c.key.in_(sql.KEYS), credentials.c.held)),
)


@dataclass(slots=True)
class Claim:
    """A delivery as it was taken, and the person as they were at that moment (None: remove)."""

    delivery: Delivery
    person: Person | None
    outcome: Outcome = field(default_factory=Outcome)


async def claim(
    transaction: Transaction, vault: Vault, target: str, offers: Sequence[tuple[Lane, int]]
) -> tuple[Lane, list[Claim]]:
    """What is due in the first of these lanes that has anything, up to the size offered for it."""
    connection = transaction.connection
    for lane, most in offers:
        if rows := (await connection.execute(lane.value, {"on": target, "most": most, "now": time.time()})).all():
            break
    due = [deliveries.from_row(row) for row in rows]
    if strays := [delivery for delivery in due if delivery.person_id.startswith(STRAY)]:
        due = await _still_stray(transaction, target, strays)
    await sql.among(connection, _DOUBT, [delivery.person_id for delivery in due if not delivery.in_doubt], on=target)
    return lane, await with_people(connection, vault, due)


async def with_people(connection: AsyncConnection, vault: Vault, listed: Sequence[Delivery]) -> list[Claim]:
    stored = await people.load(connection, vault, [delivery.person_id for delivery in listed if delivery.wanted])
    return [Claim(d, stored[d.person_id].live if d.person_id in stored else None) for d in listed]


async def _still_stray(transaction: Transaction, target: str, strays: list[Delivery]) -> list[Delivery]:
    """Call off the removal of records that have found their person since."""
    linked = await deliveries.of_records(transaction.connection, target, [stray.remote_id or "" for stray in strays])
    taken = {delivery.remote_id for delivery in linked if not delivery.person_id.startswith(STRAY)}
    changes = deliveries.DeliveryChanges(transaction)
    for stray in changes.track(stray for stray in strays if stray.remote_id in taken):
        changes.drop(stray)
    await changes.save()
    return [stray for stray in strays if stray.remote_id not in taken]


async def next_due(connection: AsyncConnection, target: str) -> float | None:
    due_at: float | None = await connection.scalar(_NEXT_DUE, {"on": target})
    return due_at


async def settle(transaction: Transaction, target: str, claims: Sequence[Claim]) -> None:
    now, changes = time.time(), deliveries.DeliveryChanges(transaction)
    by_id = {claim.delivery.person_id: claim for claim in claims}
    answered, ended = [], []
    freed: set[str] = set()
    for delivery in changes.track(await deliveries.of_people(transaction.connection, by_id, target)):
        taken, outcome = by_id[delivery.person_id].delivery, by_id[delivery.person_id].outcome
        delivery.settle(taken.revision, outcome, now)
        changes.put(delivery)
        if taken.revoked_at and (outcome.confirmed or outcome.revocation_confirmed):
            freed.update(taken.retired)
        if outcome.confirmed and not taken.wanted:
            delivery.remote_id = None
        if delivery.status == "applied" and not delivery.wanted:
            changes.drop(delivery)
            ended.append(delivery.person_id)
        if delivery.status == "failed" and taken.status != "failed" and delivery.error:
            data = {"error": delivery.error.to_json(), "request_id": delivery.request_id}
            transaction.events.append(Event("sync.failed", target, person=delivery.person_id, data=data))
        if delivery.answered:
            answered.append((delivery.person_id, delivery.revision))
    await changes.save()
    await people.purge(transaction.connection, ended)
    # A target may have refused a card for its new holder only because the old one still had it.
    heirs = await sql.among(transaction.connection, _HEIRS, freed, on=target)
    await requeue(transaction, [deliveries.from_row(row) for row in heirs])
    for start in range(0, len(answered), _ANSWERS_PER_NOTICE):
        transaction.notify(Topic.ANSWERED, (target, answered[start : start + _ANSWERS_PER_NOTICE]))


async def requeue(transaction: Transaction, loaded: Sequence[Delivery], request_id: str | None = None) -> None:
    changes, now = deliveries.DeliveryChanges(transaction), time.time()
    for delivery in changes.track(loaded):
        delivery.queue(now, request_id=request_id)
        changes.put(delivery)
    await changes.save()


async def hurry(transaction: Transaction, target: str) -> None:
    """End the backoff of every delivery that is waiting one out."""
    now = time.time()
    await transaction.connection.execute(
        tables.deliveries.update().where(_d.target == target, _d.due_at > now).values(due_at=now)
    )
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
