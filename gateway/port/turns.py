"""Sharing the event loop. Bulk work takes short turns, and stands back while a door command is on its way out."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
_TURN = 0.001
# A request needs this many rounds of the loop to get from its socket to its handler.
_ROUNDS_TO_A_HANDLER = 4
# A slow door must not slow all else, and a stream of unlocks must not stop a revocation.
_HEAD_START = 0.008


class _Loop:
    turn_began = 0.0
    # When the head start of each door command under way ends.
    head_starts: dict[object, float] = {}  # noqa: RUF012


def is_over() -> bool:
    return time.perf_counter() - _Loop.turn_began > _TURN


async def give_way() -> None:
    """Call between the steps of long work. It costs next to nothing unless the turn is over."""
    if not is_over():
        return
    passed = asyncio.get_running_loop().create_future()
    _count_down(_ROUNDS_TO_A_HANDLER - 1, passed)
    await passed
    latest = time.perf_counter() + _HEAD_START
    while _Loop.head_starts and time.perf_counter() < min(latest, max(_Loop.head_starts.values())):  # noqa: ASYNC110
        await asyncio.sleep(0.001)
    _Loop.turn_began = time.perf_counter()


def _count_down(rounds: int, passed: asyncio.Future[None]) -> None:
    """Quicker than sleeping for each round, which would resume the whole stack of coroutines each time."""
    if rounds:
        passed.get_loop().call_soon(_count_down, rounds - 1, passed)
    elif not passed.cancelled():
        passed.set_result(None)


async def mapped(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Like `map`, giving way between the items."""
    results = []
    for result in map(work, *arguments):
        results.append(result)
        if is_over():
            await give_way()
    return results


def emptying(items: list[T]) -> Iterator[T]:
    """Each item in order, dropped from the list. Freeing them all at once would be one long step."""
    items.reverse()
    while items:
        yield items.pop()


@contextmanager
def urgent() -> Iterator[None]:
    token = object()
    _Loop.head_starts[token], _Loop.turn_began = time.perf_counter() + _HEAD_START, 0.0
    try:
        yield
    finally:
        del _Loop.head_starts[token]
