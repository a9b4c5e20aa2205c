"""The loop that serves one target's queue.

Whatever is due when the target is free forms the next batch. When a batch fails as a whole and the target is
still up, the batch size is halved. The batch is still at the head of the queue, so the item at fault soon stands
alone, and a revocation can cut in at any step.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import aclosing

import structlog

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.delivery.breaker import Breaker
from gateway.delivery.courier import Courier
from gateway.metrics import Metrics
from gateway.model.deliveries import backoff
from gateway.model.errors import Code, Failure, StoreUnavailable
from gateway.store import queue
from gateway.store.database import Transaction
from gateway.store.notices import Topic
from gateway.store.queue import Claim
from gateway.store.store import Store
from gateway.targets import Target

log = structlog.get_logger()

# Seconds that a batch under way gets to finish when the worker is stopped.
GRACE = 5.0
_CROWD, _LONGEST_LINGER = 8, 0.04
_NO_PEOPLE = Failure(Code.UNSUPPORTED, "this target is not set up to hold people")


class Worker:
    def __init__(
        self, target: Target, store: Store, metrics: Metrics, lease: Lease, on_contact: Callable[[], None]
    ) -> None:
        self._target, self._store, self._metrics, self._lease = target, store, metrics, lease
        self._on_contact = on_contact
        self._breaker = Breaker(target, store.database, lease)
        self._wake = asyncio.Event()
        self._due_at: float | None = 0.0
        self._batch_size = target.config.batch_size
        self._suspects = 0
        self._lone_faults: set[str] = set()

    async def run(self) -> None:
        notices = self._store.database.notices
        self._target.link.bulk.before_write = self._lease.check
        with (
            notices.subscribed(self._queued, Topic.QUEUED, Topic.MISSED),
            notices.subscribed(lambda payload: self._queued(payload[0]), Topic.TARGET),
            notices.subscribed(self._retry, Topic.RETRY),
        ):
            await tasks.forever(self._step, f"worker {self._target.name}")

    def probe_now(self) -> None:
        self._breaker.probe_at = 0.0
        self._wake.set()

    def _retry(self, name: str) -> None:
        if name == self._target.name:
            self.probe_now()

    def _queued(self, name: str | None) -> None:
        if name in (None, self._target.name):
            self._due_at = 0.0
            self._wake.set()

    async def _step(self) -> None:
        if time.monotonic() >= self._breaker.probe_at and await self._breaker.probe(also=self._survey):
            self._on_contact()
        pause = self._breaker.probe_at - time.monotonic()
        if self._breaker.closed and not self._target.paused and self._due_at is not None:
            pause = min(pause, self._due_at - time.time())
            if self._due_at <= time.time():
                await self._finish_even_if_stopped(asyncio.create_task(self._serve()))
                return
        await tasks.wait_for(self._wake, pause)

    async def _finish_even_if_stopped(self, batch: asyncio.Task[None]) -> None:
        try:
            await asyncio.shield(batch)
        except asyncio.CancelledError:
            await asyncio.wait([batch], timeout=GRACE)
            await tasks.cancel(batch)
            raise
        except Exception:
            self._due_at = 0.0
            raise

    async def _survey(self) -> None:
        """A new or restored store may meet records of its own site. Until they are sorted out, look before creating."""
        target, found = self._target, False
        if target.standing.unknown_records is not None or target.adapter.people is None:
            return
        async with aclosing(target.adapter.people.scan(ours_only=True)) as pages:
            async for page in pages:
                if found := any(record.ours for record in page.records):
                    break
        # With nothing of ours there, there is nothing to reconcile yet.
        reconciled = {} if found else {"epoch": target.epoch, "at": time.time()}
        await self._store.database.write(lambda t: target.record(t, unknown_records=found, reconciled=reconciled))

    async def _serve(self) -> None:
        target, database = self._target, self._store.database
        self._due_at = None
        claims = await database.write(self._claim, background=True)
        if not claims:
            async with database.reading() as connection:
                due_at = await queue.next_due(connection, target.name)
            self._due_at = due_at if self._due_at is None else self._due_at
            return
        self._due_at, started = 0.0, time.time()
        await self._attempt(claims)

        async def settle(transaction: Transaction) -> None:
            await self._lease.verify(transaction.connection)
            await queue.settle(transaction, target.name, claims)

        await database.write(settle, background=True)
        self._report(claims)
        self._on_contact()
        if len({claim.delivery.request_id for claim in claims if (claim.delivery.due_at or 0) > started - 1}) > _CROWD:
            # Callers who have just been answered tend to write again at once, and had better share the next batch.
            self._wake.clear()
            await tasks.wait_for(self._wake, min((time.time() - started) / 3, _LONGEST_LINGER))
        if len(self._lone_faults) > 2:
            # The target answers probes and fails every write: do not run through the whole queue at full speed.
            await asyncio.sleep(backoff(len(self._lone_faults) - 2, longest=1))

    async def _claim(self, transaction: Transaction) -> list[Claim]:
        await self._lease.verify(transaction.connection)
        if self._target.paused:
            return []
        return await queue.claim(transaction, self._store.vault, self._target.name, self._batch_size)

    async def _attempt(self, claims: Sequence[Claim]) -> None:
        target, fault = self._target, None
        if target.adapter.people is None:
            for claim in claims:
                claim.outcome.failure = _NO_PEOPLE
            return
        try:
            courier = Courier(target.adapter.people, target.site)
            await courier.deliver(claims, thorough=target.standing.unknown_records is not False)
        except StoreUnavailable:
            raise
        except Exception as error:
            fault = tasks.failure_of(error)
            log.info("batch failed", target=target.name, code=fault.code, cause=fault.message)
            if fault.code is Code.AUTH_FAILED:
                await self._breaker.trip(fault)
                return
            if not await self._breaker.probe():
                return
        left_open = [claim for claim in claims if not (claim.outcome.confirmed or claim.outcome.failure)]
        if fault and len(left_open) == 1:
            left_open[0].outcome.failure = fault
            self._lone_faults.add(left_open.pop().delivery.person_id)
        elif not fault:
            self._lone_faults.clear()
        self._resize(len(claims), len(left_open))

    def _resize(self, sent: int, left_open: int) -> None:
        self._suspects = left_open or max(0, self._suspects - sent)
        if self._suspects:
            self._batch_size = max(1, self._suspects // 2)
        else:
            self._batch_size = min(self._batch_size * 4, self._target.config.batch_size)

    def _report(self, claims: Sequence[Claim]) -> None:
        target, counts = self._target, {"applied": 0, "pending": 0, "failed": 0}
        for claim in claims:
            failure, delivery = claim.outcome.failure, claim.delivery
            counts[
                "applied" if claim.outcome.confirmed else "failed" if failure and not failure.passing else "pending"
            ] += 1
            if failure and failure != delivery.error:
                log.warning(
                    "delivery not applied",
                    target=target.name,
                    person=delivery.person_id,
                    request_id=delivery.request_id,
                    **failure.to_json(),
                )
        self._metrics.batch_size.labels(target.config.vendor).observe(len(claims))
        for status, count in counts.items():
            self._metrics.deliveries.labels(target.name, status).inc(count)
        request_ids = list({claim.delivery.request_id: None for claim in claims})
        log.info("batch delivered", target=target.name, request_ids=request_ids, **counts)
