"""A payload must fit its type, on every way in and after an edit."""

import json

import pytest

from tests.integration.api.test_mcp import connect
from tests.integration.domain.test_edits import filled, form_of, vote
from tests.integration.runtimes.rig import Airflow, Rig, settings_for
from tests.integration.runtimes.test_quirks import param
from tests.integration.runtimes.vendors.n8n import N8n
from tests.integration.types.conftest import INVOICE, REFUND, TYPES, ask_for, start_with_types
from tests.support.stage import on_both_databases, on_both_platforms, said

MISFITS = [
    (INVOICE | {"amount": -120.55}, "payload.amount", "more than 0 and at most 5000000; -120.55 was sent"),
    (INVOICE | {"amount": 0}, "payload.amount", "0 was sent"),
    (
        INVOICE | {"amount": "500"},
        "payload.amount",
        'must be a number, more than 0 and at most 5000000; "500" was sent',
    ),
    (INVOICE | {"amount": True}, "payload.amount", "true was sent"),
    (INVOICE | {"amount": None}, "payload.amount", "this is required"),
    (INVOICE | {"due": "2027-02-30"}, "payload.due", '"2027-02-30" was sent'),
    (INVOICE | {"ammount": 5}, "payload.ammount", "Did you mean amount"),
    (INVOICE | {"lines": [{"what": "Sample", "price": "5"}]}, "payload.lines.0.price", "must be a number"),
    (INVOICE | {"lines": {"what": "Sample"}}, "payload.lines", "must be a list; an object was sent"),
    (json.dumps(INVOICE), "payload", "must be an object"),
    (None, "payload.vendor", "this is required"),
]


async def test_a_payload_that_does_not_fit_is_refused_before_a_rule_can_approve_it(stage):
    await start_with_types(stage, rules=[{"match": {"action": "invoice.pay"}, "decide": "approve"}])
    for payload, field, words in MISFITS:
        answer = await stage.try_ask(action="Invoice.Pay", payload=payload)
        assert (answer.problem, answer.json["field"]) == ((400, "BAD_REQUEST"), field)
        assert words in answer.json["detail"]
    assert (await stage.call("GET", "")).json["total"] == 0
    assert (await stage.ask(action="invoice.pay", payload=INVOICE | {"due": None}))["status"] == "approved"
    assert (await stage.ask(action="invoice.void", payload={"amount": "anything"}))["status"] == "pending"


async def test_mcp_is_refused_too(company):
    async with connect(company, company.asker) as client:
        request = {"title": "Sample", "action": "invoice.pay", "payload": INVOICE | {"amount": -1}}
        result = await client.call_tool("request_approval", request)
    assert (result.is_error, "payload.amount" in result.content[0].text) == (True, True)


async def test_a_runtimes_request_goes_to_the_admins_with_the_reason(stage):
    async with N8n(stage.runtime.world, stage.now) as vendor:
        fields = {"title": "body.title", "action": "'invoice.pay'", "payload": "body.invoice"}
        runtime = settings_for(vendor) | {"when": "true", "map": fields}
        callbacks = {"secret": stage.runtime.secret, "allow": [vendor.origin]}
        del runtime["resume"]
        rules = [{"match": {"action": "invoice.pay"}, "decide": "approve"}]
        await start_with_types(stage, runtimes={"flows": runtime}, callbacks=callbacks, rules=rules)
        body = json.dumps({"title": "Sample invoice", "invoice": INVOICE | {"amount": -120.55}}).encode()
        approval = await stage.get(
            (await stage.call("POST", "/webhooks/flows", data=body, headers=vendor.sign(body))).json
        )
        card = await stage.card(approval, where=stage.admin)
    assert approval["status"] == "pending"
    assert "payload.amount: must be a number, more than 0" in card.text


async def test_a_masked_value_stays_out_of_the_error_the_title_and_the_log(company):
    wire = {"amount": "80.00", "payee": {"name": "Sample Payee", "iban": "DE00sample"}}
    refused = await company.try_ask(action="wire.send", payload=wire)
    assert ("DE00" in refused.text, "what was sent is masked" in refused.text) == (False, True)

    wire["payee"]["iban"] = "DE00sample0000000000"
    approval = await ask_for(company, "wire.send", wire, "Wire €80.00 to Sample Payee ([masked])")
    for card in await company.cards(approval):
        details = (await card.chat.click(company.mlro, card, "Details")).dialog
        assert "DE00" not in json.dumps([card.body, details.body])
    assert (await company.audit(approval))[0]["fields"] == {"payee.iban": '"[masked]"'}


@on_both_platforms
async def test_an_edit_must_fit_and_whole_money_may_gain_cents(company, platform):
    approval = await ask_for(company, "stripe.refund", REFUND, "Refund $80.00", editable=["amount"])
    chat, form = company.chats[platform], await form_of(company, approval, platform)
    for wrong, why in {"-120.55": "Write more than 0", "0": "Write more than 0", "€5": "Write a number"}.items():
        refused = await chat.submit(form, values={"Amount (USD)": wrong})
        assert (why in said(refused), refused.closed) == (True, False)
    assert (await chat.submit(refused.dialog, values={"Amount (USD)": "$62,50"})).closed
    assert '"amount":62.50' in (await company.call("GET", approval["id"])).text


async def test_a_programs_edit_must_fit_too(company):
    approval = await ask_for(company, "invoice.pay", INVOICE, "", editable=["amount", "due", "lines.0.price"])
    for edits in ({"amount": 5000000.01}, {"due": "tomorrow"}, {"lines.0.price": "5"}):
        answer = await vote(company, approval, company.mlro, edits=edits)
        assert (answer.status, answer.json["field"]) == (400, f"edits.{next(iter(edits))}")


@on_both_platforms
async def test_cents_are_typed_as_whole_units_and_stored_as_cents(company, platform):
    charge = {"amount": 125050, "currency": "usd"}
    approval = await ask_for(company, "stripe.charge", charge, "Charge $1,250.50", editable=["amount", "currency"])
    chat, form = company.chats[platform], await form_of(company, approval, platform)
    assert filled(form) == {"Amount (USD)": "1250.50"}  # the currency sets the size of a cent, so it is not offered
    assert "at most 2 decimals" in said(await chat.submit(form, values={"Amount (USD)": "0.505"}))
    refused = await chat.submit(form, values={"Amount (USD)": "0.49"})
    assert "at least 0.50" in said(refused)
    await chat.submit(refused.dialog, values={"Amount (USD)": "400"})
    assert (await company.get(approval))["approved_payload"] == charge | {"amount": 40000}


@on_both_databases
@pytest.mark.parametrize("becomes", ["removed", "changed"])
async def test_a_pending_approval_keeps_the_type_that_it_was_asked_under(company, becomes):
    approval = await ask_for(company, "stripe.refund", REFUND, "Refund $80.00", editable=["amount"])
    cards, before = await company.cards(approval), await company.get(approval)
    await company.stop()
    changed = {"stripe.refund": {"properties": {"amount": {"type": "integer", "currency": "JPY", "minor_units": True}}}}
    await start_with_types(company, types=changed if becomes == "changed" else {})

    assert await company.get(approval) | {"url": ""} == before | {"url": ""}
    assert (await vote(company, approval, company.mlro, edits={"amount": -1})).status == 400
    await company.decide(company.mlro, cards[0], values={"Amount (USD)": "62.5"})
    await company.all_say(cards, "Amount: $80.00 → $62.50")


async def test_an_approval_from_before_its_action_had_a_type_stays_as_it_was(stage):
    await stage.start()
    approval = await stage.ask(action="invoice.pay", payload={"total": "lots"})
    card = await stage.card(approval)
    await stage.reload(types=TYPES)
    await stage.decide(stage.mlro, card)
    await stage.all_say([card], "Approved by")
    assert "total: lots" in card.text


@pytest.mark.parametrize(
    "when",
    [
        "payload.currency == 'usd'",
        "payload.currency in ['USD', 'EUR']",
        "payload.amount > {'USD': 100}.get(payload.currency, 900)",
        'payload.currency in {"usd": 1}',
    ],
)
async def test_a_currency_meets_its_rule_in_either_case(stage, when):
    await start_with_types(stage, rules=[{"when": when, "assign_to": "role:mlro"}, {"decide": "approve"}])
    for code, status in {"usd": "pending", "USD": "pending", "jpy": "approved"}.items():
        approval = await ask_for(stage, "stripe.charge", {"amount": 500, "currency": code}, "")
        assert (approval["status"], approval["payload"]["currency"]) == (status, code)


async def test_a_required_text_cannot_be_blank(company):
    assert (await company.try_ask(action="stripe.refund", payload=REFUND | {"customer": " "})).status == 400
    approval = await ask_for(company, "stripe.refund", REFUND | {"order": ""}, "", editable=["customer"])
    assert "must not be blank" in (await vote(company, approval, company.mlro, edits={"customer": ""})).text


async def test_an_amount_is_read_in_the_currency_that_is_being_approved(company):
    approval = await ask_for(company, "stripe.refund", REFUND, "Refund $80", editable=["amount", "currency"], quorum=2)
    card = await company.card(approval)
    in_dollars = await company.decide(company.mlro, card, choices=["JPY"], values={"Amount (USD)": "$400"})
    assert "no other currency's sign" in said(in_dollars)
    await company.decide(company.mlro, card, choices=["JPY"], values={"Amount (USD)": "400"})
    assert "a whole amount" in said(await company.decide(company.deputy, card, values={"Amount (JPY)": "450.55"}))
    await company.decide(company.deputy, card, values={"Amount (JPY)": "¥60000"})
    assert (await company.get(approval))["edits"] == {"currency": "JPY", "amount": 60000}


async def test_typed_money_has_no_more_decimals_than_came_with_it_and_stays_ambiguous(company):
    unrounded = await ask_for(
        company, "stripe.refund", REFUND | {"amount": 1429.989}, "$1,429.989", editable=["amount"]
    )
    card = await company.card(unrounded)
    for typed, why in {"1.400": "could mean 1400 or 1.4", "1400,1234": "at most 3 decimals"}.items():
        assert why in said(await company.decide(company.mlro, card, values={"Amount (USD)": typed}))
    assert (await company.decide(company.mlro, card, values={"Amount (USD)": "1400,125"})).closed


async def test_a_masked_amount_is_masked_as_people_write_it(stage):
    await start_with_types(stage, mask={"hide": ["amount"]})
    repeats = {"title": "Refund $95,000.00", "reason": "That is 95 000,00 or 95.000, or 95000."}
    approval = await ask_for(stage, "stripe.refund", REFUND | {"amount": 95000}, "", **repeats)
    card = await stage.card({"title": "Refund [masked]"})
    assert "That is [masked] or [masked], or [masked]." in card.text
    assert "95,000" not in card.text + json.dumps(await stage.audit(approval))


async def test_a_masked_amount_in_a_row_is_masked_as_people_write_it(stage):
    await start_with_types(stage, mask={"hide": ["price"]})
    approval = await ask_for(stage, "invoice.pay", INVOICE | {"amount": 5}, "Pay €5.00", reason="It is €1,250,000.00.")
    assert "It is [masked]." in (await stage.card(approval)).text


async def test_an_airflow_param_in_cents_is_typed_in_whole_units(stage):
    cents = {"title": "Amount", "type": "integer", "currency": "EUR", "minor_units": True}
    await stage.start()
    async with Airflow(stage.runtime.world, stage.now) as vendor:
        action = (await Rig(stage, vendor).open()).approval["action"]
    await stage.reload(types={action: {"properties": {"amount": cents}}})
    async with Airflow(stage.runtime.world, stage.now) as vendor:
        rig = Rig(stage, vendor)
        for default in (500, None):
            asked = await rig.open(params={"amount": param(default, type="integer", maximum=60000)})
            assert "at most 600.00" in said(await rig.click(asked, values={"Amount (EUR)": "700"}))
            await rig.click(asked, values={"Amount (EUR)": "500"})
            assert asked.gate.received["params_input"] == {"amount": 50000}
            await rig.shows(asked, "€500.00")
