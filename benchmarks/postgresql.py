"""The bulk, fleet and single-write work on PostgreSQL, with one node and with two."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path

import asyncpg

from benchmarks.bulk import VENDORS, deliver_through
from benchmarks.load import rate
from benchmarks.postgresql_server import Postgresql
from benchmarks.rates import put_person
from benchmarks.rig import Gateway, Row, Simulator, Size, check, rig
from gateway import tasks

_SESSIONS = """SELECT count(*), count(*) FILTER (WHERE wait_event_type = 'Lock') FROM pg_stat_activity
    WHERE application_name = 'access-gateway' AND state <> 'idle'"""
# Returns what was measured, in words.
_Work = Callable[[Sequence[Gateway], Sequence[Simulator]], Awaitable[str]]


async def _waiting_for_locks(database: str, work: Awaitable[str]) -> tuple[str, float]:
    """Of the time that the gateway's sessions spend in statements and transactions, the percentage that is waiting."""
    connection, busy, waiting = await asyncpg.connect(database), 0, 0

    async def sample() -> None:
        nonlocal busy, waiting
        while True:
            sessions, blocked = await connection.fetchrow(_SESSIONS)
            busy, waiting = busy + sessions, waiting + blocked
            await asyncio.sleep(0.02)

    sampler = asyncio.create_task(sample())
    figures = await work
    check(busy and not sampler.done(), "sampling the sessions")
    await tasks.cancel(sampler)
    await connection.close()
    return figures, waiting / busy * 100


async def _deliveries(people: int, nodes: Sequence[Gateway], simulators: Sequence[Simulator]) -> str:
    seconds = (await deliver_through(nodes, simulators, people)).seconds
    return f"{seconds:.1f} s, or {people * len(simulators) / seconds:,.0f} deliveries a second"


async def _single_writes(nodes: Sequence[Gateway], _: Sequence[Simulator]) -> str:
    loads = (rate(node.url, put_person(0), lambda code, _: code == 202, 5, n * 10**6) for n, node in enumerate(nodes))
    rates, made = zip(*await asyncio.gather(*loads), strict=True)
    check(await nodes[0].counts("pending") == len(VENDORS) * sum(made), "the queue")
    return f"{sum(rates):,.0f}/s"


async def _run(database: str, count: int, targets: dict[str, int], extra: str, work: _Work) -> tuple[str, float]:
    async with rig() as bench:
        simulators = [s for vendor, units in targets.items() for s in await bench.simulators(vendor, count=units)]
        nodes = [await bench.gateway(simulators, extra, database) for _ in range(count)]
        await asyncio.sleep(3 * (count - 1))  # They share out the targets.
        return await _waiting_for_locks(database, work(nodes, simulators))


async def postgresql(size: Size) -> AsyncIterator[Row]:
    each, bulk, fleet = dict.fromkeys(VENDORS, 1), size.of(5000, 1000), size.of(2000, 500)
    runs: tuple[tuple[str, dict[str, int], str, _Work, float | None], ...] = (
        (f"{bulk:,} people to three vendors", each, "", partial(_deliveries, bulk), None),
        (f"{fleet:,} people on each of 100 2N units", {"2n": 100}, "", partial(_deliveries, fleet), 10),
        ("Durable single writes", each, "paused = true", _single_writes, None),
    )
    # /tmp may be in memory, where a commit costs nothing.
    with Postgresql(parent=Path("/var/tmp"), memory="128MB") as server:
        for name, targets, extra, work, goal in runs:
            for count, nodes in ((1, "one node"), (2, "two nodes")):
                figures, share = await _run(server.new_database(), count, targets, extra, work)
                yield Row(f"{name}, on PostgreSQL with {nodes}", figures, share, "% waiting for locks", at_most=goal)
