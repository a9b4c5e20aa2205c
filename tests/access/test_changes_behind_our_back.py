"""An operator changes or restores a target while doors are shut or people are callable."""

import pytest

from simulators.base import Presentation
from simulators.genetec import seed
from tests.support.site import eventually

CARD = "04C7E21B"
SHOWN = Presentation.model_validate({"card": {"uid": CARD}, "door": 1})


async def start(site, name):
    simulator = await site.add(name)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    return simulator, site.systems[name]


def refused_at(simulator):
    return [side for side in ("In", "Out") if not simulator.present(SHOWN, side=side)]


async def test_a_door_whose_way_in_is_unknown_is_not_reported_shut(site):
    simulator, _ = await start(site, "hq")
    simulator.hide(simulator.add_area("Yard", swapped=[1]))
    answer = await site.lock_down("drill", "hq/1")
    assert answer["doors"]["hq/1"]["status"] != "applied"
    assert "way out" in answer.text
    assert refused_at(simulator) == []


async def test_a_lockdown_follows_sides_that_are_swapped(site):
    simulator, _ = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    simulator.add_area("Yard", swapped=[1])
    assert (await site.lock_down("drill", "hq/1")).status == 200
    assert refused_at(simulator) == ["Out"]


async def test_a_renumbered_door_stays_shut_until_the_lockdown_ends(site):
    _, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    await site.lock_down("other", "hq/2")
    assert not hq.lets_in(CARD, door=41)
    await site.lift("drill")
    assert hq.lets_in(CARD, door=41)


async def test_a_shut_door_that_cannot_be_read_is_not_reported_open(site):
    simulator, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/*")
    simulator.hide(seed.FRONT_DOOR)
    assert (await site.lift("drill")).status == 207
    assert not hq.lets_in(CARD, door=1)


async def test_a_lockdown_ends_though_the_search_has_not_found_its_rule(site):
    simulator, hq = await start(site, "hq")
    simulator.switches.search_lag_seconds = 30
    assert (await site.lock_down("drill", "hq/1")).status == 200
    await site.restart()
    await site.lift("drill")
    assert hq.lets_in(CARD, door=1)


async def test_a_lockdown_ends_though_its_rule_has_lost_its_mark(site):
    _, hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    (rule,) = [each for each in await hq.all_of("AccessRule", "Name") if each["Name"] == "Gateway lockdown"]
    await hq.write(f"entity={rule['Guid']},Description=Drill,Name=Drill")
    await site.restart()
    await site.lift("drill")
    assert hq.lets_in(CARD, door=1)


async def test_someone_made_exempt_during_a_lockdown_is_listed(site):
    _, lobby = await start(site, "lobby")
    await site.lock_down("drill", "lobby/1")
    await lobby.update((await lobby.only()).id, access={"accessException": True})

    async def is_listed():
        return bool((await site.get("/v1/lockdowns"))["items"][0]["exempt"])

    await eventually(is_listed)
    assert lobby.lets_in(CARD)


async def test_a_number_that_a_restored_unit_brings_back_is_taken_off(site):
    simulator, lobby = await start(site, "lobby")
    await site.group("tenants", {"target": "lobby", "call": True})
    await site.patch("mira", groups=["tenants"], call_numbers=["5014"])
    backup = simulator.snapshot()
    await site.group("tenants", "lobby")
    simulator.restore(backup)
    await site.reconcile("lobby")
    assert not any(slot.get("peer") for slot in (await lobby.only()).raw["callPos"])


async def test_a_lockdown_ends_though_the_unit_has_another_door_switch(site):
    _, lobby = await start(site, "lobby")
    await site.lock_down("drill", "lobby/1")
    site.config["targets"]["lobby"]["door_switch"] = 2
    await site.reload()
    await site.lift("drill")
    assert not (await lobby.call("GET", "accesspoint/blocking/status"))["accessPoints"][0]["blocked"]


async def test_a_grant_and_the_map_go_by_the_way_in_of_a_door_whose_sides_are_swapped(site):
    simulator, _ = await start(site, "hq")
    await site.group("staff", {"target": "hq", "doors": ["1"]})
    assert refused_at(simulator) == ["Out"]
    simulator.add_area("Yard", swapped=[1])
    await site.reconcile("hq")
    assert refused_at(simulator) == ["In"]
    listed = await site.get("/v1/doors/hq/1/access", fresh="true")
    assert [each["person"] for each in listed["items"]] == ["mira"]


@pytest.mark.parametrize("at_once", [True, False])
async def test_a_grant_does_not_follow_its_number_to_another_door(site, at_once):
    simulator, hq = await start(site, "hq")
    simulator.add_door("Lab", 3)
    await site.group("staff", {"target": "hq", "doors": ["1", "3"]})
    await hq.write(f"entity={seed.FRONT_DOOR},LogicalId=41")
    if not at_once:
        await site.reconcile("hq")
    await hq.write(f"entity={seed.LOADING_DOCK},LogicalId=1")
    await site.restart()
    await site.reconcile("hq")
    assert (hq.lets_in(CARD, door=1), hq.lets_in(CARD, door=3)) == (False, True)
    await site.settled()
    assert "other doors" in (await site.sync("mira"))["targets"]["hq"]["error"]["message"]

    await site.group("staff", {"target": "hq", "doors": [seed.LOADING_DOCK, "3"]})
    assert hq.lets_in(CARD, door=1)
