"""Each daily job by its command, down to its effect at a simulator's door."""

import asyncio
import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.site import eventually

CARD, NEW = "04C7E21B", "04A1B2C3"


@pytest.fixture
async def run(site):
    (await site.add("hq", events=True)).add_door("Lab", 3)
    await site.add("lobby", events=True, door_names={1: "Lobby"})
    await site.start()

    async def run(line, *more, exits=0):
        code, output = await site.command(*line.split(), *more)
        assert code == exits, output
        return output

    return run


async def test_people_and_cards(site, run):
    hq, lobby = site.systems.values()
    assert "Confirmed by hq, lobby" in await run(f"people add e1 --group staff --card {CARD} --name", "Mira Okafor")
    assert "exists" in await run("people add e1 --name Other", exits=2)
    await run("people edit e1 --phone 5550100")
    assert hq.lets_in(CARD) and (await site.get("/v1/people/e1"))["phone"] == "5550100"

    await lobby.simulator.stop()
    output = await run(f"cards revoke {CARD} --wait 1", exits=3)
    assert "lobby: unproven" in output and "MAY STILL WORK" in output
    await lobby.simulator.start()
    await site.until("lobby", state="up", listening=True)
    assert f"{CARD} of e1 is dead" in await run(f"cards revoke {CARD}")
    assert not (hq.lets_in(CARD) or lobby.lets_in(CARD) or lobby.lets_in(NEW))

    enrolling = asyncio.create_task(run("cards enrol e1 --door lobby/1"))
    await eventually(lambda: enrolling.done() or lobby.lets_in(NEW))
    assert f"The card {NEW}, shown" in await enrolling
    assert lobby.lets_in(NEW) and "WORKS" in await run(f"cards check {NEW}", exits=1)
    assert json.loads(await run("people block e1 --json"))["blocked"] and not lobby.lets_in(NEW)
    await run("people unblock e1")
    assert hq.lets_in(NEW)
    await run("people delete e1")
    assert not hq.lets_in(NEW)


async def test_groups_visitors_and_why_someone_is_refused(site, run):
    hq, lobby = site.systems.values()
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])
    assert not hq.lets_in(CARD, door=3)
    await site.events(1, type="access.denied", person="e1")
    output = await run("people show okafor")
    assert "at Lab on hq: no access rule assigned" in output
    assert re.search(r"Lab +NO +no rule lets them in", output) and "--group" in output

    assert "has no schedule 'Nights'" in await run("groups set lab --door hq/3 --schedule Nights", exits=2)
    assert "no door 9" in await run("groups set lab --door hq/9", exits=2)
    await run("groups set lab --door hq/3 --schedule Evenings")
    await run("people edit e1 --group lab")
    assert re.search(r"Mira Okafor +e1 +Evenings", await run("doors who hq/3"))
    assert "1 would lose" in await run("groups set lab --nothing --dry-run")
    await run("groups set lab --door hq/3")
    assert hq.lets_in(CARD, door=3) and "hq/3" in await run("groups list")

    end = (datetime.now(UTC) + timedelta(days=1)).replace(hour=17, minute=0, second=0, microsecond=0)
    output = await run("visitors add --group staff --until", end.isoformat(), "Ines Varga")
    assert lobby.lets_in(pin=re.search(r"PIN: (\d+)", output)[1])
    assert (await lobby.named("Ines Varga")).valid_until == end


async def test_events_doors_and_lockdown(site, run):
    hq, lobby = site.systems.values()
    await site.put("e1", first_name="=1+1", cards=[{"uid": CARD}])
    day = f"{datetime.now().astimezone() - timedelta(days=2):%Y-%m-%d}"
    for offset in (-2 * 86400, 0):
        lobby.simulator.switches.clock_offset_seconds = offset
        assert lobby.lets_in(CARD)
    await site.events(2, type="access.granted")
    output = await run(f"events --day {day} --type access.granted --csv")
    assert [(r["name"], r["door"]) for r in csv.DictReader(io.StringIO(output))] == [("'=1+1 e1", "Lobby")]

    assert "is unlocked" in await run("doors unlock lobby/1")
    assert "Entry is refused" in await run("lockdown start --all --reason Drill")
    assert not (hq.lets_in(CARD) or lobby.lets_in(CARD))
    assert "in the lockdown" in await run("doors list") and "Drill" in await run("lockdown list")
    await run("lockdown end")
    assert hq.lets_in(CARD) and lobby.lets_in(CARD)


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
