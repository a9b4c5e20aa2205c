"""Reading from the store, and the one way to write to it.

A job may read, decide and write as if it were alone. `lanes` has the rules for those on PostgreSQL that are not.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import TypeVar, cast

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.model.events import Event
from gateway.store import state
from gateway.store.engines import engine_for, unavailable
from gateway.store.lanes import Lanes, lock_target
from gateway.store.notices import Notices, Topic
from gateway.store.pool import Pool
from gateway.store.transaction import NeedsWriteLock, Transaction
from gateway.store.writer import Writer

T = TypeVar("T")

_READERS = 5
_RETRY_PAUSE = 0.2
_HEALTH_PATIENCE = 2.5
_PROBE_BYTES = 256 * 1024  # A small write may still fit on a disk that has no room for a person.


class Database:
    def __init__(self, url: sa.URL, node: str) -> None:
        self.url, self.node = url, node
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.notices = Notices(node)
        self._engine = engine_for(url)
        # Set while the server is known not to answer, so that callers hear at once and not after a timeout.
        self.outage: StoreUnavailable | None = None
        self._readers = Pool(self._connect, _READERS)
        self._writer = Writer(self._connect, self.notices, self._recover)
        self._lanes = None if self.is_sqlite else Lanes(self._connect, self.notices, self._recover)
        # By the target whose commit went unanswered; None for the writer's.
        self._recoveries: dict[str | None, asyncio.Task[None]] = {}

    def reading(self) -> AbstractAsyncContextManager[AsyncConnection]:
        """Each statement sees what is committed at its start. Raises `StoreUnavailable`."""
        self._check_for_outage()
        return self._readers.lend()

    async def write(
        self, job: Callable[[Transaction], Awaitable[T]], *, background: bool = False, target: str | None = None
    ) -> T:
        """Run `job` and return once it is on disk. Raises what the job raises, or `StoreUnavailable`.

        A job may be run again, so what it changes in memory must bear repeating. With `target` it must follow `lanes`.
        """
        self._check_for_outage()
        if not (self._lanes and target):
            return cast(T, await self._writer.submit(job, background=background))
        with suppress(NeedsWriteLock):
            return cast(T, await self._lanes.run(job, target))

        async def with_both_locks(transaction: Transaction) -> T:
            await lock_target(transaction.connection, target)
            return await job(transaction)

        return await self.write(with_both_locks, background=background)

    async def await_commits(self, target: str) -> None:
        """Return once each job of this target that has begun, on any node, is committed or rolled back."""
        await self.write(lambda _: asyncio.sleep(0), target=target)

    async def log(self, *events: Event) -> None:
        async def append(transaction: Transaction) -> None:
            transaction.events += events

        await self.write(append)

    async def check_health(self) -> None:
        """Raises `StoreUnavailable` unless the store can be read, and has taken a write since the last that failed."""
        try:
            async with asyncio.timeout(_HEALTH_PATIENCE):
                if self._writer.has_failed:
                    await self._write_something()
                async with self.reading() as connection:
                    await state.SITE.get(connection)
        except TimeoutError:
            raise StoreUnavailable("it does not answer") from None

    async def close(self) -> None:
        self._stop_recoveries()
        await self._writer.close()
        self._stop_recoveries()  # The last commit may have started another.
        if self._lanes:
            await self._lanes.close()
        await self._readers.close()
        await self._engine.dispose()

    async def _write_something(self) -> None:
        await self.write(lambda transaction: state.BALLAST.put(transaction.connection, "x" * _PROBE_BYTES))
        await self.write(lambda transaction: state.BALLAST.put(transaction.connection, None))
        self._writer.has_failed = False

    def _check_for_outage(self) -> None:
        if self.outage:
            raise StoreUnavailable(*self.outage.args)

    async def _connect(self) -> AsyncConnection:
        self._check_for_outage()
        try:
            return await self._engine.connect()
        except Exception as error:  # Drivers raise their own kinds here.
            raise unavailable(error) from None

    def _recover(self, target: str | None = None) -> None:
        if earlier := self._recoveries.get(target):
            earlier.cancel()
        self._recoveries[target] = asyncio.create_task(self._look_again(target), name="store recovery")

    def _stop_recoveries(self) -> None:
        for recovery in self._recoveries.values():
            recovery.cancel()

    async def _look_again(self, target: str | None) -> None:
        """Stand in for the notices of a commit whose outcome is unknown.

        That commit may still be under way. It has ended, one way or the other, once a later one has had its lock.
        """

        async def say_so(transaction: Transaction) -> None:
            transaction.notify(Topic.MISSED)

        while True:
            await asyncio.sleep(_RETRY_PAUSE)
            with suppress(StoreUnavailable):
                return await self.write(say_so, target=target)
