"""What the 2N simulator's tests share: a running unit, and a client that signs each request by hand."""

import hashlib
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiohttp

from simulators.twon import TwoNSimulator, TwoNSwitches

MIRA = "6F1B2C3D-0A11-4B22-8C33-9D44E55F6A77"
ODE = "B7A69584-7362-4150-9F0E-1D2C3B4A5968"
NOBODY = "0E9D8C7B-6A55-4433-A211-00FFEEDDCCBB"


def signed(challenge: str, method: str, uri: str, *, password: str = "demo", nc: int = 1) -> dict[str, str]:
    def md5(text: str) -> str:
        return hashlib.md5(text.encode()).hexdigest()

    offer = dict(re.findall(r'(\w+)="([^"]*)"', challenge))
    secret, action = md5(f"demo:{offer['realm']}:{password}"), md5(f"{method}:{uri}")
    response = md5(f"{secret}:{offer['nonce']}:{nc:08x}:c0ffee:auth:{action}")
    fields = offer | {"username": "demo", "uri": uri, "cnonce": "c0ffee", "response": response}
    return {"Authorization": f"Digest nc={nc:08x}, " + ", ".join(f'{k}="{v}"' for k, v in fields.items())}


class Unit:
    def __init__(self, sim: TwoNSimulator, http: aiohttp.ClientSession) -> None:
        self.sim = sim
        self.http = http

    async def challenge(self, path: str = "/api/system/status", method: str = "GET") -> str:
        async with self.http.request(method, path) as reply:
            return reply.headers.getall("WWW-Authenticate", [""])[-1]

    async def send(self, method: str, function: str, **body: Any) -> aiohttp.ClientResponse:
        path = f"/api/{function}"
        challenge = await self.challenge(path, method)
        headers = body.pop("headers", {}) | (signed(challenge, method, path) if challenge else {})
        reply = await self.http.request(method, path, headers=headers, **body)
        await reply.read()
        return reply

    async def call(self, function: str, method: str = "GET", **body: Any) -> Any:
        return await (await self.send(method, function, **body)).json()

    async def result(self, function: str, method: str = "GET", **body: Any) -> Any:
        envelope = await self.call(function, method, **body)
        assert envelope["success"], envelope
        return envelope.get("result")

    async def error(self, function: str, method: str = "GET", **body: Any) -> tuple[int, str | None]:
        reply = await self.send(method, function, **body)
        error = (await reply.json())["error"]
        assert reply.status == (401 if error["code"] == 9 else 200)
        return error["code"], error.get("param")

    async def write(self, action: str, *users: Any) -> Any:
        return (await self.result(f"dir/{action}", "PUT", json={"users": users}))["users"]

    async def get(self, uuid: str, **request: Any) -> Any:
        return (await self.result("dir/get", "POST", json={"users": [{"uuid": uuid}], **request}))["users"][0]

    async def query(self, after: int | None = None, **request: Any) -> Any:
        iterator = {} if after is None else {"iterator": {"timestamp": after}}
        return await self.result("dir/query", "POST", json=request | iterator)

    async def control(self, name: str, **body: Any) -> Any:
        async with self.http.post(f"/_sim/{name}", json=body, raise_for_status=True) as reply:
            return await reply.json()

    async def present(self, **credential: Any) -> bool:
        return bool((await self.control("present", **credential))["granted"])

    async def subscribe(self, parameters: str = "") -> int:
        return int((await self.result(f"log/subscribe?{parameters}".rstrip("?")))["id"])

    async def pull(self, channel: int, timeout: int = 0) -> Any:
        return (await self.result(f"log/pull?id={channel}&timeout={timeout}"))["events"]


@asynccontextmanager
async def running(model: str = "verso", **switches: Any) -> AsyncIterator[Unit]:
    async with TwoNSimulator(TwoNSwitches(**switches), model=model) as sim, aiohttp.ClientSession(sim.url) as http:
        yield Unit(sim, http)
