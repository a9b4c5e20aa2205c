"""Each daily job, by keyboard in the console, down to its effect at a simulator's door."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from simulators.base import Presentation
from tests.support.site import eventually

pytestmark = pytest.mark.outside

CARD, NEW = "04C7E21B", "04A1B2C3"
MARKUP = "=1+1<img src=x onerror=alert(1)>"


@pytest.fixture
async def doors(site, console):
    (await site.add("hq", events=True)).add_door("Lab", 3)
    await site.add("lobby", events=True, door_names={1: "Lobby"})
    await site.start()
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])
    await console.sign_in()
    return site.systems["hq"], site.systems["lobby"]


async def test_cards_and_people(site, console, doors):
    hq, lobby = doors
    await lobby.simulator.stop()
    await console.find(str(int(CARD, 16)), "Mira Okafor")
    await console.press(f"Report {CARD} lost")
    await console.answer("Revoke it")
    await console.shows("It may still work. 1 of 2 targets", "hqopens nothing here", "It cannot be reached")
    await lobby.simulator.start()
    await console.shows("Dead: it opens no door. 2 of 2 targets")
    assert not hq.lets_in(CARD) and not lobby.lets_in(CARD)

    await console.follow("Mira Okafor", "Enrol a card")
    assert not lobby.lets_in(NEW)
    await console.shows(NEW, "at Lobby (lobby)")
    assert CARD not in await console.page.get_by_role("region", name="At a reader").inner_text()
    await console.press(f"Give {NEW}")
    await console.shows(f"Card {NEW}", "Confirmed by hq, lobby")
    assert hq.lets_in(NEW) and lobby.lets_in(NEW)

    await console.follow("Edit")
    await console.fill(Phone="5550100")
    await site.patch("e1", groups=[])
    await console.press("Save")
    await console.shows("someone else has just changed this person", "Groups is now empty")
    await console.press("Save")
    await console.shows("5550100", "Is in no group")
    assert not lobby.lets_in(NEW)

    await console.follow("People", "Add a person")
    await console.fill(Id="e1", First_name=MARKUP, Card="42:31007")
    await console.tick("staff")
    await console.press("Add")
    await console.shows("Someone has the id e1 already")
    await console.fill(Id="e2")
    await console.press("Add")
    await console.shows(MARKUP, "Confirmed by hq, lobby")
    assert lobby.lets_in("2A791F") and await console.page.locator("main img").count() == 0

    await console.press("Block")
    await console.page.keyboard.press("Enter")
    await expect(console.page.get_by_role("dialog")).to_have_count(0)
    assert lobby.lets_in("2A791F"), "a stray Enter cancels"
    await console.press("Block")
    await console.answer("Block")
    await console.shows("Blocked.")
    await eventually(lambda: not lobby.lets_in("2A791F"))
    assert await console.fits_a_phone()


async def test_groups_visitors_and_why_someone_is_refused(site, console, doors):
    hq, lobby = doors
    await lobby.add_schedule("Evenings", "P=3")
    await console.follow("Groups", "Make a group")
    await console.fill(Name="Lab, late")
    await console.tick("Lab (hq)", "Lobby (lobby)")
    hours = console.page.get_by_label("Hours at these doors")
    await hours.select_option("Weekends")
    await console.press("Make the group")
    await console.shows("The schedule Weekends was not found on lobby")
    await hours.select_option("Evenings")
    await console.press("Make the group")
    await console.shows("0 members", "Lab (hq), during Evenings")

    assert not hq.lets_in(CARD, door=3)
    await site.events(1, type="access.denied", person="e1")
    await console.find("okafor", "Mira Okafor")
    await console.shows("at Lab (hq): the door has no access rule", "Doors: 3 of 4 open for them now")
    await console.press("Add to Lab, late")
    await console.answer("Add")
    await console.shows("during Evenings")
    now = datetime.now(UTC)
    for hour, opens in ((19, True), (12, False)):
        hq.simulator.switches.clock_offset_seconds = (now.replace(hour=hour) - now).total_seconds() % 86400
        assert hq.lets_in(CARD, door=3) == opens
    hq.simulator.switches.clock_offset_seconds = 0

    await console.follow("Doors", "Lab (hq)")
    await console.shows("1 person can open it", "Mira Okafor")
    assert [(row["person"], row["schedule"]) for row in await console.saved_rows()] == [("e1", "Evenings")]

    await console.follow("Overview", "Add a visitor")
    end = (now + timedelta(days=1)).replace(hour=17, minute=0, second=0, microsecond=0)
    await console.fill(Name="Ines Varga", Until=f"{end:%Y-%m-%dT%H:%M}")
    await console.tick("staff")
    await console.press("Add, and show the PIN")
    await console.shows("Confirmed by hq, lobby")
    pin = await console.page.locator(".pin").inner_text()
    assert lobby.lets_in(pin=pin) and (await lobby.named("Ines Varga")).valid_until == end

    await console.follow("Groups", "staff")
    await console.tick("lobby")
    await console.press("Save")
    await console.shows("Of 2 members, 2 would lose some access", within="dialog")
    assert lobby.lets_in(pin=pin)
    await console.answer("Change it")
    await eventually(lambda: not lobby.lets_in(pin=pin))


async def test_doors_events_and_lockdown(site, console, doors):
    hq, lobby = doors
    await site.put("e2", first_name=MARKUP, cards=[{"uid": NEW}])
    lobby.simulator.switches.clock_offset_seconds = -86400
    assert lobby.lets_in(NEW)
    lobby.simulator.switches.clock_offset_seconds = 0
    assert lobby.lets_in(CARD)
    await site.events(2, type="access.granted")
    await console.follow("Events", "Who came in yesterday")
    await expect(console.page.locator(".event")).to_have_count(1)
    await console.shows("e2 was let in at Lobby (lobby)")
    assert [(row["name"], row["door"]) for row in await console.saved_rows()] == [(f"'{MARKUP} e2", "Lobby")]

    await console.follow("Doors")
    await console.press("Unlock Lobby (lobby)")
    await console.answer("Unlock")
    await console.shows("Lobby (lobby) is unlocked", within="#notice")
    assert lobby.simulator.dump()["switches"][0]["active"]

    await console.follow("Lockdown")
    await console.fill(Reason="Drill")
    await console.press("Start the lockdown")
    await console.answer("Lock down")
    await console.shows("4 of 4 doors have confirmed")
    await console.shows("A lockdown is on.", within="#lockdown-banner")
    assert not hq.lets_in(CARD) and not lobby.lets_in(CARD)
    assert hq.simulator.present(Presentation(card={"uid": CARD}), side="Out") and await console.fits_a_phone()
    await console.press("End the lockdown Drill")
    await console.answer("End it")
    await console.shows("4 of 4 doors have confirmed the end")
    assert hq.lets_in(CARD) and lobby.lets_in(CARD)
