"""What an administrator can do to a target's queue."""

from functools import partial

from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.store import deliveries, groups, people, queue, state
from gateway.store.database import Database, Transaction
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.targets import Target


async def retry_target(store: Store, target: str, actor: str, request_id: str) -> int:
    async def hurry(transaction: Transaction) -> None:
        await queue.hurry(transaction, target)
        transaction.notify(Topic.RETRY, target)
        transaction.events.append(Event("target.updated", target, actor=actor, data={"action": "retry"}))

    await store.database.write(hurry)
    return await queue.retry_failed(store.database, target, request_id)


async def set_paused(database: Database, target: Target, paused: bool, actor: str) -> None:
    async def job(transaction: Transaction) -> None:
        if (await target.record(transaction, paused=paused)).paused != paused:
            data = {"action": "pause" if paused else "resume"}
            transaction.events.append(Event("target.updated", target.name, actor=actor, data=data))

    await database.write(job)


async def forget_target(database: Database, target: str, actor: str) -> int:
    """Drop all that the store has for a target, and return the number of deliveries dropped."""

    async def begin(transaction: Transaction) -> None:
        connection = transaction.connection
        for group_id, group in (await groups.page(connection)).items():
            if any(grant.target == target for grant in group.grants):
                raise Rejection(409, "conflict", f"the group {group_id} still grants {target}")
        if not (target in await deliveries.totals(connection) or await state.STANDINGS[target].get(connection)):
            raise Rejection.missing("target", target)
        await state.STANDINGS[target].put(connection, None)
        await state.LISTENER_CURSORS[target].put(connection, None)
        transaction.events.append(Event("target.updated", target, actor=actor, data={"action": "forget"}))

    async def drop(ids: list[str], transaction: Transaction) -> int:
        changes = deliveries.DeliveryChanges(transaction)
        for delivery in (found := changes.track(await deliveries.of_people(transaction.connection, ids, target))):
            changes.drop(delivery)
        await changes.save()
        await people.purge(transaction.connection, ids)
        return len(found)

    await database.write(begin)
    dropped = 0
    for which in ("linked", "pending", "failed"):
        async for page in deliveries.walk(database, target, which):
            dropped += await database.write(partial(drop, [d.person_id for d in page]), background=True)
    return dropped
