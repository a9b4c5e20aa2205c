"""A gateway with a proxy between it and PostgreSQL."""

import asyncio
from contextlib import suppress

import pytest


class Proxy:
    """Cuts the connection in place of passing on the reply to the next COMMIT that follows `after`.

    The next COMMIT that follows `slow_after` is `held` until it is `released`, while other connections flow.
    """

    def __init__(self, port):
        self.port, self.after, self.slow_after, self.cuts = port, None, None, 0
        self.flowing, self.held, self.released = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self.flowing.set()

    async def serve(self, from_gateway, to_gateway):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self.port)
        doomed = False

        async def up():
            nonlocal doomed
            is_slow = False
            while data := await from_gateway.read(65536):
                await self.flowing.wait()
                if self.after and self.after in data:
                    doomed, self.after = True, None
                if self.slow_after and self.slow_after in data:
                    is_slow, self.slow_after = True, None
                if is_slow and b"COMMIT\0" in data:
                    self.held.set()
                    await self.released.wait()
                to_server.write(data)

        async def down():
            while data := await from_server.read(65536):
                if doomed and b"COMMIT\0" in data:
                    self.cuts += 1
                    return
                to_gateway.write(data)

        pumps = [asyncio.create_task(up()), asyncio.create_task(down())]
        with suppress(asyncio.CancelledError):
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        for pump in pumps:
            pump.cancel()
        to_gateway.close()
        to_server.close()
        await asyncio.gather(*pumps, return_exceptions=True)


@pytest.fixture
async def proxy(site, postgresql):
    proxy = Proxy(postgresql.port)
    server = await asyncio.start_server(proxy.serve, "127.0.0.1", 0)
    port = server.sockets[0].getsockname()[1]
    site.config["database"] = postgresql.new_database().replace(f":{postgresql.port}/", f":{port}/")
    await site.add("lobby")
    await site.start()
    yield proxy
    proxy.flowing.set()
    proxy.released.set()
    await site.stop()
    server.close()
