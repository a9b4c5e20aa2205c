"""A command never reports success over a doubt, and never widens access unasked."""

import asyncio
import signal
from datetime import UTC, datetime, timedelta
from functools import partial
from subprocess import PIPE

import pytest

from tests.support.site import ADMIN_KEY, COMMAND, eventually

CARD, NEW, PRINTED = "04C7E21B", "04A1B2C3", "0080208411"


@pytest.fixture
async def run(site):
    await site.add("lobby", events=True, door_names={1: "Lobby"})
    await site.add("garage", "2n", door_names={1: "Garage"})
    site.keys = {
        "porter": site.add_key("porter", "doors:read", "doors:lockdown", doors=["lobby/1"]),
        "writer": site.add_key("writer", "people:write"),
    }
    await site.start()
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])

    async def run(line, exits=0):
        code, output = await site.command(*line.split())
        assert code == exits, output
        return output

    return run


async def test_revoking_and_releasing(site, run):
    lobby = site.systems["lobby"]
    said = await run(f"cards revoke {PRINTED}", exits=1)
    assert CARD in said and "is dead" not in said and lobby.lets_in(CARD)
    assert "is dead" in await run(f"cards revoke {NEW}")
    assert "left out" in await run(f"people edit e1 --card {NEW}", exits=1)
    await run(f"cards release {NEW}")
    await run(f"people edit e1 --card {NEW}")
    assert lobby.lets_in(NEW)

    await site.post("/v1/targets/lobby/pause")
    assert "--remove-foreign" not in await run(f"cards revoke {NEW} --wait 1", exits=3)
    await lobby.simulator.stop()
    await run(f"cards revoke {CARD} --wait 1.2 --key {site.keys['writer']}", exits=3)
    assert (await site.get("/v1/people/e1"))["cards"] == []


async def test_lockdowns(site, run):
    lobby, garage = site.systems.values()
    for _ in range(2):
        assert "reaches only lobby/1" in await run(f"lockdown start --all --key {site.keys['porter']}")
    (only,) = (await site.get("/v1/lockdowns"))["items"]
    assert not lobby.lets_in(CARD) and garage.lets_in(CARD)
    await run(f"lockdown start garage/1 --id {only['id']}")
    assert not (lobby.lets_in(CARD) or garage.lets_in(CARD))
    said = await run("people show e1")
    assert "until it is ended" in said and "--group" not in said
    assert (await site.lock_down("one", "lobby/9")).status == 207
    assert "lobby/9" in await run("status --check", exits=1)


async def test_enrolling_takes_no_earlier_card(site, run):
    lobby = site.systems["lobby"]
    await site.put("e2")
    await site.delete("e1")
    assert not (lobby.lets_in(NEW) or lobby.lets_in(CARD))
    await site.events(2, type="access.denied")
    await run("cards enrol e2 --wait 0", exits=2)
    assert not (lobby.lets_in(NEW) or lobby.lets_in(CARD))
    await site.events(4, type="access.denied")
    assert "loby" in await run("cards enrol e2 --door loby/1 --wait 0", exits=2)

    enrolling = asyncio.create_task(run("cards enrol e2 --door lobby/1 --wait 1", exits=2))
    await eventually(lambda: lobby.lets_in(CARD) or enrolling.done())
    assert "taken from e1" in await enrolling and not lobby.lets_in(CARD)


async def test_what_keeps_someone_out_is_named(site, run):
    lobby = site.systems["lobby"]
    await site.put("e2", groups=[], cards=[{"uid": NEW}])
    assert not lobby.lets_in(NEW)
    await site.events(1, type="access.denied")
    said = await run("people show e2")
    assert "does not know the credential" in said and "people edit e2 --group staff" in said

    end = datetime.now(UTC) - timedelta(hours=1)
    await site.call("PUT", "/v1/groups/staff/members/e1", {"valid_until": end.isoformat()}, wait=10)
    assert "people edit e1 --renew staff" in await run("people show e1")
    await run("people edit e1 --group staff", exits=1)
    assert not lobby.lets_in(CARD)
    await run("people edit e1 --renew staff")
    assert lobby.lets_in(CARD)

    await site.post("/v1/people/e1/block", wait=10)
    await site.delete("e1")
    assert "BLOCKED" in await run(f"people add e1 --name Okafor --group staff --card {CARD}", exits=1)


async def test_missing_events_are_warned_of(site, run):
    lobby = site.systems["lobby"]
    for _ in range(40):
        lobby.lets_in(CARD)
    await site.events(40, type="access.granted")
    assert (await run("events --type access.granted --until today --csv")).count("access.granted") == 40
    assert "only the latest 30" in await run("events")
    assert "no door lobby/7" in await run("events --door lobby/7")
    await lobby.simulator.stop()
    await site.until("lobby", state="down")
    assert "no events arrive from lobby" in await run("events --day today --csv")


async def test_an_export_of_events_that_is_interrupted_is_no_success(site):
    lobby = await site.add("lobby")
    await site.start()
    lobby.reset_counters()
    lobby.inject("hang", match="switch")  # The command asks for the doors' names first.
    arguments = "events", "--csv", "--url", site.url, "--key", ADMIN_KEY
    hear_it = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A shell's background job is born deaf to it.
    process = await asyncio.create_subprocess_exec(*COMMAND, *arguments, stdout=PIPE, preexec_fn=hear_it)
    await eventually(lambda: any("switch" in route for route in lobby.requests), 30)
    process.send_signal(signal.SIGINT)
    output, _ = await process.communicate()
    assert process.returncode != 0 and not output
