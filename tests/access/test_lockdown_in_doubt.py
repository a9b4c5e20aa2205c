"""A lockdown whose doors cannot be read, are renumbered, or stand open. It must not be called done."""

from dataclasses import replace

import pytest

from simulators.genetec import seed
from simulators.twon.api import functions
from tests.access.test_changes_behind_our_back import CARD, start
from tests.support.site import eventually


async def lockdown_rule(hq):
    (rule,) = [each for each in await hq.all_of("AccessRule", "Name") if each["Name"] == "Gateway lockdown"]
    return rule["Guid"]


async def is_over(site):
    return not (await site.get("/v1/lockdowns"))["items"]


async def test_a_renumbered_door_is_not_unlocked(site):
    _, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    for door in ("41", seed.FRONT_DOOR):
        assert (await site.post(f"/v1/doors/hq/{door}/unlock")).status == 423
    await site.lift("drill")
    assert (await site.post("/v1/doors/hq/41/unlock")).status == 200


@pytest.mark.parametrize("other", ["hq/41", "hq/*"])
async def test_a_renumbered_door_stays_shut_when_another_lockdown_of_it_ends(site, other):
    _, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    assert (await site.lock_down("other", other)).status == 200
    await site.lift("other")
    assert not hq.lets_in(CARD, door=41)
    assert (await site.get("/v1/lockdowns/drill"))["status"] == "applied"
    assert (await site.lift("drill")).status == 200
    assert hq.lets_in(CARD, door=41)


async def test_a_renumbered_door_that_stays_shut_is_not_reported_lifted(site):
    simulator, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    simulator.switches.may_write = False
    assert (await site.lift("drill")).status == 207
    assert not hq.lets_in(CARD, door=41)


async def test_a_number_that_a_door_had_in_an_earlier_lockdown_does_not_shut_it(site):
    _, hq = await start(site, "hq")
    await site.lock_down("all", "hq/*")
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    await site.lock_down("all", "hq/*")
    await hq.write(f"entity={seed.LOADING_DOCK},LogicalId=1")
    await site.lock_down("all", "hq/1")
    assert (hq.lets_in(CARD, door=1), hq.lets_in(CARD, door=41)) == (False, True)


@pytest.mark.parametrize("part", ["rule", "reader"])
async def test_a_block_that_can_no_longer_be_read_is_not_reported_lifted(site, part):
    simulator, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    hidden = await lockdown_rule(hq) if part == "rule" else simulator.reader(1)
    simulator.hide(hidden)
    await site.restart()
    assert (await site.lift("drill")).status == 207
    assert not hq.lets_in(CARD, door=1)
    simulator.hide(hidden, False)
    await eventually(lambda: is_over(site))
    assert hq.lets_in(CARD, door=1)


async def test_a_reader_that_can_no_longer_be_read_is_not_reported_shut(site):
    simulator, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    rule = await lockdown_rule(hq)
    simulator.hide(simulator.reader(1))
    await hq.write(f"entity={seed.FRONT_DOOR},RemoveAccessRule({rule},In)")
    assert (await site.lock_down("drill", "hq/1")).status == 207
    assert hq.lets_in(CARD, door=1)
    assert (await site.lift("drill", force="true")).status == 200


async def test_an_only_reader_that_leads_out_is_left_alone(site):
    simulator, hq = await start(site, "hq")
    simulator.add_door("Stock room", 3, readers=("In",))
    simulator.attach_rule(seed.EMPLOYEES_RULE, doors=[3])
    simulator.add_area("Stock", swapped=[3])
    answer = await site.lock_down("drill", "hq/3")
    assert hq.lets_in(CARD, door=3)
    assert answer.status == 207 and "way out" in answer["doors"]["hq/3"]["error"]["message"]


async def test_a_unit_that_lists_no_access_points_is_not_reported_open(site, monkeypatch):
    _, lobby = await start(site, "lobby")
    await site.lock_down("drill", "lobby/1")
    with monkeypatch.context() as patch:
        real = functions.FUNCTIONS["accesspoint/blocking/status"]
        empty = replace(real, run=lambda *_: {"accessPoints": []})
        patch.setitem(functions.FUNCTIONS, "accesspoint/blocking/status", empty)
        assert (await site.lift("drill")).status != 200
    await eventually(lambda: is_over(site))
    assert lobby.lets_in(CARD)


async def test_a_switch_that_does_not_answer_may_be_held_open(site):
    simulator, _ = await start(site, "lobby")
    await site.post("/v1/doors/lobby/1/unlock", {"seconds": 200})
    simulator.inject("error", match="switch/")
    assert (await site.lock_down("drill", "lobby/1")).status == 202
    assert simulator.dump()["switches"][0]["active"]
    simulator.faults.clear()
    await eventually(lambda: not simulator.dump()["switches"][0]["active"])


@pytest.mark.parametrize(("doors", "stays_open"), [("*", False), ("lobby/2", False), ("lobby/1", True)])
async def test_a_timed_unlock_of_a_second_switch_ends_if_that_is_named(site, doors, stays_open):
    simulator, _ = await start(site, "lobby")
    assert (await site.post("/v1/doors/lobby/2/unlock", {"seconds": 200})).status == 200
    await site.lock_down("drill", doors)
    assert simulator.dump()["switches"][1]["active"] == stays_open


async def test_a_second_switch_that_stands_on_is_named(site):
    simulator, lobby = await start(site, "lobby")
    await lobby.call("GET", "switch/ctrl?switch=2&action=on")
    answer = await site.lock_down("drill", "*")
    assert any("switch 2" in each for each in answer["doors"]["lobby/1"]["warnings"])
    assert simulator.dump()["switches"][1]["active"]
