"""A plain HTTP client for the Genetec simulator's tests."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import aiohttp
from yarl import URL

from simulators.genetec import GenetecSimulator, GenetecSwitches
from simulators.genetec.seed import EMPLOYEES

HEADERS = {"Authorization": "Basic ZGVtbztkZW1vOmRlbW8=", "Accept": "text/json"}  # demo;demo:demo
NOBODY = "12345678-1234-1234-1234-123456789999"
BADGE = "WiegandStandardCredentialFormat(42,31007)"
PRESENTED_BADGE = {"format": "wiegand26", "facility": 42, "number": 31007}


def in_seconds(seconds: float) -> str:
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


class Client:
    def __init__(self, sim: GenetecSimulator, http: aiohttp.ClientSession) -> None:
        self.sim = sim
        self.switches = sim.switches
        self.http = http

    def url(self, path: str, q: str | None = None) -> URL:
        return URL(f"{self.sim.url}/{path}" + ("" if q is None else f"?q={quote(q, safe='')}"), encoded=True)

    async def rsp(self, method: str, path: str, q: str | None = None, **options: Any) -> Any:
        async with self.http.request(method, self.url(path, q), headers=HEADERS, **options) as response:
            assert response.status in (200, 206)
            return (await response.json(content_type="text/json"))["Rsp"]

    async def ok(self, method: str, path: str, q: str | None = None, **options: Any) -> Any:
        rsp = await self.rsp(method, path, q, **options)
        assert rsp["Status"] != "Fail", rsp
        return rsp.get("Result")

    async def error(self, q: str | None, method: str = "POST", path: str = "entity") -> Any:
        rsp = await self.rsp(method, path, q)
        assert rsp["Status"] == "Fail", rsp
        return rsp["Result"]["SdkErrorCode"]

    async def post(self, q: str) -> Any:
        return await self.ok("POST", "entity", q)

    async def read(self, entity: str, field: str) -> Any:
        (value,) = (await self.ok("GET", "entity", f"entity={entity},{field}")).values()
        return value

    async def create(self, entity_type: str, *terms: str) -> Any:
        return (await self.post(",".join([f"entity=NewEntity({entity_type})", *terms, "Guid"])))["Guid"]

    async def employee(self, credential_format: str = BADGE) -> tuple[str, str]:
        person = await self.create("Cardholder", f"Groups@{EMPLOYEES}")
        return person, await self.create("Credential", f"Format={credential_format}", f"CardholderGuid={person}")

    async def search(self, report: str, q: str) -> list[str]:
        return [row["Guid"] for row in await self.ok("GET", f"report/{report}Configuration", q)]

    async def history(self, q: str = "Doors@LogicalId(Door,1)", report: str = "DoorActivity") -> Any:
        period = f"TimeRange.SetTimeRange({in_seconds(-600)},{in_seconds(10**7)})"
        return await self.ok("GET", f"report/{report}", f"{q},{period},SortOrder=Ascending")

    async def control(self, name: str, status: int = 200, /, **body: Any) -> Any:
        async with self.http.post(f"{self.sim.origin}/_sim/{name}", json=body) as response:
            assert response.status == status, await response.text()
            return await response.json()

    async def present(self, **body: Any) -> Any:
        return (await self.control("present", **(body or {"card": PRESENTED_BADGE})))["granted"]

    def front_door(self) -> Any:
        return self.sim.dump()["doors"][0]


@asynccontextmanager
async def connected(switches: GenetecSwitches | None = None, **options: Any) -> AsyncIterator[Client]:
    async with GenetecSimulator(switches, **options) as sim, aiohttp.ClientSession() as http:
        yield Client(sim, http)
