"""The bare servers that the gateway is held against: `python -m benchmarks.baselines store FILE | proxy URL`."""

import asyncio
import sys

import aiohttp
import aiosqlite
import uvloop
from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

GENETEC_HEADERS = {"Authorization": "Basic ZGVtbztkZW1vOmRlbW8=", "Accept": "text/json"}  # demo;demo:demo


async def _store(path: str) -> Handler:
    database, turn = await aiosqlite.connect(path), asyncio.Lock()
    await database.executescript(
        "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE people (id TEXT PRIMARY KEY, body TEXT)"
    )

    async def put(request: web.Request) -> web.Response:
        person = await request.json()
        async with turn:  # Without it, one request's commit would cover others too.
            await database.execute("REPLACE INTO people VALUES (?, ?)", (request.path, await request.text()))
            await database.commit()
        return web.json_response(person, status=202)

    return put


async def _proxy(origin: str) -> Handler:
    session = aiohttp.ClientSession(headers=GENETEC_HEADERS)

    async def forward(request: web.Request) -> web.Response:
        async with session.get(URL(origin + request.raw_path, encoded=True)) as reply:
            return web.Response(body=await reply.read(), status=reply.status, content_type="application/json")

    return forward


async def _serve(kind: str, argument: str) -> None:
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", await {"store": _store, "proxy": _proxy}[kind](argument))
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(f"http://127.0.0.1:{runner.addresses[0][1]}", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_serve(*sys.argv[1:]))
