"""Sharing the event loop. Bulk work takes short turns, and stands back while a door command is on its way out."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TURN = 0.002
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
    await asyncio.sleep(0)
    latest = time.perf_counter() + _HEAD_START
    while time.perf_counter() < min(latest, max(_Loop.head_starts.values(), default=0)):  # noqa: ASYNC110
        await asyncio.sleep(0.001)
    _Loop.turn_began = time.perf_counter()


@contextmanager
def urgent() -> Iterator[None]:
    token = object()
    _Loop.head_starts[token], _Loop.turn_began = time.perf_counter() + _HEAD_START, 0.0
    try:
        yield
    finally:
        del _Loop.head_starts[token]
