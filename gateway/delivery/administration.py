"""What an administrator can do to a target's queue."""

from functools import partial

from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.store import facts, groups, ledger, people, queue
from gateway.store.database import Database, Transaction
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.targets import Target


async def retry_failed(store: Store, target: str, request_id: str | None) -> int:
    async def job(ids: list[str], transaction: Transaction) -> int:
        failed = [d for d in await ledger.of_people(transaction.connection, ids, target) if d.status == "failed"]
        await queue.requeue(transaction, failed, request_id)
        return len(failed)

    retried = 0
    async for page in ledger.walk(store.database, target, "failed"):
        if page:
            retried += await store.database.write(partial(job, [d.person_id for d in page]), background=True)
    return retried


async def retry_target(store: Store, target: str, actor: str, request_id: str) -> int:
    async def hurry(transaction: Transaction) -> None:
        await queue.hurry(transaction, target)
        transaction.notify(Topic.RETRY, target)
        transaction.events.append(Event("target.updated", target, actor=actor, data={"action": "retry"}))

    await store.database.write(hurry)
    return await retry_failed(store, target, request_id)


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
        if not (target in await ledger.totals(connection) or await facts.get(connection, f"target:{target}")):
            raise Rejection.missing("target", target)
        for kind in ("target", "events"):
            await facts.put(connection, f"{kind}:{target}", None)
        transaction.events.append(Event("target.updated", target, actor=actor, data={"action": "forget"}))

    async def drop(ids: list[str], transaction: Transaction) -> int:
        book = ledger.Ledger(transaction)
        for delivery in (found := book.track(await ledger.of_people(transaction.connection, ids, target))):
            book.drop(delivery)
        await book.save()
        await people.purge(transaction.connection, ids)
        return len(found)

    await database.write(begin)
    dropped = 0
    for which in ("linked", "pending", "failed"):
        async for page in ledger.walk(database, target, which):
            dropped += await database.write(partial(drop, [d.person_id for d in page]), background=True)
    return dropped
