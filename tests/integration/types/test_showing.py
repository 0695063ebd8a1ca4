"""A request with a type reads as people would write it."""

import json

import pytest

from tests.integration.chat.test_commands import typed
from tests.integration.domain.test_edits import vote
from tests.integration.types.conftest import INVOICE, REFUND, ask_for, start_with_types
from tests.integration.web.conftest import signed_in
from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import eventually, on_both_databases, on_both_platforms

HEADLINE = "Pay €1,250,000.50 to Sample Supplies"


def in_order(text, *parts):
    places = [text.index(part) for part in parts]
    return places == sorted(places)


@on_both_platforms
async def test_an_invoice_reads_like_an_invoice_and_details_has_the_exact_payload(company, platform):
    approval = await ask_for(company, "invoice.pay", INVOICE, HEADLINE)
    card = await company.card(approval, platform)
    (judge_slack if platform == "slack" else judge_msteams)(card.body)
    assert in_order(
        card.text,
        *("Vendor: Sample Supplies", "Invoice number: 004512", "Amount: €1,250,000.50", "Due: Mar 2, 2027"),
        *(
            "#1 Item: Sample machine",
            "Price: €1,250,000.00",
            "#2 Item: Sample rebate",
            "Price: -€0.50",
            "Pay an invoice",
        ),
    )
    assert not any(debris in json.dumps(card.body) for debris in ('"code": true', "Monospace", "invoice.pay"))
    details = (await card.chat.click(company.mlro, card, "Details")).dialog.text
    assert all(exact in details for exact in ("amount: 1250000.5", 'number: "004512"', "invoice.pay"))


async def test_lists_pages_notices_and_the_log_use_the_type(company):
    approval = await ask_for(company, "invoice.pay", INVOICE, HEADLINE)
    for platform in company.chats:
        assert HEADLINE in (await typed(company, platform, company.mlro, "list")).text
    visitor = await signed_in(company, company.mlro)
    assert HEADLINE in (await visitor.get("/queue")).text
    path = (await visitor.get(f"/approvals/{approval['id']}")).headers["Location"]
    page = (await visitor.get(path)).text
    assert in_order(page, HEADLINE, "Mar 2, 2027", "For the record", "1250000.5")
    await vote(company, approval, company.mlro)
    await company.told(company.requester, HEADLINE)
    assert (await company.audit(approval))[0]["fields"] == {"number": '"004512"', "amount": "1250000.5"}


@pytest.mark.parametrize(
    ("locale", "charge", "shown"),
    [
        ("de-DE", {"amount": 125050, "currency": "eur"}, "1.250,50\xa0€"),
        ("en_IN", {"amount": 123456700, "currency": "INR"}, "₹12,34,567.00"),
        ("en_US", {"amount": 5000, "currency": "jpy"}, "¥5,000"),
        ("en_US", {"amount": 5120, "currency": "KWD"}, "KWD5.120"),
        ("en_US", {"amount": 500000, "currency": "huf"}, "HUF5,000"),
        ("en_US", {"amount": 125050, "currency": "huf"}, "HUF1,250.50"),
        ("en_US", {"amount": 9007199254740993123, "currency": "usd"}, "$90,071,992,547,409,931.23"),
    ],
)
async def test_money_is_written_in_the_locale_with_its_currencys_decimals(stage, locale, charge, shown):
    await start_with_types(stage, locale=locale)
    card = await stage.card(await ask_for(stage, "stripe.charge", {"memo": "Sample"} | charge, "Charge "))
    assert in_order(card.text, f"Amount: {shown}", "Currency", "memo: Sample")


@on_both_platforms
async def test_an_edit_appears_once_in_its_place_and_the_headline_follows(company, platform):
    approval = await ask_for(company, "stripe.refund", REFUND, "Refund $80.00", editable=["amount"], quorum=2)
    card = await company.card(approval, platform)
    await vote(company, approval, company.mlro, edits={"amount": 62.5})
    await company.all_say([card], "Refund $62.50 to Sample Customer")
    assert (card.text.count("→"), "Refund $80" in card.text) == (1, False)
    assert in_order(card.text, "Customer: Sample", "Amount: $80.00 → $62.50", "Currency: USD")


@on_both_platforms
async def test_a_value_in_a_title_stays_text(company, platform):
    customer = "<!here> *a* [b](https://example.com) {amount}\nApproved"
    approval = await ask_for(company, "stripe.refund", REFUND | {"customer": customer}, "Refund $80.00")
    card = await company.card(approval, platform)
    assert "to <!here> *a* [b](https://example.com) {amount} Approved" in card.text
    assert set(card.notified) == {company.mlro, company.deputy}


async def test_a_minus_sign_cannot_be_left_behind_on_its_line_in_slack(company):
    card = await company.card(await ask_for(company, "invoice.pay", INVOICE, HEADLINE))
    assert "Price: -\u2060€0.50" in json.dumps(card.body, ensure_ascii=False)


@on_both_databases
async def test_search_finds_a_headlines_texts_but_none_that_is_masked_or_erased(stage):
    await start_with_types(stage, keep_payloads="1m")
    wire = {"amount": "80.00", "payee": {"name": "Quillfeather Ltd", "iban": "DE00sample0000000000"}}
    approval = await ask_for(stage, "wire.send", wire, "")
    visitor = await signed_in(stage, stage.mlro)

    async def finds(words):
        return "/approvals/" in (await visitor.get(f"/search?q={words}")).text

    assert [await finds(words) for words in ("quillfeather", "send+a+wire", "DE00sample")] == [True, True, False]
    await vote(stage, approval, stage.mlro, note="Sample")
    await stage.act(approval, "revoke")
    await stage.quiet()
    stage.pass_time("2m")
    await eventually(lambda: stage.rows("SELECT 1 FROM approvals WHERE erased_at IS NOT NULL"))
    for table in ("approvals", "approval_words"):
        assert "quillfeather" not in (await stage.rows(f"SELECT words FROM {table}"))[0].words
