"""Deliveries that time alone makes due: a person's end, a membership's dates, and the end of keeping a record."""

import asyncio
import time
from collections.abc import Mapping

from gateway import tasks
from gateway.services.editor import Editor
from gateway.store import deliveries, people, questions, queue
from gateway.store.credentials import keys_of
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

_AT_ONCE = 200
# The clock may be set while we sleep.
_LONGEST_SLEEP = 30.0


class Timers:
    def __init__(self, store: Store, targets: Mapping[str, Target]) -> None:
        self._store, self._targets = store, targets
        self._earlier = asyncio.Event()
        self._next_at = float("inf")

    async def run(self) -> None:
        with self._store.database.notices.subscribed(self._planned, Topic.REVIEW, Topic.MISSED):
            await tasks.forever(self._step, "timers")

    def _planned(self, moment: float | None) -> None:
        if (moment or 0) < self._next_at:
            self._earlier.set()

    async def _step(self) -> None:
        self._next_at = float("inf")
        async with self._store.database.reading() as connection:
            first = await queue.to_review(connection, 1)
        self._next_at = min(time.time() + _LONGEST_SLEEP, *(d.review_at or 0 for d in first), float("inf"))
        if self._next_at <= time.time():
            await self._store.database.write(self._queue_the_due)
        else:
            await tasks.wait_for(self._earlier, self._next_at - time.time())

    async def _queue_the_due(self, transaction: Transaction) -> None:
        connection, now, changes = transaction.connection, time.time(), deliveries.DeliveryChanges(transaction)
        due = changes.track(d for d in await queue.to_review(connection, _AT_ONCE) if (d.review_at or 0) <= now)
        everyone = await people.load(connection, self._store.vault, {delivery.person_id for delivery in due})
        ended: dict[str, float] = {}
        for delivery in due:
            stored, target = everyone.get(delivery.person_id), self._targets.get(delivery.target)
            # What is due later than that is only tidying: the record has long been switched off.
            has_just_ended = delivery.wanted and stored and (delivery.review_at or 0) <= _end(stored) <= now
            delivery.queue(now, revokes=bool(has_just_ended))
            if stored and has_just_ended:
                ended |= dict.fromkeys(keys_of(stored.live, self._store.vault), stored.shut_until(now))
            delivery.plan_review(stored.live if stored else None, target.keeps_expired_days if target else None, now)
            changes.put(delivery)
        await changes.save()
        if ended:
            await questions.ask(transaction, ended)
        if dated := [stored.id for stored in everyone.values() if stored.person.group_validity]:
            await Editor(transaction, self._store, self._targets).regrant(dated, None, 0)


def _end(stored: people.Stored) -> float:
    return stored.person.valid_until.timestamp() if stored.person.valid_until else float("inf")
