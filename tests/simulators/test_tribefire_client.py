"""A plain HTTP client for the tests of the tribefire simulator."""

import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import aiohttp
from yarl import URL

from simulators.tribefire import TribefireSimulator, TribefireSwitches

PERSON, GROUP, NOTE, LOCKER = "example.Person", "example.Group", "example.Note", "example.Locker"
PEOPLE = f"/rest/v2/entities/demo/{PERSON}"
BULK = f"{PEOPLE}?list-entities-request=true"
EMPLOYEES = {"_type": GROUP, "id": 1}


def long(number: int) -> dict[str, str]:
    return {"value": str(number), "_type": "long"}


def flatmap(*items: Any) -> dict[str, Any]:
    return {"_type": "flatmap", "value": list(items)}


def prop(person_id: int | str, name: str) -> str:
    return f"/rest/v2/properties/demo/{PERSON}/{person_id}/{name}"


@dataclass
class Reply:
    status: int
    text: str
    headers: Mapping[str, str]

    @property
    def json(self) -> Any:
        return json.loads(self.text)


class Client:
    def __init__(self, sim: TribefireSimulator, http: aiohttp.ClientSession) -> None:
        self.sim = sim
        self.http = http
        self.headers: dict[str, str] = {}

    async def send(self, method: str, path: str, body: Any = b"", headers: dict[str, str] | None = None) -> Reply:
        """`path` goes out exactly as given, and so does a body of bytes."""
        async with self.http.request(
            method,
            URL(self.sim.url + path, encoded=True),
            data=body if isinstance(body, bytes) else json.dumps(body).encode(),
            headers={"Content-Type": "application/json"} | self.headers | (headers or {}),
            allow_redirects=False,
        ) as response:
            return Reply(response.status, await response.text(), response.headers)

    async def ok(self, method: str, path: str, body: Any = b"", headers: dict[str, str] | None = None) -> Any:
        reply = await self.send(method, path, body, headers)
        assert reply.status == 200, reply.text
        return reply.json

    async def status(self, method: str, path: str, body: Any = b"", headers: dict[str, str] | None = None) -> int:
        return (await self.send(method, path, body, headers)).status

    async def ids(self, query: str) -> list[int]:
        return [person["id"] for person in await self.ok("GET", f"{PEOPLE}?depth=0&{query}")]

    async def control(self, name: str, body: Any = None) -> Any:
        async with self.http.post(f"{self.sim.origin}/_sim/{name}", json=body) as response:
            return await response.json()

    async def log_in(self) -> None:
        credentials = {"user": "demo", "password": "demo"}
        self.headers = {"gm-session-id": await self.ok("POST", "/api/v1/authenticate", credentials)}


@asynccontextmanager
async def logged_in(switches: TribefireSwitches | None = None) -> AsyncIterator[Client]:
    async with TribefireSimulator(switches) as sim, aiohttp.ClientSession() as http:
        client = Client(sim, http)
        await client.log_in()
        yield client
