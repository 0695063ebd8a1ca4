"""Each sentence that a reviewer reads is true of that request."""

from tests.integration.web.conftest import ask, signed_in, start
from tests.support.stage import on_both_platforms, said

LEAD, MLRO, DEPUTY = (f"Sample {name.title()} ({name}@example.com)" for name in ("lead", "mlro", "deputy"))


async def test_a_card_says_where_each_person_voted(stage):
    await start(stage)
    approval = await ask(stage, quorum=2)
    cards = await stage.cards(approval)
    await stage.decide(stage.mlro, await stage.card(approval, "msteams"))
    await (await signed_in(stage, stage.deputy)).post(approval["path"], do="approve")
    await stage.all_say(cards, f"Approved by {MLRO} in Teams and {DEPUTY} on the web")
    late = await cards[0].chat.click(stage.admin, cards[0], "Approve", body=cards[0].history[0])
    assert f"already approved by {MLRO} in Teams and {DEPUTY} on the web" in late.private


async def test_neither_the_requester_nor_a_voter_is_awaited(sayso):
    people = (sayso.requester, sayso.lead, sayso.mlro)
    approval = await sayso.ask(assign_to=[person.email for person in people], quorum=2)
    card = await sayso.card(approval, where=sayso.mlro)
    assert f"Waiting for {LEAD} and {MLRO}\n" in card.text
    await sayso.decide(sayso.lead, await sayso.card(approval, where=sayso.lead))
    await sayso.all_say([card], f"Waiting for {MLRO}\n")
    refusal = await sayso.act(approval, "approve", await sayso.key(person=sayso.requester))
    assert refusal.json["detail"].endswith("Who can: mlro@example.com, an admin.")


async def test_stages_and_escalations_do_not_name_the_requester(stage):
    me = stage.requester.email
    stages = [{"assign_to": [me, stage.mlro.email]}, {"assign_to": [me, stage.lead.email]}]
    await stage.start(rules=[{"stages": stages, "escalate": [{"after": "1h", "to": [me, stage.deputy.email]}]}])
    card = await stage.card(await stage.ask(assign_to=None), where=stage.mlro)
    stage.pass_time("61m")
    await stage.all_say([card], f"Escalated to {DEPUTY}.")
    assert card.text.count(me) == 1  # as the one who asks


async def test_someone_on_call_who_has_voted_is_not_awaited(stage):
    rotation = {"people": [stage.lead.email], "shift": "7d", "start": "2020-01-06T09:00"}
    await stage.start(oncall={"sre": {"rotation": rotation}})
    approval = await stage.ask(assign_to=["oncall:sre", stage.mlro.email], quorum=2)
    card = await stage.card(approval, where=stage.mlro)
    await stage.all_say([card], f"the sre on-call, now {LEAD}")
    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    await stage.all_say([card], f"Waiting for {MLRO}\n")


@on_both_platforms
async def test_the_tick_is_needed_after_details_and_its_error_stands_beside_it(sayso, platform):
    approval = await sayso.ask(payload={"script": "echo sample\n" * 9000})
    card = await sayso.card(approval, platform)
    chat = card.chat
    page = (await chat.press((await chat.click(sayso.mlro, card, "Approve")).dialog, "Details")).dialog
    while "Next" in page.buttons:
        page = (await chat.press(page, "Next")).dialog
    refused = await chat.submit((await chat.press(page, "Back to the form")).dialog)

    assert "It is needed even after reading Details." in said(refused)
    if platform == "slack":
        assert [name.partition(".")[0] for name in refused.field_errors] == ["seen"]
    else:
        body = refused.dialog.body["body"]
        (at,) = (number for number, element in enumerate(body) if "Tick the box" in str(element))
        assert body[at - 1]["id"] == "seen"
    assert (await sayso.get(approval))["votes"] == []


async def test_a_role_in_which_nobody_can_still_vote_is_not_awaited(sayso):
    approval = await sayso.ask(requester=sayso.deputy.email, quorum=2)
    card = await sayso.card(approval, where=sayso.channels["slack"])
    await sayso.decide(sayso.mlro, card)
    await sayso.all_say([card], "Waiting for Sample Admin")


async def test_why_nobody_was_reached_names_no_id(stage):
    rotation = {"people": [stage.requester.email], "shift": "7d", "start": "2020-01-01"}
    await stage.start(oncall={"sre": {"rotation": rotation}})
    await stage.ask(assign_to="oncall:sre")
    await stage.told(stage.requester, "(the sre on-call: it holds nobody who may decide)")
    await stage.ask(assign_to="user:ghost@example.com")
    await stage.told(stage.requester, "no active account has this e-mail in Slack or Teams")
