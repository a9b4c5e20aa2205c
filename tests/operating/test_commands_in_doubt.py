"""A command never reports success over a doubt, and never widens access unasked."""

import asyncio
import re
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
    assert CARD in await run("cards revoke 1B:E2:C7:04", exits=1)
    assert "e1" in (await site.revoke(PRINTED))["warnings"][0] and "warnings" not in (await site.revoke(NEW)).body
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


async def test_a_card_is_not_called_dead_under_a_spelling_that_doors_do_not_know(site, run):
    assert "e1" in await run(f"cards revoke 1BE2C704 --key {site.keys['writer']}", exits=1)

    await site.put("e2", cards=[str(int(NEW, 16))])
    await site.put("e2", cards=[NEW])
    assert NEW in await run(f"cards revoke {int(NEW, 16)}", exits=1)

    await site.systems["lobby"].add("Caretaker", "04B1B2B3")
    assert "04B1B2B3" in await run(f"cards revoke {0x04B1B2B3:010}", exits=1)
    assert "04B1B2B3" in await run(f"cards check {0xB3B2B104}", exits=1)
    assert "is dead" in await run("cards revoke 12345678")

    await site.systems["garage"].simulator.stop()
    assert '"warnings"' in await run("cards revoke 467846916 --wait 1.5 --json", exits=1)
    assert "04B1B2B3" in await run(f"cards revoke {0x04B1B2B3:010} --wait 0.5", exits=1)


async def test_a_decimal_reading_that_a_target_does_not_answer_about_is_in_doubt(site):
    simulator = await site.add("hq")
    await site.start()
    await site.systems["hq"].add("Caretaker", card=CARD)
    simulator.inject("error", match=CARD)
    simulator.inject("error", match_body=CARD)
    code, output = await site.command("cards", "check", PRINTED)
    assert code == 1 and CARD in output and "is dead" not in output, output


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


async def test_a_report_of_some_hours_says_what_the_log_lacks(site, run):
    assert "no events are collected from garage" in await run("events --day today --csv")
    assert "too old" in await run("events --day 2001-01-01 --target lobby")
    assert "nobody has the id okafor" in await run("events --person okafor")
    assert "is no day" in await run("events --day 8:00", exits=2)
    site.simulators["lobby"].reboot()
    await site.events(1, type="events.gap")
    assert "from lobby may be missing" in await run("events --since yesterday --type access.granted --csv")


async def test_a_write_whose_reply_is_lost_is_not_said_to_have_failed(site):
    async def hang_up(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        code, said = await site.command("doors", "unlock", "lobby/1", url=url)
        assert code == 2 and "may or may not have been done" in said
        assert "may or may not" not in (await site.command("doors", "list", url=url))[1]


async def test_a_leavers_card_is_given_on_only_when_asked(site, run):
    lobby = site.systems["lobby"]
    await site.put("e2")
    assert "who is active" in await run(f"cards enrol e2 --card {CARD} --reassign", exits=2)
    await site.post("/v1/people/e1/block", wait=10)
    await run("people edit e1 --active", exits=1)
    assert "people unblock e1" in await run("people show e1")
    assert "--reassign" in await run(f"cards enrol e2 --card {CARD}", exits=2) and not lobby.lets_in(CARD)
    await run(f"cards enrol e2 --card {CARD} --reassign")
    assert lobby.lets_in(CARD) and (await site.get("/v1/people/e1"))["cards"] == []


async def test_an_end_that_a_door_has_not_followed_is_not_forgotten(site, run):
    await site.lock_down("drill", "lobby/1")
    await site.simulators["lobby"].stop()
    await site.lift("drill", wait=0)
    await site.until("lobby", state="down")
    assert "NOT YET LIFTED" in await run("lockdown end", exits=3)


async def test_a_grant_or_a_pin_that_opens_no_door_is_not_passed_off(site):
    await site.add("hq")
    await site.start()
    _, said = await site.command("groups", "set", "typo", "--target", "hq:Employes")
    assert "Confirmed" not in said and "first member" in said
    assert "opens no door" in (await site.command("groups", "set", "bare", "--target", "hq"))[1]
    code, said = await site.command("visitors", "add", "Ines", "--group", "bare", "--until", "tomorrow")
    assert code == 1 and "opens NO door" in said and "may enter" not in said

    await site.put("e1", groups=[], cards=[{"uid": CARD}])
    assert "people edit e1 --group staff" in (await site.command("people", "show", "e1"))[1]
    await site.patch("e1", groups=["staff"], valid_from="2099-01-01T00:00:00Z")
    assert re.search(r"Mira e1 +e1 +always +NO ", (await site.command("doors", "who", "hq/1"))[1])


async def test_hours_that_an_older_grant_outweighs_are_warned_of(site, run):
    await site.systems["lobby"].add_schedule("Evenings", "P=3")
    assert "keeps lobby at all hours" in await run("groups set staff --add --door lobby/1 --schedule Evenings")
