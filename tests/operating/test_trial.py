"""`check --write` says of each step only what the target has confirmed, and `--record` keeps the exchange."""

import re
from pathlib import Path

from gateway.config import adapter_class
from simulators.genetec import seed
from tests.operating.test_check import sections
from tests.support.replay import load, replay
from tests.support.site import VENDORS

ROOT = Path(__file__).parents[2]


async def check(site, *flags):
    code, output = await site.command("check", "--config", site.config_path, "--write", *flags)
    return code, output, sections(output)


async def test_each_step_that_a_target_refuses_is_a_problem(site):
    expected = {}

    async def case(name, vendor, words, **fault):
        (await site.add(name, vendor)).inject("error", **{"status": 400, "writes_only": True} | fault)
        expected[name] = words

    await case("create", "genetec", "problem the test person was not created", match="NewEntity(Cardholder")
    await case("card", "genetec", "problem a card: not given", match="RawCardCredentialFormat")
    await case("wiegand", "genetec", "problem a Wiegand card: not given", match="WiegandStandard")
    await case("pin", "genetec", "problem a PIN: not given", match="KeypadCredentialFormat")
    await case("zero", "genetec", "warning a PIN with a leading zero: not given", match="KeypadCredentialFormat(0")
    await case("plate", "genetec", "problem a plate: not given", match="LicensePlateCredentialFormat")
    await case("join", "genetec", "problem a membership of 'Employees': not given", match=seed.EMPLOYEES)
    await case("leave", "genetec", "problem a membership of 'Employees': not ended", match=seed.EMPLOYEES, skip=1)
    await case("report", "genetec", "problem the door activity report", match="DoorActivity", writes_only=False)
    await case("attach", "genetec", "warning a rule for a grant by door: not made", match="AddAccessRule")
    await case("deny", "genetec", "warning a rule for a lockdown: not made", match="IsDenyingRule=true")
    await case("block", "2n", "warning lockdown: not possible", match="blocking/ctrl")
    await case("number", "2n", "problem the trial was cut short", match_body="gateway.invalid")
    await case("hours", "2n", "warning a grant by door and schedule: not given", match_body="P=3", skip=1)
    await site.systems["hours"].add_schedule("Evenings", "P=3")
    await case("doors", "2n", "problem the doors were not read", match="switch/caps", writes_only=False)
    await case("unit-card", "2n", "problem a card: not given", match_body='"04')
    await case("unit-revoke", "2n", "problem a card: not revoked", match="dir/update", skip=1)
    await case("unit-remove", "2n", "problem the test person was not removed", match="dir/delete")
    await case("store-card", "tribefire", "problem a card: not given", match_body='"04')
    code, _, report = await check(site, "--group", "Employees")
    assert {name: report[name] for name, words in expected.items() if words not in report[name]} == {}
    assert code == 1 and "a card: given" not in report["card"] + report["unit-card"] + report["store-card"]


async def test_a_target_that_takes_no_credential_fails_the_check(site):
    (await site.add("hq")).inject("error", status=500, match="CredentialFormat", writes_only=True)
    code, output, _ = await check(site)
    assert code == 1 and "read back and revoked" not in output
    assert "a membership: not tried" in output and await site.systems["hq"].people() == []


async def test_each_open_question_of_a_vendors_page_is_answered_or_said_not_to_be(site):
    for name in VENDORS:
        await site.add(name)
    code, output, report = await check(site, "--group", "Employees")
    assert code == 0 and output.count("given, read back and ended") == 2, output
    doors = site.simulators["hq"].dump()["doors"] + site.simulators["lobby"].dump()["switches"]
    assert not any(door.get("openings") or door.get("activations") for door in doors)
    assert not any(rule["Description"] for rule in await site.systems["hq"].all_of("AccessRule", "Description"))
    for name, vendor in VENDORS.items():
        page = (ROOT / "docs" / "vendors" / f"{vendor}.md").read_text().partition("## Unconfirmed")[2]
        questions = re.findall(r"^\| (.*?) \|", page, re.M)[1:]
        assert questions == list(adapter_class(vendor).unconfirmed)
        assert [q for q in questions if report[name].count(f"{q}: ") != 1] == []
        assert "a Wiegand card: given, read back and revoked" in report[name]


async def test_a_recording_tells_nothing_of_others_and_replays_to_the_same_findings(site, alternate):
    telling = {"name": "Ysolde Quarrington", "email": "ysolde@example.net", "card": "04D1CEC0FFEE42", "pin": "74920155"}
    secret = {"username": "svc-gatehouse", "password": "pa$$ wörd/9174"}
    others = []
    for name in VENDORS:
        simulator = await site.add(name, alternate=alternate, events=True, **secret)
        others.append(await site.systems[name].add(**telling, number="8812"))
        site.systems[name].lets_in(telling["card"])
        if name == "lobby":
            await site.systems[name].update(others[-1], access={"code": ["58203317", "", "", ""]})
            await site.systems[name].add_schedule("Evenings", "P=3")
            site.systems[name].lets_in(pin=telling["pin"])
        simulator.switches.username, simulator.switches.password = secret.values()
    code, output, _ = await check(site, "--group", "Employees", "--record", "exchange.json")
    assert code == 0, output
    saved = (site.directory / "exchange.json").read_text().casefold()
    planted = [
        "Ysolde",
        "Quarrington",
        "D1CEC0FFEE42",
        "74920155",
        "58203317",
        "gatehouse",
        "wörd",
        "w\\u00f6rd",
        "127.0.0.1",
    ]
    assert [each for each in (*planted, *others[:2]) if each.casefold() in saved] == []
    for name, recorded in load(site.directory / "exchange.json").items():
        findings, unrecorded = await replay(name, recorded)
        assert unrecorded == []
        assert [[level, message] for level, message, _ in findings] == recorded["findings"]
    assert (await check(site, "--record", "exchange.json"))[0] == 2


async def test_a_card_that_a_search_does_not_find_fails_the_check(site):
    """Every such card would be called dead."""
    (await site.add("hq", timeout=2)).switches.searches_find_raw_cards = False
    code, output, _ = await check(site)
    assert code == 1 and "problem a card: given, but a search does not find it" in output
    assert "a Wiegand card: given, read back and revoked" in output and await site.systems["hq"].people() == []


async def test_a_recording_hides_a_personal_number_that_serves_as_an_id(site):
    store = await site.add("records")
    store.switches.id_type = "string"
    store.add("example.Person", id="19850412773", globalId="19850412773", lastName="Quarrington", active=True)
    assert (await check(site, "--record", "exchange.json"))[0] == 0
    assert "19850412773" not in (site.directory / "exchange.json").read_text()
    (recorded,) = load(site.directory / "exchange.json").values()
    findings, unrecorded = await replay("records", recorded)
    assert ([[level, message] for level, message, _ in findings], unrecorded) == (recorded["findings"], [])


async def test_the_pins_that_are_tried_are_as_long_as_the_site_demands(site):
    (await site.add("hq", shortest_pin=12)).switches.min_pin_length = 12
    code, output, _ = await check(site)
    assert code == 0 and "warning" not in output and "Whether PINs and plates can be read: yes" in output, output
