import pytest
from playwright.async_api import expect

from tests.support.browser import chromium, screenshot


@pytest.mark.parametrize("width", [360, 800, 1150])
async def test_every_tab_is_in_view(box, ada, width):
    for chat in (box.slack, box.msteams):
        for name in ("approvals", "payments-and-refunds", "compliance", "platform-on-call"):
            chat.add_channel(name)
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": width, "height": 900})
        await page.goto(box.url)
        await expect(page.get_by_role("button", name="platform-on-call")).to_have_count(2)
        await screenshot(page, f"sandbox-{width}")
        for pane in await page.locator(".pane").all():
            frame = await pane.bounding_box()
            for tab in await pane.locator("nav button").all():
                at = await tab.bounding_box()
                assert at["x"] + at["width"] <= frame["x"] + frame["width"] <= width, await tab.inner_text()
