"""Keeps one target's events flowing into the log."""

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing

import structlog

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.events.attribution import attribute
from gateway.metrics import Metrics
from gateway.model.deliveries import backoff
from gateway.model.errors import Failure, StoreUnavailable
from gateway.port import Events, Heard
from gateway.store import erasure, state
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

log = structlog.get_logger()
# A cursor that only moves with the clock is stored this seldom, which keeps an idle gateway off the disk.
_IDLE_SAVE = 60.0
_STEADY = 5.0


class Listener:
    def __init__(
        self,
        target: Target,
        events: Events,
        store: Store,
        lease: Lease,
        on_loss: Callable[[], None],
        metrics: Metrics,
    ) -> None:
        self._target, self._events, self._database, self._lease = target, events, store.database, lease
        self._on_loss, self._metrics, self._vault = on_loss, metrics, store.vault
        self._cursor = state.LISTENER_CURSORS[target.name]
        self._stirred = asyncio.Event()
        self._failures = 0

    async def run(self) -> None:
        with self._database.notices.subscribed(self._stir, Topic.TARGET, Topic.MISSED, about=self._target.name):
            await tasks.forever(self._step, f"listener {self._target.name}")

    def _stir(self, notice: tuple[str, dict[str, object]] | None) -> None:
        if notice is None or "state" in notice[1]:
            self._stirred.set()

    async def _step(self) -> None:
        # The worker's probe is the only one to try a target that is down, or an account that is refused.
        if self._target.standing.state != "up":
            await tasks.wait_for(self._stirred, self._target.config.probe_interval)
            return
        started = time.monotonic()
        failure = await self._listen()
        self._failures = 1 if time.monotonic() - started > _STEADY else self._failures + 1
        if self._target.standing.listening:
            self._on_loss()
        await self._note(listening=False, listening_error=failure and failure.to_json())
        pause = max(
            backoff(self._failures, self._target.config.probe_interval), self._target.link.listen.login.closed_for
        )
        await tasks.wait_for(self._stirred, pause)

    async def _listen(self) -> Failure | None:
        async with self._database.reading() as connection:
            cursor = await self._cursor.get(connection)
        saved_at = -_IDLE_SAVE
        try:
            async with aclosing(self._events.listen(cursor)) as stream:
                async for heard in stream:
                    if heard.events or time.monotonic() - saved_at >= _IDLE_SAVE:
                        await self._save(heard)
                        saved_at = time.monotonic()
                    await self._note(listening=True, listening_error=None)
        except StoreUnavailable:
            raise
        except Exception as error:
            return tasks.failure_of(error)
        return None

    async def _save(self, heard: Heard) -> None:
        async def job(transaction: Transaction) -> None:
            await self._lease.verify(transaction.connection)
            if heard.events:
                await erasure.hold_off(transaction.connection)
                await attribute(transaction.connection, self._vault, self._target, heard.events)
                transaction.events += heard.events
                await transaction.log_events()  # Now, since an erasure may follow within the same commit.
            await self._cursor.put(transaction.connection, heard.cursor)

        # Before the write: a store that fails must not keep anyone from being paged.
        self._metrics.duress.labels(self._target.name).inc(sum(e.type == "access.duress" for e in heard.events))
        await self._database.write(job, target=self._target.name)

    async def _note(self, **changes: object) -> None:
        target = self._target
        if any(getattr(target.standing, name) != value for name, value in changes.items()):
            log.info("listening changed", target=target.name, **changes)
            await self._database.write(lambda transaction: target.record(transaction, **changes))
