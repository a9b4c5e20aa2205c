"""What the doors hold ends up equal to what the API accepted."""

import pytest

from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

FIRST, SECOND = "04000000", "04000001"


def findings(report):
    return sorted((found["kind"], found["person"], *found.get("fields", ())) for found in report["differences"])


async def test_missing_and_edited_people_are_listed_then_mended(site, system, target):
    await site.batch(staff(4))
    await system.add("Someone Else", card="0A0B0C0D")
    theirs = await system.named("Someone Else")
    await system.remove((await system.named("First0 Last0")).id)
    await system.set_email((await system.named("First1 Last1")).id, "edited@example.org")
    system.simulator.reset_counters()
    trial = await site.reconcile(target, dry_run=True)
    assert findings(trial) == [("edited", "p000001", "email"), ("missing", "p000000")]
    assert {"found": "edited@example.org", "wanted": "person1@example.org"} in [
        d.get("fields", {}).get("email") for d in trial["differences"]
    ]
    assert (system.simulator.writes, await site.events(type="drift.found")) == (0, [])
    assert (await site.reconcile(target))["pending"] == 0
    assert system.lets_in(FIRST) and (await system.named("First1 Last1")).email == "person1@example.org"
    assert (await system.named("Someone Else"), len(await system.people())) == (theirs, 5)
    assert {event["person"] for event in await site.events(type="drift.found")} == {"p000000", "p000001"}
    assert await site.metric(f'gateway_drift_found_total{{kind="missing",target="{target}"}}') == 1
    system.simulator.reset_counters()
    assert (findings(await site.reconcile(target)), system.simulator.writes) == ([], 0)


async def test_what_an_old_backup_revived_is_taken_away_again(site, system, target):
    await site.batch(staff(10))
    backup = system.simulator.snapshot()
    await site.delete("p000000")
    await site.patch("p000001", cards=[], pin="777777")
    await site.patch("p000002", active=False)
    await site.put("new", cards=[{"uid": "0A0B0C0D"}])
    system.simulator.restore(backup)
    assert system.lets_in(FIRST) and system.lets_in(SECOND)
    await site.reconcile(target)
    await site.settled()
    assert not any(
        [system.lets_in(FIRST), system.lets_in(SECOND), system.lets_in("04000002"), system.lets_in(pin="1000001")]
    )
    assert system.lets_in("0A0B0C0D") and len(await system.people()) == 10


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_a_membership_that_a_backup_revived_is_ended(site, system, target):
    await site.group("none", target)
    await site.put("e1")
    backup = system.simulator.snapshot()
    await site.patch("e1", groups=["none"])
    system.simulator.restore(backup)
    await site.reconcile(target)
    assert (await system.only()).groups == set()


async def test_our_cards_in_others_records_are_reported_and_left(site, system, target):
    await site.batch(staff(1))
    await site.patch("p000000", cards=[])
    await system.add("Some One", card=FIRST)
    await system.add("Some Other", card=SECOND)
    await site.put("e2", groups=[], cards=[{"uid": SECOND}])
    before = await system.people()
    for _ in range(2):
        report = await site.reconcile(target)
    found = sorted((d["kind"], d["person"], d["card"], d["revoked"]) for d in report["differences"])
    assert found == [("foreign_card", "e2", SECOND, False), ("foreign_card", "p000000", FIRST, True)]
    assert (await system.people(), len(await site.events(type="drift.found"))) == (before, 2)
    assert await site.metric(f'gateway_foreign_cards{{target="{target}"}}') == 2


async def test_a_gateway_on_an_empty_database_removes_nothing_until_told(site, system, target):
    await site.batch(staff(2))
    site.config["database"] = "sqlite:///empty.db"
    await site.restart()
    await site.events(1, type="drift.found")
    for confirmed in (0, 1):
        assert (await site.reconcile(target, confirm_removals=confirmed))["brake"]["removals"] == 2
    assert len(await system.people()) == await site.metric(f'gateway_repairs_held{{target="{target}"}}') == 2
    assert (await site.reconcile(target, confirm_removals=2))["brake"] is None
    assert await system.people() == []


async def test_the_brake_holds_removals_past_the_share_and_mends_the_rest(site):
    hq = await site.add("hq")
    await site.start()
    await site.batch(staff(10))
    backup = hq.snapshot()
    await site.batch(dict.fromkeys(staff(3, start=7)))
    await site.patch("p000000", cards=[])
    hq.restore(backup)
    code, output = await site.command("reconcile", "hq")
    assert code == 4 and "20%" in output and "--confirm-removals 3" in output
    assert len(await site.systems["hq"].people()) == 10 and not site.systems["hq"].lets_in(FIRST)
    assert (await site.command("reconcile", "hq", "--confirm-removals", 3))[0] == 0
    assert len(await site.systems["hq"].people()) == 7


async def test_another_sites_records_are_not_ours(site, system, target):
    await site.put("e1")
    site.config |= {"site": "south", "database": "sqlite:///south.db"}
    await site.restart()
    await site.put("e1")
    assert findings(await site.reconcile(target)) == [] and len(await system.people()) == 2


@pytest.mark.parametrize("target", ["lobby"])
async def test_a_2n_reset_or_restore_is_mended_unasked(site, system):
    await site.batch(staff(3))
    backup = system.simulator.snapshot()
    await site.patch("p000000", cards=[])
    system.simulator.restore(backup)
    await eventually(lambda: not system.lets_in(FIRST))
    await site.stop()
    system.simulator.reset()
    await site.start()
    await eventually(lambda: system.lets_in(SECOND))


async def test_the_schedule_mends_and_reads_only_changes_on_2n(site):
    lobby = await site.add("lobby")
    site.config["reconcile"] = {"interval": 0.3}
    await site.start()
    await site.batch(staff(60))
    reports, reconciler = [], site.server.gateway.reconciler
    run = reconciler.run

    async def noted(*arguments, **options):
        reports.append(await run(*arguments, **options))

    reconciler.run = noted
    await eventually(lambda: len(reports) > 1)
    await site.systems["lobby"].remove((await site.systems["lobby"].named("First0 Last0")).id)
    await site.systems["lobby"].set_email((await site.systems["lobby"].named("First1 Last1")).id, "")
    await eventually(lambda: len([user for user in lobby.dump()["users"] if user["email"]]) == 60)
    assert all(report["checked"] <= 2 for report in reports[1:])


async def test_a_changed_mapping_is_delivered_unasked(site):
    await site.add("lobby", wiegand26_as_hex=False)
    await site.start()
    card = {"format": "wiegand26", "facility": 7, "number": 300}
    await site.put("e1", cards=[card])
    site.config["targets"]["lobby"]["wiegand26_as_hex"] = True
    await site.restart()
    await eventually(lambda: site.systems["lobby"].lets_in(card))


async def test_a_target_that_cannot_be_read_is_an_error_and_no_finding(site, system, target):
    await site.put("e1")
    system.simulator.inject("garbage", skip=1)
    assert (await site.post(f"/v1/targets/{target}/reconcile")).status == 502
    assert await site.events(type="drift.found") == []


async def test_a_card_revived_behind_a_refused_record_is_taken_away_again(site):
    lobby = await site.add("lobby")
    await site.start()
    await site.batch(staff(1))
    backup = lobby.snapshot()
    assert (await site.patch("p000000", cards=[], email="no-at-sign")).status == 207
    lobby.restore(backup)
    await eventually(lambda: not site.systems["lobby"].lets_in(FIRST))


@pytest.mark.parametrize("listed", [10_000, 0])
async def test_the_command_fails_for_a_revoked_card_that_stays_even_if_it_is_not_listed(site, monkeypatch, listed):
    monkeypatch.setattr("gateway.reconcile.reconciler.MOST_LISTED", listed)
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": "04C7E21B"}])
    await site.systems["lobby"].add("Care Taker", card="04C7E21B")
    assert (await site.command("reconcile", "lobby"))[0] == 0
    await site.patch("e1", cards=[])
    assert (await site.command("reconcile", "lobby"))[0] == 1


async def test_the_command_fails_while_the_target_refuses_to_take_a_revived_card_away(site):
    hq = await site.add("hq")
    await site.start()
    await site.put("e1", cards=[{"uid": "04C7E21B"}])
    backup = hq.snapshot()
    await site.patch("e1", cards=[])
    hq.restore(backup)
    hq.switches.may_write = False
    code, output = await site.command("reconcile", "hq")
    assert (code, site.systems["hq"].lets_in("04C7E21B")) == (1, True) and "has yet to take away" in output
    hq.switches.may_write = True
    await site.post("/v1/targets/hq/retry")
    await site.settled()
    assert ((await site.command("reconcile", "hq"))[0], site.systems["hq"].lets_in("04C7E21B")) == (0, False)


async def test_a_2n_unit_that_shows_only_a_part_of_its_directory_is_not_called_clean(site):
    lobby = await site.add("lobby")
    await site.start()
    for number in range(7):
        await site.systems["lobby"].add(f"Other Person{number}", card=f"05{number:06X}")
    lobby.switches.query_page_size, lobby._device.store.invalid = 2, 4
    assert (await site.reconcile("lobby", dry_run=True))["counts"].get("unreadable") == 1
    assert (await site.result("lobby", op="list", type="user"))["status"] != "ok"
