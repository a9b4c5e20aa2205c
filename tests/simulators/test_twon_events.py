"""The 2N simulator's event log."""

import asyncio
from typing import Any

import aiohttp
import pytest

from simulators.twon import TwoNSwitches
from tests.simulators.test_twon_support import running


def names(events: Any) -> list[str]:
    return [event["event"] for event in events]


async def test_a_long_poll_waits_for_an_event_of_any_name() -> None:
    async with running() as unit:
        pull = asyncio.create_task(unit.pull(await unit.subscribe(), timeout=20))
        await asyncio.sleep(0.03)
        assert not pull.done()
        logged = await unit.control("event", event="SomethingNew", params={"level": 3})
        assert await pull == [logged]
        assert logged.keys() == {"id", "hash", "tzShift", "utcTime", "upTime", "event", "params"}


async def test_a_pull_takes_128_and_each_channel_has_its_own_queue() -> None:
    async with running(max_pull_seconds=0.02) as unit:
        first, second = await unit.subscribe(), await unit.subscribe()
        for _ in range(130):
            unit.sim.log_event("RexActivated")
        assert [len(await unit.pull(channel, 20)) for channel in (first, first, first, second)] == [128, 2, 0, 128]


async def test_include_and_filter() -> None:
    async with running(history_size=3) as unit:
        for name in ("RexActivated", "DoorStateChanged"):
            unit.sim.log_event(name)
        await unit.write("create", {})
        for parameters, expected in {
            "include=new": [],
            "include=all": ["RexActivated", "DoorStateChanged"],
            "include=-60&filter=DirectoryChanged,RexActivated,Nonsense": ["RexActivated", "DirectoryChanged"],
        }.items():
            assert names(await unit.pull(await unit.subscribe(parameters))) == expected
        assert await unit.error("log/subscribe?include=60") == (12, "include")
        assert await unit.error("log/subscribe?duration=3601") == (12, "duration")
        unit.sim.switches.unknown_filter_names = "refuse"
        assert await unit.error("log/subscribe?filter=Nonsense") == (12, "filter")


async def test_channels_and_replays_age_but_a_waiting_pull_keeps_its_channel() -> None:
    async with running(max_pull_seconds=1.05) as unit:
        idle, busy = await unit.subscribe("duration=1"), await unit.subscribe("duration=1")
        assert await unit.pull(busy, timeout=5) == []
        assert await unit.error(f"log/pull?id={idle}") == (12, "id")
        assert await unit.call(f"log/unsubscribe?id={busy}") == {"success": True}
        assert await unit.error(f"log/pull?id={busy}") == (12, "id")
        assert await unit.pull(await unit.subscribe("include=-1")) == []


async def test_events_beyond_the_accounts_privileges_vanish() -> None:
    async with running(privileges={"keypad_monitoring"}) as unit:
        channel = await unit.subscribe()
        for name in ("CardEntered", "CodeEntered", "SwitchStateChanged", "DoorStateChanged"):
            unit.sim.log_event(name)
        assert [(e["id"], e["event"]) for e in await unit.pull(channel)] == [
            (3, "CodeEntered"),
            (5, "DoorStateChanged"),
        ]


async def test_a_lost_reply_loses_its_events() -> None:
    async with running(auth="none") as unit:
        channel = await unit.subscribe()
        unit.sim.log_event("RexActivated")
        unit.sim.inject("drop_reply", count=1)
        with pytest.raises(aiohttp.ClientError):
            await unit.http.post("/api/log/pull", data={"id": channel})
        assert (await (await unit.http.get(f"/api/log/pull?id={channel}")).json())["result"] == {"events": []}


@pytest.mark.parametrize(("survives", "ids"), [(False, [1]), (True, [1, 2, 1])])
async def test_a_reboot(survives: bool, ids: list[int]) -> None:
    async with running(history_survives_reboot=survives, boot_uuid=True) as unit:
        unit.sim.log_event("RexActivated")
        channel = await unit.subscribe()
        uptime, boot = (await unit.result("system/status"))["upTime"], (await unit.result("system/info"))["bootUuid"]
        await unit.control("reboot")
        assert await unit.error(f"log/pull?id={channel}") == (12, "id")
        assert (await unit.result("system/status"))["upTime"] < uptime
        assert (await unit.result("system/info"))["bootUuid"] != boot
        events = await unit.pull(await unit.subscribe("include=all"))
        assert [event["id"] for event in events] == ids
        assert (events[-1]["event"], events[-1]["params"]) == ("DeviceState", {"state": "startup"})


async def test_a_reboot_cuts_a_waiting_pull() -> None:
    async with running(auth="none") as unit:
        parameters = {"id": await unit.subscribe(), "timeout": 20}
        pull = asyncio.ensure_future(unit.http.post("/api/log/pull", data=parameters))
        await asyncio.sleep(0.05)
        unit.sim.reboot()
        with pytest.raises(aiohttp.ClientError):
            await pull


async def test_the_other_reading_of_events() -> None:
    async with running(**TwoNSwitches.ALTERNATE) as unit:
        await unit.write("create", {"access": {"licensePlates": "AB1"}})
        channel = await unit.subscribe("filter=" + ",".join((await unit.result("log/caps"))["events"]))
        await unit.present(plate="AB1")
        await unit.present(pin="99")
        await unit.result("accesspoint/blocking/ctrl?id=0&action=on")
        events = await unit.pull(channel)
        assert names(events) == [
            *("LicensePlateRecognized", "UserAuthenticated", "SwitchStateChanged", "OutputChanged"),
            *("CodeEntered", "UserRejected", "ApLockStateChanged"),
        ]
        params = events[2]["params"]
        assert (params["ap"], params["session"], type(params["state"])) == ("0", "1", int)


def test_every_alternate_differs_from_its_default() -> None:
    default = TwoNSwitches()
    assert [name for name, value in TwoNSwitches.ALTERNATE.items() if getattr(default, name) == value] == []
