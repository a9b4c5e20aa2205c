"""What must not wait behind a delivery of 10,000 people."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable
from statistics import median, quantiles

import aiohttp

from benchmarks.baselines import GENETEC_HEADERS
from benchmarks.bulk import SLOW
from benchmarks.rig import AUTHORIZATION, Gateway, Row, Simulator, Size, batch, check, person, rig
from simulators.genetec.seed import FRONT_DOOR

NAMES = {"genetec": "Genetec", "2n": "2N", "tribefire": "tribefire"}
_BATCH_SIZES = {"genetec": 200, "2n": 50, "tribefire": 100}
_DOORS_ARE_QUIET_AFTER = 5.5


async def timed(work: Awaitable[object]) -> float:
    started = time.perf_counter()
    await work
    return time.perf_counter() - started


async def _unlock_directly(simulator: Simulator, digest: aiohttp.DigestAuthMiddleware) -> None:
    if simulator.vendor == "genetec":
        sent = simulator.session.post(f"{simulator.url}/action?q=UnlockDoor({FRONT_DOOR})", headers=GENETEC_HEADERS)
    else:
        form = {"switch": "1", "action": "on"}
        sent = simulator.session.post(f"{simulator.url}/api/switch/ctrl", data=form, middlewares=[digest])
    async with sent as reply:
        check(b'"Ok"' in (body := await reply.read()) or b"true" in body, "a direct unlock")


async def unlocks(size: Size) -> AsyncIterator[Row]:
    people = size.of(10_000, 4000)
    for vendor in ("genetec", "2n"):
        async with rig() as bench:
            (simulator,) = await bench.simulators(vendor)
            gateway, digest = await bench.gateway([simulator]), aiohttp.DigestAuthMiddleware("demo", "demo")
            url, headers = f"{gateway.url}/v1/people:batch?wait=60", {"Authorization": AUTHORIZATION}
            started = time.perf_counter()
            delivery = asyncio.ensure_future(bench.session.post(url, data=batch(range(people)), headers=headers))
            ours, direct = [], []
            while not delivery.done():
                ours.append(await timed(gateway.api.call("POST", "/v1/doors/t0/1/unlock")))
                direct.append(await timed(_unlock_directly(simulator, digest)))
                await asyncio.sleep(0.005)
            took = time.perf_counter() - started
            (await delivery).release()
            check((await delivery).status == 200 and await simulator.holds(range(people)), "the delivery")
            calm = [await timed(_unlock_directly(simulator, digest)) for _ in range(200)]
        slow, slow_direct, slow_calm = (
            quantiles(times, n=100, method="inclusive")[98] * 1000 for times in (ours, direct, calm)
        )
        figures = f"p99 {slow:.1f} ms; direct {slow_direct:.1f} ms, or {slow_calm:.1f} ms when idle; "
        figures += f"{len(ours)} unlocks in {took:.0f} s"
        work = f"An unlock during a delivery of {people:,} to {NAMES[vendor]}, added"
        yield Row(work, figures, slow - slow_direct, " ms", at_most=10)


async def first_unlock(size: Size) -> AsyncIterator[Row]:
    """With the doors quiet, bulk requests go side by side, and an unlock cannot overtake those that have left."""
    async with rig() as bench:
        (simulator,) = await bench.simulators("genetec")
        gateway = await bench.gateway([simulator])
        await gateway.api.call("POST", "/v1/targets/t0/pause")
        for start in range(0, size.of(100_000, 30_000), 10_000):
            await gateway.api.call("POST", "/v1/people:batch", batch(range(start, start + 10_000)), wait=0)
        await gateway.api.call("POST", "/v1/targets/t0/resume")
        times = []
        while True:
            await asyncio.sleep(_DOORS_ARE_QUIET_AFTER)
            took = await timed(gateway.api.call("POST", "/v1/doors/t0/1/unlock"))
            if not await gateway.counts("pending"):
                break
            times.append(took * 1000)
        check(times, "a delivery to be behind")
    work = "The first unlock after the doors were quiet, during a delivery to Genetec, in all"
    yield Row(work, f"slowest of {len(times)}; median {median(times):.0f} ms", max(times), " ms")


async def _batch_time(gateway: Gateway, size: int) -> float:
    """The mean of ten that are already queued, so that taking them in is not counted."""
    await gateway.api.call("POST", "/v1/targets/t0/pause")
    await gateway.api.call("POST", "/v1/people:batch", batch(range(30_000, 30_000 + 10 * size)), wait=0)
    await gateway.api.call("POST", "/v1/targets/t0/resume")
    return await timed(gateway.drained(pause=0.02)) / 10


async def revocations(_: Size) -> AsyncIterator[Row]:
    for vendor, name in NAMES.items():
        async with rig() as bench:
            (simulator,) = await bench.simulators(vendor, *SLOW)
            gateway = await bench.gateway([simulator])
            api, size, leavers = gateway.api, _BATCH_SIZES[vendor], range(20_000, 20_005)
            for number in leavers:
                await api.call("PUT", f"/v1/people/p{number}", person(number))
            one_batch = await _batch_time(gateway, size)
            await api.call("POST", "/v1/targets/t0/pause")
            await api.call("POST", "/v1/people:batch", batch(range(10_000)), wait=0)
            await api.call("POST", "/v1/targets/t0/resume")
            times = []
            for number in leavers:
                await asyncio.sleep(one_batch * (1 + number % 5 / 5))
                times.append(await timed(api.call("PATCH", f"/v1/people/p{number}", {"cards": []}, wait=60)))
                check(not await simulator.lets_in(number), "a revocation")
            check(await gateway.counts("pending") > 5000, "a queue to be behind")
        figures = f"slowest of 5: {max(times) * 1000:.0f} ms; one batch {one_batch * 1000:.0f} ms"
        yield Row(
            f"A revocation behind 10,000 creates on {name}", figures, max(times) / one_batch, " batches", at_most=3
        )
