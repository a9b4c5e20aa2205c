"""Many callers at once, against the least that could stand in the gateway's place."""

import asyncio
import re
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from statistics import median
from urllib.parse import quote

from benchmarks.bulk import VENDORS
from benchmarks.load import rate, request
from benchmarks.ports import free_port
from benchmarks.rig import Rig, Row, Size, check, person, rig
from simulators.genetec.seed import FRONT_DOOR

BASELINE = (sys.executable, "-m", "benchmarks.baselines")


def put_person(wait: int) -> Callable[[int], bytes]:
    return lambda number: request("PUT", f"/v1/people/p{number}?wait={wait}", person(number))


async def _in_turns(*sides: Callable[[int], Awaitable[tuple[float, int]]]) -> tuple[list[float], list[int]]:
    """Each side's median rate over three turns, and its requests in all. A side is told how many it has made."""
    rates: list[list[float]] = [[] for _ in sides]
    made = [0] * len(sides)
    for _ in range(3):
        for index, side in enumerate(sides):
            per_second, done = await side(made[index])
            rates[index].append(per_second)
            made[index] += done
    return [median(each) for each in rates], made


async def _nginx(bench: Rig, upstream: str) -> str:
    port = free_port()
    folders = " ".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (bench.directory / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {folders} "
        f"upstream unit {{ server {upstream.removeprefix('http://')}; keepalive 64; }} "
        f"server {{ listen 127.0.0.1:{port}; "
        "location / { proxy_pass http://unit; proxy_http_version 1.1; proxy_set_header Connection ''; } } }"
    )
    await bench.spawn("nginx", "-p", bench.directory, "-c", "nginx.conf", "-e", "stderr")
    await asyncio.sleep(0.5)
    return f"http://127.0.0.1:{port}"


async def slow_unit(size: Size) -> AsyncIterator[Row]:
    seconds = size.of(3, 1)

    def create(number: int) -> bytes:
        one = person(number)
        user = {
            "name": one["first_name"],
            "email": one["email"],
            "access": {"card": [one["cards"][0]["uid"]], "pin": one["pin"]},
        }
        return request("PUT", "/api/dir/create", {"users": [user]})

    def rename(number: int) -> bytes:
        return request("PATCH", f"/v1/people/p{number % made[0]}?wait=60", {"last_name": f"Renamed{number}"})

    async with rig() as bench:
        ours, theirs = await bench.simulators("2n", "--serial", "--latency-ms", 50, count=2)
        await theirs.control("POST", "switches", {"auth": "none"})
        gateway, proxy = await bench.gateway([ours]), await _nginx(bench, theirs.origin)
        (applied, plain), made = await _in_turns(
            lambda first: rate(gateway.url, put_person(60), lambda status, _: status == 200, seconds, first),
            lambda first: rate(proxy, create, lambda _, body: b"timestamp" in body, 1, first),
        )
        check(await ours.holds(range(made[0])) and await theirs.holds(range(made[1])), "the units' people")
        changed, renames = await rate(gateway.url, rename, lambda status, _: status == 200, 2 * seconds)
        held = set(re.findall(r"Renamed\d+", str(await ours.control("GET", "state"))))
        check(len(held) == min(renames, made[0]), "the new names")
    work = "64 clients adding people to a serial 50 ms 2N unit, against nginx"
    yield Row(work, f"{applied:.0f}/s; nginx {plain:.1f}/s", applied / plain, "x", at_least=15)
    yield Row("The same, changing people (each is read first)", f"{changed:.0f}/s", changed / plain, "x", at_least=15)


async def writes(size: Size) -> AsyncIterator[Row]:
    seconds = size.of(3, 1)
    async with rig() as bench:
        gateway = await bench.gateway(
            [s for vendor in VENDORS for s in await bench.simulators(vendor)], "paused = true"
        )
        (bare,) = await bench.announced(*BASELINE, "store", bench.directory / "bare.db")
        (ours, theirs), made = await _in_turns(
            lambda first: rate(gateway.url, put_person(0), lambda status, _: status == 202, seconds, first),
            lambda first: rate(bare, put_person(0), lambda status, _: status == 202, seconds, first),
        )
        check(await gateway.counts("pending") == 3 * made[0], "the queue")
    work = "Durable single writes, against a commit per request"
    yield Row(work, f"{ours:.0f}/s; bare {theirs:.0f}/s", ours / theirs, "x", at_least=2)


async def reads(size: Size) -> AsyncIterator[Row]:
    seconds = size.of(3, 1)
    operation = {"target": "t0", "op": "get", "type": "Door", "id": FRONT_DOOR, "fields": ["Name"]}
    through_gateway = request("POST", "/v1/operations", {"operations": [operation]})
    passed_through = request("GET", f"/WebSdk/entity?q={quote(f'entity={FRONT_DOOR},Name', safe='')}")
    async with rig() as bench:
        (simulator,) = await bench.simulators("genetec")
        gateway = await bench.gateway([simulator])
        (bare,) = await bench.announced(*BASELINE, "proxy", simulator.origin)
        (ours, theirs), _ = await _in_turns(
            lambda _: rate(gateway.url, lambda _: through_gateway, lambda _, body: b"Front door" in body, seconds),
            lambda _: rate(bare, lambda _: passed_through, lambda _, body: b"Front door" in body, seconds),
        )
    work = "One Genetec read a request, against a pass-through"
    yield Row(work, f"{ours:.0f}/s; bare {theirs:.0f}/s", ours / theirs, "x", at_least=0.85)
