"""The right device, at the right time."""

from datetime import UTC, datetime, timedelta

import pytest

from benchmarks.ports import free_port
from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"


def in_(**delta):
    return (datetime.now(UTC) + timedelta(**delta)).isoformat()


async def test_a_second_target_at_one_address_gets_nothing_and_removes_nothing(site, target):
    await site.add(target)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    first = site.config["targets"][target]
    site.config["targets"] = {"twin": first | {"url": first["url"] + "/"}, target: first}
    code, output = await site.command("check", "--write")
    assert code == 1 and f"is that of the target {target}" in output
    await site.restart()
    assert (await site.until("twin", state="down"))["last_error"]["code"] == "wrong_device"
    await site.group("other", "twin")
    assert (await site.put("e2", groups=["other"])).status == 202
    assert (await site.post("/v1/targets/twin/reconcile", {"confirm_removals": 5})).status == 502
    assert await site.systems[target].names() == ["Mira e1"]


async def test_units_that_swap_addresses_get_no_write_and_confirm_no_revocation(site):
    lobby, garage = await site.add("lobby", probe_interval=60), await site.add("garage", "2n", probe_interval=60)
    await site.start()
    await site.group("front", "lobby")
    await site.put("e1", groups=["front"], cards=[{"uid": CARD}])
    ports = garage.port, lobby.port
    for simulator in (lobby, garage):
        await simulator.stop()
        simulator.reset_counters()
    for simulator, port in zip((lobby, garage), ports, strict=True):
        await simulator.start(port)
    assert (await site.post("/v1/doors/garage/1/unlock")).status == 502
    assert (await site.delete("e1")).on("lobby")["error"]["code"] == "wrong_device"
    await site.group("back", "garage")
    assert (await site.put("e2", groups=["back"], cards=[{"uid": OTHER}])).status == 202
    assert (await site.revoke(CARD))["verdict"] == "unproven"
    assert (lobby.writes, garage.writes) == (0, 0)

    urls = [site.config["targets"][name]["url"] for name in ("garage", "lobby")]
    site.config["targets"]["lobby"]["url"], site.config["targets"]["garage"]["url"] = urls
    await site.restart()
    await site.settled()
    assert [await system.names() for system in site.systems.values()] == [[], ["Mira e2"]]


@pytest.mark.parametrize("blank", [True, False])
async def test_a_replacement_is_refilled_by_itself_only_if_it_is_blank(site, blank):
    lobby = await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.stop()
    lobby.replace()
    if not blank:
        await site.systems["lobby"].add("The Neighbour")
    await site.start(ready=False)
    if not blank:
        assert "access-gateway accept lobby" in (await site.until("lobby", state="down"))["last_error"]["message"]
        assert not site.systems["lobby"].lets_in(CARD)
        assert (await site.command("accept", "lobby"))[0] == 0
    await eventually(lambda: site.systems["lobby"].lets_in(CARD))
    assert (await site.targets())["lobby"]["device"] == lobby.serial_number


@pytest.mark.parametrize("how", ["rename", "regroup and rename", "regroup and forget"])
async def test_links_and_revocations_survive_a_new_name(either_store, target, how):
    site = either_store
    simulator, system = await site.add(target), site.systems[target]
    await system.add("Care Taker", card=CARD)
    await site.start()
    await site.post(f"/v1/targets/{target}/adopt", {"create": True, "dry_run": False})
    await site.put("e1", cards=[{"uid": OTHER}])
    await site.settled()
    await simulator.stop()
    await site.patch("e1", cards=[])
    site.config["targets"] = {"new": site.config["targets"][target]}
    await site.stop()
    await simulator.start()
    await site.start(ready=False)
    assert f"rename {target} new" in (await site.until("new", state="down"))["last_error"]["message"]
    for group in (await site.get("/v1/groups"))["items"] if "regroup" in how else ():
        await site.group(group["id"], ("new", "Employees") if system.has_groups else "new")
    if "rename" in how:
        assert (await site.post(f"/v1/targets/{target}/rename", {"to": "new"}))["people"] == 2
    else:
        assert (await site.call("DELETE", f"/v1/targets/{target}")).status == 200
    await site.until("new", state="up", counts={"applied": 2, "pending": 0, "failed": 0})
    assert (await system.names(), system.lets_in(OTHER), system.lets_in(CARD)) == (
        ["Care Taker", "Mira e1"],
        False,
        True,
    )
    assert (await site.revoke(CARD))["targets"].keys() == {"new"} and not system.lets_in(CARD)


async def test_a_unit_that_was_restored_while_the_gateway_was_stopped_is_mended_unasked(site, alternate):
    lobby = await site.add("lobby", alternate=alternate)
    await site.start()
    await site.batch(staff(3))
    backup = lobby.snapshot()
    await site.patch("p000000", active=False)
    await site.stop()
    lobby.restore(backup)
    await site.start()
    await eventually(lambda: not site.systems["lobby"].lets_in("04000000"))


async def test_people_are_switched_off_by_our_clock_too_and_a_wrong_clock_is_shown(site, system, target):
    await site.put("e1", cards=[{"uid": CARD}], valid_until=in_(seconds=2))
    system.simulator.switches.clock_offset_seconds = -600
    await site.restart()
    await eventually(lambda: not system.lets_in(CARD))

    async def skew():
        return -610 < await site.metric(f'gateway_target_clock_skew_seconds{{target="{target}"}}') < -590

    await eventually(skew)
    system.simulator.switches.clock_offset_seconds = 0
    await site.patch("e1", valid_until=in_(days=1))
    assert system.lets_in(CARD)


async def test_on_2n_the_long_expired_need_no_entry_and_no_expired_person_is_missed(site):
    await site.add("lobby", keep_expired_days=10)
    await site.start()
    system = site.systems["lobby"]
    for person_id, days in (("recent", -9), ("old", -11), ("leaving", 1), ("doorbell", 1)):
        assert (await site.put(person_id, valid_until=in_(days=days))).status == 200
    await system.update((await system.named("Mira doorbell")).id, callPos=[{"peer": "2246"}])
    await site.patch("doorbell", valid_until=in_(days=-11))
    await site.patch("leaving", valid_until=in_(days=-10, seconds=2))

    async def are_left():
        return await system.names() == ["Mira doorbell", "Mira recent"]

    await eventually(are_left)
    await system.remove((await system.named("Mira recent")).id)
    assert (await site.reconcile("lobby"))["differences"] == []
    await site.patch("old", valid_until=None)
    assert await system.names() == ["Mira doorbell", "Mira old"]


async def test_a_pause_does_not_hide_that_the_device_is_another_targets(site):
    lobby = await site.add("lobby")
    await site.systems["lobby"].add("Care Taker", card=CARD)
    await site.start()
    port = free_port()  # At another address, only the serial number tells.
    await site.stop()
    await lobby.stop()
    await lobby.start(port)
    site.config["targets"]["twin"] = site.config["targets"]["lobby"] | {"url": lobby.url, "paused": True}
    await site.start(ready=False)
    assert (await site.until("twin", state="down"))["last_error"]["code"] == "wrong_device"
    adopted = await site.post("/v1/targets/twin/adopt", {"create": True, "dry_run": False})
    unlocked = await site.post("/v1/doors/twin/1/unlock")
    assert (adopted.status, unlocked.status, (await site.get("/v1/people"))["items"]) == (502, 502, [])


async def test_accept_and_rename_say_so_only_when_it_is_done(site):
    lobby = await site.add("lobby")
    await site.add("garage", "2n")
    await site.start()
    await site.put("e1")
    site.config["targets"] = {"front": site.config["targets"]["lobby"], "garage": site.config["targets"]["garage"]}
    await site.restart()
    code, output = await site.command("rename", "lobby", "garage")
    assert code == 2 and "another device" in output and "is now" not in output
    code, output = await site.command("rename", "lobby", "front")
    assert code == 0 and "with its 1 person" in output
    await lobby.stop()
    code, output = await site.command("accept", "front")
    assert code == 2 and "is now" not in output


async def test_a_refused_revocation_stays_on_the_gauge_under_a_new_name(site):
    simulator, lobby = await site.add("lobby"), site.systems["lobby"]
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    await lobby.update((await lobby.only()).id, owner="My2N")
    assert (await site.patch("e1", cards=[])).status == 207
    site.config["targets"]["new"] = site.config["targets"].pop("lobby")
    simulator.inject("down")
    await site.restart(ready=False)
    assert (await site.post("/v1/targets/lobby/rename", {"to": "new"})).status == 200
    assert lobby.lets_in(CARD)
    assert await site.metric('gateway_oldest_pending_revocation_timestamp_seconds{target="new"}')
