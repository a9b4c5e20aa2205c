"""The store or a target is put back from a copy, which knows other grants, numbers or lockdowns."""

import pytest

from adapters.genetec.blocking import GenetecBlocking
from gateway.model.errors import Code, TargetError
from tests.support.site import eventually

CARD = "04C7E21B"
CALLED, EVENINGS = {"target": "lobby", "call": True}, {"target": "lobby", "schedule": "Evenings"}


async def start(site, name, grant=None, **person):
    await site.add(name)
    await site.start()
    if name == "lobby":
        await site.systems[name].add_schedule("Evenings", "P=3")
        site.simulators[name].switches.time_profiles_active = False
    if grant:
        await site.group("staff", grant)
    await site.put("mira", cards=[{"uid": CARD}], **person)
    return site.systems[name]


async def numbers(lobby):
    return [slot["peer"] for slot in (await lobby.named("Mira mira")).raw["callPos"] if slot.get("peer")]


async def hours(lobby):
    return [point.get("profiles", "") for point in (await lobby.named("Mira mira")).raw["access"]["accessPoints"]]


@pytest.mark.parametrize("how", ["clear", "block"])
async def test_a_number_that_the_store_has_forgotten_is_taken_off_and_the_installers_stays(site, how):
    lobby = await start(site, "lobby", CALLED)
    await lobby.update((await lobby.named("Mira mira")).id, callPos=[{"peer": "2246"}])
    await site.patch("mira", call_numbers=["5014"])
    site.copy_store()
    await site.patch("mira", call_numbers=["6000", "6001"])
    await site.restore_store()
    await site.patch("mira", phone="5550100", wait=1)
    assert await numbers(lobby) == ["2246", "6000", "6001"]
    await (site.patch("mira", call_numbers=[]) if how == "clear" else site.post("/v1/people/mira/block", wait=20))
    assert await numbers(lobby) == ["2246"]


async def test_a_forgotten_number_that_stays_after_the_confirmation_draws_a_warning(site):
    lobby = await start(site, "lobby", CALLED)
    site.copy_store()
    await site.patch("mira", call_numbers=["6000"])
    await site.restore_store()
    await site.reconcile("lobby", dry_run=True)
    assert (await site.reconcile("lobby"))["restore"]["confirmed"]
    (warning,) = (await site.post("/v1/people/mira/block", wait=20)).on("lobby")["warnings"]
    assert "6000" in warning and await numbers(lobby) == ["6000"]


async def test_someone_who_is_stopped_and_can_still_be_rung_draws_a_warning(site):
    lobby = await start(site, "lobby", CALLED, call_numbers=["5014"])
    await lobby.update((await lobby.named("Mira mira")).id, callPos=[{"peer": "5014"}, {"peer": "2246"}])
    (warning,) = (await site.post("/v1/people/mira/block", wait=20)).on("lobby")["warnings"]
    assert "2246" in warning and "5014" not in warning


@pytest.mark.parametrize(
    ("name", "narrow", "wide", "door"),
    [
        ("hq", {"target": "hq", "doors": ["1"]}, {"target": "hq", "doors": ["1", "2"]}, 2),
        ("lobby", EVENINGS, "lobby", 1),
    ],
)
async def test_a_grant_that_is_narrowed_again_reaches_its_members(site, name, narrow, wide, door):
    system = await start(site, name, narrow)
    site.copy_store()
    await site.group("staff", wide)
    await site.restore_store()
    assert system.lets_in(CARD, door=door)
    await site.group("staff", narrow)
    assert not system.lets_in(CARD, door=door)


@pytest.mark.parametrize("name", ["hq", "lobby"])
async def test_a_lockdown_that_the_store_has_forgotten_is_found_and_can_be_ended(site, name):
    system = await start(site, name)
    site.copy_store()
    await site.lock_down("drill", f"{name}/1")
    await site.restore_store()

    async def listed():
        return [each for each in (await site.get("/v1/lockdowns"))["items"] if each["status"] == "applied"]

    (found,) = await eventually(listed)
    assert (found["id"], len(found["doors"]), system.lets_in(CARD, door=1)) == ("restored", 1, False)
    assert (await site.post(f"/v1/doors/{name}/1/unlock")).status == 423
    assert (await site.lift("restored")).status == 200
    await site.reconcile(name)
    assert (await listed(), system.lets_in(CARD, door=1)) == ([], True)


async def test_doors_that_a_restored_server_shuts_again_are_reported_and_freed(site):
    hq = await start(site, "hq")
    await site.lock_down("drill", "hq/1")
    await site.lock_down("other", "hq/2")
    backup = hq.simulator.snapshot()
    await site.lift("drill")
    hq.simulator.restore(backup)
    assert [each["kind"] for each in (await site.reconcile("hq", dry_run=True))["differences"]] == ["rule"]
    assert not hq.lets_in(CARD, door=1)
    await site.reconcile("hq")
    await eventually(lambda: hq.lets_in(CARD, door=1))
    assert not hq.lets_in(CARD, door=2)


@pytest.mark.parametrize("own", ["", "P=9"])
async def test_hours_of_ours_that_a_restored_unit_brings_back_are_taken_off(site, own):
    lobby = await start(site, "lobby")
    entry = (await lobby.named("Mira mira")).id
    await lobby.update(entry, access={"accessPoints": [{"enabled": True, "profiles": own}] * 2})
    await site.group("staff", EVENINGS)
    backup, ours = lobby.simulator.snapshot(), await hours(lobby)
    await site.group("staff", "lobby")
    lobby.simulator.restore(backup)
    await site.reconcile("lobby")
    await site.settled()
    assert await hours(lobby) == [own] * 2

    await lobby.update(entry, access={"accessPoints": [{"enabled": True, "profiles": each} for each in ours]})
    await site.reconcile("lobby")
    assert await hours(lobby) == ours, "the same hours are the installer's if they come by no restore"


async def test_someone_whose_record_id_was_given_out_again_is_found_missing(site):
    await site.add("records")
    await site.start()
    records = site.systems["records"]
    backup = records.simulator.snapshot()
    first = (await site.put("mira", cards=[{"uid": CARD}])).on("records")["remote_id"]
    records.simulator.restore(backup)
    assert (await site.put("ode", first_name="Ode")).on("records")["remote_id"] == first
    assert (await site.reconcile("records"))["counts"]["missing"] == 1
    assert records.lets_in(CARD)


async def test_a_restore_is_not_confirmed_while_the_doors_blocks_cannot_be_read(site, monkeypatch):
    async def times_out(*_):
        raise TargetError(Code.TIMEOUT, "no answer")

    await site.add("hq")
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    await site.lock_down("old", "hq/2")
    await site.lift("old")
    site.copy_store()
    await site.lock_down("forgotten", "hq/1")
    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(GenetecBlocking, "read", times_out)
        await site.restore_store()
        for dry_run in (True, False):
            await site.post("/v1/targets/hq/reconcile", {"dry_run": dry_run})
    await site.reconcile("hq")
    assert [each["id"] for each in (await site.get("/v1/lockdowns"))["items"]] == ["restored"]
    assert not site.systems["hq"].lets_in(CARD, door=1)
