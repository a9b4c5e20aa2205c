"""When a target is reconciled without being asked: on the schedule, when its epoch changes, and after doubts."""

import asyncio
import math
import time
from collections.abc import Callable

import structlog

from gateway import tasks
from gateway.config import Config
from gateway.model.deliveries import backoff
from gateway.model.errors import TargetError
from gateway.reconcile.reconciler import Reconciler
from gateway.targets import Target

log = structlog.get_logger()
# A list of changes misses records that vanish silently, and old records of others with a card revoked since.
_FULL_RUN_EVERY = 24


class Schedule:
    def __init__(
        self, target: Target, reconciler: Reconciler, config: Callable[[], Config], turn: asyncio.Semaphore
    ) -> None:
        self._target, self._reconciler, self._config, self._turn = target, reconciler, config, turn
        self._due = asyncio.Event()
        self._failures = 0

    def on_contact(self) -> None:
        """Call whenever the target has just answered."""
        if self._is_due():
            self._due.set()

    async def run(self) -> None:
        await tasks.forever(self._step, f"reconciliation {self._target.name}")

    def _is_due(self) -> bool:
        target, interval = self._target, self._config().reconcile.interval
        last = target.standing.reconciled
        overdue = bool(interval) and time.time() >= last.get("at", 0) + interval
        overdue |= time.time() >= min(target.standing.reconcile_by or math.inf, target.standing.twins_until or math.inf)
        return not target.obstacle and (overdue or last.get("epoch") != target.epoch)

    async def _step(self) -> None:
        await self._due.wait()
        async with self._turn:
            await self._run_if_due()
        if self._failures:
            await asyncio.sleep(backoff(self._failures, longest=300, first=1))
        elif not self._is_due():
            self._due.clear()
            interval = self._config().reconcile.interval
            await tasks.wait_for(self._due, interval or None)
            self._due.set()

    async def _run_if_due(self) -> None:
        target, last = self._target, self._target.standing.reconciled
        full_by = (last.get("full_at") or 0) + _FULL_RUN_EVERY * self._config().reconcile.interval
        cursor = last.get("cursor") if time.time() < full_by and last.get("epoch") == target.epoch else None
        try:
            if self._is_due():
                await self._reconciler.run(target, cursor=cursor)
            self._failures = 0
        except TargetError as error:
            self._failures += 1
            log.warning("reconciliation failed", target=target.name, cause=error.failure.message)
