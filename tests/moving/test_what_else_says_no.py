"""Leavers in columns and words that are easy to pass over. The people are invented."""

import pytest

from gateway.tabular import Unreadable
from tests.moving.test_import_export import load
from tests.moving.test_meaning import column, said
from tests.moving.test_nightly_list import IDS, lines, opens

__all__ = ["opens"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Assignment Status Type", ["SUSPENDED"]),
        ("Employment Status Category", ["Active", "Terminated"]),
        ("Leaving Note", ["Active", "Resigned"]),
        ("Employee State", ["Active - Paid", "Inactive (no payroll)"]),
        ("Action", ["Hire", "Termination"]),
        ("State", ["Active", "Stolen"]),
        ("Deceased", ["No", "Yes"]),
        ("Is Barred", ["No", "Yes"]),
        ("Zutritt", ["ja", "nein"]),
        *((each, ["", "2026-03-31"]) for each in ("End (UTC)", "EndDateTime", "Fin de mission", "Date Out")),
        *((each, ["", "2026-03-31"]) for each in ("Student End Date", "Training Contract End Date", "Last Paid Date")),
    ],
)
def test_a_column_that_may_name_leavers_stops_the_import_beside_an_end_date_too(read, heading, cells):
    with pytest.raises(Unreadable, match="may say who has left"):
        read(column(heading, *cells, before="Termination Date,"))


def test_dates_and_words_about_other_things_do_not(read):
    headings = "Last Modified,Last Review Date,Probation End,Training End Date,Front End Team,Termination Type,End"
    assert not read(f"id,{headings}\n1,{'2026-01-05,' * 4}yes,Resigned,\n").refusals


def test_a_leaver_word_counts_with_its_cause_and_in_a_second_status(read):
    staff = read("id,Status,Employment Status\n1,Active,Full-Time\n2,Active,Terminated - Voluntary\n")
    assert said(staff, "active") == [True, False]
    assert said(read(column("Status", "Active - On Leave", "Retired (early)")), "active") == ["refused", False]
    undone = column("Status", "Retired - Rehired", "Resigned - serving notice", "Leaver (notice period)")
    assert said(read(undone), "active") == ["refused"] * 3
    assert said(read(column("Status", "Terminated - no rehire", "Fired (without notice)")), "active") == [False] * 2


@pytest.mark.parametrize("heading", ["Last Date of Employment", "Fecha Baja", "Fin du contrat", "Valid Upto"])
def test_more_ends_are_understood(read, heading):
    assert said(read(column(heading, "2026-03-31")), "valid_until") == ["2026-03-31T23:59:59+00:00"]


def test_the_zero_of_a_calendar_ends_nobodys_access(read):
    zeros = ["1900-01-01T00:00:00Z", "1753-01-01T00:00:00.000Z", "12/31/1600 7:00:00 PM", "1904-01-01", "1800-01-01"]
    assert said(read(column("End Date", *zeros)), "valid_until") == [None] * 5
    unclear = ["1970-01-01T00:00:00Z", "12/31/1969 7:00:00 PM"]
    assert said(read(column("End Date", *unclear)), "valid_until") == ["refused"] * 2
    ours = said(read(column("valid_until", zeros[0], unclear[0])), "valid_until")
    assert ours == ["1900-01-01T00:00:00+00:00", "1970-01-01T00:00:00+00:00"]


async def test_a_hire_date_after_the_termination_lets_in_only_whom_the_file_calls_active(site, opens):
    rows = lines(
        "id,Status,Original Hire Date,Hire Date,Termination Date",
        f"{IDS[0]},Active,2018-02-05,2025-06-02,2022-03-31",
        f"{IDS[1]},,2025-06-02,2025-06-02,2025-05-30",
        f"{IDS[2]},Active,2018-02-05,2090-06-02,2022-03-31",
        f"{IDS[3]},Active,2018-02-05,in spring,",
    )
    code, output = await load(site, rows)
    assert (code, opens()[:2]) == (0, [0, 3]), output


async def test_a_null_for_every_pin_sets_the_brake_off_and_the_word_none_does_not(site, opens):
    async def with_a_pin():
        return sum(bool(held.raw["access"]["pin"]) for held in await site.systems["lobby"].people())

    assert ((await load(site, lines("id,pin", *(f"{each},None" for each in IDS))))[0], await with_a_pin()) == (4, 10)
    assert ((await load(site, lines("id,pin", *(f"{each},none" for each in IDS))))[0], await with_a_pin()) == (0, 0)


async def test_one_card_in_every_row_is_a_column_gone_blank(site, opens):
    code, output = await load(site, lines("id,cards", *(f"{each},FFFFFFFF" for each in IDS)))
    assert (code, len(opens())) == (4, 10), output


async def test_a_leaver_word_that_is_cut_to_its_initial_lets_nobody_in(site, opens):
    await site.patch(IDS[0], active=False)
    code, output = await load(site, f"id,Status\n{IDS[1]},Aktiv\n{IDS[0]},A")
    assert (code, opens()[0]) == (1, 1) and "may be cut off" in output


def test_a_second_table_is_not_read_under_the_first_ones_headings(read):
    first = "Employee ID,Last Name,Start Date\n1,Lind,2020-01-01\n"
    for header in ("Employee ID,Last Name,Termination Date", "Employee ID,Reason", "Last Name,Employee ID,Start Date"):
        with pytest.raises(Unreadable, match="row 4 begins another table"):
            read(f"{first}\n{header}\n2,Moor,2026-03-31\n")
    assert list(read(f"{first}EMPLOYEE ID,Last name,Start Date,\n2,Moor,\n").people) == ["1", "2"]
    assert list(read("Employee ID,Surname\nemployeeNumber,family_name\n1,Lind\n").people) == ["1"]
    assert list(read("id,Surname,Country\nlind,Lind,CZ\nmoor,Last,ID\n").people) == ["lind", "moor"]
