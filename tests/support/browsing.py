"""The console as an operator meets it: by what its links, buttons and fields are called."""

import csv
import io

from playwright.async_api import expect

from tests.support.site import ADMIN_KEY


class Console:
    def __init__(self, site, page):
        self.site, self.page = site, page

    async def sign_in(self, key=ADMIN_KEY):
        await self.page.goto("about:blank")
        await self.page.goto(f"{self.site.url}/console#key={key}")
        await self.shows("Overview")

    async def follow(self, *names):
        for name in names:
            await self.page.get_by_role("link", name=name, exact=True).first.press("Enter")

    async def press(self, name):
        await self.page.locator("main").get_by_role("button", name=name).first.press("Enter")

    async def answer(self, name):
        await self.page.get_by_role("dialog").get_by_role("button", name=name, exact=True).press("Enter")

    async def fill(self, **values):
        for label, value in values.items():
            await self.page.get_by_label(label.replace("_", " "), exact=True).fill(value)

    async def tick(self, *labels):
        for label in labels:
            await self.page.get_by_role("checkbox", name=label, exact=True).press("Space")

    async def find(self, text, name):
        await self.follow("Overview")
        await expect(self.page.get_by_role("heading", name="Overview")).to_be_visible()
        await self.page.get_by_label("Find a person").fill(text)
        await self.follow(name)

    async def shows(self, *texts, within="main"):
        for text in texts:
            await expect(self.page.locator(within)).to_contain_text(text)

    async def saved_rows(self):
        async with self.page.expect_download() as download:
            await self.press("Save as CSV")
        text = (await (await download.value).path()).read_text(encoding="utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))

    async def fits_a_phone(self):
        await self.page.set_viewport_size({"width": 360, "height": 700})
        return await self.page.evaluate("document.documentElement.scrollWidth") <= 360
