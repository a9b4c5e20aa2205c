"""The loops that serve one target's queue. Whatever is due when the target is free forms the next batch.

Deliveries that have timed out are tried one by one beside that loop, so a record that hangs holds up no other.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import structlog

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.delivery import claims, newcomers, settlement
from gateway.delivery.breaker import Breaker
from gateway.delivery.claims import Batch, Claim
from gateway.delivery.courier import Attempt, Courier
from gateway.delivery.newcomers import Newcomers
from gateway.delivery.pacing import Pacing
from gateway.delivery.parcels import Result
from gateway.metrics import Metrics
from gateway.model.deliveries import Outcome, backoff
from gateway.model.errors import Code, Failure, StoreUnavailable
from gateway.store import queue, revocations, state, strays
from gateway.store.notices import Topic
from gateway.store.queue import Track
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

log = structlog.get_logger()
T = TypeVar("T")
_Work = Batch | Newcomers

_CROWD, _LONGEST_LINGER = 8, 0.04
_MOST_ALONE, _LOOK_FOR_LONERS = 3, 0.25
_MAIN = 0
_NO_PEOPLE = Failure(Code.UNSUPPORTED, "this target is not set up to hold people")


class Hooks(NamedTuple):
    """How the worker tells the target's other background work."""

    # Must succeed before the target counts as up.
    on_probe: Callable[[], Awaitable[None]]
    on_contact: Callable[[], None]
    # A credential was found that is to be taken off a record of nobody's.
    on_sighting: Callable[[], None]


class Worker:
    def __init__(
        self, target: Target, store: Store, metrics: Metrics, lease: Lease, hooks: Hooks, grace: Callable[[], float]
    ) -> None:
        """`grace` gives the seconds that a batch under way may still take once the worker is stopped."""
        self._target, self._store, self._metrics, self._lease = target, store, metrics, lease
        self._hooks, self._grace = hooks, grace
        self._breaker = Breaker(target, store.database, lease)
        self._wake, self._has_loners = asyncio.Event(), asyncio.Event()
        self._due_at: float | None = 0.0
        self._strays_due_at: float | None = 0.0
        self._pacing = Pacing(target.config.batch_size)
        self._delivered = cache(partial(metrics.deliveries.labels, target.name))
        self._lone_faults: set[str] = set()
        # For each loop that serves deliveries alone, the person that it is at.
        self._alone: dict[int, list[str]] = {}

    async def run(self) -> None:
        notices, name = self._store.database.notices, f"worker {self._target.name}"
        subscribed = partial(notices.subscribed, about=self._target.name)
        with (
            subscribed(self._queued, Topic.QUEUED, Topic.MISSED),
            subscribed(self._standing_changed, Topic.TARGET),
            subscribed(lambda _: self.probe_now(), Topic.RETRY),
            subscribed(self._strays_queued, Topic.STRAYS, Topic.RETRY, Topic.MISSED),
        ):
            await self._persist(self._take_over)
            self._has_loners.set()
            async with asyncio.TaskGroup() as loops:
                # One connection is left for the main loop.
                for runner in range(1, max(1, min(_MOST_ALONE, self._target.config.max_connections - 1)) + 1):
                    loops.create_task(tasks.forever(partial(self._step_alone, runner), name))
                await tasks.forever(self._step, name)

    def probe_now(self) -> None:
        self._breaker.probe_at = 0.0
        self._wake.set()

    def _queued(self, _: object) -> None:
        self._due_at = 0.0
        self._wake.set()

    def _standing_changed(self, notice: tuple[str, dict[str, object]]) -> None:
        if notice[1].keys() & {"state", "paused"}:
            self._queued(None)

    def _strays_queued(self, _: object) -> None:
        self._strays_due_at = 0.0
        self._wake.set()

    async def _take_over(self, transaction: Transaction) -> None:
        transaction.require_write_lock()
        await claims.inherit(transaction, self._target)
        if bookmark := await state.BOOKMARKS[self._target.name].get(transaction.connection):
            self._target.adapter.recall(bookmark)

    def _is_due(self, due_at: float | None) -> bool:
        return self._breaker.closed and not self._target.paused and due_at is not None and due_at <= time.time()

    async def _step(self) -> None:
        if time.monotonic() >= self._breaker.probe_at and await self._breaker.probe(also=self._hooks.on_probe):
            self._hooks.on_contact()
        if not (self._is_due(self._due_at) or self._is_due(self._strays_due_at)):
            waits = [at - time.time() for at in (self._due_at, self._strays_due_at) if at is not None]
            serving = self._breaker.closed and not self._target.paused
            await tasks.wait_for(self._wake, min([self._breaker.probe_at - time.monotonic(), *(waits * serving)]))
            return
        try:
            if self._is_due(self._due_at):
                await self._even_if_stopped(self._serve())
            if self._is_due(self._strays_due_at):
                await self._even_if_stopped(self._remove_strays())
        except Exception:
            self._due_at = self._strays_due_at = 0.0
            raise

    async def _step_alone(self, runner: int) -> None:
        await self._has_loners.wait()
        self._has_loners.clear()
        try:
            async with self._store.database.reading() as connection:
                loners = await queue.due_times_alone(connection, self._target.name, _MOST_ALONE)
        except StoreUnavailable:
            self._has_loners.set()
            raise
        if loners:
            self._has_loners.set()
        if any(self._is_due(due_at) and person_id not in self._busy(runner) for person_id, due_at in loners.items()):
            await self._even_if_stopped(self._serve_alone(runner))
        elif loners:
            await asyncio.sleep(_LOOK_FOR_LONERS)

    def _busy(self, besides: int) -> list[str]:
        return [person_id for runner, ids in self._alone.items() if runner != besides for person_id in ids]

    async def _even_if_stopped(self, work: Coroutine[Any, Any, None]) -> None:
        batch = asyncio.create_task(work)
        try:
            await asyncio.shield(batch)
        except asyncio.CancelledError:
            await asyncio.wait([batch], timeout=self._grace())
            await tasks.cancel(batch)
            raise

    async def _serve(self) -> None:
        self._due_at = None
        track, batch = await self._write(partial(self._take, self._pacing.offers()))
        if not batch:
            await self._look_ahead()
            return
        started = time.time()
        self._pacing.note(track, len(batch), await self._deliver(_MAIN, batch))
        if len(batch) == self._target.config.batch_size:
            self._due_at = 0.0
        elif self._due_at is None:
            await self._look_ahead()
        self._wake.clear()
        if len(self._lone_faults) > 2:
            # The target answers probes and fails every write: do not run through the whole queue at full speed.
            await tasks.wait_for(self._wake, backoff(len(self._lone_faults) - 2, longest=1))
        elif _callers_in(batch, since=started - 1) > _CROWD:
            # Callers who have just been answered tend to write again at once, and had better share the next batch.
            await tasks.wait_for(self._wake, min((time.time() - started) / 3, _LONGEST_LINGER))

    async def _look_ahead(self) -> None:
        async with self._store.database.reading() as connection:
            due_at = await queue.next_due(connection, self._target.name)
        if self._due_at is None:  # Otherwise a notice has come meanwhile.
            self._due_at = due_at

    async def _serve_alone(self, runner: int) -> None:
        async def take(transaction: Transaction) -> Batch:
            if self._target.paused:
                return Batch([])
            batch = await claims.take(
                transaction, self._store, self._target, runner, Track.ALONE, 1, self._busy(runner)
            )
            self._alone[runner] = [claim.delivery.person_id for claim in batch.claims]
            return batch

        try:
            if batch := await self._write(take):
                await self._deliver(runner, batch)
        finally:
            self._alone.pop(runner, None)

    async def _remove_strays(self) -> None:
        target, self._strays_due_at = self._target, None
        batch = await self._write(lambda t: claims.take_strays(t, target, target.config.batch_size))
        if batch:
            epoch, (attempt, _) = target.epoch, await self._attempt(batch)
            await self._write(lambda t: settlement.settle_strays(t, target, self._as_of_now(attempt, epoch)))
            self._report(batch, self._as_of_now(attempt, epoch))
        async with self._store.database.reading() as connection:
            waiting = await strays.earliest(connection, target.name, 1)
        if waiting and self._strays_due_at is None:
            self._strays_due_at = waiting[0].due_at

    async def _take(self, offers: Sequence[tuple[Track, int]], transaction: Transaction) -> tuple[Track, _Work]:
        """What is due in the first of these tracks that has anything, up to the size offered for it."""
        store, target = self._store, self._target
        for track, most in () if target.paused else offers:
            new = await newcomers.take(transaction, store, target, _MAIN, most) if track is Track.OTHERS else None
            if batch := new or await claims.take(transaction, store, target, _MAIN, track, most):
                return track, batch
        return Track.OTHERS, Batch([])

    async def _deliver(self, runner: int, batch: _Work) -> int:
        """Returns how many failed together although the target is up."""
        target, vault, epoch = self._target, self._store.vault, self._target.epoch
        attempt, failed_together = await self._attempt(batch)
        if await self._persist(lambda t: settlement.settle(t, target, vault, runner, self._as_of_now(attempt, epoch))):
            self._hooks.on_sighting()
        if any(result.outcome.hangs for result in attempt.results):
            self._has_loners.set()
        self._report(batch, self._as_of_now(attempt, epoch))
        self._hooks.on_contact()
        return failed_together

    def _as_of_now(self, attempt: Attempt, begun_in: str) -> Attempt:
        """Judged as it is stored: the reconciliation of a new epoch passes over whoever is still pending."""
        return attempt if self._target.epoch == begun_in else attempt.unconfirmed()

    async def _attempt(self, batch: _Work) -> tuple[Attempt, int]:
        target = self._target
        if target.adapter.people is None:
            taken = batch.claims if isinstance(batch, Batch) else batch.as_batch().claims
            return Attempt([Result(claim, Outcome(failure=_NO_PEOPLE), claim.late) for claim in taken]), 0
        courier = Courier(target, target.adapter.people, self._store.vault, self._set_aside, self._revoked)
        attempt = await (courier.deliver(batch) if isinstance(batch, Batch) else courier.deliver_newcomers(batch))
        left_open, fault = [result for result in attempt.results if result.is_open], attempt.fault
        if fault is None:
            self._lone_faults.clear()
            return attempt, len(left_open)
        log.info("batch failed", target=target.name, code=fault.code, cause=fault.message)
        if not await self._is_still_up(fault):
            return attempt, 0
        if fault.code is Code.TIMEOUT:  # Halving would cost a timeout each time.
            for result in left_open:
                result.outcome.failure, result.outcome.hangs = fault if len(left_open) == 1 else None, True
        elif len(left_open) == 1 and fault.code is not Code.WRONG_DEVICE:
            left_open[0].outcome.failure = fault
            self._lone_faults.add(left_open.pop().claim.delivery.person_id)
        return attempt, len(left_open)

    async def _is_still_up(self, fault: Failure) -> bool:
        try:
            if fault.code is Code.AUTH_FAILED:
                await self._breaker.trip(fault)
            return self._breaker.closed and await self._breaker.probe(also=self._hooks.on_probe)
        except StoreUnavailable:  # What the attempt has learnt must still be stored.
            return False
        finally:
            self._wake.set()

    async def _revoked(self, keys: Collection[str]) -> Collection[str]:
        async with self._store.database.reading() as connection:
            return await revocations.load(connection, keys)

    async def _set_aside(self, unsaved: Mapping[Claim, dict[str, str]]) -> None:
        await self._write(lambda t: settlement.set_aside(t, self._store.vault, self._target.name, unsaved))

    async def _write(self, job: Callable[[Transaction], Awaitable[T]]) -> T:
        async def while_on_duty(transaction: Transaction) -> T:
            await self._lease.verify(transaction.connection)
            return await job(transaction)

        return await self._store.database.write(while_on_duty, background=True, target=self._target.name)

    async def _persist(self, job: Callable[[Transaction], Awaitable[T]]) -> T:
        """For what must be stored before the next batch, however long the store is away."""
        while True:
            try:
                return await self._write(job)
            except StoreUnavailable as error:
                log.warning("the store is unavailable", job=f"worker {self._target.name}", cause=str(error))
                await asyncio.sleep(0.5)

    def _report(self, batch: _Work, attempt: Attempt) -> None:
        target, counts = self._target, {"applied": len(batch) if attempt.created else 0, "pending": 0, "failed": 0}
        for result in attempt.results:
            failure, delivery = result.outcome.failure, result.claim.delivery
            refused = failure and not failure.passing
            counts["applied" if result.outcome.confirmed else "failed" if refused else "pending"] += 1
            if failure and failure != delivery.error:
                log.warning(
                    "delivery not applied",
                    target=target.name,
                    person=delivery.person_id,
                    request_id=delivery.request_id,
                    **failure.to_json(),
                )
        self._metrics.batch_size.labels(target.config.vendor).observe(len(batch))
        for status, count in counts.items():
            self._delivered(status).inc(count)
        request_ids = list(dict.fromkeys(batch.request_ids))
        log.info("batch delivered", target=target.name, request_ids=request_ids, **counts)


def _callers_in(batch: _Work, since: float) -> int:
    return len({request for request, due_at in zip(batch.request_ids, batch.due_times, strict=True) if due_at > since})
