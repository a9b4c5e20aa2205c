"""What must not grow with the store, the fleet or the file."""

import asyncio
import time
from collections.abc import AsyncIterator
from statistics import median

from benchmarks.rig import (
    AUTHORIZATION,
    COMMAND,
    KEY,
    Gateway,
    Rig,
    Row,
    Size,
    batch,
    check,
    peak_megabytes,
    person,
    rig,
)
from benchmarks.urgency import timed

_QUERIES = {
    "A list page": ("/v1/people?limit=100", b'"p0"'),
    "A search for one person": ("/v1/people?q=first7777+last7777", b'"p7777"'),
    "A search that all match": ("/v1/people?q=first", b'"p0"'),
    "The failed people": ("/v1/people?sync_status=failed", b'"items":[]'),
    "`/v1/targets`": ("/v1/targets", b'"pending"'),
    "A metrics scrape": ("/metrics", b"gateway_deliveries_pending"),
}


async def _query_times(bench: Rig, gateway: Gateway) -> dict[str, float]:
    async def ask(path: str, expected: bytes) -> None:
        async with bench.session.get(gateway.url + path, headers={"Authorization": AUTHORIZATION}) as reply:
            check(expected in await reply.read(), path)

    return {work: median([await timed(ask(*query)) for _ in range(50)]) * 1000 for work, query in _QUERIES.items()}


async def queries(_: Size) -> AsyncIterator[Row]:
    async with rig() as bench:
        gateway = await bench.gateway(await bench.simulators("2n", count=2), "paused = true")
        api, times = gateway.api, []
        for start in range(0, 100_000, 10_000):
            await api.call("POST", "/v1/people:batch", batch(range(start, start + 10_000)), wait=0)
            if start in (0, 90_000):
                times.append(await _query_times(bench, gateway))
        for work in _QUERIES:
            small, large = times[0][work], times[1][work]
            yield Row(
                f"{work} at 100,000 people, against 10,000",
                f"{large:.1f} ms; {small:.1f} ms",
                large / small,
                "x",
                at_most=3,
            )

        async def write(number: int) -> float:
            return await timed(api.call("PUT", f"/v1/people/p{number}", person(number), wait=0))

        calm, during = median([await write(200_000 + n) for n in range(50)]), list[float]()
        started = time.perf_counter()
        await api.call("PUT", "/v1/groups/staff", {"grants": [{"target": "t0"}]}, wait=0)
        while "removal" not in (await api.call("GET", "/v1/people/p99999"))["sync"]["targets"]["t1"]:
            during.append(await write(300_000 + len(during)))
        took = time.perf_counter() - started
        figures = f"{max(during) * 1000:.0f} ms of {took:.0f} s; median {median(during) * 1000:.0f} ms, "
        figures += f"{calm * 1000:.0f} ms before"
        work = "The slowest write during a group change for 100,000"
        yield Row(work, figures, max(during) / took * 100, "% of its time", at_most=5)


async def _import(rows: int) -> tuple[float, float]:
    async with rig() as bench:
        gateway, path = await bench.gateway([]), bench.directory / "staff.csv"
        lines = (
            f"p{n},First{n},Last{n},person{n}@example.org,yes,{n % 28 + 1}.12.2031,staff,04{n:06X},{1_000_000 + n}\n"
            for n in range(rows)
        )
        path.write_text("id,first_name,last_name,email,active,valid_until,groups,cards,pin\n" + "".join(lines))
        started, megabytes = time.perf_counter(), 0.0
        client = await bench.spawn(
            *COMMAND, "import", path, "--url", gateway.url, "--key", KEY, stdout=asyncio.subprocess.PIPE
        )
        finished = asyncio.create_task(client.communicate())
        while not (await asyncio.wait([finished], timeout=0.05))[0]:
            try:
                megabytes = peak_megabytes(client.pid)
            except (OSError, IndexError):
                continue  # It has just ended.
        check(f"{rows} new".encode() in finished.result()[0], "the import")
        return time.perf_counter() - started, megabytes


async def imports(_: Size) -> AsyncIterator[Row]:
    (tenth, _few), (took, megabytes) = await _import(10_000), await _import(100_000)
    yield Row("Importing 100,000 rows, against 10,000", f"{took:.0f} s; {tenth:.1f} s", took / tenth, "x", at_most=12)
    yield Row("The importer's peak memory in that", "", megabytes, " MB", at_most=300)
