"""Small tools for concurrent work."""

import asyncio
import contextvars
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Generic, NoReturn, TypeVar

import structlog

from gateway.model.errors import Code, Failure, StoreUnavailable, TargetError

log = structlog.get_logger()
T = TypeVar("T")
R = TypeVar("R")
# Turns of the event loop from a reply going out to the next request on its connection being submitted.
_QUIET_TURNS = 6
_WORTH_HALVING = 40
_BEATS_IN_A_PAUSE = 20


def spawn(work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task that does not log under the id of the request that happened to start it."""
    return asyncio.create_task(work, context=contextvars.Context())


async def regardless(work: Coroutine[Any, Any, T]) -> T:
    """Let `work` finish even if the caller is cancelled, after which its failure concerns nobody."""
    task = asyncio.create_task(work)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return await asyncio.shield(task)


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def wait_for(event: asyncio.Event, seconds: float | None) -> bool:
    """Sleep until the event or the time, and clear the event. Returns whether it came."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    came = event.is_set()
    event.clear()
    return came


def on_the_beat(seconds: float) -> float:
    """Up to a twentieth less, so that the routine pauses of many targets end together.

    A process that wakes for each one finds the processor's caches cold, and that is most of what idling costs.
    """
    return seconds - (time.monotonic() + seconds) % (seconds / _BEATS_IN_A_PAUSE)


async def forever(step: Callable[[], Awaitable[object]], name: str) -> NoReturn:
    """Repeat `step`. Neither an outage of the store nor a bug may end a background job for good."""
    while True:
        try:
            await step()
        except StoreUnavailable as error:
            log.warning("the store is unavailable", job=name, cause=str(error))
            await asyncio.sleep(0.5)
        except Exception:
            log.exception("a background job failed and starts again", job=name)
            await asyncio.sleep(1)


def failure_of(error: Exception) -> Failure:
    """An adapter that trips over a reply of an unforeseen shape has met a faulty target, as far as callers care."""
    if isinstance(error, TargetError):
        return error.failure
    log.error("an adapter failed", exc_info=error)
    return Failure(Code.UPSTREAM_ERROR, f"the target's reply could not be handled ({type(error).__name__})")


class Batcher(Generic[T, R]):
    """Items that arrive while `run` is busy are run together. A lone item waits for nothing."""

    def __init__(
        self, run: Callable[[list[T]], Awaitable[list[R]]], most: int, size: Callable[[T], int], at_once: int = 1
    ) -> None:
        self._run, self._most, self._size, self._at_once = run, most, size, at_once
        self._waiting: deque[tuple[T, asyncio.Future[R]]] = deque()
        self._runners: set[asyncio.Task[None]] = set()
        self._starting = False

    def submit(self, item: T) -> asyncio.Future[R]:
        done: asyncio.Future[R] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, done))
        self._start_a_runner()
        return done

    def _start_a_runner(self) -> None:
        if not self._starting and len(self._runners) < self._at_once:
            self._starting = True
            self._runners.add(spawn(self._drain()))

    async def _drain(self) -> None:
        self._starting = False
        try:
            while batch := await self._gather():
                try:
                    results = await self._run([item for item, _ in batch])
                    for (_, done), result in zip(batch, results, strict=True):
                        if not done.done():
                            done.set_result(result)
                except Exception as error:
                    for _, done in batch:
                        if not done.done():
                            done.set_exception(error)
        finally:
            self._runners.discard(asyncio.current_task())

    async def _gather(self) -> list[tuple[T, asyncio.Future[R]]]:
        """Let in the requests that are already on their way through the event loop."""
        quiet_turns = 0
        while quiet_turns < _QUIET_TURNS and 0 < len(self._waiting) < self._most:
            seen = len(self._waiting)
            await asyncio.sleep(0)
            quiet_turns = quiet_turns + 1 if len(self._waiting) == seen else 0
        return self._take()

    def _take(self) -> list[tuple[T, asyncio.Future[R]]]:
        batch: list[tuple[T, asyncio.Future[R]]] = []
        room = self._most
        if len(self._runners) < self._at_once and len(self._waiting) >= _WORTH_HALVING:
            # Callers who are answered together ask again together. In two halves, one's wait is the other's turn.
            room = min(room, len(self._waiting) // 2)
        while self._waiting and (not batch or self._size(self._waiting[0][0]) <= room):
            item, done = self._waiting.popleft()
            if not done.cancelled():
                batch.append((item, done))
                room -= self._size(item)
        if self._waiting:
            self._start_a_runner()
        return batch
