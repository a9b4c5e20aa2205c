"""The queue of jobs that hold the write lock: SQLite's own, or on PostgreSQL an advisory lock that all nodes take.

Jobs that are waiting together share a commit, and with it the wait for the disk.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import sql
from gateway.store.engines import WRITERS_CACHE, is_deadlock, is_outage, unavailable
from gateway.store.notices import Notices, send_to_other_nodes
from gateway.store.pool import discard
from gateway.store.transaction import CommitUnanswered, Job, Transaction

WRITE_LOCK = 0x6761_7465_7761_7900
# Seconds after which a commit takes no more jobs. The second holds while no caller is waiting for it or for the next.
LONGEST_COMMIT, _LONGEST_UNHURRIED = 0.02, 0.06
_BACKLOG = 10

_Waiting = tuple[Job, asyncio.Future[Any]]


class Writer:
    def __init__(
        self, connect: Callable[[], Awaitable[AsyncConnection]], notices: Notices, on_unanswered: Callable[[], None]
    ) -> None:
        self._connect, self._notices, self._on_unanswered = connect, notices, on_unanswered
        self._callers: deque[_Waiting] = deque()
        self._background: deque[_Waiting] = deque()
        self._task: asyncio.Task[None] | None = None
        self._connection: AsyncConnection | None = None
        self._committed: list[tuple[asyncio.Future[Any], object]] = []
        self.has_failed = False

    def submit(self, job: Job, *, background: bool) -> asyncio.Future[Any]:
        done: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        (self._background if background else self._callers).append((job, done))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._write_all(), name="store writer")
        return done

    async def close(self) -> None:
        if self._task:
            await self._task
        if self._connection:
            with suppress(Exception):
                await self._connection.close()

    async def _write_all(self) -> None:
        while self._callers or self._background:
            taken: list[_Waiting] = []
            try:
                await self._commit(taken)
            except Exception as error:
                self._answer()
                if is_deadlock(error):
                    self._callers.extendleft(reversed(taken))
                elif is_outage(error) or not taken:
                    # Whoever waits would meet the same; they hear now, not each after a timeout of their own.
                    taken += [*self._callers, *self._background]
                    self._callers.clear()
                    self._background.clear()
                    self.has_failed = True
                    _fail(taken, unavailable(error))
                else:
                    _fail([taken.pop()], error)
                    self._callers.extendleft(reversed(taken))
                await self._roll_back()
        self._answer()

    async def _begin(self) -> Transaction:
        if (connection := self._connection) is None:
            connection = self._connection = await self._connect()
            if sql.is_sqlite(connection):
                await sql.run(connection, WRITERS_CACHE)
        on_postgresql = f"BEGIN; SELECT pg_advisory_xact_lock({WRITE_LOCK})"
        await sql.run(connection, "BEGIN IMMEDIATE" if sql.is_sqlite(connection) else on_postgresql)
        return Transaction(connection)

    async def _commit(self, taken: list[_Waiting]) -> None:
        transaction, results = await self._begin(), []
        began, has_callers = time.monotonic(), bool(self._callers)
        # Callers go first, but each commit has room for one background job, so deliveries never starve.
        for queue in (self._callers, self._background):
            for position in range(len(queue)):
                longest = LONGEST_COMMIT if has_callers or self._callers else _LONGEST_UNHURRIED
                if position and time.monotonic() - began > longest:
                    break
                job, done = queue.popleft()
                if not done.cancelled():
                    taken.append((job, done))
                    results.append(await job(transaction))
        await transaction.log_events()
        await send_to_other_nodes(transaction.connection, self._notices.node, transaction.notices)
        self._answer()
        try:
            await transaction.commit()
        except CommitUnanswered:
            if transaction.notices:
                self._on_unanswered()
            raise
        self._committed = [(done, result) for (_, done), result in zip(taken, results, strict=True)]
        # Behind a backlog, workers hear as the next commit goes to the disk, which would otherwise leave the loop idle.
        if has_callers or len(self._background) < _BACKLOG:
            self._answer()
        for topic, payload in transaction.notices:
            self._notices.publish(topic, payload)

    def _answer(self) -> None:
        for done, result in self._committed:
            if not done.cancelled():
                done.set_result(result)
        self._committed = []

    async def _roll_back(self) -> None:
        if connection := self._connection:
            try:
                await sql.run(connection, "ROLLBACK")
            except Exception:
                self._connection = None
                await discard(connection)


def _fail(jobs: list[_Waiting], error: Exception) -> None:
    for _, done in jobs:
        if not done.done():
            done.set_exception(error)
