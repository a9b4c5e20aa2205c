"""The console and the API docs in a real Chromium."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.needs import need
from tests.support.site import ADMIN_KEY, eventually

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
async def page(site):
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    await site.add("hq")
    await site.add("lobby", events=True, door_names={1: "Lobby"})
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
    site.desks["lobby"].lets_in("04C7E21B")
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
