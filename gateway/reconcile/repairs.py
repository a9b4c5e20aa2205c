"""Queueing repairs. They go through the delivery queue, so they are ordered, retried and read back like any change."""

import time
from collections.abc import Sequence

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery
from gateway.model.events import Event
from gateway.reconcile.findings import Drift
from gateway.store import deliveries, strays
from gateway.store.notices import Topic
from gateway.store.strays import Stray
from gateway.store.transaction import Transaction


async def still_current(connection: AsyncConnection, target: str, found: Sequence[Drift]) -> list[Drift]:
    """Without the people who changed while they were being compared: they are on their way already."""
    theirs = await deliveries.of_people(connection, {d.delivery.person_id for d in found if d.delivery}, target)
    revisions = {delivery.person_id: delivery.revision for delivery in theirs}
    return [d for d in found if not d.delivery or revisions.get(d.delivery.person_id, 0) == d.delivery.revision]


async def queue_repairs(
    target: str, found: Sequence[Drift], actor: str | None, transaction: Transaction
) -> list[Delivery]:
    changes, now = deliveries.DeliveryChanges(transaction), time.time()
    ids = {drift.delivery.person_id for drift in found if drift.delivery}
    current = {d.person_id: d for d in changes.track(await deliveries.of_people(transaction.connection, ids, target))}
    for drift in found:
        if drift.delivery:
            person_id = drift.delivery.person_id
            delivery = current.setdefault(person_id, Delivery(person_id, target, wanted=False, in_doubt=True))
            delivery.queue(now, revokes=drift.lets_in_too_much or not delivery.wanted)
            changes.put(delivery)
        transaction.events.append(_event(target, drift, actor))
    await changes.save()
    unowned = [drift for drift in found if drift.difference["kind"] == "stray"]
    await strays.save(
        transaction.connection, [Stray(target, d.difference["remote_id"] or "", d.tag, now, now) for d in unowned]
    )
    if unowned:
        transaction.notify(Topic.STRAYS, target)
    return list(current.values())


def _event(target: str, drift: Drift, actor: str | None) -> Event:
    difference, key = drift.difference, None
    if "revoked" in difference:  # Only reported, so every run finds it again.
        value = difference.get("card") or difference.get("plate") or difference["person"]
        key = f"{difference['kind'].removeprefix('foreign_')}:{difference['remote_id']}:{value}:{difference['revoked']}"
    data = {name: value for name, value in difference.items() if name != "person"}
    return Event("drift.found", target, person=difference["person"], actor=actor, data=data, key=key)
