"""The loop that serves one target's queue. Whatever is due when the target is free forms the next batch."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Protocol

import structlog

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.delivery.breaker import Breaker
from gateway.delivery.courier import Courier
from gateway.delivery.pacing import Pacing
from gateway.metrics import Metrics
from gateway.model.deliveries import backoff
from gateway.model.errors import Code, Failure, StoreUnavailable
from gateway.store import queue
from gateway.store.database import Transaction
from gateway.store.notices import Topic
from gateway.store.queue import Claim, Lane
from gateway.store.store import Store
from gateway.targets import Target

log = structlog.get_logger()

_CROWD, _LONGEST_LINGER = 8, 0.04
_NO_PEOPLE = Failure(Code.UNSUPPORTED, "this target is not set up to hold people")


class Repairs(Protocol):
    """Reconciliation, as far as the worker needs it."""

    def on_contact(self) -> None: ...

    def run_after(self, seconds: float) -> None: ...

    async def survey(self) -> None: ...


class Worker:
    def __init__(
        self, target: Target, store: Store, metrics: Metrics, lease: Lease, repairs: Repairs, grace: Callable[[], float]
    ) -> None:
        """`grace` gives the seconds that a batch under way may still take once the worker is stopped."""
        self._target, self._store, self._metrics, self._lease = target, store, metrics, lease
        self._repairs, self._grace = repairs, grace
        self._breaker = Breaker(target, store.database, lease)
        self._wake = asyncio.Event()
        self._due_at: float | None = 0.0
        self._pacing = Pacing(target.config.batch_size)
        self._inheriting = True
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
        if time.monotonic() >= self._breaker.probe_at and await self._breaker.probe(also=self._repairs.survey):
            self._repairs.on_contact()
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
            await asyncio.wait([batch], timeout=self._grace())
            await tasks.cancel(batch)
            raise
        except Exception:
            self._due_at = 0.0
            raise

    async def _serve(self) -> None:
        target, database = self._target, self._store.database
        self._due_at = None
        lane, claims = await database.write(self._claim, background=True)
        if not claims:
            self._inheriting = False
            async with database.reading() as connection:
                due_at = await queue.next_due(connection, target.name)
            self._due_at = due_at if self._due_at is None else self._due_at
            return
        self._due_at, started = 0.0, time.time()
        if self._inheriting and any(claim.delivery.in_doubt for claim in claims):
            self._inheriting = False
            self._expect_late_write()
        self._pacing.note(lane, len(claims), await self._attempt(claims))

        async def settle(transaction: Transaction) -> None:
            await self._lease.verify(transaction.connection)
            await queue.settle(transaction, target.name, claims)

        await database.write(settle, background=True)
        self._report(claims)
        self._repairs.on_contact()
        self._wake.clear()
        if len(self._lone_faults) > 2:
            # The target answers probes and fails every write: do not run through the whole queue at full speed.
            await tasks.wait_for(self._wake, backoff(len(self._lone_faults) - 2, longest=1))
        elif len({c.delivery.request_id for c in claims if (c.delivery.due_at or 0) > started - 1}) > _CROWD:
            # Callers who have just been answered tend to write again at once, and had better share the next batch.
            await tasks.wait_for(self._wake, min((time.time() - started) / 3, _LONGEST_LINGER))

    def _expect_late_write(self) -> None:
        """A request that timed out, or whose sender died, may yet be carried out, and undo a later one."""
        self._repairs.run_after(self._target.config.timeout)

    async def _claim(self, transaction: Transaction) -> tuple[Lane, list[Claim]]:
        await self._lease.verify(transaction.connection)
        if self._target.paused:
            return Lane.OTHERS, []
        return await queue.claim(transaction, self._store.vault, self._target.name, self._pacing.offers())

    async def _attempt(self, claims: Sequence[Claim]) -> int:
        """Returns how many failed together although the target is up."""
        target, fault = self._target, None
        if target.adapter.people is None:
            for claim in claims:
                claim.outcome.failure = _NO_PEOPLE
            return 0
        try:
            courier = Courier(target.adapter.people, target.site)
            await courier.deliver(claims, thorough=target.standing.unknown_records is not False)
        except StoreUnavailable:
            raise
        except Exception as error:
            fault = tasks.failure_of(error)
            log.info("batch failed", target=target.name, code=fault.code, cause=fault.message)
            if fault.code is Code.TIMEOUT:
                self._expect_late_write()
            if fault.code is Code.AUTH_FAILED:
                await self._breaker.trip(fault)
            if not (self._breaker.closed and await self._breaker.probe()):
                return 0
        left_open = [claim for claim in claims if not (claim.outcome.confirmed or claim.outcome.failure)]
        if fault and len(left_open) == 1:
            left_open[0].outcome.failure = fault
            self._lone_faults.add(left_open.pop().delivery.person_id)
        elif not fault:
            self._lone_faults.clear()
        return len(left_open)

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
