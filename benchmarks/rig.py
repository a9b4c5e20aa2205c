"""Gateways and simulators as processes of their own, and the rows that a benchmark reports."""

import asyncio
import json
import re
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiohttp
import psutil

from gateway.cli.api_client import Api, connect
from gateway.cli.terminal import ApiError

KEY = "benchmark-key-0123456789-0123456789"
AUTHORIZATION = f"Bearer {KEY}"
COMMAND = (sys.executable, "-m", "gateway.cli")
_SETTINGS = {
    "genetec": 'application_id = "demo"',
    "2n": "",
    "tribefire": 'access = "demo"\npeople = { type = "example.Person", fields = '
    '{ first_name = "firstName", last_name = "lastName", email = "email", active = "active", cards = "cards" } }',
}


@dataclass(frozen=True)
class Size:
    """The quick form has smaller runs and shorter turns. It is for tuning, and its figures are not for quoting."""

    quick: bool = False

    def of(self, full: int, quick: int) -> int:
        return quick if self.quick else full


@dataclass
class Row:
    work: str
    figures: str
    result: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        return self.result < (self.at_least or -1e9) or self.result > (self.at_most or 1e9)

    def __str__(self) -> str:
        goal = f"at least {self.at_least:g}" if self.at_least else f"at most {self.at_most:g}" if self.at_most else ""
        verdict = f"{goal}{self.unit}: {'MISSED' if self.missed else 'met'}" if goal else "none"
        return f"| {self.work} | {self.figures} | {self.result:.3g}{self.unit} | {verdict} |"


def person(number: int) -> dict[str, Any]:
    return {
        "first_name": f"First{number}",
        "last_name": f"Last{number}",
        "email": f"person{number}@example.org",
        "groups": ["staff"],
        "cards": [{"uid": f"04{number:06X}"}],
        "pin": str(1_000_000 + number),
    }


def batch(numbers: range) -> bytes:
    return json.dumps({"items": [{"op": "put", "id": f"p{n}", "person": person(n)} for n in numbers]}).encode()


def check(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"the work was not done: {what}")


@dataclass
class Simulator:
    vendor: str
    url: str
    session: aiohttp.ClientSession

    @property
    def origin(self) -> str:
        return "/".join(self.url.split("/")[:3])

    async def control(self, method: str, name: str, body: object = None) -> Any:
        async with self.session.request(method, f"{self.origin}/_sim/{name}", json=body) as reply:
            return await reply.json()

    async def lets_in(self, number: int) -> bool:
        return bool((await self.control("POST", "present", {"card": person(number)["cards"][0]}))["granted"])

    async def holds(self, numbers: range) -> bool:
        """Finds everyone's address in what it holds, and tries the first, the last and some between at the door."""
        async with self.session.get(f"{self.origin}/_sim/state") as reply:
            held = set(map(int, re.findall(rb"person(\d+)@", await reply.read())))
        return held.issuperset(numbers) and all(
            [await self.lets_in(n) for n in (*numbers[:: max(1, len(numbers) // 5)], numbers[-1])]
        )


@dataclass
class Gateway:
    url: str
    api: Api
    process: psutil.Process

    async def counts(self, status: str) -> int:
        return sum(target["counts"][status] for target in (await self.api.call("GET", "/v1/targets"))["items"])

    async def drained(self, pause: float = 0.25) -> None:
        while await self.counts("pending"):  # noqa: ASYNC110
            await asyncio.sleep(pause)

    def processor_seconds(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    async def quiet(self) -> None:
        """Until it has nearly nothing to do."""
        before = float("-inf")
        while self.processor_seconds() - before > 0.1:
            before = self.processor_seconds()
            await asyncio.sleep(0.4)


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def bytes_written(process: psutil.Process) -> int:
    """As the kernel counts what a process sends to the disk: its store, the store's journal and its log."""
    return int(process.io_counters().write_bytes)


class Rig:
    def __init__(self, stack: AsyncExitStack, directory: Path, session: aiohttp.ClientSession) -> None:
        self._stack, self.directory, self.session = stack, directory, session

    async def spawn(self, *command: object, **options: Any) -> asyncio.subprocess.Process:
        process = await asyncio.create_subprocess_exec(*map(str, command), **options)

        async def stop() -> None:
            if process.returncode is None:
                process.terminate()
            await process.wait()

        self._stack.push_async_callback(stop)
        return process

    async def announced(self, *command: object, count: int = 1) -> list[str]:
        """Start a server that prints its addresses."""
        output = (await self.spawn(*command, stdout=asyncio.subprocess.PIPE)).stdout
        return [(await output.readline()).split()[-1].decode() for _ in range(count) if output]

    async def simulators(self, vendor: str, *options: object, count: int = 1) -> list[Simulator]:
        urls = await self.announced(*COMMAND, "simulate", vendor, "--count", count, *options, count=count)
        return [Simulator(vendor, url, self.session) for url in urls]

    async def gateway(self, simulators: list[Simulator], extra: str = "", database: str | None = None) -> Gateway:
        """With default settings, logging included. The group `staff` grants every target, named t0, t1 and so on."""
        folder = Path(tempfile.mkdtemp(dir=self.directory))
        targets = "".join(
            f'[targets.t{n}]\nvendor = "{s.vendor}"\nurl = "{s.url}"\nusername = "demo"\npassword = "demo"\n'
            f"{_SETTINGS[s.vendor]}\n{extra}\n"
            for n, s in enumerate(simulators)
        )
        (folder / "gateway.toml").write_text(
            f'site = "bench"\nlisten = "127.0.0.1:0"\nsecret_key = "{KEY}"\ndoors.unlocks_per_minute = 1000000\n'
            f'database = "{database or "sqlite:///gateway.db"}"\n'
            f'[api_keys.admin]\nkey = "{KEY}"\nscopes = ["admin"]\n{targets}'
        )
        with (folder / "log").open("w") as log:
            process = await self.spawn(*COMMAND, "serve", "--config", folder / "gateway.toml", stderr=log)
        while '"serving"' not in (logged := (folder / "log").read_text()):
            check(process.returncode is None, logged)
            await asyncio.sleep(0.1)
        url = json.loads(next(line for line in logged.splitlines() if '"serving"' in line))["url"]
        api = await self._stack.enter_async_context(connect(url, KEY))
        remote = {"genetec": {"remote_group": "Employees"}}
        grants = [{"target": f"t{n}", **remote.get(s.vendor, {})} for n, s in enumerate(simulators)]
        await api.call("PUT", "/v1/groups/staff", {"grants": grants})
        for _ in range(1200):
            listed = (await api.call("GET", "/v1/targets"))["items"]
            if all(target["state"] == "up" and target["listening"] is not False for target in listed):
                return Gateway(url, api, psutil.Process(process.pid))
            await asyncio.sleep(0.1 + len(simulators) / 1000)
        raise ApiError("the targets did not come up")


@asynccontextmanager
async def rig() -> AsyncIterator[Rig]:
    async with AsyncExitStack() as stack:
        # Beside the checkout, since /tmp may be in memory, where a commit costs nothing.
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir=Path.cwd())))
        yield Rig(stack, directory, await stack.enter_async_context(aiohttp.ClientSession()))
