"""People ask through a type."""

import re

from tests.integration.domain.test_edits import vote
from tests.integration.types.conftest import TYPES, ask_form, start_with_types
from tests.integration.web.conftest import signed_in
from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import on_both_platforms, said

WIRE = {"Amount (EUR)": "250 000", "Payee › Name": "Sample Payee", "Payee › IBAN": "DE00sample0000000000"}


async def form_for(stage, platform, name):
    choice = await ask_form(stage, platform, stage.requester)
    form = (await stage.chats[platform].submit(choice, choices=[name])).dialog
    (judge_slack if platform == "slack" else judge_msteams)(form.body)
    return form


async def the_approval(stage):
    (approval,) = (await stage.call("GET", "")).json["approvals"]
    return approval


@on_both_platforms
async def test_a_wire_by_hand_meets_the_rule_for_wires_and_its_callback_hears_the_end(stage, platform):
    wire = TYPES["wire.send"] | {"callback_url": stage.runtime.url + "/erp"}
    await start_with_types(stage, types=TYPES | {"wire.send": wire})
    offered = (await ask_form(stage, platform, stage.requester)).options
    assert offered == ["Pay an invoice", "Refund a customer", "Send a wire", "Something else"]
    chat, form = stage.chats[platform], await form_for(stage, platform, "Send a wire")

    refused = await chat.submit(form, values=WIRE | {"Amount (EUR)": "250,000"})
    assert "could mean 250000 or 250" in said(refused)
    for _ in range(2):  # as when Teams sends it again
        confirmation = said(await chat.submit(refused.dialog, values=WIRE))
        assert "“Wire €250,000.00 to Sample Payee ([masked])”: Asked the payments team" in confirmation

    approval = await the_approval(stage)
    assert approval["payload"] == {"amount": "250000", "payee": {"name": "Sample Payee", "iban": WIRE["Payee › IBAN"]}}
    assert approval["title"] == "Wire €250,000.00 to Sample Payee ([masked])"
    assert (await vote(stage, approval, stage.mlro)).status in (403, 404)
    await vote(stage, approval, stage.lead)
    assert (await stage.callback(approval, "approval.approved")).path == "/erp"


@on_both_platforms
async def test_rows_are_added_to_a_list_and_nothing_typed_is_lost(company, platform):
    chat, form = company.chats[platform], await form_for(company, platform, "Pay an invoice")
    first = {"Vendor": "Sample", "Invoice number": "007", "Amount (EUR)": "12,5", "Lines › #1 › Item": "Desk"}
    form = (await chat.submit(form, values=first, button="Add to Lines")).dialog
    form = (
        await chat.submit(
            form, values={"Lines › #2 › Item": "Lamp", "Lines › #2 › Price (EUR)": "2.5"}, button="Add to Lines"
        )
    ).dialog
    half_a_row = await chat.submit(form)
    assert "Fill this in" in said(half_a_row)
    await chat.submit(half_a_row.dialog, values={"Lines › #1 › Price (EUR)": "10"})
    lines = [{"what": "Desk", "price": 10}, {"what": "Lamp", "price": 2.5}]
    assert (await the_approval(company))["payload"] == {
        "vendor": "Sample",
        "number": "007",
        "amount": 12.5,
        "lines": lines,
    }


@on_both_platforms
async def test_without_ask_freely_types_are_the_only_way(company, platform):
    chat, free_form = company.chats[platform], await form_for(company, platform, "Something else")
    await company.reload(types=TYPES, ask_freely=False)

    assert "Something else" not in (await ask_form(company, platform, company.requester)).options
    lead = company.lead.slack_id if platform == "slack" else company.lead.aad_id
    refused = await chat.submit(free_form, values={"title": "Wire 250,000 EUR", "people": lead})
    assert "only for the kinds of request that are offered" in said(refused)
    assert (await company.call("GET", "")).json["total"] == 0


@on_both_platforms
async def test_an_amount_is_not_sent_in_a_currency_other_than_the_form_showed(company, platform):
    form = await form_for(company, platform, "Send a wire")
    properties = TYPES["wire.send"]["properties"] | {"amount": {"title": "Amount", "type": "string", "currency": "USD"}}
    await company.reload(types=TYPES | {"wire.send": TYPES["wire.send"] | {"properties": properties}})

    again = (await company.chats[platform].submit(form, values=WIRE)).dialog

    assert [(each.label, each.initial or "") for each in again.inputs[:2]] == [
        ("Amount (USD)", ""),
        ("Payee › Name", "Sample Payee"),
    ]
    assert (await company.call("GET", "")).json["total"] == 0


async def test_the_web_checks_what_a_browser_would_not_send(company):
    visitor = await signed_in(company, company.requester)
    choice = (await visitor.get("/ask")).text
    nonce = re.search(r'name="nonce" value="(\w+)"', choice)[1]
    refund = re.search(r'<option value="(\w+)" ?>Refund a customer', choice)[1]
    blank = await visitor.post("/ask", nonce=nonce, asking=refund)
    assert "Fill this in" in blank.text
    assert (await visitor.post("/ask", nonce=nonce, asking="choosing", type="stripe.charge")).status == 400
    assert (await company.call("GET", "")).json["total"] == 0


LEAVE = {
    "name": "Take leave",
    "by_hand": True,
    "properties": {
        "days": {"title": "Days", "type": "integer"},
        "cover": {"type": "object", "properties": {"needed": {"type": "boolean", "default": True}}},
    },
}


@on_both_platforms
async def test_what_the_form_shows_is_sent_and_a_rule_that_cannot_tell_keeps_it_open(stage, platform):
    rules = [{"when": "payload.days > 10 and payload.cover.needed", "assign_to": "team:payments"}]
    await start_with_types(stage, types={"leave": LEAVE}, rules=rules)
    chat = stage.chats[platform]
    again = (await chat.submit(await form_for(stage, platform, "Take leave"))).dialog
    assert "Nothing was asked, as the rules cannot tell" in again.text
    assert "Asked the payments team" in said(await chat.submit(again, values={"Days": "12"}))
    assert (await the_approval(stage))["payload"] == {"days": 12, "cover": {"needed": True}}


async def test_a_request_that_a_rule_sends_to_its_own_requester_goes_to_the_admins(stage):
    await start_with_types(stage, types={"leave": LEAVE}, rules=[{"assign_to": f"user:{stage.requester.email}"}])
    await stage.slack.submit(await form_for(stage, "slack", "Take leave"))
    await stage.card(await the_approval(stage), where=stage.admin)


async def test_a_form_that_is_sent_again_with_other_content_is_another_request(stage):
    await start_with_types(stage, types={"leave": LEAVE})
    form = await form_for(stage, "msteams", "Take leave")
    for days in ("5", "5", "7"):
        await stage.msteams.submit(form, values={"Days": days})
    assert sorted(each["payload"]["days"] for each in (await stage.call("GET", "")).json["approvals"]) == [5, 7]
