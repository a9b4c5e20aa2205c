"""Each daily job by its command, down to its effect at a simulator's door."""

import asyncio
import csv
import io
import json
import re
import signal
from datetime import UTC, datetime, timedelta

import pytest
import segno

from tests.support.site import eventually

CARD, NEW = "04C7E21B", "04A1B2C3"


@pytest.fixture
async def run(site):
    (await site.add("hq", events=True)).add_door("Lab", 3)
    await site.add("lobby", events=True, door_names={1: "Lobby"}, qr_codes="decimal")
    await site.start()

    async def run(line, *more, exits=0):
        code, output = await site.command(*line.split(), *more)
        assert code == exits, output
        return output

    return run


@pytest.fixture
def as_json(site):
    """What a script gets with --json: all of standard output, parsed."""

    async def as_json(line, *, exits=0):
        errors = site.directory / "errors"
        code, output = await site.command(*line.split(), "--json", errors=errors)
        assert code == exits, output + errors.read_text()
        return [*map(json.loads, output.splitlines())] if line.startswith("events") else json.loads(output)

    return as_json


async def test_people_and_cards(site, run, as_json):
    hq, lobby = site.systems.values()
    assert "Confirmed by hq, lobby" in await run(f"people add e1 --group staff --card {CARD} --name", "Mira Okafor")
    assert "exists" in await run("people add e1 --name Other", exits=2)
    assert (await as_json("people edit e1 --phone 5550100"))["phone"] == "5550100"
    assert hq.lets_in(CARD) and (await site.get("/v1/people/e1"))["phone"] == "5550100"

    await lobby.simulator.stop()
    output = await run(f"cards revoke {CARD} --wait 1", exits=3)
    assert "lobby: unproven" in output and "MAY STILL WORK" in output
    report = await as_json(f"cards revoke {CARD} --wait 0", exits=3)
    assert (report["targets"]["lobby"]["verdict"], report["last_holder"]) == ("unproven", "e1")
    assert list((await as_json("doors list", exits=1))["errors"]) == ["lobby"]
    await lobby.simulator.start()
    await site.until("lobby", state="up", listening=True)
    assert f"{CARD} of e1 is dead" in await run(f"cards revoke {CARD}")
    assert not (hq.lets_in(CARD) or lobby.lets_in(CARD) or lobby.lets_in(NEW))

    enrolling = asyncio.create_task(run("cards enrol e1 --door lobby/1"))
    await eventually(lambda: enrolling.done() or lobby.lets_in(NEW))
    assert f"The card {NEW}, shown" in await enrolling
    assert lobby.lets_in(NEW) and "WORKS" in await run(f"cards check {NEW}", exits=1)
    assert (await as_json(f"cards check {NEW}", exits=1))["verdict"] == "live"
    assert (await as_json("cards enrol e1 --card 04D4E5F6"))["card_texts"] == [NEW, "04D4E5F6"]
    assert (await as_json("people block e1"))["blocked"] and not lobby.lets_in(NEW)
    assert not (await as_json("people unblock e1"))["blocked"]
    assert hq.lets_in(NEW)
    assert (await as_json("people delete e1"))["sync"]["status"] == "applied"
    assert not hq.lets_in(NEW)


async def test_groups_visitors_and_why_someone_is_refused(site, run, as_json):
    hq, lobby = site.systems.values()
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])
    assert not hq.lets_in(CARD, door=3)
    await site.events(1, type="access.denied", person="e1")
    output = await run("people show okafor")
    assert "at Lab on hq: no access rule assigned" in output
    assert re.search(r"Lab +NO +no rule lets them in", output) and "--group" in output
    shown = await as_json("people show okafor")
    assert (shown["id"], [event["target"] for event in shown["refusals"]]) == ("e1", ["hq"])

    assert "has no schedule 'Nights'" in await run("groups set lab --door hq/3 --schedule Nights", exits=2)
    assert "no door 9" in await run("groups set lab --door hq/9", exits=2)
    await run("groups set lab --door hq/3 --schedule Evenings")
    assert (await as_json("groups set empty --door hq/3"))["sync"]["members"] == 0
    await run("people edit e1 --group lab")
    assert re.search(r"Mira Okafor +e1 +Evenings", await run("doors who hq/3"))
    assert "e1" in [each["person"] for each in (await as_json("doors who hq/3"))["items"]]
    assert "1 would lose" in await run("groups set lab --nothing --dry-run")
    await run("groups set lab --door hq/3")
    assert hq.lets_in(CARD, door=3) and "hq/3" in await run("groups list")
    assert {group["id"] for group in (await as_json("groups list"))["items"]} == {"empty", "lab", "staff"}

    end = (datetime.now(UTC) + timedelta(days=1)).replace(hour=17, minute=0, second=0, microsecond=0)
    visit = ("visitors add --group staff --qr pin.png --until", end.isoformat(), "Ines Varga")
    pin = re.search(r"PIN: (\d+)", await run(*visit))[1]
    assert lobby.lets_in(pin=pin) and (await lobby.named("Ines Varga")).valid_until == end
    assert "exists already" in await run(*visit, exits=2)
    saved, expected = site.directory / "pin.png", io.BytesIO()
    segno.make_qr(pin, error="q").save(expected, kind="png", scale=10)
    assert (saved.read_bytes(), saved.stat().st_mode & 0o777) == (expected.getvalue(), 0o600)


async def test_events_doors_and_lockdown(site, run, as_json):
    hq, lobby = site.systems.values()
    assert (await as_json(f"people add e1 --first-name =1+1 --last-name e1 --group staff --card {CARD}"))["id"] == "e1"
    day = f"{datetime.now().astimezone() - timedelta(days=2):%Y-%m-%d}"
    for offset in (-2 * 86400, -86400, 0):
        lobby.simulator.switches.clock_offset_seconds = offset
        assert lobby.lets_in(CARD)
    granted = await site.events(3, type="access.granted")
    output = await run(f"events --day {day} --type access.granted --csv")
    assert [(r["name"], r["door"]) for r in csv.DictReader(io.StringIO(output))] == [("'=1+1 e1", "Lobby")]

    def yesterdays():
        yesterday = datetime.now().astimezone().date() - timedelta(days=1)
        return [event for event in granted if datetime.fromisoformat(event["time"]).astimezone().date() == yesterday]

    before = yesterdays()  # Midnight may pass while the command runs.
    assert await as_json("events --day yesterday --type access.granted") in (before, yesterdays())

    assert "is unlocked" in await run("doors unlock lobby/1")
    assert (await as_json("doors unlock lobby/1"))["status"] == "confirmed"
    assert "Entry is refused" in await run("lockdown start --all --reason Drill")
    assert not (hq.lets_in(CARD) or lobby.lets_in(CARD))
    assert "in the lockdown" in await run("doors list") and "Drill" in await run("lockdown list")
    assert "lobby/1" in (await as_json("lockdown start --all --reason Drill"))["doors"]
    assert (await as_json("lockdown end"))["ended"]
    assert hq.lets_in(CARD) and lobby.lets_in(CARD)


async def test_following_the_events_shows_each_new_one_once_until_ctrl_c(site):
    await site.add("lobby", events=True, door_names={1: "Lobby"})
    await site.start()
    lobby, text, data = site.systems["lobby"], site.directory / "text", site.directory / "data"
    follow, followers = ("events", "--follow", "--type", "access.denied"), []

    def both_show(card):
        return card in text.read_text() and card in data.read_text()

    assert not lobby.lets_in(CARD)
    try:
        for output, flags in ((text, ()), (data, ("--json",))):
            output.touch()
            followers.append(await site.start_command((*follow, *flags), output, site.directory / "errors"))
        await eventually(lambda: both_show(CARD))  # So the next can only come by following.
        assert not lobby.lets_in(NEW)
        await eventually(lambda: both_show(NEW))
        for follower in followers:
            follower.send_signal(signal.SIGINT)
        await eventually(lambda: [follower.returncode for follower in followers] == [0, 0])
    finally:
        for follower in (each for each in followers if each.returncode is None):
            follower.send_signal(signal.SIGKILL)
    assert re.findall(r"access.denied +lobby +Lobby .*card=(\w+)", text.read_text()) == [CARD, NEW]
    assert [*map(json.loads, data.read_text().splitlines())] == await site.events(type="access.denied")


async def test_a_fleet_is_handled_as_one(site, run):
    hq, lobby = site.systems.values()
    await site.put("e1", cards=[{"uid": CARD}])
    await run("status --check")
    assert "2 of 2 targets are done" in await run("pause --all")
    assert "paused" in await run("status --check", exits=1)
    await lobby.add("Old Timer", card=NEW)
    assert "lobby: 1 unmatched" in await run("adopt --all --match card")
    await run("resume --all")
    await lobby.remove((await lobby.named("Mira e1")).id)
    await hq.simulator.stop()
    output = await run("reconcile --all", exits=2)
    assert "Sent 1 missing person again" in output and "See above for hq" in output
    assert lobby.lets_in(CARD)
