import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.browsing import Console
from tests.support.needs import need

_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture
async def console(site, rules_are_quick_to_read):
    """A real Chromium, which must meet no script error and load nothing from outside."""
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=[f"--disable-{f}" for f in _FLAGS])
        page, troubles = await browser.new_page(timezone_id="UTC"), []
        page.on("request", lambda asked: asked.url.startswith(("http://127.0.0.1", "data:")) or troubles.append(asked))
        page.on("console", lambda message: "Content Security" in message.text and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog))
        expect.set_options(timeout=20_000)
        yield Console(site, page)
        await browser.close()
    assert troubles == []
