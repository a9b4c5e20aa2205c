"""The 2N adapter against what the vendor's manuals say of real units. The people are invented."""

import re
from dataclasses import replace

import pytest

from tests.operating.test_check import sections

CARD, OTHER = "04C7E21B", "0A0B0C0D"
ENTRY_ONLY = [{"enabled": True, "profiles": "P=1"}, {"enabled": False, "profiles": ""}]


async def points(system):
    return (await system.only()).raw["access"]["accessPoints"]


@pytest.mark.parametrize("target", ["lobby"])
async def test_an_access_point_that_is_left_out_is_not_opened(site, system):
    off = {"enabled": False}
    uuid = await system.add("Shut Out", access={"card": ["04AABBCC", ""], "accessPoints": [off, off]})
    field = {"type": "user", "id": uuid, "field": "access.accessPoints"}
    widening = [
        {"op": "update", "type": "user", "id": uuid, "values": {"access": {"accessPoints": given}}}
        for given in ([], [off], [None, off], None, [{"enabled": None}, off])
    ]
    widening += [field | {"op": "clear"}, field | {"op": "remove", "positions": [0]}]
    widening += [field | {"op": "clear", "field": "access"}]
    for operation in widening:
        result = await site.result("lobby", **operation)
        assert not (await system.only()).active
        assert result["errors"][0]["field"].startswith("access")
    timed = await site.result("lobby", **field, op="replace", values=[{"profiles": "P=1"}, {}])
    assert (timed["status"], await points(system)) == ("ok", [off | {"profiles": "P=1"}, off | {"profiles": ""}])


async def test_a_key_that_is_missing_from_a_reply_is_not_read_as_its_default(site):
    unit, system = await site.add("lobby"), site.systems["lobby"]
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}], valid_until="2035-01-01T00:00:00Z")
    await system.update(uuid := (await system.only()).id, access={"accessPoints": ENTRY_ONLY})
    for key, change in [("access.validTo", {"valid_until": None}), ("access.accessPoints", {"active": False})]:
        unit.switches.omitted_keys = {key}
        assert (await site.patch("e1", **change)).on("lobby")["status"] == "pending"
        unit.switches.omitted_keys = set()
        await site.settled()
    assert (await points(system))[0] == {"enabled": False, "profiles": "P=1"}
    unit.switches.omitted_keys = {"access.accessPoints.enabled"}
    assert (await site.patch("e1", active=True)).on("lobby")["status"] == "pending"
    unit.switches.omitted_keys = {"access.card"}
    entry = {"type": "user", "id": uuid}
    removal, reading = await site.results(
        "lobby",
        entry | {"op": "remove", "field": "access.card", "values": [CARD]},
        entry | {"op": "get", "fields": ["access.card"]},
    )
    unit.switches.omitted_keys = set()
    assert (removal["status"], reading["status"], (await system.only()).cards) == ("failed", "failed", {CARD, OTHER})


@pytest.mark.parametrize("target", ["lobby"])
async def test_an_access_point_that_the_installer_turned_off_stays_off(site, system):
    await site.put("e1", cards=[{"uid": CARD}])
    await system.update((await system.only()).id, access={"accessPoints": ENTRY_ONLY})
    await site.patch("e1", active=False)
    assert not system.lets_in(CARD)
    await site.restart()
    for change in ({"first_name": "Ines"}, {"groups": []}, {"groups": ["staff"]}, {"active": True}):
        assert (await site.patch("e1", **change)).status == 200
    assert await points(system) == ENTRY_ONLY and system.lets_in(CARD)
    await system.update((await system.only()).id, access={"accessPoints": [{"enabled": True}] * 2})
    for active in (False, True):
        await site.patch("e1", active=active)
    assert [point["enabled"] for point in await points(system)] == [True, True]


async def test_new_entries_are_kept_off_the_display_or_said_not_to_be(site):
    hiding, refusing = await site.add("lobby"), await site.add("gate", "2n")
    listing = await site.add("yard", "2n", hide_new_entries=False)
    refusing.switches.refuses_empty_treepath = True
    await site.start()
    for person in ("e1", "e2"):
        answer = await site.put(person, pin=f"48091{person[1]}")
        assert answer.status == 200 and not answer.on("lobby").get("warnings")
        assert "display" in answer.on("gate")["warnings"][0]
    assert (hiding.on_display(), len(refusing.on_display()), len(listing.on_display())) == ([], 2, 2)
    await site.patch("e1", groups=[])
    assert await site.systems["lobby"].names() == ["Mira e2"]


async def test_a_csn32_card_goes_as_hex_by_a_setting(site):
    await site.add("lobby", csn32_as_hex=True)
    await site.add("gate", "2n")
    await site.start()
    answer = await site.put("e1", cards=[{"format": "csn32", "number": int(CARD, 16)}])
    assert site.systems["lobby"].lets_in(CARD) and not site.systems["gate"].lets_in(CARD)
    assert "csn32_as_hex" in answer.on("gate")["warnings"][0]
    assert (await site.revoke(CARD))["verdict"] == "dead" and not site.systems["lobby"].lets_in(CARD)


async def test_all_that_happens_at_a_door_is_logged(site, alternate):
    unit, system = await site.add("lobby", alternate=alternate, events=True), site.systems["lobby"]
    unit.switches.silent_alarm = True
    await site.start()
    await site.put("e1", pin="480912")

    def passes(mode, pin="480912"):
        unit.switches.anti_passback = mode
        return system.lets_in(pin=pin)

    steps = [unit.ring, unit.open_from_call, unit.enter_shared_code, unit.press_exit_button, unit.tamper]
    steps += [lambda: passes("soft", "480913"), lambda: passes("soft"), lambda: passes("hard")]
    for step in steps:
        step()
        unit.configure_switch(1, enabled=True)  # Which lets it drop.
    logged = await site.events(9, type="door.*,access.*")
    told = [
        (e["type"], e["data"].get("originator") or e["data"].get("duress") or e["data"].get("anti_passback"))
        for e in logged
    ]
    assert told[:5] == [
        ("door.rang", None),
        *(("door.released", originator) for originator in ("dtmf", "uni", "rex")),
        ("door.tampered", None),
    ]
    assert sorted(told[5:7], key=str) == [("access.duress", None), ("access.granted", True)]
    assert [kind for kind, _ in told[7:]] == ["access.granted", "access.denied"] and told[7][1]
    assert {event["person"] for event in logged[5:]} == {"e1"}


async def test_check_names_old_firmware_and_gets_through_a_proxy_that_strips_a_prefix(site):
    (await site.add("old", "2n")).switches.firmware = "2.35.0.45.4"
    (await site.add("older", "2n")).switches.firmware = "2.20.1"
    for name, suffix in (("proxied", "/lobby"), ("proxied-api", "/lobby/api")):
        (await site.add(name, "2n")).switches.stripped_prefix = "/lobby"
        site.config["targets"][name]["url"] += suffix
    code, output = await site.command("check", "--config", site.config_path, "--write")
    report = sections(output)
    assert code == 1 and all("Fix:" in report[name] and "2.36" in report[name] for name in ("old", "older"))
    assert all("problem" not in report[name] and "was removed" in report[name] for name in ("proxied", "proxied-api"))


async def test_a_2n_name_loses_the_characters_that_the_unit_forbids(site):
    await site.add("lobby")
    await site.start()
    answer = await site.put("e1", first_name="<Nordic>", last_name="A/S")
    assert (answer.status, await site.systems["lobby"].names()) == (200, ["(Nordic) A-S"])
    assert "name: " in answer.on("lobby")["warnings"][0]


async def test_a_duress_pin_is_logged_and_counted_for_the_pager(site):
    (await site.add("lobby", events=True)).switches.silent_alarm = True
    await site.start()
    await site.put("e1", pin="480912")
    assert site.systems["lobby"].lets_in(pin="480913")
    (event,) = await site.events(1, type="access.duress")
    assert event["target"] == "lobby" and "48091" not in (await site.get("/v1/events")).text
    assert await site.metric('gateway_duress_events_total{target="lobby"}') == 1


@pytest.mark.parametrize("target", ["lobby"])
async def test_an_operation_does_not_undo_the_one_before_it_on_the_access_points(site, system):
    entry = {"type": "user", "id": await system.add("Shut Out", CARD)}
    off = {"enabled": False}
    results = await site.results(
        "lobby",
        entry | {"op": "update", "values": {"access": {"accessPoints": [off, off]}}},
        entry | {"op": "update", "values": {"access": {"accessPoints": [{"profiles": "P=1"}, {}]}}},
        entry | {"op": "replace", "field": "access.accessPoints", "values": [{}, {"profiles": "P=2"}]},
    )
    assert [result["status"] for result in results] == ["ok"] * 3 and not system.lets_in(CARD)
    assert await points(system) == [off | {"profiles": "P=1"}, off | {"profiles": "P=2"}]


async def test_a_unit_that_refuses_long_cards_is_still_asked_about_short_arrays(bench_for):
    bench = await bench_for("lobby")
    record, exchange = await bench.deliver(bench.assignment(active=False)), bench.link.exchange

    async def spoiling_long_cards(pool, request):
        body = request.body and re.sub(rb'"[0-9A-F]{32}"', b'"refused"', request.body)
        return await exchange(pool, replace(request, body=body))

    bench.link.exchange = spoiling_long_cards
    said = [finding.message for finding in await bench.adapter.experiment(record)]
    clears = "yes" if bench.simulator.switches.short_arrays == "clear" else "no"
    assert {"a card may have 32 digits: no", f"Whether a short array clears the other slots: {clears}"} <= set(said)
