"""Many 2N units at once: everyone on every unit, one lost card, and nothing to do."""

import asyncio
import json
import time
import uuid
from collections.abc import AsyncIterator
from statistics import mean, median
from typing import Any

import aiohttp

from benchmarks.bulk import deliver
from benchmarks.rig import Row, Simulator, Size, check, peak_megabytes, person, rig
from benchmarks.urgency import timed

_BATCH = 50
_SLOW = ("--serial", "--latency-ms", 50)
_LOST_CARDS = 5


def _entry(number: int) -> dict[str, Any]:
    """What the gateway sends for this person."""
    one = person(number)
    return {
        "uuid": str(uuid.uuid5(uuid.NAMESPACE_OID, str(number))).upper(),
        "owner": "gw-bench",
        "name": f"{one['first_name']} {one['last_name']}",
        "email": one["email"],
        "access": {"card": [one["cards"][0]["uid"], ""], "pin": one["pin"]},
        "treepath": "",
    }


class _Script:
    """Talks to one unit, and keeps nothing."""

    def __init__(self, session: aiohttp.ClientSession, unit: Simulator) -> None:
        self._session, self._url, self._login = session, unit.url, aiohttp.DigestAuthMiddleware("demo", "demo")

    async def send(self, method: str, call: str, body: bytes) -> list[dict[str, Any]]:
        url, headers = f"{self._url}/api/dir/{call}", {"Content-Type": "application/json"}
        async with self._session.request(method, url, data=body, headers=headers, middlewares=[self._login]) as reply:
            users: list[dict[str, Any]] = json.loads(await reply.read())["result"]["users"]
        check(not any("errors" in user for user in users), "the script's request")
        return users

    async def create(self, bodies: list[bytes]) -> None:
        for body in bodies:
            await self.send("PUT", "create", body)

    async def revoke(self, number: int) -> None:
        named = {"uuid": _entry(number)["uuid"]}
        await self.send("PUT", "update", _body([named | {"access": {"card": ["", ""]}}]))
        (user,) = await self.send("POST", "get", _body([named], fields=["access.card"]))
        check(not any(user["access"]["card"]), "the script's revocation")


def _body(users: list[dict[str, Any]], **more: object) -> bytes:
    return json.dumps({**more, "users": users}).encode()


def _unlimited_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))


async def _by_script(units: int, people: int) -> float:
    async with rig() as bench, _unlimited_session() as session:
        simulators = await bench.simulators("2n", count=units)
        bodies = [_body([_entry(n) for n in range(start, start + _BATCH)]) for start in range(0, people, _BATCH)]
        took = await timed(asyncio.gather(*(_Script(session, each).create(bodies) for each in simulators)))
        check(all([await simulator.holds(range(people)) for simulator in simulators]), "the script's people")
        return took


async def fleet(size: Size) -> AsyncIterator[Row]:
    people = size.of(10_000, 2000)
    # Before and after, since the machine's speed drifts over the minutes that this takes.
    scripts, tenths = [await _by_script(100, people)], [await deliver("2n", 100, people // 10)]
    whole = await deliver("2n", 100, people)
    tenths.append(await deliver("2n", 100, people // 10))
    scripts.append(await _by_script(100, people))
    tenth, script = mean(each.seconds for each in tenths), mean(scripts)
    work = f"{people:,} people on each of 100 2N units, against a tenth of the people"
    figures = f"{whole.seconds:.0f} s, with {whole.processor_seconds:.0f} s of processor; {tenth:.1f} s"
    yield Row(work, figures, whole.seconds / tenth, "x", at_most=11)
    work = "The same, against a script that sends the same batches and stores nothing"
    yield Row(work, f"script {scripts[0]:.0f} s and {scripts[1]:.0f} s", whole.seconds / script, "x", at_most=2.5)
    yield Row("The gateway's peak memory in that", "", whole.megabytes, " MB", at_most=400)
    figures = f"{whole.written / 1e6:.0f} MB in all"
    yield Row("Written to disk for each of those deliveries", figures, whole.written / people / 1e5, " KB", at_most=1.5)


async def _lose_cards(units: int) -> tuple[float, float]:
    """The median seconds of the gateway and of the script, each on an entry of its own on the same units."""
    async with rig() as bench, _unlimited_session() as session:
        simulators = await bench.simulators("2n", *_SLOW, count=units)
        gateway, scripts = await bench.gateway(simulators), [_Script(session, each) for each in simulators]
        theirs = range(100, 100 + _LOST_CARDS)
        await asyncio.gather(*(script.create([_body([_entry(n) for n in theirs])]) for script in scripts))
        items = [{"op": "put", "id": f"p{number}", "person": person(number)} for number in range(_LOST_CARDS)]
        await gateway.api.call("POST", "/v1/people:batch", {"items": items}, wait=60)
        ours = []
        for number in range(_LOST_CARDS):
            check(await simulators[-1].lets_in(number), "a card to lose")
            await gateway.quiet()
            body, started = {"card": person(number)["cards"][0], "reason": "lost"}, time.perf_counter()
            reply = await gateway.api.call("POST", "/v1/credentials:revoke", body, wait=60)
            ours.append(time.perf_counter() - started)
            check(reply["verdict"] == "dead" and len(reply["targets"]) == units, "the verdict")
        await gateway.quiet()
        # Afterwards, or the gateway would also have the script's changes to read.
        plain = [await timed(asyncio.gather(*(script.revoke(n) for script in scripts))) for n in theirs]
        check(not any([await each.lets_in(_LOST_CARDS - 1) for each in simulators]), "the doors")
        return median(ours), median(plain)


async def lost_card(size: Size) -> AsyncIterator[Row]:
    units = size.of(1000, 300)
    (hundred, script), (many, script_on_many) = await _lose_cards(100), await _lose_cards(units)
    work = "One lost card on 100 serial 50 ms units until it is `dead`, against a script that writes and reads back"
    yield Row(work, f"{hundred * 1000:.0f} ms; script {script * 1000:.0f} ms", hundred / script, "x", at_most=2.5)
    figures = f"{many:.2f} s; script {script_on_many:.2f} s"
    yield Row(f"The same on {units:,} units, against 100", figures, many / hundred, "x", at_most=11)


async def _idle(units: int, seconds: int) -> tuple[float, float]:
    async with rig() as bench:
        gateway = await bench.gateway(await bench.simulators("2n", count=units))
        await gateway.quiet()
        before = gateway.processor_seconds()
        await asyncio.sleep(seconds)
        return (gateway.processor_seconds() - before) / seconds * 100, peak_megabytes(gateway.process.pid)


async def idle(size: Size) -> AsyncIterator[Row]:
    seconds = size.of(60, 10)  # The longest of a unit's rounds comes once a minute.
    (few, _), (many, megabytes) = await asyncio.gather(_idle(100, seconds), _idle(1000, seconds))
    yield Row("100 idle 2N units, probed and listened to", f"over {seconds} s", few, "% of a core", at_most=3)
    yield Row("The same with 1,000", f"over {seconds} s", many, "% of a core", at_most=10)
    yield Row("The gateway's peak memory in that", "", megabytes, " MB", at_most=400)
