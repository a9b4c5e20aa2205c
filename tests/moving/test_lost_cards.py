"""A staff list that says which cards no longer work. The people are invented."""

import pytest

from gateway.tabular import Unreadable
from tests.moving.test_import_export import load
from tests.moving.test_nightly_list import CARDS, IDS, lines, opens

__all__ = ["opens"]
SECOND = "04AA11BB"


async def test_a_card_that_the_file_calls_lost_is_taken_away_and_not_given(site, opens):
    rows = [f"{IDS[0]},{CARDS[0]},Active", f"{IDS[0]},04AA11BB,Lost", f"{IDS[1]},{CARDS[1]},Stolen"]
    rows += [f"{IDS[1]},04AA11CC,Active", f"{IDS[2]},{CARDS[2]},Lost", f"{IDS[2]},{CARDS[2]},Active"]
    code, output = await load(site, lines("id,Card number,Credential state", *rows), "--card-format", "hex")
    door = site.systems["lobby"].lets_in
    assert (code, opens()[:2], door("04AA11BB"), door("04AA11CC")) == (0, [0, 3], False, True), output


async def test_lost_cards_go_past_the_brake_and_beside_a_refused_row(site, opens):
    rows = [f"{key},{card},Yes" for key, card in zip(IDS[:5], CARDS, strict=False)]
    code, output = await load(site, lines("id,Card,Lost", *rows, f"{IDS[0]},broken,No", f"{IDS[5]},{CARDS[5]},No"))
    assert (code, opens()) == (1, [5, 6, 7, 8, 9]), output


def test_a_card_status_is_only_about_the_card(read):
    staff = read("id,card,pin,Card Status\n1,7:1,4812,Lost\n2,,4813,Not issued\n3,7:3,,In the post\n")
    assert staff.people == {"1": {"cards": [], "pin": "4812"}, "2": {"cards": [], "pin": "4813"}}
    assert [entry.patch for entry in staff.refusals] == [{}]
    assert read("id,card,pin,Credential Status\n1,,4812,Inactive\n").people == {"1": {"cards": [], "pin": None}}
    assert read("id,card,Status\n1,7:1,Lost\n", "Status=card_active").people == {"1": {"cards": []}}


async def test_a_list_of_only_lost_cards_leaves_the_others_working(site, opens):
    await site.patch(IDS[0], cards=[CARDS[0], SECOND])
    rows = f"{IDS[0]},{CARDS[0]},Lost", f"{IDS[1]},04AA11CC,Lost"
    code, output = await load(site, lines("id,Card,Card Status", *rows), "--card-format", "hex")
    assert (code, opens()[0], site.systems["lobby"].lets_in(SECOND)) == (0, 1, True), output
    assert f"does not have 04AA11CC, and keeps {CARDS[1]}" in output and "is empty" not in output


async def test_a_key_that_cannot_see_the_other_cards_still_takes_the_lost_one(site, opens):
    key = site.add_key("nightly", "people:write")
    await site.restart()
    rows = lines("id,Card,Card Status", f"{IDS[0]},{CARDS[0]},Lost")
    code, output = await load(site, rows, "--card-format", "hex", "--key", key)
    assert (code, opens()[0]) == (0, 1), output


@pytest.mark.parametrize("header", ["A,SA,B,SB", "SA,A,SB,B", "A,B,SA,SB"])
def test_each_card_column_has_its_own_status(read, header):
    row = ",".join({"A": "7:1", "SA": "Lost", "B": "7:2", "SB": "Active"}[each] for each in header.split(","))
    staff = read(f"id,{header}\n1,{row}\n", "A=cards", "B=cards", "SA=card_active", "SB=card_active")
    assert staff.people == {"1": {"cards": ["7:2"]}}


@pytest.mark.parametrize(
    ("heading", "works", "dead"),
    [
        *((each, "No", "Yes") for each in ("Card Stolen", "Lost Card", "Badge Returned", "Fob Revoked")),
        *((each, "", "03/02/2026") for each in ("Lost Date", "Card Returned On", "Lost")),
        *(("Fob Status", each, "Reported lost") for each in ("Issued", "Valid", "Assigned", "In use")),
        ("Card Active", "Yes", "No"),
    ],
)
def test_the_usual_ways_to_say_it(read, heading, works, dead):
    staff = read(f"id,Card,{heading}\n1,7:1,{works}\n2,7:2,{dead}\n")
    assert staff.people == {"1": {"cards": ["7:1"]}, "2": {"cards": []}}


def test_a_date_that_stands_for_none_takes_no_card(read):
    assert len(read("id,Card,Lost Date\n1,7:1,1900-01-01\n2,7:2,2099-12-31\n").refusals) == 2


@pytest.mark.parametrize("header", ["id,Card,Badge was reported stolen", "id,Surname,Badge Lost"])
def test_a_column_about_lost_cards_is_not_passed_over(read, header):
    with pytest.raises(Unreadable, match="may say which cards no longer work"):
        read(f"{header}\n1,7:1,Yes\n")
    assert not read("id,Card,Days Lost,Laptop Returned\n1,7:1,3,Yes\n").refusals


async def test_a_lost_card_that_someone_else_has_is_reported(site, opens):
    async def exit_of(*rows):
        code, output = await load(site, lines("id,Card,Card Status", *rows), "--card-format", "hex")
        assert (f"STILL WORKS for {IDS[0]}" in output) == bool(code)
        return code

    lost, own = f"{IDS[1]},{CARDS[0]},Lost", f"{IDS[1]},{CARDS[1]},Active"
    assert await exit_of(lost, own) == 1
    assert await exit_of(lost, own, f"{IDS[0]},{SECOND},Returned") == 1
    assert await exit_of(lost.replace("Lost", "Returned"), own) == 0
    assert await exit_of(lost, own, f"{IDS[0]},{CARDS[0]},Active") == 0
    assert len(opens()) == 10
