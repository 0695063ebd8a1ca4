import asyncio
import json
import re
import shlex

import aiohttp
import pytest
from playwright.async_api import expect

from tests.support.browser import chromium, screenshot
from tests.support.stage import SAYSO


@pytest.fixture
async def demo(tmp_path):
    process = await asyncio.create_subprocess_exec(
        SAYSO, "demo", "--port", "0", stdout=asyncio.subprocess.PIPE, cwd=tmp_path
    )
    try:
        yield (await process.stdout.readuntil(b"Ctrl-C")).decode()
    finally:
        process.terminate()
        assert await process.wait() == 0


async def test_a_newcomer_clicks_through_the_demo(demo):
    assert "simulated" in demo
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        await page.goto(re.search(r"Open (http://127\.0\.0\.1:\d+/)", demo)[1])
        await expect(page.get_by_text("This is a simulation")).to_be_visible()
        dialog = page.locator("dialog[open]")

        def card(platform, title):
            return page.locator(f"[data-platform={platform}] article", has_text=title).first

        async def approve(person, platform, title, note, amount=None):
            await page.get_by_label("You are").select_option(person)
            await card(platform, title).get_by_role("button", name="Approve").click()
            await dialog.locator("textarea").fill(note)
            if amount:
                await dialog.get_by_label("amount").fill("5000")
                await dialog.get_by_role("button", name="Approve").click()
                await expect(dialog).to_contain_text("large refunds")
                await dialog.get_by_label("amount").fill(amount)
            await dialog.get_by_role("button", name="Approve").click()

        await expect(card("slack", "Example Office Supplies")).to_contain_text("Amount: €48,215.50")
        await screenshot(card("slack", "Refund $500"), "card")
        await page.get_by_label("You are").select_option("lead@example.com")
        await card("msteams", "Refund $500").get_by_role("button", name="Question").click()
        await dialog.get_by_label("Your question").fill("Was it charged twice?")
        await dialog.get_by_role("button", name="Send").click()
        await expect(card("slack", "Refund $500")).to_contain_text("Order 4221 was charged twice, a minute apart")
        await page.keyboard.press("Escape")
        await card("slack", "Example Office Supplies").get_by_role("button", name="Question").click()
        await dialog.get_by_role("button", name="Hand over").click()
        await dialog.get_by_label("Sample Member").check()
        await screenshot(page, "hand-over")
        await dialog.get_by_role("button", name="Hand over").click()
        await expect(card("msteams", "Example Office Supplies")).to_contain_text(
            "has handed this over to Sample Member"
        )
        await page.keyboard.press("Escape")
        await approve("lead@example.com", "slack", "Refund $500", "Matches the support ticket.", "400")
        for platform in ("slack", "msteams"):
            await expect(card(platform, "Refund $400.00")).to_contain_text("$500.00 → $400.00")
            await expect(card(platform, "Refund $400.00")).to_contain_text("(lead@example.com) in Slack")
            await expect(card(platform, "Refund $400.00").get_by_role("button", name="Approve")).to_have_count(0)
        await expect(page.locator("[data-callbacks]")).to_contain_text("approval.approved")
        await screenshot(page, "demo")

        await card("msteams", "sanctions match").get_by_role("button", name="Approve").click()
        await expect(page.get_by_text("You may not decide this")).to_be_visible()
        await approve("officer@example.com", "msteams", "sanctions match", "Different country and number.")
        await expect(card("slack", "sanctions match")).to_contain_text(re.compile(r"1 of 2 approvals: .*\(officer@"))
        await approve("deputy@example.com", "slack", "sanctions match", "Agreed: a false match.")
        await expect(card("msteams", "sanctions match")).to_contain_text(
            re.compile(r"Approved by .*officer@.* and .*deputy@")
        )

        await page.get_by_label("You are").select_option("requester@example.com")
        await expect(
            page.locator("[data-platform=slack] article", has_text="Matches the support ticket.")
        ).to_have_count(2)

        _, url, _, authorization, _, _, _, body = shlex.split(re.search("curl .*", demo)[0])
        async with aiohttp.ClientSession(headers=dict([authorization.split(": ")])) as http:
            assert (await http.post(url, json=json.loads(body))).status == 201
        await expect(card("msteams", "Rotate the staging keys")).to_contain_text("Waiting for")
        assert errors == []

        async with page.context.expect_page() as opened:
            await page.get_by_role("link", name="Web queue").click()
        await expect((await opened.value).get_by_text("Asked by you")).to_be_visible()

        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        await page.goto(docs := await page.get_by_role("link", name="API").get_attribute("href"))
        await expect(page.get_by_text("/api/v1/approvals/{approval_id}/consume")).to_be_visible()
        await screenshot(page, "docs")
        assert (errors, [url for url in fetched if not url.startswith((docs.removesuffix("docs"), "data:"))]) == (
            [],
            [],
        )
