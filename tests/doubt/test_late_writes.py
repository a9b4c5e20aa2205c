"""A write that got no answer may be carried out after the revocation that follows it."""

import asyncio

import pytest

from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"


async def lose_a_write(site, simulator, answer, **fields):
    simulator.inject("late", answer=answer, writes_only=True, count=1)
    await site.patch("e1", wait=0, **fields)
    await eventually(lambda: simulator.in_flight)


@pytest.mark.parametrize("answer", ["timeout", "cut", "504"])
async def test_a_revocation_is_pending_while_one_may_land_and_mends_it_after_a_restart(site, target, answer):
    simulator, system = await site.add(target, timeout=1.5), site.systems[target]
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}], active=False)
    await lose_a_write(site, simulator, answer, active=True)
    await site.settled()
    stopped = await site.patch("e1", active=False, wait=0.3)
    assert stopped.status == 202 and stopped.on(target)["revocation_pending_since"]
    await eventually(lambda: not system.lets_in(CARD))
    await site.stop()
    await simulator.land()
    assert system.lets_in(CARD)
    await site.start()
    await site.settled()
    assert not system.lets_in(CARD)


async def test_the_verdict_is_unproven_meanwhile(site):
    lobby = await site.add("lobby", timeout=5)
    await site.start()
    await site.put("e1")
    await lose_a_write(site, lobby, "504", cards=[{"uid": CARD}])
    await site.settled()
    await site.patch("e1", cards=[], wait=0)  # A check that overtook the delivery would rightly say `live`.
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))
    answer = await site.revoke(CARD, wait=0.5)
    assert (answer.status, answer["verdict"]) == (202, "unproven") and not site.systems["lobby"].lets_in(CARD)
    await site.events(1, type="credential.dead")


@pytest.mark.parametrize("ending", ["edited", "deleted"])
async def test_one_that_lands_later_still_is_undone_unasked_after_a_restart(site, ending):
    lobby = await site.add("lobby", timeout=1)
    site.config["reconcile"] = {"interval": 0}
    await site.start()
    if ending == "deleted":
        lobby.inject("late", answer="504", writes_only=True, count=1)
        await site.put("e1", cards=[{"uid": CARD}], wait=0)
    else:
        await site.put("e1", cards=[{"uid": CARD}], active=False)
        await lose_a_write(site, lobby, "504", active=True)
    await eventually(lambda: lobby.in_flight)
    await site.settled()
    assert (await (site.patch("e1", active=False) if ending == "edited" else site.delete("e1"))).status == 200
    await asyncio.sleep(0.7)  # Past the reconciliation that follows an unanswered create.
    await site.stop()
    await lobby.land()
    assert site.systems["lobby"].lets_in(CARD)
    await site.start()
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))


async def test_a_write_that_is_seen_to_have_landed_holds_nothing_back(site, system):
    await site.put("e1", cards=[{"uid": CARD}], active=False)
    system.simulator.inject("drop_reply", writes_only=True, count=1)
    await site.patch("e1", active=True)
    await site.settled()
    assert (await site.patch("e1", cards=[], wait=5)).status == 200


@pytest.mark.parametrize("fault", ["error", "hang"])
async def test_one_unreadable_cardholder_ends_no_reconciliation_and_is_told(site, fault):
    hq = await site.add("hq", timeout=1)
    await site.start()
    await site.batch(staff(20))
    system = site.systems["hq"]
    bad = (await system.named("First3 Last3")).id
    await system.remove((await system.named("First9 Last9")).id)
    hq.inject(fault, status=500, method="GET", match=bad)
    report = await site.reconcile("hq")
    assert sorted((d["kind"], d["person"]) for d in report["differences"]) == [
        ("missing", "p000009"),
        ("unreadable", "p000003"),
    ]
    assert system.lets_in("04000009") and await site.metric('gateway_unreadable_records{target="hq"}') == 1


async def test_a_reconciliation_that_fails_on_a_target_that_is_up_is_told(site):
    hq = await site.add("hq")
    await site.start()
    hq.inject("error", status=500, match="EntityTypes@Cardholder")
    assert (await site.post("/v1/targets/hq/reconcile")).status == 502
    assert (await site.until("hq", state="up"))["reconciliation_error"]
    assert await site.metric('gateway_reconciliation_failing{target="hq"}') == 1
    hq.faults.clear()
    await site.reconcile("hq")
    assert await site.metric('gateway_reconciliation_failing{target="hq"}') == 0


async def test_a_cardholder_that_hangs_costs_the_others_one_timeout_and_later_ones_none(site):
    hq = await site.add("hq", timeout=2)
    await site.start()
    await site.batch(staff(33))
    system = site.systems["hq"]
    hq.inject("hang", match=(await system.named("First0 Last0")).id, count=1000)
    hang = hq.faults[0]
    await site.batch({key: person | {"cards": []} for key, person in staff(32).items()}, wait=0)
    await eventually(lambda: not any(system.lets_in(f"04{n:06X}") for n in range(1, 32)))
    assert 1000 - hang.count <= 3  # Halving would have met it six times.
    met = hang.count
    await eventually(lambda: hang.count < met)
    met = hang.count
    assert ((await site.patch("p000032", cards=[])).status, hang.count) == (200, met)
    assert (await site.sync("p000000"))["status"] == "pending"
    hq.faults.clear()
    await site.settled()
    assert not system.lets_in("04000000")


async def test_the_twin_of_a_late_create_is_found_although_its_person_is_pending(site):
    hq, system = await site.add("hq", timeout=30), site.systems["hq"]
    await site.start()
    hq.inject("late", answer="504", writes_only=True, count=1)
    assert (await site.put("e1")).status == 200
    await hq.land()
    assert len(await system.people()) == 2
    await site.post("/v1/targets/hq/pause")
    await site.patch("e1", phone="5550100", wait=0)
    assert (await site.reconcile("hq", dry_run=True))["counts"]["stray"] == 1


async def test_making_a_person_anew_does_not_call_off_the_removal_of_their_revived_record(either_store):
    site = either_store
    hq, system = await site.add("hq", timeout=1), site.systems["hq"]
    site.config["reconcile"] = {"interval": 0}
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    backup = hq.snapshot()
    await lose_a_write(site, hq, "504", first_name="Other")  # From now on their record is looked at again and again.
    await site.settled()
    await hq.land()
    await site.patch("e1", cards=[])
    assert (await site.delete("e1")).status == 200
    hq.restore(backup)
    hq.inject("error", status=503, writes_only=True)
    await site.until("hq", counts={"applied": 0, "pending": 1, "failed": 0})
    await site.put("e1", cards=[{"uid": OTHER}], wait=0)
    hq.faults.clear()
    await site.until("hq", counts={"applied": 1, "pending": 0, "failed": 0})
    assert await system.names() == ["Mira e1"]
    assert system.lets_in(OTHER) and not system.lets_in(CARD)


async def test_the_brake_does_not_keep_the_twins_that_a_late_batch_has_made(site):
    hq = await site.add("hq", timeout=1)
    await site.start()
    hq.inject("late", writes_only=True, count=1, answer="cut")
    assert (await site.batch(staff(5))).status == 200
    await hq.land()
    report = await site.reconcile("hq")
    assert report["brake"] is None
    assert len(await site.systems["hq"].people()) == 5 and site.systems["hq"].lets_in("04000004")
