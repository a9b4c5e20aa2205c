"""A restored store has forgotten revocations, so it gives nothing until an operator has seen what that would be."""

import asyncio

import pytest

from gateway.delivery.courier import Courier
from gateway.reconcile.reconciler import Reconciler
from tests.support.site import eventually

pytestmark = pytest.mark.one_reading

LOST, NEW, THIRD = "04C7E21B", "04A1B2C3D4E5F6", "0A0B0C0D"


@pytest.fixture
async def replaced(site, system):
    """The copy has a card and a PIN that were replaced since."""
    await site.put("e1", cards=[{"uid": LOST}], pin="480913")
    site.copy_store()
    await site.patch("e1", cards=[{"uid": NEW}], pin="777777")
    await site.restore_store()


async def test_deliveries_that_were_pending_in_the_copy_create_nobody(site, system, target):
    await site.post(f"/v1/targets/{target}/pause")
    await site.put("e1", cards=[{"uid": LOST}], wait=0)
    site.copy_store()
    await site.post(f"/v1/targets/{target}/resume")
    await site.delete("e1")
    await site.restore_store()
    await site.post(f"/v1/targets/{target}/resume")
    answer = await site.patch("e1", phone="5550100")
    assert (answer.status, answer.on(target)["error"]["code"], await system.people()) == (202, "restored", [])
    preview = await site.reconcile(target, dry_run=True)
    assert [(d["kind"], d["fields"]["cards"]["wanted"]) for d in preview["differences"]] == [("missing", [LOST])]


async def test_an_edit_gives_and_takes_only_what_it_says(site, system, target, replaced):
    assert (await site.patch("e1", email="new@example.org")).status == 202
    held = await system.only()
    assert (held.email, held.cards, system.lets_in(pin="480913")) == ("new@example.org", {NEW}, False)
    await site.post("/v1/people/e1/cards", {"card": THIRD}, wait=20)
    assert (await system.only()).cards == {NEW, THIRD}
    await site.restart()
    await site.put("e1", cards=[{"uid": LOST}, {"uid": THIRD}])
    assert (await system.only()).cards == {THIRD}


@pytest.mark.parametrize("how", ["patch", "again", "revoke", "delete"])
async def test_a_card_issued_since_can_be_revoked(site, system, replaced, how):
    if how == "again":
        await site.revoke(LOST)  # After which the store has no card, and the write changes nothing in it.
        assert system.lets_in(NEW)
    answer = await {"revoke": site.revoke, "delete": lambda _: site.delete("e1")}.get(
        how, lambda _: site.patch("e1", cards=[])
    )(NEW)
    assert answer.status in (200, 202) and not system.lets_in(NEW) and not system.lets_in(LOST)


async def test_someone_switched_off_since_stays_off_and_someone_new_gets_in(site, system):
    await site.put("e1", cards=[{"uid": LOST}])
    site.copy_store()
    await site.patch("e1", active=False)
    await site.put("later", cards=[{"uid": THIRD}])
    await site.restore_store()
    await site.put("e1", cards=[{"uid": LOST}], active=True, first_name="Ode")
    assert (await site.put("e2", cards=[{"uid": NEW}], pin="4321")).status == 200
    assert (await site.delete("later")).status == 200
    assert [system.lets_in(card) for card in (LOST, NEW, THIRD)] == [False, True, False]


async def test_a_new_grant_does_not_carry_the_old_card_and_a_leaver_is_taken_off_a_target_granted_since(site):
    await site.add("lobby")
    await site.add("garage", "2n")
    await site.start()
    await site.group("front", "lobby")
    for person_id, card in (("e1", LOST), ("e2", NEW)):
        await site.put(person_id, groups=["front"], cards=[{"uid": card}])
    site.copy_store()
    await site.patch("e1", cards=[])
    await site.patch("e2", groups=["staff"])
    await site.restore_store()
    await site.patch("e1", groups=["staff"])
    await site.patch("e2", active=False)
    assert not any(system.lets_in(card) for system in site.systems.values() for card in (LOST, NEW))


async def test_only_a_run_after_a_preview_lifts_the_hold(site, system, target, replaced):
    await site.events(1, type="drift.found")
    refused = await site.reconcile(target)
    assert refused["brake"] and not refused["restore"]["confirmed"] and not system.lets_in(LOST)
    assert await site.metric(f'gateway_target_awaits_confirmation{{target="{target}"}}') == 1
    await site.patch("e1", first_name="Ode")
    assert (await site.reconcile(target, dry_run=True))["restore"]["gaining"] == 1
    assert (await site.reconcile(target))["restore"]["confirmed"]
    await site.settled()
    assert (await system.only()).cards == {LOST}
    await site.restart()
    assert (await site.targets())[target]["restored_at"] is None


async def test_a_preview_confirms_no_more_than_it_showed(site):
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": LOST}])
    site.copy_store()
    await site.restore_store()
    await site.reconcile("lobby", dry_run=True)
    await site.systems["lobby"].remove((await site.systems["lobby"].only()).id)
    assert not (await site.reconcile("lobby"))["restore"]["confirmed"]
    await eventually(lambda: site.metric('gateway_repairs_held{target="lobby"}'))
    assert not site.systems["lobby"].lets_in(LOST)


async def test_a_change_of_a_group_that_was_under_way_in_the_copy_gives_nothing(site, monkeypatch):
    await site.add("hq")
    await site.start()
    system = site.systems["hq"]
    await system.add_group("Servers")
    await site.put("e1")
    with monkeypatch.context() as patch:
        patch.setattr(site.server.gateway.groups, "_regrant", lambda _: asyncio.sleep(0))
        await site.call("PUT", "/v1/groups/staff", {"grants": [{"target": "hq", "remote_group": "Servers"}]}, wait=0)
        site.copy_store()
        await site.group("staff", ("hq", "Employees"))
    await site.restore_store()

    async def is_held():
        return (await site.sync("e1"))["targets"]["hq"].get("error", {}).get("code") == "restored"

    await eventually(is_held)
    assert (await system.only()).groups == set()


async def test_a_change_of_grants_is_not_done_while_the_store_may_have_forgotten_some(site, system, target):
    await site.group("night")
    await site.put("e1", cards=[{"uid": LOST}], groups=["night"])
    site.copy_store()
    await site.group("night", (target, "Employees") if system.has_groups else target)
    await site.restore_store()
    sync = (await site.call("PUT", "/v1/groups/night", {"grants": []}, wait=5))["sync"]
    assert system.lets_in(LOST)
    assert (sync["status"], sync["targets"][target]["error"]["code"]) == ("pending", "restored")


@pytest.mark.parametrize("target", ["lobby", "records"])
async def test_a_card_issued_since_counts_as_revoked_once_it_is_taken_away(site, system, target, replaced):
    if target == "lobby":
        system.simulator.switches.duplicate_credentials = "accept"
    await system.add("Care Taker", card=NEW)
    answer = await site.patch("e1", cards=[])
    assert (answer.status, [each["name"] for each in answer["sync"]["still_open"]]) == (207, ["Care Taker"])
    assert [each["value"] for each in (await site.get("/v1/credentials", verdict="live"))["items"]] == [NEW]


async def test_a_card_that_has_moved_since_is_found_in_its_new_holders_record(site, system, target):
    await site.put("e1", cards=[{"uid": LOST}])
    await site.put("e2")
    site.copy_store()
    await site.patch("e1", cards=[])
    await site.patch("e2", cards=[{"uid": LOST}])
    await site.restore_store()
    answer = await site.patch("e1", cards=[])
    assert (answer.status, [each["person"] for each in answer["sync"]["still_open"]]) == (207, ["e2"])


async def test_an_attempt_that_straddles_the_confirmation_is_made_again_at_once(site, monkeypatch):
    is_planned, may_settle = asyncio.Event(), asyncio.Event()

    async def slow_to_settle(courier, batch, deliver=Courier.deliver):
        attempt = await deliver(courier, batch)
        is_planned.set()
        await may_settle.wait()
        return attempt

    async def after_an_edit(reconciler, target, survey, actor, dry_run, judge=Reconciler._judge_restore):
        if actor:
            await site.patch("mira", phone="5550100", wait=0)
            await is_planned.wait()
        return await judge(reconciler, target, survey, actor, dry_run)

    await site.add("hq")
    await site.start()
    await site.put("mira", cards=[{"uid": LOST}])
    site.copy_store()
    await site.patch("mira", cards=[])
    await site.restore_store()
    await site.reconcile("hq", dry_run=True)
    monkeypatch.setattr(Courier, "deliver", slow_to_settle)
    monkeypatch.setattr(Reconciler, "_judge_restore", after_an_edit)
    assert (await site.post("/v1/targets/hq/reconcile", {}, wait=0))["restore"]["confirmed"]
    may_settle.set()
    await eventually(lambda: site.systems["hq"].lets_in(LOST), 5)
