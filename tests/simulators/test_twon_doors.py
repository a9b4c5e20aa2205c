"""The 2N simulator's switches, access points and ports, and its decisions on credentials."""

import asyncio
import time
from typing import Any

import pytest

from tests.simulators.test_twon_support import MIRA, NOBODY, Unit, running

ACCESS = {"card": ["c7e21b", "0A07012C"], "pin": "0480", "code": ["11", "22"], "licensePlates": "AB1,KX482TR"}
DISABLED = {"accessPoints": [{"enabled": False}, {"enabled": False}]}
CARD = {"uid": "04C7E21B"}


async def enrol(unit: Unit, **access: Any) -> None:
    (reply,) = await unit.write("create", {"uuid": MIRA, "name": "Mira", "access": ACCESS | access})
    assert "errors" not in reply


async def act(unit: Unit, switch: int, action: str, **more: Any) -> Any:
    """Send a command that succeeds, and give the status after it."""
    assert await unit.call("switch/ctrl", "POST", data={"switch": switch, "action": action, **more}) == {
        "success": True
    }
    return (await unit.result(f"switch/status?switch={switch}"))["switches"][0]


async def test_factory_switches() -> None:
    async with running() as unit:
        assert (await unit.result("switch/caps"))["switches"] == [
            {"switch": 1, "enabled": True, "mode": "monostable", "switchOnDuration": 5, "type": "normal"},
            {"switch": 2, "enabled": True, "mode": "bistable", "type": "normal"},
            {"switch": 3, "enabled": False},
            {"switch": 4, "enabled": False},
        ]
        assert await unit.error("switch/ctrl?switch=3&action=lock") == (14, None)
        assert await (await unit.send("GET", "switch/ctrl?switch=1&action=on&response=OK")).text() == "OK"


async def test_a_monostable_switch_drops_by_itself() -> None:
    async with running() as unit:
        await unit.control("switch", switch=3, enabled=True, on_seconds=0.1)
        channel = await unit.subscribe("filter=SwitchStateChanged")
        started = time.monotonic()
        await act(unit, 3, "trigger")
        events = await unit.pull(channel)
        events += await unit.pull(channel, timeout=2) if len(events) == 1 else []
        assert [event["params"]["state"] for event in events] == [True, False]
        assert time.monotonic() - started >= 0.1
        assert not unit.sim.dump()["switches"][2]["active"]


async def test_a_second_trigger_counts_and_undoes_a_bistable_switch() -> None:
    async with running() as unit:
        assert [(await act(unit, n, "trigger"))["active"] for n in (1, 1, 2, 2)] == [True, True, True, False]
        assert [switch["activations"] for switch in unit.sim.dump()["switches"]] == [2, 1, 0, 0]


async def test_a_hold_ends_at_its_timeout() -> None:
    async with running() as unit:
        status = await act(unit, 1, "hold", timeout=1)
        assert status == {"switch": 1, "active": True, "locked": False, "held": True, "holdTimeout": 1}
        assert await unit.error("switch/ctrl?switch=1&action=off") == (14, None)
        assert await unit.error("switch/ctrl?switch=1&action=hold&timeout=0") == (12, "timeout")
        await asyncio.sleep(1.05)
        assert not unit.sim.dump()["ports"]["relay1"]
        status = (await unit.result("switch/status"))["switches"][0]
        assert status == {"switch": 1, "active": False, "locked": False, "held": False}


async def test_lock_beats_hold_and_outlives_a_reboot() -> None:
    async with running() as unit:
        await act(unit, 1, "lock")
        assert await unit.error("switch/ctrl?switch=1&action=on") == (14, None)
        assert await act(unit, 1, "hold") == {"switch": 1, "active": False, "locked": True, "held": True}
        await unit.control("reboot")
        assert (await unit.result("switch/status"))["switches"][0]["locked"]
        assert not (await act(unit, 1, "unlock"))["active"]
        assert unit.sim.dump()["switches"][0]["activations"] == 0
        assert [(await act(unit, 1, action))["active"] for action in ("hold", "release")] == [True, False]


async def test_ports() -> None:
    async with running() as unit:
        await unit.control("input", port="input1", state=True)
        await unit.result("io/ctrl?port=relay1&action=on")
        assert '{"port":"input1","state":1}' in await (await unit.send("GET", "io/status")).text()
        assert await unit.result("io/status?port=relay1") == {"ports": [{"port": "relay1", "state": 1}]}
        assert await unit.error("io/ctrl?port=input1&action=on") == (12, "port")


@pytest.mark.parametrize(
    ("credential", "granted"),
    [
        ({"card": CARD}, True),
        ({"card": {"uid": "07012c"}}, True),
        ({"card": {"uid": "0B07012C"}}, False),
        ({"card": {"uid": "7E21B"}}, False),
        ({"card": {"format": "wiegand26", "facility": 7, "number": 300}}, True),
        ({"card": {"format": "wiegand34", "number": 0x0A07012C}}, False),
        ({"pin": "0480"}, True),
        ({"pin": "480"}, False),
        ({"pin": ""}, False),
        ({"pin": "22"}, False),
        ({"pin": "22", "door": 2}, True),
        ({"pin": "0480", "door": 3}, False),
        ({"plate": "kx 482-tr"}, True),
        ({"plate": "KX482"}, False),
        ({"plate": ""}, False),
    ],
)
async def test_credentials(credential: dict[str, Any], granted: bool) -> None:
    async with running() as unit:
        await enrol(unit)
        assert await unit.present(**credential) is granted
        assert unit.sim.dump()["switches"][credential.get("door", 1) - 1]["active"] is granted


async def test_one_entry_logs_several_events() -> None:
    async with running() as unit:
        await enrol(unit)
        channel = await unit.subscribe()
        await unit.present(pin="0480")
        await unit.present(card={"uid": "FFFFFF"})
        shared, uuid = {"ap": 0, "session": 1}, MIRA.lower()
        assert [(event["event"], event["params"]) for event in await unit.pull(channel)] == [
            ("CodeEntered", shared | {"direction": "in", "code": "0480", "type": "user", "uuid": uuid, "valid": True}),
            ("UserAuthenticated", shared | {"name": "Mira", "uuid": uuid}),
            ("SwitchStateChanged", shared | {"switch": 1, "state": True, "originator": "ap"}),
            ("OutputChanged", {"port": "relay1", "state": True}),
            (
                "CardEntered",
                {"ap": 0, "session": 2, "direction": "in", "reader": "ext2", "uid": "FFFFFF", "valid": False},
            ),
        ]


@pytest.mark.parametrize(
    ("access", "command", "reason"),
    [
        ({"validTo": "100"}, "system/status", "invalidTime"),
        ({"validFrom": "2147483647"}, "system/status", "invalidTime"),
        (DISABLED, "system/status", "invalidProfile"),
        ({}, "accesspoint/blocking/ctrl?id=0&action=on", "apLocked"),
        ({}, "switch/ctrl?switch=1&action=lock", "switchDisabled"),
    ],
)
async def test_a_valid_card_can_still_be_rejected(access: dict[str, Any], command: str, reason: str) -> None:
    async with running() as unit:
        await enrol(unit, **access)
        await unit.result(command)
        channel = await unit.subscribe()
        assert not await unit.present(card=CARD)
        entered, rejected = await unit.pull(channel)
        assert entered["params"]["valid"]
        assert (rejected["event"], rejected["params"]["reason"]) == ("UserRejected", reason)


async def test_validity_follows_the_devices_clock_and_an_exception_passes_a_block() -> None:
    async with running() as unit:
        await enrol(unit, validTo=str(int(time.time()) + 600), accessException=True)
        await unit.result("accesspoint/blocking/ctrl?id=0&action=on")
        assert await unit.present(card=CARD)
        unit.sim.switches.clock_offset_seconds = 700
        assert not await unit.present(card=CARD)


@pytest.mark.parametrize("stops_codes", [False, True])
async def test_a_disabled_persons_switch_code(stops_codes: bool) -> None:
    async with running(disabling_stops_codes=stops_codes) as unit:
        await enrol(unit, **DISABLED)
        assert await unit.present(pin="11") is not stops_codes


@pytest.mark.parametrize("lockout", [False, True])
async def test_five_failures(lockout: bool) -> None:
    async with running(reader_lockout=lockout, lockout_seconds=0.2) as unit:
        await enrol(unit)
        for _ in range(5):
            await unit.present(pin="99")
        channel = await unit.subscribe("filter=AccessLimited")
        assert await unit.present(card=CARD) is not lockout
        if lockout:
            assert (await unit.pull(channel, timeout=2))[0]["params"]["state"] == "out"
            assert await unit.present(card=CARD)


async def test_the_next_pin_is_the_duress_code() -> None:
    async with running(silent_alarm=True) as unit:
        await enrol(unit)
        assert await unit.present(pin="0481")
        assert "SilentAlarm" in [event["event"] for event in unit.sim.dump()["events"]]


async def test_a_refused_grant_is_a_success() -> None:
    async def grant(point: int, user: str = MIRA) -> Any:
        return await unit.result(f"accesspoint/grantaccess?id={point}&user={user}")

    async with running() as unit:
        await enrol(unit, accessPoints=[{}, {"enabled": False}])
        assert await grant(0) == {"accessGranted": True}
        assert await grant(1) == {"accessGranted": False, "reason": "invalidAp"}
        assert (await grant(0, NOBODY))["reason"] == "invalidCredential"
        await unit.result("accesspoint/blocking/ctrl?id=0&action=on")
        assert (await grant(0))["reason"] == "accessBlocked"
        points = (await unit.result("accesspoint/blocking/status"))["accessPoints"]
        assert points == [{"id": 0, "blocked": True}, {"id": 1, "blocked": False}]
        assert unit.sim.dump()["switches"][0]["activations"] == 1
        unit.sim.switches.disabled_access_points = {1}
        assert await unit.error(f"accesspoint/grantaccess?id=1&user={MIRA}") == (18, None)


async def test_a_camera_posts_a_plate() -> None:
    async with running() as unit:
        await enrol(unit)
        await unit.result("lpr/licenseplate", "POST", json={"lprID": "1", "accessPoint": "0", "plateText": "AB1"})
        assert unit.sim.dump()["switches"][0]["active"]
