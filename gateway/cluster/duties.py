"""Duties are jobs that only one node may do at a time: serving a target, or feeding a webhook."""

import asyncio
from collections.abc import Callable, Collection, Coroutine, Mapping
from functools import partial
from typing import Any

import structlog
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway import tasks
from gateway.model.errors import StoreUnavailable

log = structlog.get_logger()


class Lease:
    """The right to do a duty. A node that is alone never loses it."""

    def check(self) -> None:
        """Before writing to a target. Raises `StoreUnavailable` if the duty may have passed to another node."""

    async def verify(self, connection: AsyncConnection) -> None:
        """The same before writing to the store, within the transaction."""


class Locks:
    """How duties are shared out. This base is the node that is alone."""

    # Seconds between calls of `balance`; None: only when the duties change.
    heartbeat: float | None = None

    def __init__(self, node: str) -> None:
        self.node = node
        self.changed = asyncio.Event()

    async def balance(self, wanted: Collection[str], running: Collection[str]) -> dict[str, Lease]:
        """The duties that this node should be doing. Those still `running` stay locked, even if left out.

        Raises `StoreUnavailable` when all locks are lost.
        """
        return {name: Lease() for name in wanted}

    def is_alive(self, node: str) -> bool:
        return node == self.node

    async def close(self) -> None:
        pass


Duty = Callable[[Lease], Coroutine[Any, Any, None]]


class Duties:
    def __init__(self, locks: Locks) -> None:
        self._locks = locks
        self._wanted: Mapping[str, Duty] = {}
        self._running: dict[str, tuple[Duty, asyncio.Task[None]]] = {}

    def assign(self, duties: Mapping[str, Duty]) -> None:
        """Replace the set of duties. One that is given anew is stopped, then started."""
        self._wanted = duties
        self._locks.changed.set()

    async def step(self) -> None:
        self._running = {name: entry for name, entry in self._running.items() if not entry[1].done()}
        try:
            leases = await self._locks.balance(self._wanted, self._running)
        except StoreUnavailable:
            self._stop_all_but(())
            raise
        self._stop_all_but(leases)
        for name in (leases.keys() & self._wanted.keys()) - self._running.keys():
            log.debug("duty taken", duty=name)
            task = tasks.spawn(self._wanted[name](leases[name]))
            task.add_done_callback(partial(self._ended, name))
            self._running[name] = self._wanted[name], task
        await tasks.wait_for(self._locks.changed, self._locks.heartbeat)

    async def finish(self) -> None:
        """Let every duty end its work. `step` must go on meanwhile, to keep the locks."""
        self.assign({})
        self._stop_all_but(())
        await asyncio.gather(*(task for _, task in self._running.values()), return_exceptions=True)

    def _ended(self, name: str, _: object) -> None:
        log.debug("duty given up", duty=name)
        self._locks.changed.set()

    def _stop_all_but(self, kept: Collection[str]) -> None:
        for name, (duty, task) in self._running.items():
            if (name not in kept or self._wanted.get(name) is not duty) and not task.cancelling():
                task.cancel()
