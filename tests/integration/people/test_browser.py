"""Questions and delegates, in a browser."""

from playwright.async_api import expect

from tests.integration.people.conftest import ANYONE, in_days
from tests.integration.types.test_browser import signed_in_page
from tests.integration.web.conftest import ask, start
from tests.integration.web.test_browser import browser  # noqa: F401  (a fixture)
from tests.support.browser import screenshot


async def sandbox_page(stage, browser):  # noqa: F811
    page = await browser.new_page(viewport={"width": 1440, "height": 1000})
    await page.goto(stage.box.url)
    return page, page.locator("dialog[open]")


def message(page, platform, words):
    return page.locator(f"[data-platform={platform}] article", has_text=words).first


async def test_a_question_asked_in_teams_is_answered_in_slack_and_then_approved(sayso, browser):  # noqa: F811
    approval = await sayso.ask(title="Refund a sample order", payload={"amount": 500})
    page, dialog = await sandbox_page(sayso, browser)
    card = message(page, "msteams", "Refund a sample order")

    await page.get_by_label("You are").select_option(sayso.mlro.email)
    await card.get_by_role("button", name="Question").click()
    await dialog.get_by_label("Your question").fill("Was the customer charged twice?")
    await screenshot(page, "question-form")
    await dialog.get_by_role("button", name="Send").click()
    await expect(card).to_contain_text("A question is open")
    await page.keyboard.press("Escape")

    await page.get_by_label("You are").select_option(sayso.requester.email)
    await message(page, "slack", "has a question about your request").get_by_role("button", name="Reply").click()
    await dialog.get_by_label("Your reply").fill("Yes, on the 3rd and the 4th.")
    await dialog.get_by_role("button", name="Send").click()
    await expect(card).to_contain_text("on the 3rd and the 4th")
    await page.keyboard.press("Escape")
    await screenshot(page, "question-answered")

    await page.get_by_label("You are").select_option(sayso.mlro.email)
    await card.get_by_role("button", name="Approve").click()
    await dialog.get_by_role("button", name="Approve").click()
    await sayso.callback(approval, "approval.approved")
    await page.close()


async def test_a_reviewer_goes_away_on_the_web_and_their_delegate_decides_in_chat(stage, browser):  # noqa: F811
    await start(stage, defaults=ANYONE)
    approval = await ask(stage, title="Pay a sample invoice", assign_to="team:payments")
    web = await signed_in_page(stage, browser, stage.lead)
    await web.get_by_role("link", name="Away").click()
    await web.get_by_label("Last day away").fill(in_days(stage, 7))
    await web.get_by_label("Who stands in for you").fill(stage.mlro.email)
    await web.get_by_role("button", name="Save").click()
    await expect(web.get_by_text("mlro@example.com stands in for you")).to_be_visible()
    await screenshot(web, "away")
    await web.goto(stage.url + approval["path"])
    await expect(web.get_by_text("stands in for Sample Lead")).to_be_visible()
    await screenshot(web, "away-page")

    page, dialog = await sandbox_page(stage, browser)
    await page.get_by_label("You are").select_option(stage.mlro.email)
    card = message(page, "slack", "stands in for Sample Lead")
    await card.get_by_role("button", name="Approve").click()
    await expect(dialog).to_contain_text("You decide on behalf of")
    await screenshot(page, "delegate-form")
    await dialog.get_by_role("button", name="Approve").click()

    await expect(message(page, "msteams", "Pay a sample invoice")).to_contain_text("on behalf of Sample Lead")
    for each in (web, page):
        await each.close()
