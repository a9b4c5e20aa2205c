"""Connections that are lent out and kept open. SQLAlchemy's own pool takes longer to lend one than a query takes."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.store import sql
from gateway.store.engines import LONGEST_STATEMENT, is_outage, unavailable


class Pool:
    def __init__(self, connect: Callable[[], Awaitable[AsyncConnection]], size: int) -> None:
        self._connect, self._free = connect, asyncio.Semaphore(size)
        self._idle: list[AsyncConnection] = []
        self._closed = False

    @asynccontextmanager
    async def lend(self, patience: float | None = LONGEST_STATEMENT) -> AsyncIterator[AsyncConnection]:
        """Raises `StoreUnavailable`."""
        await self._wait_for_one(patience)
        connection, is_sound = None, False
        try:
            connection = await self._take()
            yield connection
            is_sound = True
        except Exception as error:
            if is_outage(error):
                raise unavailable(error) from None
            is_sound = True
            raise
        finally:
            self._free.release()
            if connection and is_sound and not self._closed:
                self._idle.append(connection)
            elif connection:
                await discard(connection)

    async def close(self) -> None:
        self._closed = True
        while self._idle:
            with suppress(Exception):
                await self._idle.pop().close()

    async def _wait_for_one(self, patience: float | None) -> None:
        if not self._free.locked():
            await self._free.acquire()
            return
        try:
            async with asyncio.timeout(patience):
                await self._free.acquire()
        except TimeoutError:
            raise StoreUnavailable("all its connections are busy") from None

    async def _take(self) -> AsyncConnection:
        while self._idle:
            if not sql.is_closed(connection := self._idle.pop()):
                return connection
            await discard(connection)
        return await self._connect()


async def discard(connection: AsyncConnection) -> None:
    with suppress(Exception):
        await connection.invalidate()
        await connection.close()
