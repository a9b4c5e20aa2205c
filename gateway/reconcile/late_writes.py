"""Looking again, ever more seldom, at records that an unanswered write may have changed behind our back."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import structlog

from gateway import tasks
from gateway.model.deliveries import Delivery
from gateway.model.doubt import LateWrite
from gateway.model.errors import TargetError
from gateway.port import People
from gateway.reconcile.drift import Comparison
from gateway.reconcile.repairs import queue_repairs, still_current
from gateway.store import deliveries, late_writes, queue
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

log = structlog.get_logger()


class Lookout:
    def __init__(self, target: Target, people: People, store: Store) -> None:
        self._target, self._people, self._store = target, people, store
        self._wake = asyncio.Event()

    async def run(self) -> None:
        name, notices = self._target.name, self._store.database.notices
        with notices.subscribed(lambda _: self._wake.set(), Topic.DOUBT, Topic.MISSED, about=name):
            await tasks.forever(self._step, f"lookout {name}")

    async def _step(self) -> None:
        target, now = self._target, time.time()
        async with self._store.database.reading() as connection:
            waiting = await late_writes.earliest(connection, target.name, target.config.batch_size)
        due = {person_id: late for person_id, late in waiting.items() if late.look_at <= now}
        if not due:
            await tasks.wait_for(self._wake, min((late.look_at - now for late in waiting.values()), default=None))
            return
        try:
            if target.standing.state == "up" and not target.paused:
                await self._look(due, now)
                return
        except TargetError as error:
            log.info("records in doubt cannot be read", target=target.name, cause=error.failure.message)
        await asyncio.sleep(target.config.probe_interval)

    async def _look(self, due: Mapping[str, LateWrite], now: float) -> None:
        target, database = self._target, self._store.database
        async with database.reading() as connection:
            theirs = {d.person_id: d for d in await deliveries.of_people(connection, due, target.name)}
        # Someone who has since been removed has no delivery, and must have no record either.
        listed = [theirs.get(key) or Delivery(key, target.name, "applied", wanted=False) for key in due]
        survey = await Comparison(target, self._people, self._store).of_some(
            [d for d in listed if d.status == "applied"]
        )
        unread = {drift.difference["person"] for drift in survey.of_kind("unreadable")}

        async def mend(transaction: Transaction) -> None:
            found = await still_current(transaction.connection, target.name, survey.of_kind("missing", "edited"))
            await queue_repairs(target.name, found, None, transaction)
            current = await deliveries.of_people(transaction.connection, due, target.name)
            await queue.requeue(transaction, [delivery for delivery in current if delivery.status == "failed"])

        await database.write(mend)
        await database.write(partial(self._plan_next_looks, due, unread, now))

    async def _plan_next_looks(
        self, due: Mapping[str, LateWrite], unread: set[str | None], now: float, transaction: Transaction
    ) -> None:
        connection, name = transaction.connection, self._target.name
        stored = await late_writes.of_people(connection, name, due)
        again = now + self._target.config.timeout
        following = {
            key: replace(late, look_at=again) if key in unread else late.looked_at(now)
            for key, late in stored.items()
            if late.since == due[key].since
        }
        await late_writes.save(connection, name, filter(None, following.values()))
        await late_writes.drop(connection, name, [key for key, late in following.items() if late is None])
