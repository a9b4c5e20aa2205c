"""Telling 2N units apart, and ringing their entries. The people are invented."""

import asyncio
import sys

import aiohttp
import pytest

from simulators.twon import TwoNSimulator
from tests.simulators.test_twon_support import MIRA, NOBODY, ODE, running


async def nameplate(url):
    async with aiohttp.ClientSession() as http, http.get(f"{url}/api/system/info") as reply:
        info = (await reply.json())["result"]
    return info["serialNumber"], info["macAddr"]


async def test_serial_numbers_differ_within_a_process_and_between_processes():
    assert len({TwoNSimulator().serial_number for _ in range(200)}) == 200
    code = "from simulators.twon import TwoNSimulator; print(TwoNSimulator().serial_number)"
    children = [await asyncio.create_subprocess_exec(sys.executable, "-c", code, stdout=-1) for _ in range(2)]
    first, second = [(await child.communicate())[0] for child in children]
    assert first != second


async def test_the_nameplate_outlasts_reset_restore_and_reboot():
    async with TwoNSimulator(serial_number="54-9001-0042") as sim:
        before = await nameplate(sim.url)
        sim.reset()
        sim.restore(sim.snapshot())
        sim.reboot()
        assert await nameplate(sim.url) == before
        assert before[0] == "54-9001-0042"


async def test_a_replaced_unit_is_another_and_blank():
    async with running() as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "4812"}})
        before = (*await nameplate(unit.sim.url), (await unit.query())["series"])
        unit.sim.inject("late", answer="504", count=1)
        await unit.send("PUT", "dir/create", json={"users": [{"uuid": ODE}]})
        reader, writer = await asyncio.open_connection("127.0.0.1", unit.sim.port)
        writer.write(b"GET /api/system/info HTTP/1.1\r\nHost: unit\r\n\r\n")
        await reader.readuntil(b"}}")
        await unit.control("replace")
        async with asyncio.timeout(5):
            assert await reader.read() == b""
        writer.close()
        await unit.sim.land()
        listing = await unit.query()
        assert not listing.get("users")
        assert set(before).isdisjoint((*await nameplate(unit.sim.url), listing["series"]))
        assert not await unit.present(pin="4812")


async def test_two_units_swap_addresses():
    async with TwoNSimulator() as one, TwoNSimulator() as other:
        urls, ports = (one.url, other.url), (one.port, other.port)
        before = [await nameplate(url) for url in urls]
        await one.stop()
        await other.stop()
        await one.start(ports[1])
        await other.start(ports[0])
        assert [await nameplate(url) for url in urls] == before[::-1] != before


async def test_who_can_be_called():
    async with running() as unit:

        async def callable_ones():
            return [u for u in (MIRA, ODE, NOBODY) if (await unit.control("can-be-called", uuid=u))["can_be_called"]]

        shut_out = {"validTo": "1000", "accessPoints": [{"enabled": False}] * 2}
        await unit.write("create", {"uuid": MIRA, "deputy": ODE, "access": shut_out})
        await unit.write("create", {"uuid": ODE, "deputy": MIRA.lower(), "virtNumber": "214"})
        assert await callable_ones() == []
        await unit.write("update", {"uuid": MIRA, "callPos": [{}, {}, {"peer": "5014"}]})
        assert await callable_ones() == [MIRA, ODE]
        await unit.write("update", {"uuid": MIRA, "callPos": [{"peer": ""}] * 3})
        assert await callable_ones() == []
        await unit.write("update", {"uuid": MIRA, "callPos": [{"peer": "5014"}]})
        await unit.write("delete", {"uuid": MIRA})
        assert await callable_ones() == []


@pytest.mark.parametrize("request_", [{}, {"fields": []}])
async def test_what_an_installer_set_reads_back_as_written(request_):
    calling = {
        "callPos": [{"peer": f"501{n}/2", "profiles": "P=0", "grouped": True, "ipEye": "pc.example"} for n in range(3)],
        "deputy": ODE,
        "virtNumber": "214",
        "buttons": "1,4",
        "photo": "/9j/4AAQ",
        "treepath": "",
    }
    access = {
        "code": ["1234", "", "0056", "78"],
        "fpt": "0#AAEC",
        "mobkey": "0123456789abcdef" * 2,
        "virtCard": "00AB12CD",
        "liftFloors": "F=1,2",
        "accessException": True,
    }
    async with running() as unit:
        await unit.write("create", {"uuid": MIRA, **calling, "access": access})
        entry = await unit.get(MIRA, **request_)
        assert {key: entry[key] for key in calling} == calling
        assert {key: entry["access"][key] for key in access} == access
