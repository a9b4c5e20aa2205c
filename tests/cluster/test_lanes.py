"""On PostgreSQL, a target's work waits neither for callers nor for other targets."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from gateway.model.events import Event
from gateway.store import deliveries, event_log
from tests.cluster.test_nodes import CARD, duties
from tests.doors.test_event_log import frames, stream
from tests.support.site import eventually, staff


@pytest.fixture
async def site(site, postgresql):
    site.config["database"] = postgresql.new_database()
    return site


@asynccontextmanager
async def stalled(site, first=None, target=None):
    """A job of the gateway's that does `first`, and then does not get to its commit."""
    has_begun, may_end = asyncio.Event(), asyncio.Event()

    async def job(transaction):
        if first:
            await first(transaction.connection)
        has_begun.set()
        while not may_end.is_set():  # The server ends a transaction that falls silent.
            await event_log.last_id(transaction.connection)
            await asyncio.sleep(0.05)

    writing = asyncio.create_task(site.server.gateway.database.write(job, target=target))
    await has_begun.wait()
    try:
        yield
    finally:
        may_end.set()
        await writing


async def count_is(site, target, status, count):
    return (await site.targets())[target]["counts"][status] == count


async def test_deliveries_and_door_events_go_on_while_a_caller_has_the_write_lock(site):
    lobby = await site.add("lobby", events=True, batch_size=10)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    lobby.inject("latency", latency_ms=500, writes_only=True)
    await site.batch(staff(100), wait=0)
    async with stalled(site):
        assert not await count_is(site, "lobby", "applied", 101)
        lobby.faults.clear()
        assert site.systems["lobby"].lets_in(CARD)
        await eventually(lambda: count_is(site, "lobby", "applied", 101))
        assert [event["person"] for event in await site.events(1, type="access.granted")] == ["e1"]
        assert len(await site.systems["lobby"].people()) == 101


async def test_callers_and_other_targets_go_on_while_one_targets_job_stalls(site):
    await site.add("a", "2n")
    await site.add("b", "2n")
    await site.start()
    await site.group("only-b", "b")
    await site.put("e1")
    async with stalled(site, lambda connection: deliveries.of_people(connection, ["e1"], "a"), target="a"):
        assert (await site.put("e2", groups=["only-b"], cards=[{"uid": CARD}])).status == 200
        assert site.systems["b"].lets_in(CARD)
        assert (await site.patch("e2", cards=[])).status == 200
        assert not site.systems["b"].lets_in(CARD)


async def test_a_revocation_waits_for_a_job_that_has_the_persons_delivery(site):
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    async with stalled(site, lambda connection: deliveries.of_people(connection, ["e1"], "lobby"), target="lobby"):
        revoking = asyncio.create_task(site.patch("e1", cards=[]))
        await asyncio.sleep(0.3)
        assert (await site.get("/v1/people/e1"))["cards"]
    assert (await revoking).status == 200
    assert not site.systems["lobby"].lets_in(CARD)


async def test_a_cursor_does_not_pass_an_event_that_is_yet_to_be_committed(site):
    await site.add("lobby")
    await site.start()
    cursor = (await site.events(1))[-1]["id"]
    slow = Event("door.opened", "other", "1")
    async with stalled(site, lambda connection: event_log.append(connection, [slow]), target="other"):
        await site.put("e1")
        assert await site.events(after=cursor) == []
        assert (await site.events(order="desc"))[0]["id"] == cursor
    assert [event["type"] for event in await site.events(after=cursor)] == ["door.opened", "person.updated"]


@pytest.mark.parametrize("how", ["pages", "stream"])
async def test_a_reader_skips_nothing_when_a_late_writer_holds_the_log_back_again(site, monkeypatch, how):
    """A writer reads the highest id a moment before it takes its lock, so the bound can fall."""
    await site.start()
    cursor = (await site.events(1))[-1]["id"]
    await site.put("e1")
    bounds = iter([cursor + 1, cursor])

    async def falling(connection, complete_through=event_log.complete_through):
        return next(bounds, None) or await complete_through(connection)

    monkeypatch.setattr(event_log, "complete_through", falling)
    if how == "pages":
        first = await site.get("/v1/events", after=cursor)
        seen = first["items"] + await site.events(after=first["next_cursor"] or cursor)
    else:
        async with stream(site, f"?after={cursor}") as response:
            async with asyncio.timeout(5):
                seen = await frames(response, 1)
    assert [event["person"] for event in seen] == ["e1"]


async def test_a_writer_is_not_taken_for_one_more_node(site):
    site.config["log_level"] = "debug"
    for name in "abcdef":
        await site.add(name, "2n")
    await site.start()
    other = await site.process().start()
    await eventually(lambda: len(duties(other)) == 3)
    await asyncio.sleep(1.2)
    logged = len(other.log())
    async with stalled(site):
        await asyncio.sleep(2.2)  # Two heartbeats.
    assert not [line for line in other.log()[logged:] if line["event"] == "duty given up"]
