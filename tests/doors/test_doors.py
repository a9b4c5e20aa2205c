"""Unlocking, judged by what the simulated door does."""

import asyncio

import pytest

from simulators.genetec import seed
from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

both = pytest.mark.parametrize("target", ["hq", "lobby"])


def door(simulator, number=1):
    """How often it has opened, and whether it is unlocked now."""
    state = simulator.dump()
    if "doors" in state:
        found = next(door for door in state["doors"] if door["LogicalId"] == number)
        return found["openings"], found["unlocked"]
    return state["switches"][number - 1]["activations"], state["switches"][number - 1]["active"]


@both
async def test_a_pulse_opens_once_and_is_logged(site, system, target):
    answer = await site.post(f"/v1/doors/{target}/1/unlock")
    assert answer.body == {"status": {"hq": "accepted", "lobby": "confirmed"}[target]}
    assert (door(system.simulator), door(system.simulator, 2)) == ((1, True), (0, False))
    (event,) = await site.events(type="door.unlock_requested")
    (shown,) = [each for each in (await site.get("/v1/doors"))["items"] if each["id"] == event["door"]]
    assert (event["actor"], event["data"]["outcome"], shown["locked"]) == ("admin", answer["status"], False)


@both
async def test_a_timed_unlock_ends_without_the_gateway_and_relock_ends_it_sooner(site, system, target):
    await site.post(f"/v1/doors/{target}/2/unlock", {"seconds": 100})
    assert door(system.simulator, 2)[1]
    assert (await site.post(f"/v1/doors/{target}/2/relock")).status == 200
    assert not door(system.simulator, 2)[1]
    assert (await site.post(f"/v1/doors/{target}/2/unlock", {"seconds": 301})).status == 422
    await site.post(f"/v1/doors/{target}/2/unlock", {"seconds": 1})
    assert door(system.simulator, 2)[1]
    await site.stop()
    await eventually(lambda: not door(system.simulator, 2)[1], seconds=4)


async def test_a_timed_unlock_goes_by_the_servers_clock(site):
    hq = await site.add("hq")
    hq.switches.clock_offset_seconds = -3600
    await site.start()
    await site.post("/v1/doors/hq/1/unlock", {"seconds": 60})
    assert door(hq)[1]


async def test_a_bistable_switch_is_never_left_open_or_toggled_shut(site):
    lobby = await site.add("lobby")
    await site.start()
    for _ in range(2):
        await site.post("/v1/doors/lobby/2/unlock")
        assert lobby.dump()["switches"][1]["active"] and lobby.dump()["switches"][1]["holdTimeout"] <= 5


@pytest.mark.parametrize("body", [{}, {"seconds": 60}])
async def test_a_locked_switch_is_a_refusal_and_does_not_open_later(site, body):
    lobby = await site.add("lobby")
    await site.start()
    lobby.configure_switch(1, locked=True)
    assert (await site.post("/v1/doors/lobby/1/unlock", body)).status == 502
    lobby.configure_switch(1, locked=False)
    assert door(lobby) == (0, False)


async def test_offline_and_unknown_doors(site):
    hq = await site.add("hq")
    await site.add("lobby")
    await site.add("records")
    await site.start()
    hq.set_door_online(1, False)
    paths = ("hq/1", f"hq/{seed.EMPLOYEES}", "hq/99", "hq/x),y(", "lobby/3", "records/1", "nowhere/1")
    assert [(await site.post(f"/v1/doors/{path}/unlock")).status for path in paths] == [503] + [404] * 6
    assert hq.writes == 0 and len(await site.events(type="door.unlock_requested")) == len(paths)


@both
@pytest.mark.parametrize("outage", ["stop", "down"])
async def test_a_target_that_is_down_is_reported_and_does_not_open_later(site, system, target, outage):
    await site.post(f"/v1/doors/{target}/2/unlock")
    await system.simulator.stop() if outage == "stop" else system.simulator.inject("down")
    assert (await site.post(f"/v1/doors/{target}/1/unlock")).status == 503
    await site.until(target, state="down")
    await system.simulator.start() if outage == "stop" else system.simulator.faults.clear()
    await site.until(target, state="up")
    assert door(system.simulator) == (0, False)


@both
@pytest.mark.parametrize("fault", ["drop_reply", "garbage"])
async def test_an_unanswered_unlock_is_unknown_and_not_resent(site, system, target, fault):
    system.simulator.inject(fault, writes_only=True, count=1)
    for _ in range(2):
        answer = await site.post(f"/v1/doors/{target}/1/unlock", headers={"Idempotency-Key": "k"})
        assert (answer.status, answer["code"], door(system.simulator)[0]) == (504, "unknown_outcome", 1)


@both
async def test_an_unlock_does_not_wait_behind_deliveries(site, system, target):
    system.simulator.inject("hang", writes_only=True, match="entity" if target == "hq" else "dir/")
    await site.batch(staff(500), wait=0)
    await eventually(lambda: system.simulator.writes)
    assert (await site.post(f"/v1/doors/{target}/1/unlock")).status == 200
    assert (await site.targets())[target]["counts"]["applied"] == 0
    system.simulator.faults.clear()


@both
async def test_many_unlocks_at_once(site, system, target):
    answers = await asyncio.gather(*(site.post(f"/v1/doors/{target}/1/unlock") for _ in range(15)))
    assert ({answer.status for answer in answers}, door(system.simulator)[0]) == ({200}, 15)


async def test_confinement_and_the_rate_limit_hold_under_either_name_of_a_door(site):
    hq = await site.add("hq")
    lobby = await site.add("lobby")
    key = site.add_key("system", "doors:read", "doors:unlock", doors=["hq/1"])
    reader = site.add_key("reader", "doors:read")
    site.config["doors"] = {"unlocks_per_minute": 2}
    await site.start()
    paths = ("hq/2", "hq/99", "lobby/1", "hq/1", f"hq/{seed.FRONT_DOOR}", "hq/01", "hq/1")
    answers = [await site.post(f"/v1/doors/{path}/unlock", key=key) for path in paths]
    assert [answer.status for answer in answers] == [403, 403, 403, 200, 200, 429, 429]
    assert 0 < int(answers[-1].headers["Retry-After"]) <= 60
    assert (await site.post("/v1/doors/hq/1/unlock", key=reader)).status == 403
    assert (await site.post("/v1/doors/hq/1/unlock")).status == 200
    assert (door(hq)[0], door(hq, 2)[0], door(lobby)[0]) == (3, 0, 0)
    assert [each["name"] for each in (await site.get("/v1/doors", key=key))["items"]] == ["Front door"]
    logged = [(event["actor"], event["data"]["outcome"]) for event in await site.events(type="door.unlock_requested")]
    assert logged[2:] == [
        ("system", o) for o in ("forbidden", "accepted", "accepted", "rate_limited", "rate_limited")
    ] + [("reader", "forbidden"), ("admin", "accepted")]


async def test_a_dead_target_does_not_fail_the_list(site):
    hq = await site.add("hq")
    lobby = await site.add("lobby", door_names={1: "Lobby"}, door_inputs={1: "input1"})
    await site.start()
    lobby.set_input("input1", True)
    await site.get("/v1/doors")
    await hq.stop()
    answer = await site.get("/v1/doors")
    assert [(d["name"], d["online"], d["locked"], d["open"]) for d in answer["items"]] == [
        ("Front door", False, None, None),
        ("Loading dock", False, None, None),
        ("Lobby", True, True, True),
        ("Switch 2", True, True, None),
    ]
    assert answer["errors"]["hq"]["code"] == "unreachable"


async def test_a_genetec_lockdown_is_neither_lifted_nor_replaced(site):
    hq = await site.add("hq")
    await site.start()
    await site.systems["hq"].write(
        f"entity={seed.FRONT_DOOR},SetAutoUnlockOverride(false,2020-01-01T00:00:00Z,2040-01-01T00:00:00Z)"
    )
    hq.reset_counters()
    assert (await site.post("/v1/doors/hq/1/unlock", {"seconds": 1})).status == 502
    assert ((await site.post("/v1/doors/hq/1/relock")).status, hq.writes) == (200, 0)


async def test_no_hold_is_sent_to_a_switch_that_may_be_locked(site):
    lobby = await site.add("lobby")
    await site.start()
    lobby.inject("garbage", match="switch/status")
    assert ((await site.post("/v1/doors/lobby/1/unlock", {"seconds": 60})).status, lobby.writes) == (502, 0)


async def test_a_missing_privilege_for_inputs_stops_neither_the_list_nor_an_unlock(site):
    lobby = await site.add("lobby", alternate=True, door_inputs={1: "input1"})
    lobby.switches.privileges = [name for name in lobby.switches.privileges if not name.startswith("io")]
    await site.start()
    for _ in range(2):
        assert (await site.get("/v1/doors"))["items"][0]["open"] is None
    assert (await site.post("/v1/doors/lobby/1/unlock")).status == 200
