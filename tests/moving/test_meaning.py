"""What a column means is judged by all of it. The people are invented."""

import io
import zipfile

import openpyxl
import pytest

from gateway.tabular import Unreadable
from tests.moving.test_files import workbook


def column(heading, *cells, before=""):
    return f"id,{before}{heading}\n" + "".join(
        f"{n},{'x,' * before.count(',')}{cell}\n" for n, cell in enumerate(cells, 1)
    )


def said(staff, field):
    return [
        "refused" if e.fault else not e.left if e.left is not None else e.patch.get(field, "same")
        for e in staff.entries
    ]


@pytest.mark.parametrize(
    ("heading", "cells", "meant"),
    [
        ("Status", ["A", "T", "I", "L"], [True, False, False, "refused"]),
        ("Status", ["T", "F"], [True, False]),
        ("Active", ["T", "T"], [True, True]),
        ("Emp. Status", ["3", "1", "0"], ["refused"] * 3),
        ("Employment Status", ["Full-time", "Laid off", "Furlough", ""], ["same", False, "refused", "same"]),
        ("Beschäftigungsstatus", ["aktiv", "AUSGETRETEN"], [True, False]),
        ("account_enabled", ["True", "False"], [True, False]),
        ("Terminated?", ["Y", "N", "", "x"], [False, True, "same", False]),
        ("Active (Y/N)", ["Y", "N"], [True, False]),
        ("userAccountControl", ["512", "66050"], [True, False]),
        ("Employment Status", ["1", "0"], ["refused", False]),
        ("Gesperrt", ["1", "0"], [False, True]),
    ],
)
def test_who_has_left(read, heading, cells, meant):
    assert said(read(column(heading, *cells)), "active") == meant


def test_one_no_outweighs_all_else(read):
    staff = read(
        "id,Enabled,HR Status,Deleted\n1,yes,Retired,no\n2,no,Sabbatical,no\n3,yes,Active,yes\n", "Deleted=active"
    )
    assert [entry.patch["active"] for entry in staff.entries] == [False] * 3


@pytest.mark.parametrize(
    ("content", "option", "settled"),
    [
        (column("Status", "T"), '--value "Status=T:no"', {"values": ["status=t:no"]}),
        (column("Enabled", "Y", ""), '--value "Enabled=:no"', {"values": ["Enabled=:no"]}),
        (column("Offboarding Dt", "2031-01-31"), '--map "Offboarding Dt=valid_until"', "Offboarding Dt=valid_until"),
        (column("Lifecycle", "Employed", "Resigned"), '--map "Lifecycle=active"', "Lifecycle=-"),
        (column("Disabled", "Yes", before="Gender,"), "Disabled=-", "Disabled=-"),
        (column("Pincode", "400001", before="Street,"), "Pincode=-", "Pincode=pin"),
        (column("Badge", "0004512345"), "--card-format decimal", {"cards": "decimal"}),
        (column("Badge", *range(700_000, 700_020), "A00001"), "--card-format", {"cards": "hex"}),
    ],
)
def test_what_cannot_be_known_stops_the_import_and_names_the_option(read, content, option, settled):
    with pytest.raises(Unreadable, match=option):
        read(content)
    assert not (read(content, settled) if isinstance(settled, str) else read(content, **settled)).refusals


def test_other_statuses_and_ends_are_no_concern(read):
    headings = "Marital Status,Password Expiry,Annual Leave,Termination Reason,State,Termination Date"
    assert read(f"id,{headings}\n1,Separated,2031-01-01,25,Resigned,Ohio,\n").people == {"1": {}}
    staff = read("id,active,Statut,Facility,Card Format,cards\n1,yes,Employé,Plant North,MIFARE,04C7E21B\n")
    assert staff.people == {"1": {"active": True, "cards": ["04C7E21B"]}}


@pytest.mark.parametrize(
    ("heading", "cells", "options", "meant"),
    [
        ("End", ["never", "31.12.9999", "1900-01-01", "0000-00-00", "12/31/4712", "NULL", "-"], {}, [None] * 7),
        ("End", ["1970-01-01", "9999-12-31T23:59:59Z"], {}, ["refused", "9999-12-31T23:59:59"]),
        ("End", ["03/04/2031", "25/04/2031"], {}, ["2031-04-03T23:59:59", "2031-04-25T23:59:59"]),
        ("End", ["03/04/2031", "25/04/2031", "04/25/2031"], {}, ["refused", *["2031-04-25T23:59:59"] * 2]),
        ("End", ["2031-04-03 00:00:00"], {}, ["2031-04-03T00:00:00"]),
        (
            "End",
            ["2031-04-03 0:00", "2031-04-03T00:00Z"],
            {"end_of_day": True},
            ["2031-04-03T23:59:59", "2031-04-03T00:00:00"],
        ),
        ("Austrittsdatum", ["", "30.06.2031", "31.12.9999"], {}, ["same", "2031-06-30T23:59:59", None]),
        ("accountExpires", ["0", "135694656000000000"], {}, [None, "2031-01-01T00:00:00"]),
    ],
)
def test_ends(read, heading, cells, options, meant):
    ends = said(read(column(heading, *cells), **options), "valid_until")
    assert [end and end.removesuffix("+00:00") for end in ends] == meant


def test_the_earliest_of_several_ends_counts(read):
    staff = read("id,Contract End,Last Working Day,End Date\n1,2031-12-31,2031-03-31,\n")
    assert staff.people["1"]["valid_until"].startswith("2031-03-31")


@pytest.mark.parametrize(
    ("heading", "cell", "options", "meant"),
    [
        ("cards", "0004512345", {"cards": "decimal"}, ["0044DA59"]),
        ("cards", "1507476480", {"cards": "decimal", "reverse": True}, ["0044DA59"]),
        ("cards", "1BE2C704", {"reverse": True}, ["04C7E21B"]),
        ("cards", "900", {"cards": "h10306:7"}, ["h10306:7:900"]),
        ("cards", "900", {"cards": "wiegand26"}, "refused"),
        ("cards", "04AA11BB; 7/900;8-901", {}, ["04AA11BB", "7:900", "8:901"]),
        ("cards", '"04AA11BB, 04AA11CC"', {}, ["04AA11BB", "04AA11CC"]),
        ("cards", "7:12:00", {}, "refused"),
        ("cards", "n/a|0", {}, []),
        ("FC,Card No", "7,900", {}, ["7:900"]),
        ("FC,Card No", "700,900", {}, "refused"),
        ("Card Format,FC,Card No", "HID H10304 37 Bits,700,900", {}, ["h10304:700:900"]),
        ("Card Format,FC,Card No", "37 bit,700,900", {}, "refused"),
        ("Card Format,FC,Card No", "37 bit,700,900", {"values": ["Card Format=37 bit:h10304"]}, ["h10304:700:900"]),
    ],
)
def test_cards(read, heading, cell, options, meant):
    assert said(read(column(heading, cell), **options), "cards") == [meant]


def test_rows_of_one_person_are_joined_or_all_refused(read):
    rows = "1,Lind,7:1,\n1,Lind,7:2,\n1,,,4812\n2,Moor,7:3,\n2,Moor,broken,\n"
    staff = read("id,surname,card,pin\n" + rows)
    assert staff.people == {"1": {"last_name": "Lind", "cards": ["7:1", "7:2"], "pin": "4812"}}
    assert [(entry.row, entry.patch) for entry in staff.refusals] == [(5, {}), (6, {})]


def test_names_footers_placeholders_and_line_breaks(read):
    content = 'id,Full Name,email,Address\n1,Ida van Loon,-,"4 Elm Row, Flat 2\nUpton, Kent, UK"\n2,"Null, Per",N/A,\n'
    staff = read(content + "Total: 2,,,\n\nConfidential\nPrinted on 20 Dec 2026")
    assert staff.people == {
        "1": {"first_name": "Ida", "last_name": "van Loon", "email": None},
        "2": {"first_name": "Per", "last_name": "Null", "email": None},
    }
    assert not staff.refusals and "row 4, 6, 7" in staff.notes[-1]
    assert read("Personalnummer;Vorname;Name\n1;Ida;Loon\n").people == {"1": {"first_name": "Ida", "last_name": "Loon"}}
    assert read("id,last_name\n1,Zoé Müller\n".encode("mac_roman")).people["1"]["last_name"] == "Zoé Müller"
    assert [entry.row for entry in read("id,last_name\n1,A\0\n2,B\n").refusals] == [2]


def test_workbooks_with_hidden_rows_lists_and_stray_formats(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "surname", "pin"], [7, "Lind_x000D_\n", 4812], [8, "Moor"]):
        book.active.append(row)
    book.active["A2"].number_format, book.active.row_dimensions[3].hidden = '"K-"000', True
    for stray in ("XFD1", "C1048576"):
        book.active[stray].number_format = "0.0"
    book.create_sheet("Lists").append(["Status", "Groups"])
    book.save(saved)
    staff = read(saved.getvalue())
    assert staff.people == {"K-007": {"last_name": "Lind", "pin": "4812"}, "8": {"last_name": "Moor"}}
    assert "1 hidden row" in staff.notes[1] and "lost leading zeros" in staff.columns[2][2]
    assert read(workbook([["id", "surname"], [1, "A"]])).people == {"1": {"last_name": "A"}}
    with pytest.raises(Unreadable, match="HTML or XML"):
        read("<!DOCTYPE html><table><tr><td>id</td></tr></table>")


def test_an_ods_file(read):
    def row(*cells, more=""):
        inner = "".join(f"<t:table-cell {kind}><x:p>{text}</x:p></t:table-cell>" for kind, text in cells)
        return f'<t:table-row {more}>{inner}<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'

    rows = row(("", "id"), ("", "End"), ("", "Active")) + row(
        ('o:value-type="float" o:value="7"', "007"),
        ('o:value-type="date" o:date-value="2031-04-03"', "04/03/31"),
        ('o:value-type="boolean" o:boolean-value="false"', "FALSCH"),
    )
    spaces = zip("tox", ("table", "office", "text"), strict=True)
    names = " ".join(f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for short, name in spaces)
    rows += row(more='t:number-rows-repeated="1048000"')
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f'<o:document {names}><t:table t:name="S">{rows}</t:table></o:document>')
    assert read(saved.getvalue()).people == {"007": {"valid_until": "2031-04-03T23:59:59+00:00", "active": False}}
