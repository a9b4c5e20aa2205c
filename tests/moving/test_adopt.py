"""Taking over the people that a target already holds."""

import pytest

pytestmark = pytest.mark.one_reading

CARD, OTHER, THIRD = "04C7E21B", "04A1B2C3", "04FFEEDD"
NUMBER_FIELD = {"hq": "EmployeeNumber", "lobby": "virtNumber", "records": "employeeNumber"}


@pytest.fixture
async def system(site, target, alternate):
    await site.add(target, alternate=alternate, paused=True)
    await site.start()
    return site.systems[target]


async def adopt(site, target, **request):
    answer = await site.post(f"/v1/targets/{target}/adopt", request)
    assert answer.status == 200, answer.text
    return {item["name"]: item for item in answer["items"]}


async def resume(site, target):
    await site.post(f"/v1/targets/{target}/resume")
    await site.settled()


@pytest.mark.parametrize("match", ["card", "email", "field"])
async def test_a_record_is_linked_by_an_exact_key_and_then_follows_revocations(site, system, target, match):
    record = await system.add("Mira Holt", card=CARD, email="Mira@example.org", number="1042", pin="4321")
    await system.add("Mira Okafor", card=OTHER)
    await site.put("1042", last_name="Okafor", email="mira@example.org", cards=[{"uid": CARD}], pin="4321")
    key = {"match": match, "field": NUMBER_FIELD[target] if match == "field" else None}
    system.simulator.reset_counters()
    preview = await adopt(site, target, **key)
    assert (preview["Mira Holt"]["person"], preview["Mira Okafor"]["verdict"]) == ("1042", "unmatched")
    assert {"email"} < preview["Mira Holt"]["changes"].keys() <= {"name", "last_name", "email"}
    assert "remote_id" not in (await site.get("/v1/people/1042")).on(target)
    assert await adopt(site, target, **key, dry_run=False) == preview
    assert (list(await adopt(site, target, **key, dry_run=False)), system.simulator.writes) == (["Mira Okafor"], 0)
    await resume(site, target)
    assert (await site.get("/v1/people/1042")).on(target) == {"status": "applied", "remote_id": record, "warnings": []}
    assert len(await system.people()) == 2 and system.lets_in(CARD) and system.lets_in(pin="4321") == system.has_pins
    await site.patch("1042", cards=[], pin=None)
    assert not system.lets_in(CARD) and not system.lets_in(pin="4321") and system.lets_in(OTHER)


async def test_a_revocation_before_the_first_delivery_still_reaches_the_record(site, system, target):
    await system.add("Mira Holt", card=CARD)
    await site.put("e1", cards=[{"uid": CARD}])
    await adopt(site, target, dry_run=False)
    await site.patch("e1", cards=[])
    await resume(site, target)
    assert not system.lets_in(CARD)


async def test_the_preview_says_what_access_would_change(site, system, target):
    await system.add("Mira e1", card=CARD)
    await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}], active=False)
    changes = (await adopt(site, target))["Mira e1"]["changes"]
    assert changes == {"active": {"found": True, "wanted": False}, "cards": {"found": [CARD], "wanted": [OTHER, CARD]}}


async def test_leftovers_become_people_with_the_access_they_had(site, system, target):
    await system.add("Ode Larsen", card=CARD, email="ode@example.org", number="77", pin="4321")
    before = await system.only()
    request = {"create": True, "field": NUMBER_FIELD[target], "dry_run": False}
    assert (await adopt(site, target, **request))["Ode Larsen"]["changes"] == {}
    person = await site.get("/v1/people/77")
    assert (person["first_name"], person["last_name"], person["cards"]) == ("Ode", "Larsen", [{"uid": CARD}])
    await resume(site, target)
    after = await system.only()
    assert (after.id, after.cards, after.groups, after.email) == (before.id, before.cards, before.groups, before.email)
    assert system.lets_in(CARD) and system.lets_in(pin="4321") == system.has_pins
    assert await adopt(site, target, **request) == {}
    await site.delete("77")
    assert await system.people() == []


async def test_ambiguous_matches_are_listed_and_left(site, system, target):
    await system.add("Twin One", email="twin@example.org")
    await system.add("Twin Two", email="twin@example.org")
    await system.add("Shared Mail", email="shared@example.org")
    await system.add("Other Mail", email="other@example.org", card=CARD)
    await site.put("twin", email="twin@example.org", cards=[{"uid": CARD}])
    for person_id in ("a", "b"):
        await site.put(person_id, email="shared@example.org")
    report = await adopt(site, target, match="email", create=True, dry_run=False)
    assert [item["verdict"] for item in report.values()] == ["ambiguous"] * 4
    assert [
        person["sync"]["targets"][target].get("remote_id") for person in (await site.get("/v1/people"))["items"]
    ] == [None] * 3


async def test_2n_entries_of_other_managers_are_reported_and_not_taken(site):
    await site.add("lobby", paused=True)
    await site.start()
    await site.systems["lobby"].add("Cloud", card=CARD, owner="My2N")
    await site.systems["lobby"].add("Commander", owner="ACOM")
    await site.put("e1", cards=[{"uid": CARD}])
    report = await adopt(site, "lobby", create=True, dry_run=False)
    assert {item["reason"] for item in report.values()} == {"it belongs to My2N", "it belongs to Access Commander"}


async def test_a_blocked_card_is_not_carried_to_other_targets(site):
    hq = await site.add("hq", paused=True)
    await site.start()
    await site.systems["hq"].add("Ode Larsen", card=CARD)
    await site.systems["hq"].write(f"entity={hq.dump()['credentials'][0]['Guid']},Status.Lost()")
    await adopt(site, "hq", create=True, dry_run=False)
    assert (await site.get("/v1/people"))["items"][0]["cards"] == []


async def test_a_site_moves_in_target_by_target_with_the_command(site):
    await site.add("hq", paused=True)
    await site.add("lobby", paused=True)
    await site.start()
    await site.systems["hq"].give(await site.systems["hq"].add("Ode Larsen"), "WiegandStandardCredentialFormat(7,300)")
    await site.systems["lobby"].add("Larsen O.", card="07012C")
    code, output = await site.command("adopt", "hq", "--create")
    assert (
        (code, (await site.get("/v1/people"))["items"]) == (0, [])
        and "--apply" in output
        and "changes nothing" in output
    )
    await site.command("adopt", "hq", "--create", "--apply")
    assert "1 linked" in (await site.command("adopt", "lobby", "--apply"))[1]
    (person,) = (await site.get("/v1/people"))["items"]
    assert person["groups"] == ["hq-employees", "lobby-adopted"]
    await site.post("/v1/targets/hq/resume")
    await resume(site, "lobby")
    for system in site.systems.values():
        assert await system.names() == ["Ode Larsen"] and system.lets_in(
            {"format": "wiegand26", "facility": 7, "number": 300}
        )


async def test_a_staff_list_without_cards_locks_nobody_out_and_doubles_nobody(site):
    await site.add("hq", paused=True)
    await site.add("lobby", paused=True)
    await site.start()
    await site.systems["hq"].add("Al Berg", card=CARD, email="al@example.org")
    await site.systems["lobby"].add("Berg A", card=CARD, pin="4321")
    await site.put("al", email="al@example.org")
    assert (await adopt(site, "hq", match="email", dry_run=False))["Al Berg"]["gains"] == ["cards"]
    assert (await adopt(site, "lobby", create=True, dry_run=False))["Berg A"]["gains"] == ["pin"]
    for name in site.systems:
        assert (await site.command("resume", name))[0] == 0
    await site.settled()
    assert all(
        [
            system.lets_in(CARD) and system.lets_in(pin="4321") and len(await system.people()) == 1
            for system in site.systems.values()
        ]
    )
    await site.patch("al", active=False)
    assert not any(system.lets_in(CARD) for system in site.systems.values())


async def test_cards_that_point_elsewhere_are_ambiguous_or_a_warning(site):
    await site.add("lobby", paused=True)
    await site.start()
    system = site.systems["lobby"]
    await system.add("Mixed", card=CARD, email="b@example.org")
    await system.add("Third", email="c@example.org")
    for name in ("Twin A", "Twin B"):
        await system.add(name, card=OTHER)
    await system.add("Has Theirs", card=THIRD)
    await site.put("a", cards=[{"uid": CARD}])
    await site.put("b", email="b@example.org")
    await site.put("c", email="c@example.org", cards=[{"uid": THIRD}])
    answer = await site.post("/v1/targets/lobby/adopt", {"match": "email", "create": True})
    assert [item["verdict"] for item in answer["items"]] == [
        "ambiguous",
        "linked",
        "ambiguous",
        "ambiguous",
        "ambiguous",
    ]
    assert "Has Theirs" in answer["items"][1]["warnings"][0] and answer["without_record"] == 2
