"""Several gateways on one PostgreSQL."""

import asyncio
import signal

import asyncpg
import pytest
from sqlalchemy import make_url

from benchmarks.postgresql_server import Postgresql, find_programs
from gateway.cluster.postgresql import _key
from gateway.store.engines import connect_to_postgresql
from gateway.store.writer import WRITE_LOCK
from tests.doors.test_event_log import frames, stream
from tests.support.needs import need
from tests.support.site import eventually, staff

UNITS = ("a", "b", "c", "d")
CARD = "04C7E21B"


def duties(node):
    held = set()
    for line in node.log():
        if line["event"] in ("duty taken", "duty given up"):
            (held.add if line["event"] == "duty taken" else held.discard)(line["duty"])
    return held


@pytest.fixture
async def nodes(site, postgresql):
    site.config |= {"database": postgresql.new_database(), "log_level": "debug"}
    for name in UNITS:
        await site.add(name, "2n", events=True, timeout=4)  # A takeover holds revocations back for two of these.
    one, other = await asyncio.gather(site.process().start(), site.process().start())
    await eventually(lambda: len(duties(one)) == len(duties(other)) == 2)
    await site.make_ready(one)
    return one, other


async def test_nodes_share_the_targets_and_hear_each_other_and_one_takes_over(site, nodes):
    one, other = nodes
    assert not duties(one) & duties(other)
    async with stream(other, "?type=person.updated") as response:
        people = list(staff(200).items())
        answers = await asyncio.gather(*(nodes[n % 2].put(key, **person) for n, (key, person) in enumerate(people)))
        assert {answer.status for answer in answers} == {200}
        # With both nodes committing at once, a reader who followed the ids has missed nobody.
        assert {event["person"] for event in await frames(response, 200)} == dict(people).keys()
    racing = await asyncio.gather(*(nodes[n % 2].put(f"r{n}", cards=[{"uid": CARD}]) for n in range(10)))
    assert sorted(answer.status for answer in racing) == [200] + [409] * 9

    await one.batch(staff(300, start=200), wait=0)
    await one.stop(signal.SIGKILL)
    for system in site.systems.values():
        system.lets_in(CARD)
    await eventually(lambda: len(duties(other)) == 4, seconds=10)
    await other.settled()
    assert [len(await system.people()) for system in site.systems.values()] == [501] * 4
    assert sorted(event["target"] for event in await other.events(4, type="access.granted")) == list(UNITS)


async def test_a_frozen_node_loses_its_targets_and_writes_nothing_stale_when_it_wakes(site, nodes):
    frozen, other = nodes
    duty, at = min(duties(frozen)), len(frozen.log())
    name = duty.partition(":")[2]
    simulator, system = site.simulators[name], site.systems[name]
    await frozen.put("e1")
    simulator.reset_counters()
    simulator.inject("latency", match="dir/get", latency_ms=1500, count=2)
    await frozen.patch("e1", cards=[{"uid": CARD}], wait=0)
    await eventually(lambda: any("dir/get" in route for route in simulator.requests))
    frozen.process.send_signal(signal.SIGSTOP)  # Between its read and its write.
    await eventually(lambda: len(duties(other)) == 4, seconds=10)
    assert (await other.patch("e1", cards=[])).status == 200
    frozen.process.send_signal(signal.SIGCONT)
    await eventually(lambda: any(line["event"] == "the store is unavailable" for line in frozen.log()))
    await eventually(
        lambda: any(line["event"] == "duty given up" and line["duty"] == duty for line in frozen.log()[at:])
    )
    await eventually(lambda: len(duties(other) ^ duties(frozen)) == 4)
    assert not system.lets_in(CARD)


@pytest.mark.parametrize("other_node", ["is_running", "starts_later"])
async def test_a_node_that_freezes_within_a_statement_does_not_keep_the_write_lock(site, postgresql, other_node):
    site.config["database"] = postgresql.new_database()
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[CARD])
    frozen = await connect_to_postgresql(make_url(site.config["database"]))
    await frozen.execute(f"BEGIN; SELECT pg_advisory_xact_lock({WRITE_LOCK})")
    await frozen.prepare("SELECT 1")  # The server waits for the rest, and does not count that as being idle.
    if other_node == "starts_later":
        await site.restart()
    await eventually(frozen.is_closed, seconds=12)
    assert (await site.patch("e1", cards=[])).status == 200 and not site.systems["lobby"].lets_in(CARD)


async def test_a_node_that_has_lost_a_target_can_still_reconcile_it_for_a_caller(site, postgresql):
    site.config["database"] = postgresql.new_database()
    await site.add("lobby", probe_interval=5)
    await site.start()
    assert (await site.revoke(CARD, foreign="remove")).status == 200
    successor = await asyncpg.connect(site.config["database"])
    holder = """SELECT pid FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE classid = $1 AND objid = $2 AND datname = current_database()"""
    key = _key("target:lobby")
    pid = await successor.fetchval(holder, key >> 32, key & 0xFFFF_FFFF)
    await successor.execute("SELECT pg_terminate_backend($1), pg_advisory_lock($2)", pid, key)
    await site.systems["lobby"].add("Care Taker", card=CARD)

    async def is_reconciled():
        return (await site.post("/v1/targets/lobby/reconcile", {})).status == 200

    await eventually(is_reconciled, 5)
    assert not site.systems["lobby"].lets_in(CARD)
    await successor.close()


async def test_a_restart_of_postgresql_is_a_503_and_then_all_goes_on(site):
    need(find_programs(), "PostgreSQL")
    await site.add("lobby")
    with Postgresql() as server:
        site.config["database"] = server.new_database()
        gateway = await site.process().start()
        await site.make_ready(gateway)
        server.stop()
        assert [
            (await gateway.put("e1")).status,
            (await gateway.get("/readyz")).status,
            (await gateway.get("/healthz")).status,
        ] == [503, 503, 200]
        assert await gateway.metric("gateway_store_up") == 0
        server.start()

        async def is_applied():
            return (await gateway.put("e2")).status == 200

        await eventually(is_applied)
        assert await site.systems["lobby"].names() == ["Mira e2"]
        assert not [line for line in gateway.log() if "error_type" in line]
        await gateway.stop()


async def test_one_command_moves_a_store_to_postgresql(site, postgresql):
    lobby = await site.add("lobby")
    await site.start()
    await site.batch(staff(20))
    await site.post("/v1/targets/lobby/pause")
    await site.put("e1", pin="480913")
    before = (await site.get("/v1/people")).text, await site.events()
    move = ("migrate", "--config", site.config_path, url := postgresql.new_database())
    assert "already using" in (await site.command(*move))[1]
    await site.stop()
    assert [(await site.command(*move))[0] for _ in range(2)] == [0, 2]
    site.config["database"] = url
    lobby.reset_counters()
    await site.start()
    assert ((await site.get("/v1/people")).text, await site.events()) == before
    await site.post("/v1/targets/lobby/resume")
    await site.settled()
    assert site.systems["lobby"].lets_in(pin="480913") and lobby.writes == 1
    assert (await site.events())[-1]["id"] > before[1][-1]["id"]


async def test_a_killed_nodes_write_that_lands_late_is_undone(site, postgresql):
    site.config["database"] = postgresql.new_database()
    lobby = await site.add("lobby", timeout=1.5)
    doomed = await site.process().start()
    await site.make_ready(doomed)
    await doomed.put("e1")
    landed, serve, opened = asyncio.Event(), lobby._serve, []

    async def held_back(request, *rest):
        if not lobby.is_write(request):
            return await serve(request, *rest)
        lobby._serve = serve
        await request.read()
        await landed.wait()
        reply = await serve(request, *rest)
        opened.append(site.systems["lobby"].lets_in(CARD))  # Here, since it may be undone between two polls.
        return reply

    lobby._serve = held_back
    await doomed.patch("e1", cards=[{"uid": CARD}], wait=0)
    await eventually(lambda: lobby._serve is serve)
    await doomed.stop()
    await site.start()
    assert (await site.patch("e1", cards=[])).status == 200
    landed.set()
    assert await eventually(lambda: opened) == [True]
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))
