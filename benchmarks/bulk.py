"""Many people at once: against a plain script, and at ten times the size."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Sequence
from itertools import cycle
from typing import NamedTuple
from urllib.parse import quote

from yarl import URL

from benchmarks.baselines import GENETEC_HEADERS
from benchmarks.rig import Gateway, Row, Simulator, Size, batch, bytes_written, check, peak_megabytes, person, rig
from simulators.genetec.seed import EMPLOYEES

VENDORS = ("genetec", "2n", "tribefire")
SLOW = ("--serial", "--latency-ms", 20)


async def _script(simulator: Simulator, numbers: range) -> None:
    """The fewest calls a person: two on Genetec, which cannot link what it has just created, and one elsewhere."""
    session, url = simulator.session, simulator.url

    async def genetec(q: str) -> list[dict[str, str]]:
        async with session.post(
            URL(f"{url}/entity?q={quote(q, safe='')}", encoded=True), headers=GENETEC_HEADERS
        ) as reply:
            rows: list[dict[str, str]] = json.loads(await reply.read())["Rsp"].get("Result")
            return rows

    for one in map(person, numbers):
        first, last, card = one["first_name"], one["last_name"], one["cards"][0]["uid"]
        if simulator.vendor == "genetec":
            mail = one["email"].replace("@", "\\@")
            holder, *credentials = (
                row["Guid"]
                for row in await genetec(
                    f"entity=NewEntity(Cardholder),Name={first} {last},FirstName={first},LastName={last},"
                    f"EmailAddress={mail},Guid,entity=NewEntity(Credential),Format=RawCardCredentialFormat({card},32),"
                    f"Guid,entity=NewEntity(Credential),Format=KeypadCredentialFormat({one['pin']}),Guid"
                )
            )
            await genetec(f"entity={holder},Credentials@{'@'.join(credentials)},Groups@{EMPLOYEES}")
        elif simulator.vendor == "2n":
            user = {"name": f"{first} {last}", "email": one["email"], "access": {"card": [card], "pin": one["pin"]}}
            (await session.put(f"{url}/api/dir/create", json={"users": [user]})).release()
        else:
            entity = {"firstName": first, "lastName": last, "email": one["email"], "cards": [card]}
            login = {"Authorization": "Basic ZGVtbzpkZW1v"}  # demo:demo
            (await session.post(f"{url}/rest/v2/entities/demo/example.Person", json=entity, headers=login)).release()


async def batching(size: Size) -> AsyncIterator[Row]:
    numbers, by_script = range(1000), range(size.of(1000, 100))
    async with rig() as bench:
        simulators = [s for vendor in VENDORS for s in await bench.simulators(vendor, *SLOW)]
        await simulators[1].control("POST", "switches", {"auth": "none"})  # The script is spared Digest.
        started = time.perf_counter()
        await asyncio.gather(*(_script(simulator, by_script) for simulator in simulators))
        script = (time.perf_counter() - started) * len(numbers) / len(by_script)
        check(all([await simulator.holds(by_script) for simulator in simulators]), "the script's people")
    async with rig() as bench:
        simulators = [s for vendor in VENDORS for s in await bench.simulators(vendor, *SLOW)]
        gateway, body = await bench.gateway(simulators), batch(numbers)
        for simulator in simulators:
            await simulator.control("DELETE", "counters")
        started = time.perf_counter()
        reply = await gateway.api.call("POST", "/v1/people:batch", body, wait=60)
        took = time.perf_counter() - started
        requests = [(await simulator.control("GET", "counters"))["requests"] for simulator in simulators]
        check(reply["counts"]["applied"] == 1000 and all([await s.holds(numbers) for s in simulators]), "the batch")
    work = "1,000 people to three serial 20 ms targets"
    yield Row(f"{work}, against a plain script", f"{took:.2f} s; script {script:.1f} s", script / took, "x", at_least=8)
    busy = max(requests) * 0.02
    figures = f"busy {busy:.2f} s; requests: Genetec {requests[0]}, 2N {requests[1]}, tribefire {requests[2]}"
    yield Row("The same, against the slowest target's busy time", figures, took / busy, "x", at_most=1.3)


class Delivered(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float
    written: int


async def deliver(vendor: str, units: int, people: int) -> Delivered:
    async with rig() as bench:
        simulators = await bench.simulators(vendor, count=units)
        return await deliver_through([await bench.gateway(simulators)], simulators, people)


async def deliver_through(nodes: Sequence[Gateway], simulators: Sequence[Simulator], people: int) -> Delivered:
    """All but the seconds are the first node's."""
    gateway = nodes[0]
    bodies = [batch(range(start, min(start + 1000, people))) for start in range(0, people, 1000)]
    started, processor, written = time.perf_counter(), gateway.processor_seconds(), bytes_written(gateway.process)
    for body, node in zip(bodies, cycle(nodes)):
        await node.api.call("POST", "/v1/people:batch", body, wait=0)
    await gateway.drained(pause=0.1)
    delivered = Delivered(
        time.perf_counter() - started,
        gateway.processor_seconds() - processor,
        peak_megabytes(gateway.process.pid),
        bytes_written(gateway.process) - written,
    )
    check(await gateway.counts("applied") == len(simulators) * people, "the count")
    check(all([await simulator.holds(range(people)) for simulator in simulators]), "the doors")
    return delivered


async def scale(size: Size) -> AsyncIterator[Row]:
    people = size.of(100_000, 10_000)
    tenth, whole = await deliver("genetec", 1, people // 10), await deliver("genetec", 1, people)
    work = f"{people:,} people on one Genetec, against a tenth of the people"
    yield Row(work, f"{whole.seconds:.0f} s; {tenth.seconds:.1f} s", whole.seconds / tenth.seconds, "x", at_most=11)
    yield Row("The gateway's peak memory in that", "", whole.megabytes, " MB", at_most=400)
