"""Asking through a type, and editing and approving a typed request, in a browser."""

import re

import pytest
from playwright.async_api import expect

from tests.integration.domain.test_edits import vote
from tests.integration.types.conftest import REFUND, ask_for, start_with_types
from tests.integration.web.conftest import link_for
from tests.integration.web.test_browser import PHONE, browser  # noqa: F401  (a fixture)
from tests.support.browser import screenshot
from tests.support.gallery import REQUESTS
from tests.support.stage import on_both_platforms

INVOICE = {"Vendor": "Sample Supplies", "Invoice number": "004512", "Amount (EUR)": "1.250,50", "Due": "2030-03-02"}
HEADLINE = "Pay €1,250.50 to Sample Supplies"


async def fill_in_an_invoice(form):
    await form.get_by_role("combobox").select_option(label="Pay an invoice")
    await form.get_by_role("button", name="Next").click()
    for label, text in INVOICE.items():
        await form.get_by_label(label).fill(text)
    await form.get_by_label("#1 › Item").fill("Desk")
    await form.get_by_label("#1 › Price").fill("1000")
    await form.get_by_role("button", name="Add to Lines").click()
    await form.get_by_label("#2 › Item").fill("Lamp")
    await form.get_by_label("#2 › Price").fill("250,5")


async def check_outcome(stage):
    refund, invoice = sorted(
        (await stage.call("GET", "")).json["approvals"], key=lambda each: each["action"], reverse=True
    )
    lines = [{"what": "Desk", "price": 1000}, {"what": "Lamp", "price": 250.5}]
    assert (invoice["status"], invoice["payload"]["amount"], invoice["payload"]["lines"]) == ("approved", 1250.5, lines)
    assert refund["approved_payload"] == REFUND | {"amount": 62.5}


@on_both_platforms
async def test_in_chat(company, browser, platform):  # noqa: F811
    await ask_for(company, "stripe.refund", REFUND, "", editable=["amount"])
    page = await browser.new_page(viewport={"width": 1440, "height": 1100})
    await page.goto(company.box.url)
    await page.get_by_label("You are").select_option(company.requester.email)
    pane, dialog = page.locator(f"[data-platform={platform}]"), page.locator("dialog[open]")
    await pane.get_by_role("textbox").fill("/approvals ask" if platform == "slack" else "ask")
    await pane.get_by_role("textbox").press("Enter")
    if platform == "msteams":
        await pane.get_by_role("button", name="Ask for an approval").click()
    await fill_in_an_invoice(dialog)
    await screenshot(page, f"ask-{platform}")
    await dialog.get_by_role("button", name="Ask", exact=True).click()
    await expect(page.get_by_text("Asked the mlro role")).to_contain_text(HEADLINE)
    await page.keyboard.press("Escape")

    await page.get_by_label("You are").select_option(company.mlro.email)
    invoice, refund = (pane.locator("article", has_text=words).first for words in (HEADLINE, "Sample Customer"))
    await invoice.get_by_role("button", name="Approve").click()
    await dialog.get_by_role("button", name="Approve").click()
    await expect(invoice).to_contain_text("Approved by")
    await refund.get_by_role("button", name="Approve").click()
    await dialog.get_by_label("Amount (USD)").fill("-120.55")
    await dialog.get_by_role("button", name="Approve").click()
    await expect(dialog).to_contain_text("Write more than 0")
    await dialog.get_by_label("Amount (USD)").fill("62,50")
    await dialog.get_by_role("button", name="Approve").click()
    await expect(refund).to_contain_text("Refund $62.50 to Sample Customer")
    await screenshot(page, f"typed-{platform}")
    await check_outcome(company)
    await page.close()


async def signed_in_page(stage, browser, person, **options):  # noqa: F811
    page = await browser.new_page(viewport=PHONE, **options)
    await page.goto(stage.url + await link_for(stage, person))
    await page.get_by_role("button", name="Sign in").click()
    await expect(page.get_by_role("heading", name="Waiting for you")).to_be_visible()
    return page


async def confirm(page, **typed):
    await page.locator("summary", has_text="Approve").click()
    for label, text in typed.items():
        await page.get_by_label(label).fill(text)
    await page.get_by_role("button", name="Confirm approval").click()
    await expect(page.locator(".state")).to_contain_text("Approved")


async def test_on_the_web(company, browser):  # noqa: F811
    refund = await ask_for(company, "stripe.refund", REFUND, "", editable=["amount"])
    asker = await signed_in_page(company, browser, company.requester)
    await asker.get_by_role("link", name="Ask", exact=True).click()
    await fill_in_an_invoice(asker)
    await screenshot(asker, "ask-web")
    await asker.get_by_role("button", name="Ask", exact=True).click()
    await expect(asker.get_by_role("heading", name=HEADLINE)).to_be_visible()

    reviewer = await signed_in_page(company, browser, company.mlro)
    await reviewer.goto(asker.url)
    await confirm(reviewer)
    await reviewer.goto(f"{company.url}/approvals/{refund['id']}")
    await confirm(reviewer, Amount="62,50")
    await expect(reviewer.get_by_role("heading", name="Refund $62.50 to Sample Customer")).to_be_visible()
    await expect(reviewer.locator(".timeline")).to_contain_text("Amount: $80.00 → $62.50")
    await check_outcome(company)

    ten_lines = await company.ask(**REQUESTS["invoice"], assign_to=None)
    await reviewer.goto(f"{company.url}/approvals/{ten_lines['id']}")
    await screenshot(reviewer, "invoice-web")
    assert await reviewer.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    for page in (asker, reviewer):
        await page.close()


async def test_a_time_is_picked_in_the_browsers_zone(company, browser):  # noqa: F811
    window = await ask_for(company, "maintenance", {"starts": "2027-03-02T22:00:00+01:00"}, "", editable=["starts"])
    page = await signed_in_page(company, browser, company.mlro, timezone_id="Asia/Tokyo")
    await page.goto(f"{company.url}/approvals/{window['id']}")
    await expect(page.get_by_label("Starts")).to_have_value("2027-03-03T06:00")
    await confirm(page, Starts="2027-03-03T07:30")
    assert (await company.get(window))["edits"] == {"starts": "2027-03-02T23:30:00+01:00"}
    await page.close()


# The characters of an element's text, in the order in which they stand on the screen from left to right.
AS_DRAWN = """element => {
    const texts = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), range = document.createRange(), drawn = [];
    while (texts.nextNode()) for (let at = 0; at < texts.currentNode.length; at++) {
        range.setStart(texts.currentNode, at);
        range.setEnd(texts.currentNode, at + 1);
        const box = range.getBoundingClientRect();
        if (box.width) drawn.push([box.left, texts.currentNode.data[at]]);
    }
    return drawn.sort((a, b) => a[0] - b[0]).map((each) => each[1]).join("");
}"""


@pytest.mark.parametrize("locale", ["he_IL", "ar_EG"])
async def test_an_edit_and_a_minus_sign_keep_their_order_in_a_right_to_left_locale(stage, browser, locale):  # noqa: F811
    await start_with_types(stage, locale=locale)
    line = {"what": "Rebate", "price": -7.5}
    invoice = {"vendor": "Sample", "number": "1", "amount": 500, "due": "2027-03-02", "lines": [line]}
    typed = await ask_for(stage, "invoice.pay", invoice, "Pay ", editable=["amount"], quorum=2)
    as_intl_writes = await stage.ask(payload={"sum": "\u200f500.00\xa0\u200f₪"}, editable=["sum"], quorum=2)
    cards = [await stage.card(each) for each in (typed, as_intl_writes)]
    await vote(stage, typed, stage.mlro, edits={"amount": 900})
    await vote(stage, as_intl_writes, stage.mlro, edits={"sum": "\u200f900.00\xa0\u200f₪"})
    await stage.all_say(cards, "900.00")
    page = await browser.new_page()
    for card, patterns in zip(cards, (["500.00.*→.*900.00", "-7.50"], ["500.00.*→.*900.00"]), strict=True):
        assert "⟨U+" not in card.text
        await page.set_content("".join(f"<p>{each}</p>" for each in card.text.splitlines()))
        drawn = [await each.evaluate(AS_DRAWN) for each in await page.locator("p").all()]
        assert all(any(re.search(pattern, each) for each in drawn) for pattern in patterns), drawn
    await page.close()
