"""The console never shows success over a doubt, and gives no advice that would not help."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

pytestmark = pytest.mark.outside

CARD, PRINTED = "04C7E21B", "0080208411"


async def test_doubts_are_shown(site, console):
    page, main = console.page, console.page.locator("main")
    await site.add("lobby", door_names={1: "Lobby"})
    await site.add("garage", "2n", door_names={1: "Garage"})
    lobby, garage = site.systems.values()
    porter = site.add_key("porter", "doors:read", "doors:lockdown", doors=["lobby/1"])
    await site.start()
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])

    async def visit(route, *texts):
        await page.evaluate("hash => location.hash = hash", route)
        await console.shows(*texts)

    await console.sign_in(porter)
    await console.follow("Lockdown")
    for _ in range(2):
        await console.press("Start the lockdown")
        await console.shows("Other doors are not locked down", within="dialog")
        assert "every door" not in await page.locator("dialog").inner_text()
        async with page.expect_response(lambda response: response.request.method == "PUT"):
            await console.answer("Lock down")
        await console.shows("1 of 1 door")
        await expect(page.get_by_role("button", name="Start the lockdown")).to_be_enabled()
    (lockdown,) = (await site.get("/v1/lockdowns"))["items"]
    assert lockdown["id"] not in await main.inner_text()

    await console.sign_in()
    await visit("#/people/e1", "as in a lockdown", "until the lockdown is ended")
    assert "Make one" not in await main.text_content()
    await site.call("DELETE", f"/v1/lockdowns/{lockdown['id']}", wait=10)

    await visit(f"#/card/{PRINTED}", "may mean a card of Mira Okafor")
    await console.press(f"Report {PRINTED} lost")
    await console.shows("Nobody in the gateway has this card", within="dialog")
    await console.answer("Cancel")

    for system in (lobby, garage):
        await system.add_schedule("Evenings", "P=3")
    await console.follow("Groups", "Make a group")
    await console.fill(Name="Cleaners")
    await console.tick("Lobby (lobby)")
    await page.get_by_label("Hours at these doors").select_option("Evenings")
    await page.get_by_text("Add a whole target").click()
    await page.locator("select[name=target]").select_option("garage")
    await console.press("Make the group")
    await console.shows("0 members")
    assert [grant.get("schedule") for grant in (await site.get("/v1/groups/cleaners"))["grants"]] == ["Evenings"] * 2

    end = datetime.now(UTC) - timedelta(hours=1)
    await site.call("PUT", "/v1/groups/staff/members/e1", {"valid_until": end.isoformat()}, wait=10)
    await visit("#/people/e1", "Their membership of staff ended")
    assert "Make one" not in await main.text_content()
    await console.press("Renew staff")
    await console.answer("Add")
    await console.shows("2 of 2 open for them now")

    await lobby.simulator.stop()
    await site.post("/v1/people/e1/block", wait=0)
    await console.shows("Blocked.")
    said = await main.inner_text()
    assert lobby.lets_in(CARD) and "Nothing of theirs opens a door" not in said and "2 of 2 open" not in said

    await console.follow("Lockdown")
    await page.get_by_label("Where").select_option("some")
    await console.shows("Garage (garage)", "The doors of lobby cannot be listed")


async def test_no_more_is_granted_than_was_meant_and_nothing_is_promised_in_vain(site, console):
    page = console.page
    await site.add("hq")
    for number in (1, 2, 10, 11, 12, 13, 14):
        await site.add(f"unit-{number}", "2n", tags=[f"tower-{number}"], probe_interval=30)
    await site.start()
    await site.systems["unit-1"].add_schedule("Evenings", "P=3")
    await site.group("bare", "hq")
    await site.put("e1", last_name="Okafor", cards=[{"uid": CARD}])
    await site.put("e2", last_name="Varga", groups=[], pin="480912")
    await site.post("/v1/people/e1/block", wait=10)
    await console.sign_in()

    await console.follow("Groups", "Make a group")
    await console.fill(Name="One")
    await page.get_by_label("Find doors").fill("tower-1")
    await console.press("Tick all doors that match")
    await console.press("Make the group")
    await console.shows("0 members")
    assert [grant["target"] for grant in (await site.get("/v1/groups/one"))["grants"]] == ["unit-1"]

    await page.get_by_label("Find doors to add").fill("unit-1")
    await console.press("Tick all doors to add that match")
    await page.get_by_label("Hours at these doors").select_option("Evenings")
    await console.press("Save")
    await console.shows("would still open at all hours")

    await console.follow("Overview", "Add a visitor")
    await console.fill(Name="Ines", Until="2099-01-01T17:00")
    await console.tick("bare")
    await console.press("Add, and show the PIN")
    await console.shows("The PIN opens no door now")

    await console.find("varga", "Mira Varga")
    await console.shows("staff puts them in the group Employees of hq")
    await console.follow("Enrol a card")
    await console.fill(Card=CARD)
    await console.press("Give this card")
    await console.shows("Mira Okafor, who is blocked", within="dialog")
    await console.answer("Give it")
    await console.shows(f"Card {CARD}")

    await console.follow("Events", "Who came in yesterday")
    await console.shows("No events are collected from hq, unit-1")
