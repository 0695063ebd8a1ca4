"""A double click is one click, though the browser sends the form twice and drops the first answer."""

import asyncio

import pytest
from playwright.async_api import expect

from tests.integration.web.conftest import Visitor, ask, link_for, signed_in
from tests.support.browser import chromium
from tests.support.stage import on_both_databases


async def events(site, approval):
    return [entry["event"] for entry in await site.audit(approval)][1:]


@on_both_databases
async def test_a_link_signs_in_twice_only_in_the_browser_that_used_it(site):
    link = await link_for(site, site.mlro)
    token = link.partition("=")[2]
    mine, other = Visitor(site), Visitor(site)
    for visitor in (mine, other):
        await visitor.get(link)

    answers = await asyncio.gather(*(mine.post("/signin", token=token, nonce="a") for _ in range(2)))
    answers.append(await mine.post("/signin", token=token, nonce="a"))
    assert [answer.status for answer in answers] == [303] * 3
    assert (await other.post("/signin", token=token, nonce="a")).status == 401
    assert (await mine.post("/signin", token=token, nonce="b")).status == 401
    assert len(await site.events("person.signed_in")) == len(await site.rows("SELECT * FROM sessions")) == 1

    signing_in = mine.csrf
    assert (await mine.get("/queue")).status == 200
    assert [(await mine.post("/signout")).status for _ in range(2)] == [303, 303]
    assert (await mine.post("/signin", token=token, nonce="a", csrf=signing_in)).status == 401


@on_both_databases
@pytest.mark.parametrize(
    ("action", "quorum", "event"),
    [("approve", 1, "approved"), ("approve", 2, "voted"), ("reject", 1, "rejected"), ("cancel", 1, "cancelled")],
)
async def test_only_the_same_form_just_now_counts_as_a_double_click(site, action, quorum, event):
    approval, admin = await ask(site, quorum=quorum), await signed_in(site, site.admin)
    path = approval["path"]
    answers = await asyncio.gather(*(admin.post(path, do=action, note="Sample") for _ in range(2)))
    answers.append(await admin.post(path, do=action, note="Sample"))
    assert [answer.status for answer in answers] == [303] * 3
    assert await events(site, approval) == [f"approval.{event}"]

    assert (await admin.post(path, do=action, note="Another note")).status == 409
    assert (await (await signed_in(site, site.admin)).post(path, do=action, note="Sample")).status == 409
    site.pass_time("11s")
    assert (await admin.post(path, do=action, note="Sample")).status == 409


async def test_double_clicks_in_a_browser_on_a_slow_line(site):
    approval = await ask(site, payload={"amount": 500}, editable=["amount"])
    async with chromium() as browser:
        page = await browser.new_page()
        posts = []
        page.on("request", lambda request: request.method == "POST" and posts.append(request.url))
        devtools = await page.context.new_cdp_session(page)
        await devtools.send("Network.enable")
        slow = {"offline": False, "latency": 150, "downloadThroughput": -1, "uploadThroughput": -1}
        await devtools.send("Network.emulateNetworkConditions", slow)

        async def double_click(name):
            button = page.get_by_role("button", name=name)
            await button.evaluate("button => { button.click(); setTimeout(() => button.click(), 100) }")

        await page.goto(site.url + await link_for(site, site.mlro))
        await double_click("Sign in")
        await expect(page.locator("h1")).not_to_have_text("Sign in to Sayso")
        await page.locator("summary", has_text="Approve").click()
        await page.get_by_label("amount").fill("400")
        await double_click("Confirm approval")
        await expect(page.locator("#acted-on")).to_contain_text("Approved by Sample Mlro")

    assert len(posts) == 4
    assert await events(site, approval) == ["approval.edited", "approval.approved"]
