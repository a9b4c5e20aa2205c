"""Door commands go before deliveries on one target, which has only so many hands."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LONGEST_GIVING_WAY = 0.1
# Seconds after a door command for which the next is expected.
_DOORS_IN_USE = 5.0


class Traffic:
    def __init__(self) -> None:
        self._door_commands = self._bulk_requests = 0
        self._doors_in_use_until = 0.0
        self._thinned = asyncio.Event()

    @contextmanager
    def door_command(self) -> Iterator[None]:
        self._door_commands += 1
        try:
            yield
        finally:
            self._door_commands -= 1
            self._doors_in_use_until = time.monotonic() + _DOORS_IN_USE
            self._thinned.set()

    def bulk_request_leaves(self) -> None:
        self._bulk_requests += 1

    def bulk_request_ended(self) -> None:
        self._bulk_requests -= 1
        self._thinned.set()

    async def make_way(self) -> None:
        """Before a bulk request. One that has left cannot be overtaken, so while doors are in use they go singly."""
        if self._is_clear():
            return
        with suppress(TimeoutError):  # A stream of unlocks may slow revocations, but not stop them.
            async with asyncio.timeout(LONGEST_GIVING_WAY):
                while not self._is_clear():
                    self._thinned.clear()
                    await self._thinned.wait()

    def _is_clear(self) -> bool:
        return not (self._door_commands or (self._bulk_requests and time.monotonic() < self._doors_in_use_until))
