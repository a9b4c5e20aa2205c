"""Grants by door and schedule on Genetec, judged at the simulator's doors."""

import asyncio
from datetime import UTC, datetime

import pytest

from simulators.genetec import seed
from tests.support.site import eventually

CARD, OTHER = "04C7E21B", "04AAAA01"


def grant(*doors, **more):
    return {"target": "hq", "doors": doors, **more}


def opens(hq, card=CARD):
    return [door for door in (1, 2, 3) if hq.lets_in(card, door=door)]


def set_clock(hq, hour):
    now = datetime.now(UTC)
    hq.simulator.switches.clock_offset_seconds = (now.replace(hour=hour, minute=30) - now).total_seconds() % 86400


async def ours(hq, kind="AccessRule"):
    return [row for row in await hq.all_of(kind, "Name,Description") if row["Description"].startswith("gw")]


@pytest.fixture
async def hq(site, alternate):
    (await site.add("hq", alternate=alternate)).add_door("Lab", 3)
    await site.start()
    return site.systems["hq"]


async def test_a_grant_opens_its_doors_in_its_hours_and_leaves_nothing_behind(site, hq):
    await site.group("cleaners", grant("2", "3"))
    assert (await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])).status == 200
    assert opens(hq) == [2, 3]

    assert (await site.group("cleaners", grant("2", schedule="Evenings")))["sync"]["status"] == "applied"
    set_clock(hq, 19)
    assert opens(hq) == [2]
    set_clock(hq, 12)
    assert opens(hq) == []

    async def has(count):
        return len(await ours(hq)) == len(await ours(hq, "CardholderGroup")) == count

    await eventually(lambda: has(1))
    await site.group("cleaners", "hq")
    await eventually(lambda: has(0))
    assert (await hq.read([seed.EMPLOYEES_RULE], "Name"))[0]["Name"] == "Employees at all doors"


@pytest.mark.one_reading
async def test_what_the_target_lacks_fails_closed_and_a_revocation_still_goes(site, hq):
    hq.simulator.add_rule("Everyone at the front", [seed.ALL_CARDHOLDERS], doors=[1])
    hq.simulator.add_door("Hatch", 4, readers=("Out",))
    await site.group("cleaners", grant("2"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    for wrong, words in (
        (grant("2", "9"), "no door 9"),
        (grant("2", schedule="Evening"), "no schedule 'Evening'"),
        (grant("4"), "no reader"),
        (grant(seed.CAMERA), "no door"),
    ):
        assert (await site.group("cleaners", wrong))["sync"]["status"] == "failed"
        assert words in (await site.sync("mira"))["targets"]["hq"]["error"]["message"]
        assert opens(hq) == []


@pytest.mark.one_reading
async def test_reconciliation_mends_our_rule_and_a_dry_run_only_names_it(site, hq):
    await site.group("cleaners", grant("2"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    stranger = await hq.add("Hand Made", OTHER)
    await hq.write(f"entity={seed.EMPLOYEES},RemoveCardholderFromGroup({stranger})")
    for edit in (
        lambda rule, _: hq.simulator.attach_rule(rule, doors=[3]),
        lambda rule, _: hq.simulator.attach_rule(rule, doors={2: "Both"}),
        lambda rule, _: hq.simulator.add_members(rule, [stranger]),
        lambda _, group: hq.simulator.add_members(group, [stranger]),
        lambda rule, _: hq.write(f"entity={rule},Schedule={seed.HOLIDAYS}"),
        lambda rule, _: hq.write(f"entity={seed.LOADING_DOCK},RemoveAccessRule({rule},In)"),
        lambda rule, _: hq.remove(rule),
        lambda _, group: hq.remove(group),
    ):
        (rule,), (group,) = await ours(hq), await ours(hq, "CardholderGroup")
        if waiting := edit(rule["Guid"], group["Guid"]):
            await waiting
        before = opens(hq), opens(hq, OTHER)
        assert (await site.reconcile("hq", dry_run=True))["counts"]["rule"] == 1
        assert (opens(hq), opens(hq, OTHER)) == before
        report = await site.reconcile("hq")
        assert not report["revocation_pending"]
        assert (opens(hq), opens(hq, OTHER)) == ([2], [])
        assert not (await site.reconcile("hq"))["differences"]


@pytest.mark.one_reading
async def test_a_rule_that_cannot_be_narrowed_loses_its_people_and_is_reported(site, hq):
    await site.group("cleaners", grant("2"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    (rule,) = await ours(hq)
    hq.simulator.attach_rule(rule["Guid"], doors=[3])
    hq.simulator.inject("error", match=f"entity={rule['Guid']},Clear", status=400)
    code, output = await site.command("reconcile", "hq")
    assert code == 1 and "not mended" in output
    await eventually(lambda: opens(hq) == [])
    assert await site.metric('gateway_reconciliation_failing{target="hq"}') == 1


@pytest.mark.one_reading
async def test_a_rule_that_shuts_people_out_and_cannot_be_mended_is_no_success(site, hq):
    await site.group("cleaners", grant("2"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    (rule,) = await ours(hq)
    await site.result("hq", op="delete", type="AccessRule", id=rule["Guid"])
    hq.simulator.inject("error", writes_only=True, status=400)
    code, output = await site.command("reconcile", "hq")
    assert opens(hq) == []
    assert code == 1 and "not mended" in output


@pytest.mark.parametrize("kind", ["drop_reply", "error"])
async def test_cut_off_at_any_step_a_change_opens_only_old_or_new_doors(site, kind):
    simulator = await site.add("hq", timeout=1)
    simulator.add_door("Lab", 3)
    hq = (await site.start()).systems["hq"]
    await site.group("cleaners", grant("1", schedule="Holidays"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    person = (await hq.only()).id
    for step in range(7):
        # The door of the one grant in the hours of the other would be the mixture that must never arise.
        new, doors = (grant("2"), [2]) if step % 2 == 0 else (grant("1", schedule="Holidays"), [])
        simulator.inject(kind, writes_only=True, skip=step, count=1)
        await site.call("PUT", "/v1/groups/cleaners", {"grants": [new]}, wait=0)

        async def has_arrived():
            assert not simulator.admits(person, 1) and not simulator.admits(person, 3)
            return (await site.sync("mira"))["status"] == "applied" and len(await ours(hq)) == 1

        await eventually(has_arrived)
        simulator.faults.clear()
        assert opens(hq) == doors


async def test_a_server_that_takes_a_group_apart_fails_the_grant(site):
    (await site.add("hq")).switches.rules_take_groups = False
    await site.start()
    await site.group("cleaners", grant("2"))
    answer = await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    assert answer.status == 207 and not site.systems["hq"].lets_in(CARD, door=2)


@pytest.mark.one_reading
@pytest.mark.parametrize("wide", [grant("2", "3"), ("hq", "Employees")])
async def test_narrowing_reads_back_a_rule_that_was_sound_a_moment_ago(site, hq, wide):
    await site.group("cleaners", grant("2"))
    await site.put("noor", groups=["cleaners"])
    (rule,) = await ours(hq)
    await site.group("wide", wide)
    await site.put("mira", groups=["wide"], cards=[{"uid": CARD}])
    hq.simulator.attach_rule(rule["Guid"], doors=[3])
    assert (await site.patch("mira", groups=["cleaners"])).status == 200
    assert opens(hq) == [2]


@pytest.mark.parametrize(
    "step", ["NewEntity(CardholderGroup", "NewEntity(AccessRule", "AddCardholders(", "AddAccessRule(", "DoorSideIn"]
)
async def test_a_door_is_taken_away_though_the_new_rule_is_refused(site, step):
    (await site.add("hq")).add_door("Lab", 3)
    hq = (await site.start()).systems["hq"]
    await site.group("cleaners", grant("2", "3"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}])
    hq.simulator.inject("error", match=step, status=400)
    assert (await site.group("cleaners", grant("2")))["sync"]["status"] != "applied"
    assert opens(hq) == []
    hq.simulator.faults.clear()
    await eventually(lambda: opens(hq) == [2])


async def test_a_rule_that_a_slow_delivery_makes_after_its_grant_has_gone_is_removed(site, monkeypatch):
    await site.add("hq")
    await site.start()
    hq, rules = site.systems["hq"], site.server.gateway.targets["hq"].adapter.rules
    prepare, unneeded, claimed, tidied = rules.prepare, rules.unneeded, asyncio.Event(), asyncio.Event()

    async def prepare_late(passes):
        claimed.set()
        await tidied.wait()
        await prepare(passes)

    async def tidy(*arguments):
        faults = await unneeded(*arguments)
        tidied.set()
        return faults

    monkeypatch.setattr(rules, "prepare", prepare_late)
    monkeypatch.setattr(rules, "unneeded", tidy)
    await site.group("cleaners", grant("1"))
    await site.put("mira", groups=["cleaners"], cards=[{"uid": CARD}], wait=0)
    await claimed.wait()
    await site.group("cleaners", grant("2"))
    await site.settled()

    async def is_alone():
        return len(await ours(hq)) == 1

    await eventually(is_alone)
    assert hq.lets_in(CARD, door=2) and not hq.lets_in(CARD, door=1)
