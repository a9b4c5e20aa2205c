"""The access map's reasons, gaps and commands. `test_map_of_random_sites` holds its answers against the doors."""

import asyncio
import csv

from simulators.genetec import seed

CARD = "04C7E21B"


async def test_genetec_gives_the_chain_and_what_is_hidden_is_never_no(site, rules_are_quick_to_read):
    hq = await site.add("hq", timezone="UTC")
    hq.add_door("Lab", 3)
    await site.start()
    mira = (await site.put("mira", cards=[{"uid": CARD}])).on("hq")["remote_id"]
    outer = hq.add_group("Science", [hq.add_group("Chemists", [mira])])
    hq.add_rule("Lab evenings", [outer], seed.EVENINGS, areas=[hq.add_area("Wing", [3])])

    page = await site.get("/v1/doors/hq/3/access", at="2041-04-10T19:00:00Z")
    (item,) = page["items"]
    assert page["complete"] and (item["person"], item["schedule"], item["allowed"]) == ("mira", "Evenings", True)
    assert "group Chemists > group Science > rule Lab evenings > area Wing" in item["via"]

    async def at_lab():
        answer = await site.get("/v1/people/mira/access", at="2041-04-10T12:00:00Z")
        return next(item for item in answer["items"] if item["name"] == "Lab")

    assert (await at_lab())["allowed"] is False and "not at this time" in (await at_lab())["reasons"][0]
    hq.hide(hq.add_rule("Secret", [mira], doors=[3]))
    assert (await at_lab())["allowed"] is None and not (await site.get("/v1/doors/hq/3/access"))["complete"]
    code, output = await site.command("doors", "who", "hq/3")
    assert code == 1 and "incomplete" in output
    hq.inject("down")
    answer = await site.get("/v1/people/mira/access")
    assert not answer["complete"] and {item["allowed"] for item in answer["items"]} == {None}


async def test_the_review_list_has_every_door_and_unmanaged_people_as_text(site):
    for name in ("hq", "lobby"):
        await site.add(name)
    await site.start()
    await site.systems["lobby"].add("=cmd()", "04AAAA01")
    await site.systems["lobby"].add_schedule("Evenings", "P=3")
    await site.group("late", {"target": "lobby", "schedule": "Evenings"})
    await site.put("mira", groups=["late"], cards=[{"uid": CARD}])
    await site.put("gone", active=False, cards=[{"uid": "04AAAA02"}])
    code, output = await site.command("doors", "who", "--csv")
    rows = {
        (r["door"], r["name"], r["person"], r["schedule"]) for r in csv.DictReader(output.lstrip("\ufeff").splitlines())
    }
    assert code == 0 and {row for row in rows if row[1]} == {
        ("lobby/1", "Mira mira", "mira", "Evenings"),
        ("lobby/1", "'=cmd()", "", "always"),
    }
    assert {"hq/1", "hq/2"} <= {row[0] for row in rows}
    names = {(each["target"], each["name"]): each["hours"] for each in (await site.get("/v1/schedules"))["items"]}
    assert names["hq", "Evenings"] == "daily 18:00-22:00" and names["lobby", "Evenings"] is None


async def test_a_blocked_person_whose_card_is_in_another_record_is_shown_to_get_in(site):
    await site.add("lobby")
    await site.start()
    await site.put("mira", cards=[{"uid": CARD}])
    await site.systems["lobby"].add("Twin", CARD)
    await site.post("/v1/people/mira/block")
    door = (await site.get("/v1/people/mira/access"))["items"][0]
    assert door["allowed"] and "Twin" in door["reasons"][0]


async def test_the_review_list_never_goes_by_rules_from_before_it_was_asked_for(site, monkeypatch):
    monkeypatch.setattr("gateway.services.access_map._QUICK", 0)
    hq = await site.add("hq")
    hq.add_door("Lab", 3)
    await site.start()
    mira = (await site.put("mira", cards=[{"uid": CARD}])).on("hq")["remote_id"]
    assert (await site.get("/v1/doors/hq/3/access"))["items"] == []
    hq.add_rule("Lab", [mira], doors=[3])
    _, output = await site.command("doors", "who", "--csv")
    rows = list(csv.DictReader(output.lstrip("\ufeff").splitlines()))
    assert ("hq/3", "mira") in {(row["door"], row["person"]) for row in rows}
    assert len({row["read_at"] for row in rows}) == 1


async def test_rules_that_took_most_of_a_second_to_read_are_not_read_again_for_the_next_door(site):
    hq = await site.add("hq")
    await site.start()
    hq.inject("latency", latency_ms=550, match="AccessRule", count=1)
    first = await site.get("/v1/doors/hq/1/access")
    await asyncio.sleep(1)  # So that a second reading would show in `read_at`.
    assert (await site.get("/v1/doors/hq/2/access"))["read_at"] == first["read_at"]
