"""Files as people really save them read like a clean one; what is ambiguous is refused with its cause."""

import csv
import io
import zipfile
from datetime import date, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from gateway.config import load_config
from gateway.model.errors import CannotStart
from gateway.tabular import Unreadable

SAMPLES = Path(__file__).parents[2] / "config"
CLEAN = (SAMPLES / "people.example.csv").read_text()
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def table(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def workbook(*sheets, formats=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    book.save(saved)
    return saved.getvalue()


HEADINGS = [
    "Employee ID",
    "Given name",
    "SURNAME",
    "E-mail",
    "Mobile",
    "Enabled",
    "Start date",
    "Valid to",
    "Group",
    "Badge",
    "PIN",
    "Licence plate",
]
VARIANTS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "semicolons": table(ROWS, delimiter=";"),
    "sep line": "sep=;\r\n" + table(ROWS, delimiter=";"),
    "tabs in UTF-16": table(ROWS, delimiter="\t").encode("utf-16"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title and empty rows": table([["Staff list, December"], [], ROWS[0], [""] * 12, *ROWS[1:], []]),
    "spaces": table([[f" {cell}\xa0" for cell in row] for row in ROWS], quoting=csv.QUOTE_ALL),
    "headings": table([HEADINGS, *ROWS[1:]]),
    "case and yes": CLEAN.replace("true", "YES")
    .replace("false", "No")
    .replace("00C7E21B", "00c7e21b")
    .replace("staff", "STAFF"),
    "dates": CLEAN.replace("2026-01-15", "15.1.2026")
    .replace("2031-12-31", "12/31/2031")
    .replace("2030-06-30", "30-Jun-30"),
    "guarded": CLEAN.replace("00417", '"=""00417"""').replace("+420", "'+420"),
    "xlsx": workbook([["Notes"]], [["Staff"], *ROWS]),
}


def test_the_clean_file(read):
    assert read(CLEAN, zone=ZoneInfo("Europe/Prague")).people["00417"] == {
        "first_name": "Renée",
        "last_name": "Müller",
        "email": "renee@example.org",
        "phone": "+420 555 0100",
        "active": True,
        "valid_from": "2026-01-14T23:00:00+00:00",
        "valid_until": "2031-12-31T22:59:59+00:00",
        "groups": ["staff"],
        "cards": ["00C7E21B", "42:31007"],
        "pin": "048091",
        "plates": ["KX482TR"],
    }


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_the_same(read, variant):
    staff = read(VARIANTS[variant])
    assert (staff.people, staff.refusals) == (read(CLEAN).people, [])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Jiří Dvořák"),
        ("cp1250", "Čech"),
        ("cp1250", "Łukasz"),
        ("cp1252", "Søren Hélène"),
        ("cp1251", "Иван Петров"),
        ("cp1254", "Yılmaz Şahin"),
    ],
)
def test_a_code_page_is_never_misread_in_silence(read, encoding, name):
    content = f"id,last_name\n1,{name}\n".encode(encoding)
    assert read(content, encoding=encoding).people["1"]["last_name"] == name
    try:
        staff = read(content)
    except Unreadable as error:
        assert f"--encoding {encoding}" in str(error)
    else:
        assert staff.people["1"]["last_name"] == name and encoding in staff.notes[0]


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("valid_until", "03/04/2031", "--date-order"),
        ("valid_until", "48213", "format the column"),
        ("valid_until", "March 2031", "lacks a day"),
        ("valid_until", "2031-02-30", "no date"),
        ("valid_until", "31 Dec 2031 18:00 CST", "no date"),
        ("valid_from", "15.1.98", "four digits"),
        ("valid_until", "Thu 03/04/2031", "no date"),
        ("valid_until", "31.12.2031 18.30", "no date"),
        ("cards", "42 31007", "facility:number"),
        ("cards", "04AABBCC 04AABBCD", "several with |"),
        ("cards", "4.21E+07", "as text"),
        ("pin", "4E+07", "as text"),
        ("cards", "300:1", "facility:number"),
        ("active", "maybe", "yes nor no"),
        ("email", "#N/A", "error"),
        ("email", "a,b", "more cells"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_row(read, column, cell, words):
    staff = read(f"Title\nid,{column}\n\n1,{cell}\n2,\n")
    assert [(refusal.row, words in refusal.fault) for refusal in staff.refusals] == [(4, True)]
    assert list(staff.people) == ["2"]


def test_options_settle_it(read):
    content = "Kürzel,Ende,Abteilung,Shoe size\n1,03/04/2031 6:00 PM,R&D,44\n"
    with pytest.raises(Unreadable, match="--map"):
        read(content)
    staff = read(content, "Kürzel=id", "valid_until=Ende", "Abteilung=attributes.dept", order="mdy")
    assert staff.people == {"1": {"valid_until": "2031-03-04T18:00:00+00:00", "attributes": {"dept": "R&D"}}}
    assert "Shoe size" in staff.notes[0]


def test_typed_cells_of_a_workbook(read):
    rows = [["id", "pin", "cards", "active", "valid_until"], [417, 48091, 12345678, False, date(2031, 12, 31)]]
    rows += [
        [2, None, 42100000],
        [3, None, time(7, 30)],
        [4, None, None, None, datetime.fromisoformat("2031-12-31T18:00")],
    ]
    staff = read(workbook(rows, formats={"A2": "00000", "B2": "000000", "C3": "0.00E+00"}), cards="hex")
    assert staff.people == {
        "00417": {
            "pin": "048091",
            "cards": ["12345678"],
            "active": False,
            "valid_until": "2031-12-31T23:59:59+00:00",
        },
        "4": {"cards": [], "valid_until": "2031-12-31T18:00:00+00:00"},
    }
    assert [refusal.row for refusal in staff.refusals] == [3, 4]
    with pytest.raises(Unreadable, match="--sheet"):
        read(workbook(rows, rows))


def test_a_strict_workbook_is_refused_with_what_to_do(read):
    usual, strict = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(ROWS))) as source, zipfile.ZipFile(saved, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(usual, strict))
    with pytest.raises(Unreadable, match="Strict Open XML workbook; save it as xlsx"):
        read(saved.getvalue())


def test_damaged_files(read):
    assert "ends in the middle" in read(CLEAN[:-45]).refusals[0].fault
    assert [refusal.row for refusal in read("id,email\n1,a\n1,b\n2,c\n2,c\n").refusals] == [2, 3]
    for content, words in (
        ("", "empty"),
        ('id,email\n1,"a\n2,b\n', "row 2"),
        (b"PK\x03\x04", "damaged"),
        ("id,Mobile,Phone\n", "could each be"),
    ):
        with pytest.raises(Unreadable, match=words):
            read(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_by_notepad(tmp_path, encoding):
    clean = (SAMPLES / "simulators.toml").read_text()
    (tmp_path / "clean.toml").write_text(clean)
    (tmp_path / "password").write_text("demo\r\n", encoding=encoding)
    saved = clean.replace('password = "demo"', 'password = { file = "password" }').replace("\n", "\r\n")
    (tmp_path / "saved.toml").write_bytes(saved.encode(encoding))
    assert load_config(tmp_path / "saved.toml") == load_config(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "wiegand26_as_hex",
            "wiegand_as_hex",
            "targets.lobby: unknown key 'wiegand_as_hex'; did you mean 'wiegand26_as_hex'",
        ),
        ("secret_key =", "secretkey =", "did you mean 'secret_key'"),
        ('"for-trials-only-0123456789-0123456789"', '{ env = "NOT_SET_ANYWHERE" }', "NOT_SET_ANYWHERE is not set"),
        ("trial-key-0123456789-0123456789", "hunter2", "api_keys.admin.key: must have at least 24"),
        ('"2n"', '"3n"', "2n, genetec, tribefire"),
        ('first_name = "firstName"', 'pin = "pin"', "unknown key 'pin'"),
        ('username = "demo"', 'username = "CORP\\network"', "username: holds a line break.*single quotes"),
        ('username = "demo"', 'username = "CORP\\gate"', "single quotes"),
        ("[targets.hq]", "[targets.hq", "line 14"),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, old, new, words):
    (tmp_path / "gateway.toml").write_text((SAMPLES / "simulators.toml").read_text().replace(old, new))
    with pytest.raises(CannotStart, match=words) as raised:
        load_config(tmp_path / "gateway.toml")
    assert "hunter2" not in str(raised.value)


def test_offsets_in_dates(read):
    cells = ["2031-12-31 18:00 GMT+1", "31.12.2031 18:00 UTC+01:00", "2031-12-31T17:00:00.5Z", '"Dec 31, 2031 5:00 pm"']
    staff = read("id,valid_until\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    assert [person["valid_until"] for person in staff.people.values()] == ["2031-12-31T17:00:00+00:00"] * 4


def test_what_a_file_does_not_say_clears_nothing(read):
    staff = read("id,last_name,valid_until\n1,Short\nID,Surname,Valid until\nTotal,1,\n")
    assert (staff.people, [refusal.row for refusal in staff.refusals]) == ({"1": {"last_name": "Short"}}, [])
    with pytest.raises(Unreadable, match="row 2"):
        read('id,first_name,cards\n1,"Al,04AABBCC\n2,C,04AABBCD\n3,E",04AABBCE\n')
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "groups", "valid_until"], [1, "staff"], [2], [3, None, "=TODAY()"]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.active["A3"].number_format = "000\\-00_);@"
    book.save(saved)
    staff = read(saved.getvalue())
    assert {key: person["groups"] for key, person in staff.people.items()} == {"1": ["staff"], "000-02": ["staff"]}
    assert "formula" in staff.refusals[0].fault
    assert read("id,last_name\n1,Müller\n", encoding="cp1252").people["1"]["last_name"] == "Müller"
