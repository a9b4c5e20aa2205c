"""An import never lets a leaver in, and never locks the staff out. Judged at a 2N unit's door."""

import pytest

from tests.moving.test_import_export import load
from tests.support.site import staff

IDS = list(staff(10))
CARDS = [f"0400000{n}" for n in range(10)]


@pytest.fixture
async def opens(site):
    """Ten people with a card each. Gives the numbers of the cards that open the door."""
    await site.add("lobby")
    await site.start()
    await site.batch(staff(10))
    return lambda: [n for n, card in enumerate(CARDS) if site.systems["lobby"].lets_in(card)]


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


async def test_a_refused_row_still_takes_away_and_names_who_keeps_access(site, opens):
    await site.put("007", cards=[{"uid": "00123456"}])
    rows = lines(
        "id,status,groups,cards,end",
        f"{IDS[0]},Terminated,staff,{CARDS[0]},soon",
        f"{IDS[1]},Terminated,stuff,{CARDS[1]},",
        f"{IDS[2]},Sabbatical,staff,{CARDS[2]},2020-01-31",
        f"{IDS[3]},Active,staff,{CARDS[9]},",
        f"{IDS[4]},Active,stuff,{CARDS[4]},",
        f"{IDS[5].upper()},Terminated,staff,{CARDS[5]},",
        "7.0,Terminated,staff,,",
    )
    dry_code, dry = await load(site, rows, "--dry-run")
    assert (dry_code, len(opens())) == (1, 10)
    code, output = await load(site, rows)
    assert (code, opens(), len((await site.get("/v1/people"))["items"])) == (1, [4, 5, 6, 7, 8, 9], 11)
    for text in (dry, output):
        assert [key for key in (*IDS, "007") if f"{key} is STILL ACTIVE" in text] == [*IDS[3:6], "007"]
        assert f"({IDS[1]}) is deactivated: status is Terminated" in text and f"loses the card {CARDS[3]}" in text
    assert "without its zeros" in (await load(site, "id,cards\n007,123456\n"))[1]


@pytest.mark.parametrize("scopes", [("admin",), ("people:write",)])
async def test_the_brake_counts_empty_cells_and_never_holds_back_a_no(site, scopes):
    key = site.add_key("nightly", *scopes)
    await site.add("lobby")
    await site.start()
    await site.batch(staff(10))
    rows = lines("id,active,cards", f"{IDS[0]},no,", *(f"{each},yes," for each in IDS[1:]))
    code, output = await load(site, rows, "--key", key)
    assert (code, sum(map(site.systems["lobby"].lets_in, CARDS))) == (4, 9) and "--confirm-deactivations 9" in output
    assert (await load(site, rows, "--key", key, "--confirm-deactivations", 9))[0] == 0
    assert not any(map(site.systems["lobby"].lets_in, CARDS))


async def test_ends_are_not_lifted_by_a_column_gone_blank_or_a_file_cut_off(site, opens):
    await load(site, lines("id,end", *(f"{each},2020-01-31" for each in IDS[:4])))
    assert ((await load(site, lines("id,end", *(f"{each}," for each in IDS))))[0], opens()[0]) == (4, 4)
    for cut_off in (f"id,end\n{IDS[0]},", f"id,end,cards\n{IDS[0]},", f"id,cards\n{IDS[5]},0400000"):
        assert ((await load(site, cut_off, "--card-format", "hex"))[0], opens()) == (1, [4, 5, 6, 7, 8, 9])
    code, output = await load(site, f"id,end\n{IDS[0]},\n")
    assert (code, opens()[0]) == (0, 0) and "GAINS ACCESS" in output


async def test_a_card_is_handed_on_and_whoever_was_missing_comes_back(either_store, opens):
    site, rest = either_store, [f"{each},Last,staff,{card}" for each, card in zip(IDS, CARDS, strict=True)]

    async def night(*rows):
        code, output = await load(site, lines("id,last_name,groups,cards", *rows), "--deactivate-missing")
        assert code == 0, output

    await night(*rest[2:], f"new,New,staff,{CARDS[0]}")
    assert (await site.systems["lobby"].named("New")).cards == {CARDS[0]} and 1 not in opens()
    await night(*rest[3:], f"new,New,staff,{CARDS[0]}")
    await site.patch(IDS[2], active=False)  # An operator's word, which no list may undo.
    await site.restart()
    await load(site, f"id,phone\n{IDS[1]},555 0100\n")
    assert 1 not in opens()
    await night(*rest[1:], f"new,New,staff,{CARDS[0]}")
    assert opens() == [0, 1, *range(3, 10)]


async def test_a_leaver_who_stays_in_the_file_gives_up_a_card_and_can_return(site, opens):
    await site.patch(IDS[2], active=False)
    rows = ("id,last_name,cards,Is Deleted", f"{IDS[0]},A,{CARDS[0]},true", f"{IDS[1]},B,{CARDS[1]},true")
    code, output = await load(site, lines(*rows, f"new,New,{CARDS[0]},false"), "--group", "Staff")
    assert (code, opens()[:2], (await site.get(f"/v1/people/{IDS[0]}"))["cards"]) == (0, [0, 3], []), output
    code, output = await load(site, lines("id,Is Deleted", f"{IDS[1]},false", f"{IDS[2]},false"))
    assert (code, opens()[:3]) == (0, [0, 1, 3]) and "stays inactive" in output


async def test_an_odd_number_of_hex_digits_draws_a_warning(site, opens):
    assert "odd number" in (await site.put("e1", cards=[{"uid": "4C7E21B"}]))["sync"]["warnings"][0]
    added = await site.post("/v1/people/e1/cards", {"card": "4C7E21C"}, wait=20)
    assert added.status == 200 and "4C7E21C has an odd" in added.text
    assert "odd number" in (await load(site, "id,cards\ne1,4C7E21D\n"))[1]


async def test_a_list_that_is_too_long_is_refused_before_its_items_are_judged(site):
    await site.start()
    people = {"a": {"cards": [{}] * 5000}, "b": {"cards": [dict.fromkeys(map(str, range(5000)), 0)]}}
    errors = [item["error"]["errors"] for item in (await site.batch(people))["items"]]
    assert [[each["field"] for each in some] for some in errors] == [["cards"], ["cards[0]"]]
    items = [dict.fromkeys(map(str, range(5000)), 0), {"op": "put", "id": "c", "person": {"first_name": "C"}}]
    assert [item["status"] for item in (await site.post("/v1/people:batch", {"items": items}))["items"]] == [
        "rejected",
        "applied",
    ]


async def test_only_the_column_that_made_someone_a_leaver_brings_them_back(site, opens):
    await load(site, lines("id,Is Deleted", f"{IDS[0]},true"))
    for rows in (("id,Is Deleted", *(f"{each}," for each in IDS)), ("id", *IDS)):
        assert ((await load(site, lines(*rows), "--deactivate-missing"))[0], opens()[0]) == (0, 1)


async def test_a_status_or_facility_gone_blank_locks_nobody_out(site, opens):
    code, _ = await load(site, lines("id,Active Flag", *(f"{each}," for each in IDS)), "--value", "Active Flag=:no")
    assert (code, len(opens())) == (4, 10)
    await load(site, lines("id,Facility Code,Card No", f"{IDS[0]},42,10070"))
    code, _ = await load(site, lines("id,Facility Code,Card No", f"{IDS[0]},,10070"), "--card-format", "decimal")
    assert code == 1 and site.systems["lobby"].lets_in({"format": "wiegand26", "facility": 42, "number": 10070})


async def test_someone_who_is_hired_again_gets_in_and_a_no_show_does_not(site, opens):
    header = "id,Status,Termination Date,Rehire Date"
    await load(
        site, lines(header, *(f"{each},Terminated,2020-01-31," for each in IDS[:2]), f"{IDS[2]},Active,2020-01-31,")
    )
    rows = f"{IDS[0]},Active,,", f"{IDS[1]},Active,2020-01-31,2021-03-01", f"{IDS[2]},Active,,"
    code, output = await load(site, lines(header, *rows))
    assert (code, opens()[:3]) == (0, [0, 1, 3]) and f"({IDS[2]}) stays out" in output
    rows = f"{IDS[3]},2020-02-01,2020-01-15", f"{IDS[4]},2018-01-01,2019-01-01", f"{IDS[4]},2019-06-01,2020-01-01"
    assert ((await load(site, lines("id,Start Date,End Date", *rows)))[0], opens()[:3]) == (1, [0, 1, 5])
