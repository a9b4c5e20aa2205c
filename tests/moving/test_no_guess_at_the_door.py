"""Files that come close to a clean one, and must not be taken for it. The people are invented."""

import pytest

from gateway.tabular import Unreadable
from gateway.tabular.plan import Choices, Planner
from gateway.tabular.roster import Known, Roster
from tests.moving.test_import_export import load
from tests.moving.test_meaning import column, said
from tests.moving.test_nightly_list import CARDS, IDS, lines, opens
from tests.support.site import staff

__all__ = ["opens"]
LONG_AGO = "2020-01-31T00:00:00Z"


@pytest.mark.parametrize(
    ("content", "option", "meant"),
    [
        (column("Aktiv", "x", ""), "Aktiv=:no", [True, False]),
        (column("Enabled", "✓", ""), "Enabled=:no", [True, False]),
        (column("Active Status", "Active", ""), "Active Status=:no", [True, False]),
        ("id,surname,Enabled\n1,Lind,yes\n2,Moor\n", "Enabled=:no", [True, False]),
        (column("Employment Status", "F", "T"), "Employment Status=T:no", ["refused", False]),
    ],
)
def test_a_status_that_can_be_read_two_ways_is_asked_about(read, content, option, meant):
    with pytest.raises(Unreadable, match=option):
        read(content)
    assert said(read(content, values=[option]), "active") == meant


def test_settling_the_mark_does_not_settle_the_empty_cells(read):
    with pytest.raises(Unreadable, match="Aktiv=:no"):
        read(column("Aktiv", "x", ""), values=["Aktiv=x:yes"])
    assert said(read(column("Status", "Active", "")), "active") == [True, "same"]


def test_leavers_under_an_unknown_heading_or_none_stop_the_import(read):
    for heading in ("Exp. Date", "Effective To", "Final Day", "Has Access", "Removed", "Active Directory Enabled"):
        with pytest.raises(Unreadable, match="may say who has left"):
            read(column(heading, ""))
    with pytest.raises(Unreadable, match="column 3 has no heading"):
        read("id,surname,\n1,Lind,Active\n2,Moor,Terminated\n")
    assert read("id,Department,Expense Code,Town,Years of Service,Fin. Code,\n1,a,b,c,d,e,f\n").people == {"1": {}}


def test_a_start_that_never_comes_is_no_placeholder(read):
    starts = said(read(column("Start Date", "9999-12-31", "never", "1900-01-01", "NULL")), "valid_from")
    assert starts == ["9999-12-31T00:00:00+00:00", "refused", None, None]


def test_a_last_row_that_may_have_lost_its_end_or_status_is_remarked(read):
    for heading in ("End Date", "Is Deleted"):
        assert "no line break after row 2" in "".join(read(f"id,surname,{heading}\n1,Lind,").notes)


def test_a_cut_off_pin_is_known_only_by_three_others_of_one_length(read):
    assert "pin may be cut off" in read("id,pin\n1,481203\n2,590314\n3,601425\n4,7125").refusals[0].fault
    for others in ("1,481203\n2,590314", "1,481203\n2,590314\n3,60142"):
        staff = read(f"id,pin\n{others}\n4,7125")
        assert staff.people["4"] == {"pin": "7125"} and "Check that its pin is whole" in "".join(staff.notes)


async def test_a_leaver_stays_out_until_hired_again_and_whatever_else_the_row_has(site, opens):
    await site.patch(IDS[0], valid_until=LONG_AGO)
    rows = lines(
        "id,Termination Date,Contract End,Rehire Date",
        f"{IDS[0]},2020-01-31,,2090-06-01",
        f"{IDS[1]},2020-01-31,see file,",
        f"{IDS[2]},03/04/2020,,",
        f"{IDS[3]},03/04/2090,,",
        f"{IDS[4]},2020-01-31,,last spring",
    )
    code, output = await load(site, rows)
    assert (code, opens()[:2], output.count("STILL ACTIVE")) == (1, [3, 4], 2), output


async def test_rows_that_all_call_someone_deleted_can_be_taken_back(site, opens):
    await load(site, lines("id,cards,Is Deleted", f"{IDS[0]},7:1,true", f"{IDS[0]},broken,true"))
    assert opens()[0] == 1
    await load(site, lines("id,Is Deleted", f"{IDS[0]},false"))
    assert opens()[0] == 0


async def test_a_leavers_row_that_still_lists_a_card_is_no_dead_end(site, opens):
    rows = lines(
        "id,last_name,groups,cards,Status",
        f"{IDS[0]},Old,staff,{CARDS[0]},Terminated",
        f"new,New,staff,{CARDS[0]},Active",
        f"earlier,Earlier,staff,{CARDS[1]},Terminated",
        "twice1,One,staff,7:1,Terminated",
        "twice2,Two,staff,7:1,Terminated",
    )
    for _ in range(2):
        code, output = await load(site, rows)
        assert (code, opens()[:2]) == (0, [0, 1]) and f"is not given {CARDS[1]}" in output, output
    assert "5 unchanged" in output


@pytest.mark.parametrize("others", [{"valid_until": LONG_AGO}, {"cards": []}])
async def test_those_who_have_nothing_to_lose_do_not_loosen_the_brake(site, opens, others):
    await site.batch({key: person | others for key, person in staff(45, start=10).items()})
    code, output = await load(site, lines("id,cards", *(f"{each}," for each in IDS)))
    assert (code, len(opens())) == (4, 10) and "--confirm-deactivations 10" in output
    if "valid_until" in others:
        rows = lines("id", *IDS[5:], *staff(45, start=10))
        assert ((await load(site, rows, "--deactivate-missing"))[0], len(opens())) == (4, 10)


async def test_an_empty_cell_that_takes_no_group_does_not_set_the_brake_off(site, opens):
    assert (await load(site, lines("id,groups", *(f"{each}," for each in IDS)), "--group", "staff"))[0] == 0


async def test_a_card_is_not_swapped_for_a_misreading_of_itself(site, opens):
    held = {"a": "00C7E21B", "b": "h10304:7:480913", "c": "77:1"}
    await site.batch({key: {"last_name": key, "cards": [card]} for key, card in held.items()})
    code, output = await load(site, lines("id,cards", "a,0013099547", "b,480913", "d,04AA11BB"))
    assert (code, output.count("--card-format")) == (1, 2), output
    assert (await load(site, "id,Card No,Facility Code\nc,1,7"))[0] == 1
    assert [(await site.get(f"/v1/people/{key}"))["card_texts"] for key in held] == [[card] for card in held.values()]


async def test_an_id_with_a_thousands_separator_makes_no_twin(site):
    await site.start()
    await site.batch({key: {"last_name": "Lind"} for key in ("1002", "12000", "0417")})
    code, output = await load(site, lines("id;Status", *(f"{key};Left" for key in ("1.002", "12,000", "'0417", "a b"))))
    assert (code, output.count("STILL ACTIVE"), output.count("keeps any access")) == (1, 3, 1), output


async def test_importing_an_export_does_not_bar_the_return_of_someone_missing(site, opens):
    await load(site, lines("id", *IDS[1:]), "--deactivate-missing")
    before = (await site.get("/v1/people")).text
    await site.command("export", "out.csv")
    assert ((await site.command("import", "out.csv"))[0], (await site.get("/v1/people")).text) == (0, before)
    await load(site, lines("id", *IDS), "--deactivate-missing")
    assert opens()[0] == 0


def test_the_brake_also_keeps_the_groups_of_those_in_a_providers_group(read):
    known = Known("", None, None, True, None, None, ("staff", "synced"), (), (), False, False, None)
    roster = Roster(people=dict.fromkeys("123", known), provided_groups={"synced"})
    plan = Planner(read(column("groups", "", "", "")).entries, roster, Choices()).plan()
    assert plan.brakes and [step.entry.patch for step in plan.steps] == [{}] * 3
