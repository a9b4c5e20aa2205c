"""What the three simulators share: late requests, faults chosen by body, and the `Date` header."""

import asyncio
import time
from email.utils import parsedate_to_datetime

import aiohttp
import pytest

from tests.simulators.test_genetec_support import HEADERS, connected
from tests.simulators.test_tribefire_client import PEOPLE, PERSON
from tests.simulators.test_twon_support import MIRA, ODE, running, signed


async def until(condition):
    async with asyncio.timeout(5):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def test_a_late_2n_write_lands_after_its_nonce_and_its_sender_are_gone():
    async with running() as unit:
        unit.sim.inject("late", answer="cut", match="dir/create")
        with pytest.raises(aiohttp.ClientError):
            await unit.write("create", {"uuid": MIRA, "access": {"pin": "4812"}})
        assert unit.sim.in_flight
        assert not await unit.present(pin="4812")
        unit.sim.expire()
        await unit.control("land")
        assert unit.sim.in_flight == 0
        assert await unit.present(pin="4812")


async def test_a_request_refused_on_arrival_is_answered_and_spares_the_late_fault():
    async with running() as unit:
        unit.sim.inject("late", answer="504", count=1)
        path, body = "/api/dir/create", {"users": [{"uuid": MIRA}]}
        wrong = signed(await unit.challenge(path, "PUT"), "PUT", path, password="wrong")
        async with unit.http.put(path, json=body, headers=wrong) as reply:
            assert (reply.status, unit.sim.in_flight) == (401, 0)
        reply = await unit.send("PUT", "dir/create", json=body)
        assert (reply.status, reply.content_type) == (504, "text/html")
        async with unit.http.get("/_sim/land") as reply:
            assert await reply.json() == {"in_flight": 1}


async def test_an_unanswered_request_holds_up_no_other_and_overwrites_a_newer_one():
    async with connected(serial=True) as sdk:
        person = await sdk.create("Cardholder")
        sdk.sim.inject("late", answer="timeout", count=1)
        first = asyncio.create_task(sdk.post(f"entity={person},FirstName=Old"))
        await until(lambda: sdk.sim.in_flight)
        await sdk.post(f"entity={person},FirstName=New")
        assert not first.done()
        first.cancel()
        assert await sdk.read(person, "FirstName") == "New"
        await sdk.sim.land()
        assert await sdk.read(person, "FirstName") == "Old"


async def test_late_requests_land_in_order_whatever_became_of_the_session_and_the_store(tf):
    backup = tf.sim.snapshot()
    tf.sim.inject("late", answer="504")
    assert [await tf.status("POST", PEOPLE, {"name": name}) for name in "ab"] == [504, 504]
    assert (tf.sim.in_flight, tf.sim.records(PERSON)) == (2, [])
    tf.sim.expire()
    tf.sim.restore(backup)
    await tf.sim.stop()
    await tf.sim.land()
    assert [person["name"] for person in tf.sim.records(PERSON)] == ["a", "b"]


async def test_a_late_request_with_a_latency_lands_by_itself(tf):
    tf.sim.inject("late", answer="504", latency_ms=20)
    assert await tf.status("POST", PEOPLE, {"name": "Mira"}) == 504
    await until(lambda: not tf.sim.in_flight)
    assert [person["name"] for person in tf.sim.records(PERSON)] == ["Mira"]


async def test_a_fault_chosen_by_body():
    async with running() as unit:
        unit.sim.inject("error", match_body=MIRA, status=500)
        replies = [await unit.send("PUT", "dir/create", json={"users": [{"uuid": uuid}]}) for uuid in (MIRA, ODE)]
        assert [reply.status for reply in replies] == [500, 200]
        assert [user["uuid"] for user in unit.sim.dump()["users"]] == [ODE]


@pytest.mark.parametrize("faulty", [False, True])
async def test_date_is_by_the_servers_own_clock(sdk, tf, faulty):
    for sim in (sdk.sim, tf.sim):
        sim.switches.clock_offset_seconds = -86400
        if faulty:
            sim.inject("error")
    for url in (sdk.sim.url, f"http://127.0.0.1:{sdk.sim.stream_port}/WebSdk/streaming", tf.sim.url + PEOPLE):
        async with sdk.http.get(url, headers=HEADERS) as reply:
            sent = parsedate_to_datetime(reply.headers["Date"]).timestamp()
        assert sent == pytest.approx(time.time() - 86400, abs=600)


async def test_a_2n_unit_shows_its_clock_in_its_status_and_sends_no_date():
    async with running(clock_offset_seconds=-86400) as unit:
        reply = await unit.send("GET", "system/status")
        assert "Date" not in reply.headers
        assert (await reply.json())["result"]["systemTime"] == pytest.approx(time.time() - 86400, abs=600)
