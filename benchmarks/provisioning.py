"""SCIM: a first sync, and requests whose cost must not grow with a group or a directory."""

import statistics
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from benchmarks.rig import AUTHORIZATION, Gateway, Rig, Row, Size, check, rig
from gateway.port import concurrently

_SYNCED, _SMALL, _LARGE, _TURNS = 10_000, 500, 50_000, 50


class _Provider:
    def __init__(self, rig: Rig, gateway: Gateway) -> None:
        self._session, self.gateway, self.ids = rig.session, gateway, list[str]()

    async def call(self, method: str, path: str, body: object = None, **query: str) -> Any:
        url, headers = f"{self.gateway.url}/scim/v2{path}", {"Authorization": AUTHORIZATION}
        async with self._session.request(method, url, json=body, params=query, headers=headers) as reply:
            check(reply.status < 300, await reply.text())
            return await reply.json(content_type=None)

    async def create(self, number: int) -> None:
        user = {
            "userName": f"user{number}@example.org",
            "name": {"givenName": f"First{number}", "familyName": f"Last{number}"},
            "emails": [{"type": "work", "value": f"person{number}@example.org"}],
            "active": True,
        }
        self.ids.append((await self.call("POST", "/Users", user))["id"])

    async def find(self, number: int) -> int:
        return int((await self.call("GET", "/Users", filter=f'userName eq "user{number}@example.org"'))["totalResults"])

    async def fill(self, members: int) -> None:
        """A group that grants the target, and one more user who is not in it."""
        await concurrently(self.create, range(len(self.ids), members + 1), 32)
        group = {"displayName": "All", "members": [{"value": each} for each in self.ids[:-1]]}
        self.group = (await self.call("POST", "/Groups", group, excludedAttributes="members"))["id"]
        await self.gateway.api.call("PATCH", f"/v1/groups/{self.group}", {"grants": [{"target": "t0"}]}, wait=60)
        await self.gateway.drained()

    async def move(self, op: str) -> float:
        patch = {"Operations": [{"op": op, "path": "members", "value": [{"value": self.ids[-1]}]}]}
        took = await _timed(lambda: self.call("PATCH", f"/Groups/{self.group}", patch))
        probe = f'id eq "{self.group}" and members[value eq "{self.ids[-1]}"]'
        found = await self.call("GET", "/Groups", filter=probe, attributes="id")
        check(found["totalResults"] == (op == "add"), f"the member's {op}")
        await self.gateway.drained(0.01)
        return took

    async def look_up(self, number: int) -> float:
        began = time.perf_counter()
        check(await self.find(number) == 1, "finding a user")
        return time.perf_counter() - began


async def _timed(work: Callable[[], Awaitable[object]]) -> float:
    began = time.perf_counter()
    await work()
    return time.perf_counter() - began


async def scim(_: Size) -> AsyncIterator[Row]:
    async with rig() as running:
        simulators = await running.simulators("genetec", count=2)
        small, large = [_Provider(running, await running.gateway([simulator])) for simulator in simulators]
        began = time.perf_counter()
        for number in range(_SYNCED):
            check(await large.find(number) == 0, "a new user was found")
            await large.create(number)
        took = time.perf_counter() - began
        work = f"A first SCIM sync of {_SYNCED:,} users, each looked for and then created, one request at a time"
        yield Row(work, f"{2 * _SYNCED:,} requests in {took:.0f} s", 2 * _SYNCED / took, "/s", at_least=100)

        await small.fill(_SMALL)
        await large.fill(_LARGE)
        times: dict[str, tuple[list[float], list[float]]] = {name: ([], []) for name in ("add", "remove", "find")}
        for turn in range(_TURNS):
            for side, provider in enumerate((large, small)):
                for op in ("add", "remove"):
                    times[op][side].append(await provider.move(op))
                times["find"][side].append(await provider.look_up(turn * 7))
        sizes = f"{_LARGE:,}, against {_SMALL}"
        for name, work in (
            ("add", f"Adding one member to a SCIM group of {sizes}"),
            ("remove", f"Removing one member from a SCIM group of {sizes}"),
            ("find", f"Finding a SCIM user by `userName` among {sizes}"),
        ):
            many, few = map(statistics.median, times[name])
            yield Row(work, f"{many * 1000:.1f} ms; {few * 1000:.1f} ms", many / few, "x", at_most=3)
