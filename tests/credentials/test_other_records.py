"""A door goes by the credential, so a person's revocation is done only when no other record has it."""

import pytest

from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"


def allow_twins(simulator):
    if hasattr(simulator.switches, "duplicate_credentials"):
        simulator.switches.duplicate_credentials = "accept"


def still_open(sync):
    return [(each["target"], each["kind"], each["name"], each["person"]) for each in sync["still_open"]]


@pytest.mark.parametrize("kind", ["card", "pin", "plate"])
async def test_a_hand_made_twin_is_named_at_the_grant_and_in_the_revocation(site, alternate, kind):
    allow_twins(await site.add("lobby", alternate=alternate))
    await site.start()
    system = site.systems["lobby"]
    access, given = {
        "card": ({"card": [CARD, ""]}, {"cards": [{"uid": CARD}]}),
        "pin": ({"pin": "480913"}, {"pin": "480913"}),
        "plate": ({"licensePlates": "AA11"}, {"plates": ["AA11"]}),
    }[kind]
    theirs = await system.add("Care Taker", access=access)
    granted = await site.put("e1", **given)
    assert (granted.status, still_open(granted["sync"])) == (200, [])
    assert "Care Taker" in granted.on("lobby")["warnings"][0]
    revoked = await site.patch("e1", **dict.fromkeys(given))
    assert (revoked.status, still_open(revoked["sync"])) == (207, [("lobby", kind, "Care Taker", None)])
    assert "480913" not in granted.text + revoked.text + (await site.get("/v1/events")).text
    assert [found["kind"] for found in (await site.reconcile("lobby"))["differences"]] == [f"foreign_{kind}"]
    await system.remove(theirs)

    async def is_done():
        return (await site.sync("e1"))["status"] == "applied"

    await eventually(is_done)


@pytest.mark.parametrize("target", ["lobby", "records"])
@pytest.mark.parametrize("way", ["active", "groups", "delete", "block"])
async def test_every_way_of_stopping_someone_names_a_twin_made_since(site, system, target, way):
    allow_twins(system.simulator)
    await site.put("e1", cards=[{"uid": CARD}])
    await system.add("Care Taker", card=CARD)
    answer = await {
        "active": lambda: site.patch("e1", active=False),
        "groups": lambda: site.patch("e1", groups=[]),
        "delete": lambda: site.delete("e1"),
        "block": lambda: site.post("/v1/people/e1/block", wait=20),
    }[way]()
    assert (answer.status, answer.on(target)["error"]["code"]) == (207, "conflict")
    assert still_open(answer["sync"]) == still_open(await site.sync("e1")) == [(target, "card", "Care Taker", None)]


async def test_a_change_of_a_group_names_a_twin_too(site):
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.systems["lobby"].add("Care Taker", card=CARD)
    sync = (await site.call("PUT", "/v1/groups/staff", {"grants": []}, wait=20))["sync"]
    assert (sync["status"], still_open(sync)) == ("failed", [("lobby", "card", "Care Taker", None)])


async def test_a_twin_on_a_target_that_the_person_never_had_is_in_the_reply(site):
    await site.add("lobby")
    await site.add("garage", "2n")
    await site.start()
    await site.group("front", "lobby")
    await site.put("e1", groups=["front"], cards=[{"uid": CARD}])
    await site.systems["garage"].add("Care Taker", card=CARD)
    answer = await site.patch("e1", cards=[])
    assert (answer.status, still_open(answer["sync"])) == (207, [("garage", "card", "Care Taker", None)])


@pytest.mark.parametrize("target", ["lobby", "records"])
async def test_that_takes_no_reading_of_everyone(site, system, target):
    allow_twins(system.simulator)
    await site.batch(staff(600))
    await system.add("Care Taker", card="04000007")
    sizes, serve = [], system.simulator._serve

    async def weighed(*arguments):
        response = await serve(*arguments)
        sizes.append(len(response.body or b""))
        return response

    system.simulator._serve = weighed
    await site.reconcile(target, dry_run=True)
    everyone = sum(sizes)
    sizes.clear()
    assert (await site.patch("p000007", cards=[])).status == 207
    assert sum(sizes) < everyone / 3


async def test_a_moved_card_is_not_revoked_while_its_earlier_holder_is_stuck(site):
    hq = await site.add("hq")
    await site.start()
    stuck = (await site.put("a", cards=[{"uid": CARD}])).on("hq")["remote_id"]
    hq.inject("error", status=500, match=stuck)
    await site.patch("a", cards=[])
    await site.put("b", cards=[{"uid": CARD}])
    answer = await site.patch("b", cards=[], wait=2)
    assert site.systems["hq"].lets_in(CARD)
    assert (answer.status, still_open(answer["sync"])) == (202, [("hq", "card", "Mira a", "a")])
    assert (await site.revoke(CARD, wait=2)).status != 200
    hq.faults.clear()
    await site.events(1, type="credential.dead")
    assert not site.systems["hq"].lets_in(CARD) and still_open(await site.sync("b")) == []


async def test_also_on_a_target_that_only_the_earlier_holder_had(site):
    await site.add("lobby")
    garage = await site.add("garage", "2n")
    await site.start()
    await site.group("front", "lobby")
    await site.put("a", cards=[{"uid": CARD}])
    await garage.stop()
    await site.patch("a", cards=[])
    await site.put("b", groups=["front"], cards=[{"uid": CARD}])
    answer = await site.delete("b")
    assert (answer.status, answer.on("lobby")["status"], answer.on("garage")["status"]) == (202, "applied", "pending")
    assert (await site.get("/v1/people/b"))["deleted"] is True


@pytest.mark.parametrize("earlier", ["edited", "deleted"])
async def test_an_earlier_holder_whom_a_backup_revived_is_found_by_the_next_revocation(site, system, earlier):
    await site.put("a", cards=[{"uid": CARD}])
    await site.put("b")
    backup = system.simulator.snapshot()
    await (site.patch("a", cards=[]) if earlier == "edited" else site.delete("a"))
    await site.patch("b", cards=[{"uid": CARD}])
    system.simulator.restore(backup)
    answer = await site.patch("b", cards=[])
    assert answer.status == 202 or not system.lets_in(CARD)
    await eventually(lambda: not system.lets_in(CARD))


@pytest.mark.parametrize("target", ["hq"])
async def test_an_operators_own_card_is_named_when_all_cards_are_taken(site, system):
    holder = (await site.put("e1", cards=[{"uid": CARD}, {"uid": "0A0B0C0D"}])).on("hq")["remote_id"]
    by_hand = await system.give(holder, f"RawCardCredentialFormat({OTHER},56)")
    assert still_open((await site.patch("e1", cards=[{"uid": CARD}]))["sync"]) == []
    assert still_open((await site.patch("e1", cards=[]))["sync"]) == [("hq", "card", "Mira e1", "e1")]
    await system.remove(by_hand)
    await site.reconcile("hq")
    await site.settled()
    assert still_open(await site.sync("e1")) == []


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_what_was_withdrawn_outlives_the_person_and_the_groups_name(site, system, target):
    servers = await system.add_group("Servers")
    await site.group("servers", (target, "Servers"))
    await site.put("e1", groups=["staff", "servers"], cards=[{"uid": CARD}])
    backup = system.simulator.snapshot()
    await site.delete("e1")
    await site.put("e1", cards=[{"uid": OTHER}])
    system.simulator.restore(backup)
    await system.rename_group(servers, "Machine room")
    await site.reconcile(target)
    await site.settled()
    assert ((await system.only()).groups, (await system.only()).cards) == ({system.employees}, {OTHER})


async def test_the_brake_keeps_revived_records_but_not_their_cards(site, system, target):
    await site.batch(staff(6))
    backup = system.simulator.snapshot()
    await site.batch(dict.fromkeys(staff(4)))
    system.simulator.restore(backup)
    assert (await site.reconcile(target))["brake"] and len(await system.people()) == 6
    assert [system.lets_in(f"0400000{n}") for n in range(6)] == [False] * 4 + [True] * 2


@pytest.mark.parametrize("how", ["create", "link"])
async def test_adoption_neither_brings_back_nor_keeps_a_revoked_card(site, system, target, how):
    await site.group("none")
    await site.put("old", groups=["none"], cards=[{"uid": CARD}])
    await site.patch("old", cards=[])
    await system.add("Care Taker", card=CARD, email="care@example.org")
    if how == "link":
        await site.put("care", groups=["none"], email="care@example.org")
    request = {"match": "email", "create": how == "create", "dry_run": False}
    (item,) = (await site.post(f"/v1/targets/{target}/adopt", request))["items"]
    assert item["changes"]["cards"] == {"found": [CARD], "wanted": []}
    await site.settled()
    assert not system.lets_in(CARD) and (await site.get(f"/v1/people/{item['person']}"))["cards"] == []


@pytest.mark.parametrize("target", ["hq", "lobby"])
async def test_an_adopted_record_that_comes_back_without_our_mark_loses_its_card_and_is_not_adopted_anew(
    site, system, target
):
    await system.add("Care Taker", card=CARD)
    backup, adopt = system.simulator.snapshot(), {"create": True, "dry_run": False}
    (item,) = (await site.post(f"/v1/targets/{target}/adopt", adopt))["items"]
    await site.settled()
    await site.delete(item["person"])
    system.simulator.restore(backup)
    assert (await site.post(f"/v1/targets/{target}/adopt", adopt))["counts"] == {"skipped": 1}
    await site.reconcile(target)
    assert not system.lets_in(CARD)


async def test_an_adopted_id_that_is_given_out_again_before_the_first_delivery_is_not_written_to(site):
    records = await site.add("records")
    await site.start()
    system, empty = site.systems["records"], records.snapshot()
    await site.post("/v1/targets/records/pause")
    linked = await system.add("Care Taker", card=CARD)
    await site.post("/v1/targets/records/adopt", {"create": True, "dry_run": False})
    records.restore(empty)
    assert await system.add("Someone Else", card=OTHER) == linked
    await site.post("/v1/targets/records/resume")
    await site.settled()
    assert {held.name: held.cards for held in await system.people()} == {"Someone Else": {OTHER}, "Care Taker": {CARD}}


@pytest.mark.parametrize("target", ["hq"])
async def test_a_record_that_was_made_over_to_someone_else_is_not_deleted(site, system):
    guid = (await site.put("e1")).on("hq")["remote_id"]
    await system.write(f"entity={guid},Name=New Owner,FirstName=New,LastName=Owner,Description=Ours now")
    await site.delete("e1")
    assert await system.names() == ["New Owner"]
