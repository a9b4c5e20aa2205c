"""The commands `import` and `export`, against a running gateway."""

import csv
import re
from pathlib import Path

import openpyxl
import pytest

from tests.support.site import staff

SAMPLE = Path(__file__).parents[2] / "config" / "people.example.csv"


@pytest.fixture
async def lobby(site):
    await site.add("lobby")
    await site.start()
    return site.systems["lobby"]


async def load(site, text, *options):
    (site.directory / "staff.csv").write_text(text)
    return await site.command("import", "staff.csv", *options)


async def test_the_sample_imports_and_absent_columns_change_nothing(site, lobby):
    code, output = await site.command("import", SAMPLE, "--dry-run")
    assert (code, (await site.get("/v1/people"))["items"]) == (0, []) and "3 new" in output
    code, output = await site.command("import", SAMPLE)
    assert code == 0 and ["lobby", "3", "0", "0", "0", "0", "0"] in [line.split() for line in output.splitlines()]
    await load(site, "id,surname\n00417,Married\n")
    assert "Renée Married" in await lobby.names() and lobby.lets_in("00C7E21B") and lobby.lets_in(pin="048091")

    rows = "Employee ID,Card,End Date\n00417,1BE2C704,2081-04-09 00:00\n"
    code, output = await load(site, rows, "--reverse-bytes", "--end-of-day")
    assert code == 0 and lobby.lets_in("04C7E21B") and not lobby.lets_in("1BE2C704")
    assert (await site.get("/v1/people/00417"))["valid_until"] == "2081-04-09T23:59:59Z"
    table = [re.split(" {2,}", line.strip()) for line in output.splitlines()[:4]]
    assert table == [
        ["Column", "Read as"],
        ["Employee ID", "id"],
        ["Card", "cards", "hex, or facility:number; bytes reversed"],
        ["End Date", "valid_until", "in UTC unless a zone is given"],
    ]


async def test_the_exit_code_tells_a_nightly_job_what_happened(site, lobby):
    code, output = await load(site, "id,last_name,email,groups\na,A,,staff\nb,B,bad,staff\nc,C,,stuff\n")
    assert code == 1 and "row 3 (b) stored, but refused by lobby" in output and "row 4 (c) refused: groups" in output
    assert await lobby.names() == ["A"]
    await lobby.simulator.stop()
    assert (await load(site, "id,last_name\na,Changed\n"))[0] == 3
    await site.stop()
    assert (await load(site, "id,last_name\na,Changed\n"))[0] == 2


async def test_a_card_can_move_to_an_earlier_row_far_away(site):
    await site.start()
    await site.put("old", cards=[{"uid": "AABBCC"}])
    rows = ["id,last_name,cards", "new,N,AABBCC", *(f"p{n},P," for n in range(1000)), "old,O,", ""]
    assert (await load(site, "\n".join(rows)))[0] == 0
    assert (await site.get("/v1/people/new"))["cards"] == [{"uid": "AABBCC"}]


async def test_deactivating_the_missing_has_a_brake(site, lobby):
    await site.batch(staff(10))
    ids = list(staff(10))
    assert (await load(site, "\n".join(["id", *ids[1:]]), "--deactivate-missing"))[0] == 0
    assert [lobby.lets_in(f"0400000{n}") for n in range(3)] == [False, True, True]
    code, output = await load(site, "\n".join(["id", *ids[6:]]), "--deactivate-missing")
    assert code == 4 and "--confirm-deactivations 5" in output and lobby.lets_in("04000001")
    assert (await load(site, "\n".join(["id", *ids[6:]]), "--deactivate-missing", "--confirm-deactivations", 5))[0] == 0
    assert sum(held.active for held in await lobby.people()) == 4

    cut_off = f"id,surname,email\n{ids[6]},A,\n{ids[7]},B,\n{ids[8]},C"
    code, output = await load(site, cut_off, "--deactivate-missing")
    assert code == 4 and "are cut off" in output and lobby.lets_in("04000009")
    assert (await load(site, cut_off, "--deactivate-missing", "--confirm-deactivations", 1))[0] == 1
    assert lobby.lets_in("04000008") and not lobby.lets_in("04000009")


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
async def test_export_runs_no_formula_and_imports_to_no_change(site, name):
    await site.start()
    cards = [
        {"uid": "001234E5"},
        {"format": "h10302", "number": 9},
        {"format": "wiegand26", "facility": 0, "number": 1},
    ]
    await site.put(
        "007", cards=cards, pin="480913", valid_until="2031-12-31T00:00:00Z", attributes={"Cost centre": "=1"}
    )
    for number, text in enumerate(["=1+1", "'=x", "+420", "@a", "-b", 'a;=b,"c" ', "Иван", '="1"', "", "#N/A", "1E-5"]):
        await site.put(f"p{number}", first_name=text, phone=text, active=False)
    before = (await site.get("/v1/people")).text
    assert (await site.command("export", name))[0] == 0
    path = site.directory / name
    if name.endswith("csv"):
        cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@")) or "480913" in cell]
    else:
        assert "f" not in {cell.data_type for row in openpyxl.load_workbook(path).active for cell in row}
    code, output = await site.command("import", name, "--timezone", "Asia/Tokyo")
    assert (code, (await site.get("/v1/people")).text) == (0, before), output


CARD, OTHER = "04C7E21B", "04A1B2C3"


async def test_a_card_that_still_opens_is_never_a_success(site, lobby):
    lobby.simulator.switches.duplicate_credentials = "accept"
    theirs = await lobby.add("Care Taker", card=CARD)
    await site.put("a", cards=[{"uid": CARD}])
    for options in ((), ("--wait", 0)):
        code, output = await load(site, "id,cards\na,\n", *options)
        assert (code, lobby.lets_in(CARD)) == (1, True), output
        assert "row 2 (a) STILL OPEN on lobby: a card" in output and theirs in output
        assert output.count("Care Taker") == 1 and "refused by" not in output
    await lobby.remove(theirs)
    await site.reconcile("lobby")
    assert ((await load(site, "id,cards\na,\n"))[0], lobby.lets_in(CARD)) == (0, False)


async def test_a_pause_does_not_hide_a_card_left_in_its_earlier_holders_record(site, lobby):
    await site.put("a", cards=[{"uid": CARD}])
    await site.post("/v1/targets/lobby/pause")
    await site.patch("a", cards=[], wait=0)
    await site.put("b", cards=[{"uid": CARD}], wait=0)
    code, output = await load(site, "id,cards\nb,\n", "--wait", 0)
    assert (code, lobby.lets_in(CARD)) == (3, True) and "STILL OPEN on lobby" in output and "Mira a (a" in output


async def test_what_a_restored_store_holds_back_is_no_success(site, lobby):
    await site.put("a", cards=[{"uid": CARD}])
    site.copy_store()
    await site.patch("a", cards=[])
    await site.restore_store()
    for options in (("--wait", 0), ("--wait", 1)):
        code, output = await load(site, f"id,last_name,cards\na,Married,{CARD}\n", *options)
        assert (code, lobby.lets_in(CARD)) == (3, False) and "restored, and lobby is not confirmed" in output, output


async def test_a_lost_card_and_a_block_outlast_the_file_and_are_told_once(site, lobby):
    await site.put("a", cards=[{"uid": CARD}])
    await site.put("b", cards=[{"uid": OTHER}])
    await site.revoke(CARD, reason="lost")
    await site.post("/v1/people/b/block", wait=20)
    code, output = await load(site, f"id,last_name,cards,active\na,Married,{CARD},yes\nb,b,{OTHER},yes\n")
    assert (code, output.count("reported lost"), output.count("stays blocked")) == (0, 1, 1), output
    assert "row 2 (a): cards" in output and "row 3 (b): active: whoever is blocked stays" in output
    before = (await site.get("/v1/people")).text
    await site.command("export", "out.csv")
    assert ((await site.command("import", "out.csv"))[0], (await site.get("/v1/people")).text) == (0, before)
    assert not lobby.lets_in(CARD) and not lobby.lets_in(OTHER)


async def test_a_dry_run_says_once_that_it_compared_no_pins(site):
    site.config["limits"] = {"pin_tries_per_hour": 2}
    await site.start()
    code, output = await load(site, "id,last_name,pin\na,A,480913\nb,B,480914\nc,C,480915\n", "--dry-run")
    assert (code, output.count("not compared")) == (0, 1) and "row 2 (a) and 2 more: pin" in output


async def test_a_revocation_that_waits_for_a_paused_target_is_not_done(site, lobby):
    await site.put("a", cards=[{"uid": CARD}])
    await site.post("/v1/targets/lobby/pause")
    code, output = await load(site, "id,active\na,no\n")
    assert (code, lobby.lets_in(CARD)) == (3, True), output
