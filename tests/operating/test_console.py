"""The console and the API docs in a real Chromium."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import async_playwright, expect

from gateway.model.errors import Code
from gateway.model.events import EVENT_TYPES
from tests.support.needs import need
from tests.support.site import ADMIN_KEY, eventually

MARKUP = "<img src=x onerror=alert(1)>"
CARD = "04C7E21B"


@pytest.fixture
async def page(site):
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    await site.add("hq")
    await site.add("lobby", events=True, door_names={1: "Lobby"})
    site.add_key("porter", "doors:read")
    await site.start()
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page, troubles = await browser.new_page(), []
        page.on("request", lambda request: request.url.startswith((site.url, "data:")) or troubles.append(request.url))
        page.on("console", lambda message: "Content Security" in message.text and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog))
        expect.set_options(timeout=20_000)
        yield page
        await browser.close()
    assert troubles == []


async def test_an_operator_finds_what_is_wrong_and_mends_it_by_keyboard(site, page):
    lobby = site.simulators["lobby"]
    lobby.switches.entry_limit = 0
    yesterday = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    await site.put("e1", first_name=MARKUP, last_name="Okafor", cards=[{"uid": "04C7E21B"}], valid_until=yesterday)
    await page.goto(f"{site.url}/console")
    await expect(page.get_by_label("API key")).to_be_focused()
    await page.keyboard.type("wrong\n")
    await expect(page.get_by_role("alert")).to_have_text("That key is not known.")
    await page.get_by_label("API key").fill(ADMIN_KEY)
    await page.keyboard.press("Enter")
    await expect(page.locator("#failed")).to_contain_text(f"{MARKUP} Okafor (e1)It is full")
    await page.get_by_label("Find a person").focus()
    await page.keyboard.type("okaf")
    for words in (MARKUP, "Expired on", "hqapplied", "lobbyfailed"):
        await expect(page.locator("#people")).to_contain_text(words)
    assert await page.locator("main img").count() == 0

    lobby.switches.entry_limit = 10
    await page.keyboard.press("Tab")
    await expect(page.get_by_label("Retry lobby")).to_be_focused()
    await page.keyboard.press("Enter")
    await expect(page.locator("#summary")).to_have_text("Everything is delivered")
    await page.get_by_label("Unlock Lobby at lobby").press("Enter")
    await eventually(lambda: lobby.dump()["switches"][0]["active"])
    site.systems["lobby"].lets_in("04C7E21B")
    for words in ("admin unlocked Lobby", "e1 was refused at Lobby"):
        await expect(page.locator("#events")).to_contain_text(words)
    await expect(page.get_by_label("Unlock Lobby at lobby")).to_be_focused()

    await page.set_viewport_size({"width": 360, "height": 700})
    await lobby.stop()
    await expect(page.locator("#targets")).to_contain_text("It cannot be reached")
    assert await page.evaluate("document.documentElement.scrollWidth") <= 360


async def test_a_link_signs_in_and_the_docs_render_offline(site, page):
    await page.goto(f"{site.url}/console#key={ADMIN_KEY}")
    await expect(page.locator("#doors")).to_contain_text("Front door")
    assert page.url == f"{site.url}/console"
    await page.get_by_role("link", name="API docs").click()
    await page.get_by_text("Unlock a door now or never").click()
    await expect(page.get_by_text("Too many attempts")).to_be_visible()


async def shows(page, part, *texts):
    for text in texts:
        await expect(page.locator(part)).to_contain_text(text)


async def test_what_still_opens_a_door_is_shown_with_its_record(site, page):
    hq, lobby = site.systems["hq"], site.systems["lobby"]
    lobby.simulator.switches.duplicate_credentials = "accept"
    theirs = await lobby.add("Care Taker", card=CARD)
    granted = await site.put("e1", cards=[{"uid": CARD}])
    await hq.join(granted.on("hq")["remote_id"], await hq.add_group("Servers"))
    await site.revoke(CARD, reason="lost")
    await site.patch("e1", groups=[])
    await site.post("/v1/people/e1/block", wait=20)
    assert lobby.lets_in(CARD)
    await page.goto(f"{site.url}/console#key={ADMIN_KEY}")
    await page.get_by_label("Find a person").fill("e1")
    await shows(page, "#summary", "Revoked credentials still work on lobby")
    await shows(page, "#revoked", f"Card {CARD} lost, last held by e1", "lobbyWorks through the record of Care", theirs)
    await shows(page, "#people", "Blocked", "no group", "Parked", "Still open on lobby: a card may open doors")
    await shows(page, "#events", f"admin revoked card {CARD} of e1 (lost)")
    await lobby.remove(theirs)
    await site.reconcile("lobby")
    await shows(page, "#events", f"Card {CARD} of e1 opens no door any more")
    theirs = await lobby.add("Night Guard", card=CARD)
    await site.reconcile("lobby")
    await shows(page, "#events", "is revoked, and works on lobby through the record of Night Guard")
    await shows(page, "#revoked", "Night Guard")

    await page.goto("about:blank")
    await page.goto(f"{site.url}/console#key={site.config['api_keys']['porter']['key']}")
    await shows(page, "#summary", "Revoked credentials still work on lobby")
    await shows(page, "#revoked", "Not shown")
    await lobby.remove(theirs)
    await site.reconcile("lobby")
    await shows(page, "#summary", "Everything is delivered")
    await expect(page.locator("#revoked-section")).to_be_hidden()


async def test_a_restored_store_is_shown_until_it_is_confirmed(site, page):
    await site.put("e1", cards=[{"uid": CARD}])
    site.copy_store()
    await site.patch("e1", cards=[])
    await site.restore_store()
    await page.goto(f"{site.url}/console#key={ADMIN_KEY}")
    await shows(page, "#summary", "2 targets to confirm after a restore")
    await shows(page, "#events", "The store was restored from a copy")
    for name in ("hq", "lobby"):
        await site.reconcile(name, dry_run=True)
        await site.reconcile(name)
    await shows(page, "#events", "admin confirmed the restored store for lobby")
    await expect(page.locator("#summary")).not_to_contain_text("restore")


async def test_each_doubt_reaches_the_summary_and_each_code_and_event_has_words(site, page):
    await page.goto(f"{site.url}/console")
    well, error = (await site.targets())["lobby"], {"code": "upstream_error", "message": "500"}
    doubts = {
        "Everything is delivered": {"clock_skew_seconds": 60},
        "1 revoked credential still works here": {"revoked_live": 1},
        "cannot be proven dead": {"check_error": error},
        "reconciliation failed": {"reconciliation_error": error},
        "2 records could not be read": {"last_reconciliation": {"unreadable": 2}},
        "61 seconds behind": {"clock_skew_seconds": -61},
        "61 seconds ahead": {"clock_skew_seconds": 61},
        "The store was restored": {"restored_at": "2031-01-01T00:00:00Z"},
        "The wrong device answers": {"state": "down", "last_error": error | {"code": "wrong_device"}},
    }
    draw = """async (target) => {
        const { summary, targetCard } = await import("/console/views.js");
        return [...summary({ items: [target], unconfigured: {} }), targetCard(target).textContent];
    }"""
    for words, doubt in doubts.items():
        tone, summary, card = await page.evaluate(draw, well | doubt)
        assert words in summary + card and (tone == "good") == (words == "Everything is delivered")

    tell = """async ([codes, types]) => {
        const { cause, sentence } = await import("/console/words.js");
        const data = { kind: "pin", count: 1, operations: [] };
        return [codes.map((code) => cause({ code, message: "" })), types.map((type) => sentence({ type, data })[1])];
    }"""
    causes, sentences = await page.evaluate(tell, [[code.value for code in Code], list(EVENT_TYPES)])
    assert all(text[0].isupper() for text in causes) and not set(sentences) & set(EVENT_TYPES)
