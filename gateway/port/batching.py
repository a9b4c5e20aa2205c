"""Cutting work to a vendor's limits."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from gateway.model.errors import TargetError, TooLarge

T = TypeVar("T")
R = TypeVar("R")


def cut(items: Iterable[T], most: int, room: int = 0, size: Callable[[T], int] = lambda _: 0) -> Iterator[Sequence[T]]:
    """Runs of at most `most` items whose sizes add up to at most `room`. An item larger than that stands alone."""
    if not room and isinstance(items, list):
        yield from (items[start : start + most] for start in range(0, len(items), most))
        return
    run: list[T] = []
    used = 0
    for item in items:
        needed = size(item)
        if run and (len(run) >= most or used + needed > room):
            yield run
            run, used = [], 0
        run.append(item)
        used += needed
    if run:
        yield run


async def in_halves(
    items: Sequence[T],
    send: Callable[[Sequence[T]], Awaitable[None]],
    alone: Callable[[T, TargetError], None],
    splits: Callable[[TargetError], bool] = lambda error: isinstance(error, TooLarge),
) -> None:
    """Send the items together; after an error that `splits`, in halves, until the item at fault stands `alone`.

    Only for errors after which sending the others again is harmless.
    """
    try:
        await send(items)
    except TargetError as error:
        if not splits(error):
            raise
        if len(items) == 1:
            alone(items[0], error)
            return
        middle = len(items) // 2
        await in_halves(items[:middle], send, alone, splits)
        await in_halves(items[middle:], send, alone, splits)


async def concurrently(work: Callable[[T], Awaitable[R]], items: Iterable[T], at_once: int) -> list[R]:
    """Results in order. After an error nothing more starts, and what has started ends before the error is raised.

    A request left running could land after a later one and undo it.
    """
    waiting = list(enumerate(items))[::-1]
    if len(waiting) <= 1 or at_once == 1:
        return [await work(item) for _, item in reversed(waiting)]
    results: dict[int, R] = {}
    errors: list[Exception] = []

    async def drain() -> None:
        while waiting and not errors:
            index, item = waiting.pop()
            try:
                results[index] = await work(item)
            except Exception as error:
                errors.append(error)

    await asyncio.gather(*(drain() for _ in range(min(at_once, len(waiting)))))
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(results))]
