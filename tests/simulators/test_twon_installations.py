"""The 2N simulator as a site has it: display, calls, alarms, old firmware and proxies. The people are invented."""

import pytest

from tests.simulators.test_twon_support import MIRA, ODE, running, signed


def logged(unit, name, key):
    return [event["params"].get(key) for event in unit.sim.dump()["events"] if event["event"] == name]


async def test_omitted_keys_are_still_stored():
    async with running(omitted_keys={"access.pin", "access.accessPoints.enabled"}) as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "4812"}})
        for entry in (await unit.get(MIRA, fields=[]), *(await unit.query(fields=[]))["users"]):
            assert "pin" not in entry["access"]
            assert entry["access"]["accessPoints"] == [{"profiles": ""}] * 2
        assert "pin" in (await unit.result("dir/template"))["users"][0]["access"]
        assert await unit.present(pin="4812")
        unit.sim.switches.omitted_keys = {"users"}
        assert list(await unit.query()) == ["series"]


async def test_names_and_the_display():
    firm, hidden = {"name": "Nordic A/S"}, {"name": "Ode", "treepath": ""}
    callable_ones = [
        {"name": name, "treepath": path, "callPos": [{"peer": "5014"}]}
        for name, path in (("Mira", "/;/Floor 2/:1"), ("Ines", "/Floor 2/Desk"), ("Lev", "/Desk"))
    ]
    async with running() as unit:
        await unit.write("create", firm, hidden, *callable_ones)
        assert await unit.control("on-display") == {"names": ["Desk", "Mira", "Nordic A/S"]}
        await unit.control(
            "switches", displays_uncallable=False, refuses_name_characters=True, refuses_empty_treepath=True
        )
        assert unit.sim.on_display() == ["Desk", "Mira"]
        replies = await unit.write("create", firm, {"name": "<"}, {"name": ">"}, hidden)
        assert [reply["errors"][0]["field"] for reply in replies] == ["name", "name", "name", "treepath"]
    async with running("access-unit") as unit:
        await unit.write("create", firm)
        assert unit.sim.on_display() == []
        with pytest.raises(ValueError, match="makes no calls"):
            unit.sim.ring()


async def test_calls_need_their_privilege_and_switches_only_control():
    async with running(privileges={"call_monitoring", "switch_control"}) as unit:
        channel = await unit.subscribe("filter=CallStateChanged")
        await unit.control("ring", peer="5014/2")
        unit.sim.open_from_call()
        calls = [event["params"] for event in await unit.pull(channel)]
        assert [call["state"] for call in calls] == ["connecting", "ringing", "connected", "terminated"]
        assert {(call["session"], call["direction"], call["peer"]) for call in calls} == {(1, "outgoing", "5014")}
        assert await unit.result("switch/caps")
        unit.sim.switches.privileges = {"switch_monitoring"}
        unit.sim.open_from_call()
        assert logged(unit, "CallStateChanged", "direction")[4:] == ["incoming"] * 4
        assert await unit.pull(channel) == []
        assert await unit.error("switch/caps") == (10, None)


async def test_releases_without_a_credential_and_lasting_blocks():
    async def opened():
        results = []
        for name in ("open-from-call", "enter-shared-code", "press-exit-button"):
            results.append((await unit.control(name))["opened"])
            unit.sim.configure_switch(1, enabled=True)
        return results

    async with running() as unit:
        assert await opened() == [True, True, True]
        assert logged(unit, "SwitchStateChanged", "originator")[::2] == ["dtmf", "uni", "rex"]
        assert (logged(unit, "CodeEntered", "uuid"), logged(unit, "RexActivated", "ap")) == ([None], [1])
        await unit.control("tamper")
        unit.sim.tamper(False)
        assert logged(unit, "TamperSwitchActivated", "state") == ["in", "out"]
        for point in (0, 1):
            await unit.result(f"accesspoint/blocking/ctrl?id={point}&action=on")
        unit.sim.reset()
        assert await opened() == [True, True, False]
        unit.sim.switches.blocking_stops_releases = True
        assert await opened() == [False, False, False]
        await unit.control("replace")
        assert await opened() == [True, True, True]


@pytest.mark.parametrize("last", [False, True])
async def test_duress_wraps_round_and_covers_codes(last):
    async with running(silent_alarm=True, silent_alarm_logged_last=last) as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "9999", "code": ["4812"]}})
        assert await unit.present(pin="0000")
        names = [event["event"] for event in unit.sim.dump()["events"]]
        assert (names.index("SilentAlarm") > names.index("UserAuthenticated")) is last
        assert await unit.present(pin="4813")
        assert await unit.present(pin="9999")
        assert logged(unit, "SilentAlarm", "session") == [1, 2]


@pytest.mark.parametrize(
    ("mode", "rejects", "broken"),
    [("soft", False, [False, True]), ("hard", False, [False, True]), ("hard", True, [False])],
)
async def test_anti_passback(mode, rejects, broken):
    async with running(anti_passback=mode, hard_passback_logs_rejection=rejects) as unit:
        exempt = {"uuid": ODE, "access": {"pin": "2266", "accessException": True}}
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "4812"}}, exempt)
        assert [await unit.present(pin="4812") for _ in range(2)] == [True, mode == "soft"]
        assert unit.sim.dump()["switches"][0]["activations"] == 1 + (mode == "soft")
        assert logged(unit, "UserAuthenticated", "apbBroken") == broken
        assert logged(unit, "UserRejected", "reason") == ["invalidSequence"] * rejects
        unit.sim.switches.reader_access_point = 1
        assert [await unit.present(pin=pin) for pin in ("4812", "2266", "2266")] == [True] * 3


async def test_old_firmware():
    async with running(firmware="2.35.0.45.4") as unit:
        assert (await unit.result("system/info"))["swVersion"] == "2.35.0.45.4"
        assert await unit.result("dir/template")
        assert await unit.error(f"accesspoint/grantaccess?id=0&user={MIRA}") == (2, None)
        await unit.result("switch/ctrl?switch=1&action=hold&timeout=5")
        assert "holdTimeout" not in unit.sim.dump()["switches"][0]
        unit.sim.switches.firmware = "2.9.1"
        assert await unit.error("dir/template") == (2, None)


async def test_a_stripped_prefix_spoils_digest():
    path = "/lobby/api/system/status"
    async with running(stripped_prefix="/lobby") as unit:
        for uri, status in ((path, 401), ("/api/system/status", 200)):
            async with unit.http.get(path, headers=signed(await unit.challenge(path), "GET", uri)) as reply:
                assert reply.status == status
        for prefix, status in (("/lobby", 200), ("/other", 404)):
            async with unit.http.get(f"{prefix}/api/system/info") as reply:
                assert reply.status == status
