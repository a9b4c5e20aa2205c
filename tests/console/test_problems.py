"""What the console shows of trouble, and to whom."""

import pytest
from playwright.async_api import expect

from gateway.model.errors import Code
from gateway.model.events import EVENT_TYPES
from tests.support.site import ADMIN_KEY, staff

pytestmark = pytest.mark.outside

CARD = "04C7E21B"


async def test_problems_come_first_and_are_mended_from_there(site, console):
    page = console.page
    for number in range(22):
        await site.add(f"unit-{number}", "2n", probe_interval=0.5 if number == 21 else 30)
    await site.start()
    await site.group("staff", "unit-20")
    site.simulators["unit-20"].switches.entry_limit = 24
    await site.batch(staff(25))
    await site.simulators["unit-21"].stop()
    await page.goto(f"{site.url}/console#/targets")
    await expect(page.get_by_label("API key")).to_be_focused()
    await page.keyboard.type("wrong\n")
    await expect(page.get_by_role("alert")).to_have_text("That key is not known.")
    await page.get_by_label("API key").fill(ADMIN_KEY)
    await page.keyboard.press("Enter")
    await console.shows("Down: unit-21 · 1 failed delivery", within="#summary")
    await expect(page.locator("main li").first).to_contain_text("unit-21")
    await console.press("Next targets")
    await console.shows("21 to 22 of 22")
    await page.get_by_label("Find targets").fill("unit-20")
    await console.follow("See whom it refused")
    await console.shows("It is full")

    site.simulators["unit-20"].switches.entry_limit = 100
    await site.simulators["unit-21"].start()
    await console.follow("Overview")
    await console.press("Retry unit-20")
    await expect(page.locator("#summary")).to_have_text("Everything is delivered")
    await console.follow("People")
    await console.press("Next people")
    await expect(page.locator("main li")).to_have_count(5)
    assert await console.fits_a_phone()
    await site.stop()
    await expect(page.locator("#summary")).to_have_text("The gateway does not answer")


async def test_what_is_still_open_or_in_doubt_is_shown_as_far_as_the_key_may_see(site, console):
    page, porter = console.page, site.add_key("porter", "doors:read")
    await site.add("hq")
    (await site.add("lobby")).switches.duplicate_credentials = "accept"
    await site.start()
    hq, lobby = site.systems["hq"], site.systems["lobby"]
    theirs = await lobby.add("Care Taker", card=CARD)
    granted = await site.put("e1", cards=[{"uid": CARD}])
    await hq.join(granted.on("hq")["remote_id"], await hq.add_group("Servers"))
    await site.revoke(CARD, reason="lost")
    await site.patch("e1", groups=[])

    await console.sign_in(porter)
    await console.shows("Revoked credentials still work on lobby", within="#summary")
    await expect(page.locator("nav a")).to_have_text(["Overview", "Doors", "Targets", "Lockdown"])
    await console.follow("Doors")
    await console.shows("Front door (hq)")
    assert await page.locator("main button").count() == 0
    await page.goto(f"{site.url}/console#/people/e1")
    await console.shows("This key may not see that page")

    await console.sign_in()
    assert page.url == f"{site.url}/console"
    await console.shows(f"Card {CARD} of e1", "Works through the record of Care", theirs)
    await console.follow("e1")
    await console.shows("no group", "Parked", "Still open on lobby: a card may open doors")
    await console.follow("Overview", f"Card {CARD}")
    assert lobby.lets_in(CARD)
    await console.press("Take it off those records")
    await console.answer("Take it off")
    await console.shows("Dead: it opens no door")
    assert not lobby.lets_in(CARD)

    site.copy_store()
    await site.restore_store()
    await console.sign_in()
    await console.shows("2 targets to confirm after a restore", within="#summary")
    await console.shows("The store was restored from a copy")
    await each_doubt_code_and_event_has_words(site, page)

    await console.follow("API docs")
    await page.get_by_text("Unlock a door now or never").click()
    await expect(page.get_by_text("Too many attempts")).to_be_visible()


async def each_doubt_code_and_event_has_words(site, page):
    for name in ("hq", "lobby"):
        await site.reconcile(name, dry_run=True)
        await site.reconcile(name)
    await site.settled()
    well, error = (await site.targets())["lobby"], {"code": "upstream_error", "message": "500"}
    doubts = {
        "Everything is delivered": {"clock_skew_seconds": 60},
        "1 revoked credential still works here": {"revoked_live": 1},
        "cannot be proven dead": {"check_error": error},
        "reconciliation failed": {"reconciliation_error": error},
        "2 records could not be read": {"last_reconciliation": {"unreadable": 2}},
        "61 seconds behind": {"clock_skew_seconds": -61},
        "61 seconds ahead": {"clock_skew_seconds": 61},
        "It is paused": {"paused": True},
        "The store was restored": {"restored_at": "2031-01-01T00:00:00Z"},
        "The wrong device answers": {"state": "down", "last_error": error | {"code": "wrong_device"}},
    }
    draw = """async (target) => {
        const { summary, concerns } = await import("/console/standing.js");
        return [...summary({ items: [target], unconfigured: {} }), concerns(target).join(" ")];
    }"""
    for words, doubt in doubts.items():
        tone, summary, card = await page.evaluate(draw, well | doubt)
        assert words in summary + card and (tone == "good") == (words == "Everything is delivered")

    tell = """async ([codes, types]) => {
        const { cause } = await import("/console/words.js");
        const { sentence } = await import("/console/sentences.js");
        const data = { kind: "pin", count: 1, operations: [] };
        return [codes.map((code) => cause({ code, message: "" })), types.map((type) => sentence({ type, data })[1])];
    }"""
    causes, sentences = await page.evaluate(tell, [[code.value for code in Code], list(EVENT_TYPES)])
    assert all(text[0].isupper() for text in causes) and not set(sentences) & set(EVENT_TYPES)
