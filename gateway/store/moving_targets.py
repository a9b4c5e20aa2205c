"""Handing all that the store has about a target to another name, or dropping it."""

import time
from typing import Any

import sqlalchemy as sa

from gateway.model.deliveries import Delivery
from gateway.store import deliveries, erasure, state, tables
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction

_AT_ONCE = 500
_BY_TARGET = (tables.sightings, tables.late_writes, tables.strays)
_VALUES: tuple[state.Values[Any], ...] = (state.LISTENER_CURSORS, state.BOOKMARKS, state.PREVIEWS, state.BLOCKS)


async def hand_over(transaction: Transaction, old: str, new: str) -> int:
    """Returns the number of deliveries. The standing and the grants are left to the caller."""
    connection, moved = transaction.connection, 0
    while theirs := await _some_of(transaction, old):
        changes = deliveries.DeliveryChanges(transaction)
        there = changes.track(await deliveries.of_people(connection, [d.person_id for d in theirs], new))
        by_person = {delivery.person_id: delivery for delivery in there}
        for delivery in changes.track(theirs):
            changes.drop(delivery)
            delivery.target = new
            changes.put(_merged(delivery, by_person.get(delivery.person_id)))
        await changes.save()
        moved += len(theirs)
    for table in (*_BY_TARGET, tables.withdrawals):
        await _rename_rows(transaction, table, old, new)
    await _move_values(transaction, old, new)
    return moved


async def drop_some_deliveries(transaction: Transaction, target: str) -> int:
    changes = deliveries.DeliveryChanges(transaction)
    for delivery in (theirs := changes.track(await _some_of(transaction, target))):
        changes.drop(delivery)
    await changes.save()
    await erasure.purge(transaction.connection, [delivery.person_id for delivery in theirs])
    return len(theirs)


async def drop_the_rest(transaction: Transaction, target: str) -> None:
    """What was withdrawn stays, in case the target comes back."""
    connection, w = transaction.connection, tables.withdrawals.c
    for table in _BY_TARGET:
        await connection.execute(table.delete().where(table.c.target == target))
    await connection.execute(tables.withdrawals.update().where(w.target == target).values(pending_for=None))
    await _move_values(transaction, target, None)
    transaction.notify(Topic.CLEARED)


async def _some_of(transaction: Transaction, target: str) -> list[Delivery]:
    query = sa.select(tables.deliveries).where(tables.deliveries.c.target == target).limit(_AT_ONCE)
    return await deliveries.load(transaction.connection, query)


def _merged(old: Delivery, new: Delivery | None) -> Delivery:
    """Groups may have been changed to grant the new name before the gateway heard that it is the same target."""
    if new is None:
        return old
    if new.wanted:
        old.set_terms(old.terms if old.wanted else new.terms)
        old.wanted, old.groups, old.kept_until = True, tuple(sorted({*old.groups, *new.groups})), None
        old.review_at, old.spoken = new.review_at, old.spoken or new.spoken
    old.remote_id, old.in_doubt, old.revision = old.remote_id or new.remote_id, True, max(old.revision, new.revision)
    old.queue(time.time(), revokes=new.revoked_at is not None)
    return old


async def _rename_rows(transaction: Transaction, table: sa.Table, old: str, new: str) -> None:
    """Where both names have a row, the old one's stays, unless only the new one's awaits confirmation."""
    other = table.alias()
    same = [column == other.c[column.name] for column in table.primary_key.columns if column.name != "target"]
    if table is tables.withdrawals:
        awaited = sa.exists().where(other.c.target == new, other.c.pending_for.is_not(None), *same)
        await transaction.connection.execute(table.delete().where(table.c.target == old, awaited))
    doubled = sa.exists().where(other.c.target == old, *same)
    await transaction.connection.execute(table.delete().where(table.c.target == new, doubled))
    await transaction.connection.execute(table.update().where(table.c.target == old).values(target=new))


async def _move_values(transaction: Transaction, old: str, new: str | None) -> None:
    connection = transaction.connection
    for values in _VALUES:
        if new:
            await values[new].put(connection, await values[old].get(connection))
        await values[old].put(connection, None)
    for device, owner in (await state.DEVICES.all(connection)).items():
        if owner == old:
            await state.DEVICES[device].put(connection, new)
    for name, batch in (await state.BATCHES.all(connection)).items():
        owner, _, runner = name.rpartition("/")
        if owner == old:
            await state.BATCHES[name].put(connection, None)
            if new:
                await state.BATCHES[f"{new}/{old}-{runner}"].put(connection, batch)
    await state.STANDINGS[old].put(connection, None)
