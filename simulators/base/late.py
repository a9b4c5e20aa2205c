"""Requests that a simulator has accepted, and carries out only later."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from contextvars import ContextVar

from aiohttp import web
from aiohttp.typedefs import Handler

_hold: ContextVar[Callable[[], Awaitable[None]] | None] = ContextVar("hold", default=None)


async def wait_if_late() -> None:
    """A vendor's handler calls this between authenticating a request and acting on it."""
    if (hold := _hold.get()) is not None:
        await hold()


class LateRequests:
    """Each runs in a task of its own, so it outlives its connection and its sender."""

    def __init__(self) -> None:
        self._releases: dict[asyncio.Task[web.StreamResponse], asyncio.Event] = {}

    def __len__(self) -> int:
        return sum(not task.done() for task in self._releases)

    async def hold(self, request: web.Request, handler: Handler, seconds: float | None) -> web.StreamResponse | None:
        """Run the handler up to `wait_if_late`. Gives its reply if it refuses the request before that."""
        held: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        release = asyncio.Event()

        async def wait() -> None:
            self._releases[task] = release
            task.add_done_callback(self._releases.pop)
            held.set_result(None)
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await release.wait()

        async def run() -> web.StreamResponse:
            _hold.set(wait)
            return await handler(request)

        task = asyncio.create_task(run())
        await asyncio.wait((task, held), return_when=asyncio.FIRST_COMPLETED)
        return None if held.done() else task.result()

    async def land(self) -> None:
        for task, release in list(self._releases.items()):
            release.set()
            await asyncio.wait((task,))

    def land_within(self, seconds: float) -> None:
        for release in self._releases.values():
            asyncio.get_running_loop().call_later(seconds, release.set)

    def discard(self) -> None:
        for task in self._releases:
            task.cancel()
