import re

import pytest
from playwright.async_api import expect

from tests.integration.web.conftest import ask, link_for
from tests.support.browser import chromium, screenshot
from tests.support.stage import on_both_platforms

PHONE = {"width": 375, "height": 812}


@pytest.fixture(scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
async def open_as(browser, site):
    """Signs a person in, in a browser of their own. A CSP violation or a script error fails the test."""
    contexts, complaints = [], []

    async def sign_in(person, **options):
        contexts.append(context := await browser.new_context(**options))
        await context.clock.install()
        page = await context.new_page()
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda line: "status of 4" in line.text or complaints.append(line.text))
        await page.goto(site.url + await link_for(site, person))
        await page.get_by_role("button", name="Sign in").click()
        await expect(page.get_by_role("heading", name="Waiting for you")).to_be_visible()
        return page

    yield sign_in
    for context in contexts:
        await context.close()
    assert complaints == []


async def refresh(page):
    await page.clock.fast_forward(5000)


async def test_a_lead_decides_by_keyboard_and_a_member_only_watches(site, open_as):
    approval = await ask(site, assign_to="team:payments", payload={"amount": 500})
    lead, member = await open_as(site.lead), await open_as(site.member, timezone_id="Asia/Tokyo")
    await member.locator("#others").get_by_text(approval["title"]).click()
    await expect(member.get_by_text("You may not decide this")).to_be_visible()
    await expect(member.locator("main form")).to_have_count(0)
    await expect(member.locator(".timeline time")).to_contain_text("GMT+9")

    await lead.locator("summary", has_text="Approve").press("Enter")
    await lead.keyboard.press("Tab")
    await lead.keyboard.type("Sample note")
    await lead.keyboard.press("Tab")
    await lead.keyboard.press("Enter")

    await expect(lead.get_by_text("Nothing is waiting for you")).to_be_visible()
    await refresh(member)
    await expect(member.locator(".state")).to_contain_text("Approved by Sample Lead (lead@example.com) on the web")
    await expect(member.locator(".timeline")).to_contain_text("Sample note")
    await expect(member.locator(".payload")).to_contain_text("500")


async def test_a_half_typed_note_survives_refreshes_and_someone_elses_decision(site, open_as):
    approval = await ask(site, action="db.migrate")
    page = await open_as(site.mlro)
    card = page.locator(f"#approval-{approval['uid']}")
    await card.locator("summary", has_text="Approve").click()
    await card.get_by_label("for this requester and agent").check()
    note, confirm = card.get_by_role("textbox"), card.get_by_role("button", name="Confirm approval")
    await note.fill("Half a tho")

    sooner = await ask(site, timeout="5m")
    await refresh(page)
    await expect(page.locator("article h2")).to_have_text([sooner["title"], approval["title"]])
    await expect(confirm).to_be_enabled()

    await site.act(sooner, "cancel")
    await site.act(approval, "reject", await site.key(person=site.deputy), note="Sample refusal")
    await refresh(page)
    await expect(card.locator(".state")).to_contain_text("Rejected by Sample Deputy (deputy@example.com)")
    await expect(page.locator("article")).to_have_count(1)
    await expect(confirm).to_be_disabled()
    await page.keyboard.type("ught")
    await expect(note).to_have_value("Half a thought")
    await expect(card.get_by_label("for this requester and agent")).to_be_checked()
    await screenshot(page, "web-overtaken")

    site.pass_time("11h")
    await refresh(page)
    await expect(page.get_by_text("You are signed out")).to_be_visible()
    await expect(note).to_have_value("Half a thought")


async def test_deciding_needs_no_javascript(site, open_as):
    approval = await ask(site)
    page = await open_as(site.mlro, java_script_enabled=False, viewport=PHONE)
    await expect(page.locator("article time").first).to_contain_text("UTC")
    await page.locator("summary", has_text="Reject").click()
    await page.get_by_role("button", name="Confirm rejection").click()
    await expect(page.locator("#acted-on")).to_contain_text("Rejected by Sample Mlro (mlro@example.com)")
    assert (await site.get(approval))["status"] == "rejected"
    await page.get_by_role("button", name="Sign out").click()
    await expect(page.get_by_text("/approvals web")).to_be_visible()


async def test_every_page_fits_a_phone(site, open_as):
    long = "W" * 200
    approval = await ask(site, id=long, title=long, agent=long, payload={long: long}, assign_to=site.admin.email)
    await site.act(await ask(site, title=long), "approve", note=long)
    page = await open_as(site.admin, viewport=PHONE, color_scheme="dark")
    for path in ("/queue", approval["path"], "/search", "/audit", "/outcomes", "/signin"):
        await page.goto(site.url + path)
        assert await page.evaluate("document.documentElement.scrollWidth") == PHONE["width"], path
        await screenshot(page, f"web-phone-{path.split('/')[1]}")


async def test_an_edit_and_a_form_on_the_web(site, open_as):
    tell = {"type": "array", "title": "Tell", "items": {"enum": ["legal", "sales"]}}
    form = {"properties": {"days": {"type": "integer", "maximum": 30}, "tell": tell}, "required": ["days"]}
    body = {"amount": 500, "script": "ls\n", "password": "madeUp1"}
    approval = await ask(site, action="aml.review", payload=body, editable=list(body), form=form)
    first, idle, late = [await open_as(person, viewport=PHONE) for person in (site.mlro, site.admin, site.deputy)]
    for page in (idle, late):
        await page.goto(site.url + approval["path"])
    await late.locator("summary", has_text="Approve").click()
    await late.get_by_label("days").fill("3")

    await first.locator("summary", has_text="Approve").click()
    await first.get_by_label("amount").fill("400")
    await first.get_by_label("days").fill("31")
    for label in ("legal", "sales"):
        await first.get_by_label(label).check()
    await first.get_by_role("button", name="Confirm approval").click()
    await expect(first.get_by_label("days")).to_have_accessible_description(re.compile("Write at most 30"))
    await screenshot(first, "web-edit")
    await first.get_by_label("days").fill("3")
    await first.get_by_role("button", name="Confirm approval").click()
    await expect(first.locator("#acted-on")).to_contain_text("1 of 2")

    for page in (idle, late):
        await refresh(page)
        await expect(page.locator(".state")).to_contain_text("1 of 2")
    await expect(idle.locator(".payload")).to_contain_text("500 → 400")
    await late.get_by_role("button", name="Confirm approval").click()
    await expect(late.get_by_text("Someone else has changed this")).to_be_visible()
    await expect(late.get_by_label("amount")).to_have_value("400")
    await late.get_by_role("button", name="Confirm approval").click()
    await expect(late.locator(".timeline")).to_contain_text("amount: 500 → 400")
    done = await site.get(approval)
    assert (done["approved_payload"], done["values"]) == (
        body | {"amount": 400},
        {"days": 3, "tell": ["legal", "sales"]},
    )


@pytest.mark.parametrize("where", ["queue", "page"])
async def test_an_open_form_shows_someone_elses_edit_and_keeps_what_was_typed(site, open_as, where):
    body = {"amount": 500, "payee": "Sample Ltd"}
    approval = await ask(site, action="aml.review", payload=body, editable=list(body))
    page = await open_as(site.mlro, viewport={"width": 1100, "height": 1100})
    if where == "page":
        await page.goto(site.url + approval["path"])
    await page.locator("summary", has_text="Approve").click()
    form = page.locator("details.approve")
    await form.get_by_label("payee").fill("Sample Inc")
    await form.get_by_label("Note").fill("Half a tho")

    edits = {"amount": 900, "payee": "Sample Plc"}
    await site.act(approval, "approve", await site.key(person=site.deputy), edits=edits)
    await refresh(page)

    await expect(page.locator(".payload")).to_contain_text("500 → 900")
    await expect(form.get_by_role("alert")).to_contain_text("Someone else has changed this")
    await page.keyboard.type("ught")
    kept = {"amount": "900", "payee": "Sample Inc", "Note": "Half a thought"}
    assert {label: await form.get_by_label(label).input_value() for label in kept} == kept
    await screenshot(page, f"web-edited-meanwhile-{where}")

    await page.get_by_role("button", name="Confirm approval").click()  # which may have been on its way
    await expect(page.get_by_text("Look at it again, then approve")).to_be_visible()
    assert {label: await form.get_by_label(label).input_value() for label in kept} == kept
    assert (await site.get(approval))["edits"] == edits


async def test_a_form_on_the_web_outlasts_reveal_and_asks_before_it_empties_a_value(site, open_as):
    body = {"where": "id = 42", "password": "madeUp1"}
    approval = await ask(site, action="db.migrate", payload=body, editable=["where"])
    page = await open_as(site.mlro, java_script_enabled=False, viewport={"width": 1100, "height": 1200})
    await page.goto(site.url + approval["path"])
    await page.locator("summary", has_text="Approve").click()
    form = page.locator("details.approve")
    await form.get_by_label("Note").fill("Sample, long enough")
    await form.get_by_role("combobox").select_option("15m")

    await page.get_by_role("button", name="Reveal masked values").click()
    await expect(page.locator(".payload")).to_contain_text("madeUp1")
    await expect(form.get_by_role("combobox")).to_have_value("15m")
    await form.get_by_role("textbox", name="where").fill("")
    await page.get_by_role("button", name="Confirm approval").click()
    await form.get_by_label("Make it empty").check()
    await screenshot(page, "web-emptied")
    await page.get_by_role("button", name="Confirm approval").click()

    await expect(page.locator(".state")).to_contain_text("Sample, long enough")
    assert (await site.get(approval))["edits"] == {"where": ""}


@on_both_platforms
async def test_an_edit_and_a_form_in_the_sandbox(site, browser, platform):
    fields = {
        "until": {"type": "string", "format": "date", "title": "Valid until"},
        "why": {"enum": ["Duplicate", "Fraud"], "title": "Why", "description": "For the monthly report"},
    }
    body = {"amount": 500, "memo": "Sample memo"}
    approval = await ask(site, payload=body, editable=list(body), form={"properties": fields})
    page = await browser.new_page(viewport={"width": 1440, "height": 900})
    await page.goto(site.box.url)
    await page.get_by_label("You are").select_option(site.mlro.email)
    card, dialog = page.locator(f"[data-platform={platform}] article").first, page.locator("dialog[open]")
    await card.get_by_role("button", name="Approve").click()

    await expect(dialog.get_by_label("amount")).to_have_value("500")
    await dialog.get_by_label("amount").fill("$400")
    await dialog.get_by_label("Valid until").fill("2030-01-31")
    await dialog.get_by_label("Why").select_option(label="Fraud")
    await dialog.get_by_role("button", name="Approve").click()
    await expect(dialog).to_contain_text("Write a number, such as")
    await screenshot(page, f"edit-{platform}")
    await dialog.get_by_label("amount").fill("400")
    await dialog.get_by_label("memo").fill("")
    await dialog.get_by_role("button", name="Approve").click()
    await dialog.get_by_label("Keep what was there").check()
    await screenshot(page, f"emptied-{platform}")
    await dialog.get_by_role("button", name="Approve").click()

    await expect(card).to_contain_text("500 → 400")
    await screenshot(page, f"edited-{platform}")
    done = await site.get(approval)
    assert (done["approved_payload"], done["values"]) == (
        body | {"amount": 400},
        {"until": "2030-01-31", "why": "Fraud"},
    )
    await page.close()
