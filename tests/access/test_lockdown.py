"""Lockdown, judged at the simulators' doors."""

import time
from types import SimpleNamespace

import pytest

from gateway.delivery import warden
from simulators.base import Presentation
from simulators.genetec import seed
from tests.support.site import eventually

CARD = "04C7E21B"
SHOWN = Presentation.model_validate({"card": {"uid": CARD}, "door": 1})


@pytest.fixture
async def both(site, alternate):
    for name in ("hq", "lobby"):
        await site.add(name, alternate=alternate, timeout=1)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    return site


def opens(site):
    doors = [(name, door) for name, door in (("hq", 1), ("hq", 2), ("lobby", 1)) if name in site.systems]
    return [f"{name}/{door}" for name, door in doors if site.systems[name].lets_in(CARD, door=door)]


def statuses(answer):
    return {name: door["status"] for name, door in answer["doors"].items()}


async def test_entry_is_refused_the_way_out_is_free_and_overlapping_ones_end_apart(both):
    site = both
    await site.post("/v1/targets/lobby/pause")
    first = await site.lock_down("drill", "hq/1", "lobby/1")
    assert (first.status, statuses(first)) == (200, {"hq/1": "applied", "lobby/1": "applied"})
    assert opens(site) == ["hq/2"]
    assert site.simulators["hq"].present(SHOWN, side="Out") and site.simulators["lobby"].press_exit_button()
    for door in ("hq/1", f"hq/{seed.FRONT_DOOR}", "lobby/1"):
        assert (await site.post(f"/v1/doors/{door}/unlock")).status == 423
    assert await site.metric('gateway_lockdown_active{lockdown="drill"}') == 1

    assert (await site.lock_down("all", "*")).status == 200
    ended = await site.lift("drill")
    assert ended.status == 200 and ended["doors"]["hq/1"]["warnings"] == ["it stays in the lockdown all"]
    await site.restart()
    assert opens(site) == [] and (await site.post("/v1/doors/hq/2/unlock")).status == 423
    assert (await site.lift("all")).status == 200
    assert opens(site) == ["hq/1", "hq/2", "lobby/1"]
    assert (await site.get("/v1/lockdowns"))["items"] == []
    assert [e["type"] for e in await site.events(type="lockdown.*")] == ["lockdown.started"] * 2 + [
        "lockdown.ended"
    ] * 2


@pytest.mark.one_reading
async def test_a_target_that_is_down_is_pending_and_follows_when_it_returns(both):
    site = both
    for change, open_after in ((lambda: site.lock_down("drill", "*"), 0), (lambda: site.lift("drill"), 3)):
        for simulator in site.simulators.values():
            simulator.inject("down")
        answer = await change()
        assert answer.status == 202 and {*statuses(answer).values()} == {"pending"}
        assert await site.metric('gateway_lockdown_doors_unconfirmed{lockdown="drill"}') >= 2
        for simulator in site.simulators.values():
            simulator.faults.clear()
        await eventually(lambda: len(opens(site)) == open_after)  # noqa: B023


@pytest.mark.one_reading
async def test_it_is_put_back_if_someone_lifts_it_on_the_device(both):
    site = both
    await site.lock_down("drill", "*")
    await site.systems["lobby"].call("GET", "accesspoint/blocking/ctrl?id=0&action=off")
    (rule,) = [r for r in await site.systems["hq"].all_of("AccessRule", "Name") if r["Name"] == "Gateway lockdown"]
    await site.systems["hq"].write(f"entity={rule['Guid']},IsDenyingRule=false")
    await site.events(3, type="drift.found")
    await eventually(lambda: opens(site) == [])


async def test_a_block_that_was_there_stays_and_the_exempt_are_listed(site):
    simulator = await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await site.put("mira", cards=[{"uid": CARD}])
    await lobby.add("Fire Brigade", access={"card": ["04AAAA01", ""], "accessException": True})
    await lobby.call("GET", "accesspoint/blocking/ctrl?id=0&action=on")
    answer = await site.lock_down("drill", "lobby/*")
    assert [(each["name"], each["person"]) for each in answer["exempt"]] == [("Fire Brigade", None)]
    assert lobby.lets_in("04AAAA01")
    assert "stays blocked" in (await site.lift("drill"))["doors"]["lobby/1"]["warnings"][0]
    assert opens(site) == []
    await site.lock_down("drill", "lobby/1")
    await site.lift("drill", force="true")
    assert opens(site) == ["lobby/1"]

    await site.post("/v1/doors/lobby/1/unlock", {"seconds": 200})
    assert (await site.lock_down("drill", "lobby/1")).status == 200
    assert not simulator.dump()["switches"][0]["held"]


@pytest.mark.one_reading
async def test_a_door_that_is_not_secured_is_not_called_applied(both):
    site, hq = both, both.simulators["hq"]
    hq.add_door("Hatch", 3, readers=("Out",))
    hq.set_door_online(2, False)
    await site.systems["hq"].write(f"entity={seed.FRONT_DOOR},SetMaintenanceMode(true)")
    site.simulators["lobby"].refuse("accesspoint/blocking/ctrl", 18, count=1000)
    answer = await site.lock_down("drill", "hq/1", "hq/2", "hq/3", "hq/9", "lobby/1", "lobby/2")
    assert answer.status == 207
    assert statuses(answer) == dict.fromkeys(answer["doors"], "failed") | {"hq/2": "pending"}
    assert len(answer["doors"]) == 6
    assert (await site.lock_down("other", "hg/1")).status == 422


async def test_a_door_whose_sides_are_swapped_is_blocked_on_the_way_in(site):
    hq = await site.add("hq")
    hq.add_area("Building", swapped=[1])
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    await site.lock_down("drill", "hq/1")
    assert hq.present(SHOWN, side="In") and not hq.present(SHOWN, side="Out")


async def test_an_unanswered_block_that_lands_after_the_end_is_lifted(site):
    simulator = await site.add("lobby", timeout=1)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    simulator.inject("late", match="action=on", writes_only=True, answer="cut")
    assert (await site.lock_down("drill", "lobby/1")).status == 202
    assert (await site.lift("drill")).status == 202
    simulator.faults.clear()
    await simulator.land()

    async def is_over():
        return not (await site.get("/v1/lockdowns"))["items"]

    await eventually(is_over)
    assert opens(site) == ["lobby/1"]


async def test_a_block_that_lands_later_than_one_timeout_is_not_taken_for_an_installers(site, monkeypatch):
    monkeypatch.setattr("gateway.delivery.warden._TIMEOUTS_WATCHED", 60)  # However slow the machine is.
    simulator = await site.add("lobby", timeout=1)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    simulator.inject("late", match="action=on", writes_only=True, answer="cut", count=1)
    await site.lock_down("drill", "lobby/1")
    await site.lift("drill")

    async def is_over():
        return not (await site.get("/v1/lockdowns"))["items"]

    await eventually(is_over)
    await simulator.land()
    assert opens(site) == []
    await eventually(lambda: opens(site))


@pytest.mark.parametrize("out_of_sight", [False, True])
async def test_a_door_is_not_called_shut_while_the_end_of_an_earlier_lockdown_may_yet_land(site, out_of_sight):
    hq = await site.add("hq", timeout=60)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    await site.lock_down("drill", "hq/1")
    hq.inject("late", writes_only=True, answer="cut", count=1)
    await site.lift("drill")

    async def is_forgotten():
        return (await site.get("/v1/lockdowns/drill")).status == 404

    await eventually(is_forgotten)
    hq.hide(seed.FRONT_DOOR, out_of_sight)
    await site.lock_down("elsewhere", "hq/2")
    hq.hide(seed.FRONT_DOOR, False)
    answer = await site.lock_down("alarm", "hq/1")
    assert answer.status == 202 and not hq.present(SHOWN)
    await hq.land()
    await eventually(lambda: not hq.present(SHOWN))


async def test_an_unblocking_that_a_stop_cut_off_is_in_doubt_however_long_it_took_to_leave(site, monkeypatch):
    lobby = await site.add("lobby", timeout=60)
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    await site.lock_down("drill", "lobby/1")
    lobby.inject("late", writes_only=True, answer="timeout", count=1)
    await site.call("DELETE", "/v1/lockdowns/drill", wait=0)
    await eventually(lambda: lobby.in_flight)
    await site.call("PUT", "/v1/lockdowns/alarm", {"doors": ["lobby/1"]}, wait=0)
    # As if a slow store had held the request up, so that it left long after it was noted.
    monkeypatch.setattr(warden, "time", SimpleNamespace(time=lambda: time.time() + 150))
    await site.restart()
    assert (await site.lock_down("alarm", "lobby/1")).status == 202
    await lobby.land()
    await eventually(lambda: not lobby.present(SHOWN))


async def test_a_confined_key_starts_ends_and_sees_only_its_own(site):
    await site.add("hq")
    key = site.add_key("desk", "doors:lockdown", doors=["hq/1"])
    await site.start()
    await site.lock_down("dock", "hq/2")
    for doors in (["*"], ["hq/*"], ["hq/1", "hq/2"]):
        assert (await site.lock_down("mine", *doors, key=key)).status == 403
    assert (await site.lift("dock", key=key)).status == (await site.lock_down("dock", "hq/1", key=key)).status == 403
    assert (await site.lock_down("mine", "hq/1", key=key)).status == 200
    assert [each["id"] for each in (await site.get("/v1/lockdowns", key=key))["items"]] == ["mine"]


async def test_it_passes_a_delivery_that_hangs_and_ends_a_timed_unlock_on_genetec(site):
    simulator = await site.add("hq")
    hq = (await site.start()).systems["hq"]
    await site.put("mira", cards=[{"uid": CARD}])
    assert (await site.post("/v1/doors/hq/1/unlock", {"seconds": 200})).status == 200
    simulator.inject("hang", match="NewEntity(Cardholder)")
    await site.put("noor", wait=0)
    assert (await site.lock_down("drill", "hq/1")).status == 200
    assert (await site.sync("noor"))["status"] == "pending" and not hq.lets_in(CARD)
    assert (await hq.read([seed.FRONT_DOOR], "AutoUnlockOverride"))[0]["AutoUnlockOverride"] is None
