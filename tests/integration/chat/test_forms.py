"""Nobody approves blind: the form, the tick, masks and links, as a reviewer meets them."""

import json
from datetime import datetime, timedelta

import pytest

from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import on_both_platforms, said

HUGE = {"script": "echo sample\n" * 9000 + "rm -rf /srv"}
CURL = "curl -H 'Authorization: Bearer madeUp2' https://api.example.com/refund"
TICK = {"seen": "true"}


async def queue_of(stage, platform, person):
    chat = stage.chats[platform]
    if platform == "slack":
        await chat.open_home(person)
        return await stage.until(lambda: chat.homes.get(person))
    await chat.say(person, "list")
    return chat.messages_in(person)[-1]


@on_both_platforms
async def test_approve_in_a_queue_shows_the_reason_and_every_value_even_under_one_click(stage, platform):
    await stage.start(rules=[{"one_click": True}])
    payload = {f"field{n}": "sample" for n in range(5)} | {"amount": 980000}
    approval = await stage.ask(reason="bank details changed", payload=payload)
    queue = await queue_of(stage, platform, stage.mlro)
    form = (await queue.chat.click(stage.mlro, queue, "Approve")).dialog
    assert all(words in form.text for words in ("bank details changed", "amount: 980000"))
    await stage.chats[platform].submit(form)
    assert [vote["partly_shown"] for vote in (await stage.get(approval))["votes"]] == [False]


@on_both_platforms
async def test_what_the_form_cannot_hold_needs_a_tick_which_the_vote_records(sayso, platform):
    approval = await sayso.ask(payload=HUGE)
    card = await sayso.card(approval, platform)
    chat, form = card.chat, (await card.chat.click(sayso.mlro, card, "Approve")).dialog
    (judge_slack if platform == "slack" else judge_msteams)(form.body)
    assert all(words in form.text for words in ("Not shown in this form", "rm -rf /srv"))

    details = (await chat.submit(form, "Half a note", button="Details")).dialog
    form = (await chat.press(details, "Back to the form")).dialog
    assert [each.initial for each in form.inputs if each.label == "Note"] == ["Half a note"]
    unticked = await chat.submit(form)
    assert "Tick the box" in said(unticked)
    assert (await sayso.get(approval))["votes"] == []

    await chat.submit(unticked.dialog or form, values=TICK)
    (vote,) = (await sayso.get(approval))["votes"]
    assert (vote["partly_shown"], vote["note"]) == (True, "Half a note")
    assert (await sayso.audit(approval))[-1]["partly_shown"] is True
    await sayso.all_say([card], "approved knowing that the form showed only part")


@on_both_platforms
async def test_rejecting_needs_no_tick(sayso, platform):
    approval = await sayso.ask(payload=HUGE)
    await sayso.decide(sayso.mlro, await sayso.card(approval, platform), "Reject")
    assert (await sayso.get(approval))["status"] == "rejected"


@on_both_platforms
async def test_one_click_opens_the_form_unless_the_card_that_was_clicked_was_whole(stage, platform):
    await stage.start(rules=[{"one_click": True}])
    approval = await stage.ask(payload=HUGE)
    card = await stage.card(approval, platform)
    assert (await card.chat.click(stage.mlro, card, "Approve")).dialog
    assert (await stage.get(approval))["status"] == "pending"

    approval = await stage.ask(payload={"command": "make deploy"})
    card = await stage.card(approval, platform)
    older = json.dumps(card.body).replace(":all", "").replace('"showed_all": true', '"x": 1')  # from before the mark
    assert "make deploy" in (await card.chat.click(stage.mlro, card, "Approve", body=json.loads(older))).dialog.text
    await card.chat.click(stage.mlro, card, "Approve")
    assert (await stage.get(approval))["status"] == "approved"


@on_both_platforms
async def test_only_someone_who_may_decide_can_reveal_and_it_is_audited(sayso, platform):
    approval = await sayso.ask(title="Run with PGPASSWORD=madeUp4", reason=CURL, payload={"command": CURL})
    card = await sayso.card({"title": "Run with PGPASSWORD=[masked]"}, platform)
    chat = card.chat
    assert card.text.count("Bearer [masked]' https://api.example.com/refund") == 2

    assert "Reveal masked values" not in (await chat.click(sayso.requester, card, "Details")).dialog.buttons
    form = (await chat.click(sayso.mlro, card, "Approve")).dialog
    revealed = (await chat.press(form, "Reveal masked values")).dialog
    assert (revealed.text.count(CURL), "madeUp4" in revealed.text) == (2, True)
    entries = [entry for entry in await sayso.audit(approval) if entry["event"] == "payload.revealed"]
    assert [(entry["actor"], entry["via"]) for entry in entries] == [("mlro@example.com", platform)]

    await chat.submit((await chat.press(revealed, "Back to the form")).dialog, "Checked with token=madeUp6")
    await sayso.quiet()
    assert "madeUp" not in json.dumps([message.history for each in sayso.chats.values() for message in each.messages])
    assert (await sayso.get(approval))["payload"] == {"command": CURL}


@on_both_platforms
async def test_reveal_is_checked_at_the_click_and_can_be_switched_off(stage, platform):
    await stage.start(mask={"hide": ["iban"]})
    approval = await stage.ask(title="Pay DE00123456", payload={"iban": "DE00123456"})
    card = await stage.card({"title": "Pay [masked]"}, platform)
    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    await stage.stop()
    await stage.start(mask={"hide": ["iban"], "reveal": False})

    refused = await card.chat.press(form, "Reveal masked values")
    assert "can reveal its masked values" in said(refused)
    assert (await stage.audit(approval))[-1]["attempt"] == "reveal"
    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    assert "Reveal masked values" not in form.buttons
    assert "DE00123456" not in json.dumps([card.history, form.body])


def tappable(body):
    found = []
    json.loads(json.dumps(body), object_hook=lambda node: found.append(node.get("url")) or node)
    return [url for url in found if url]


@on_both_platforms
async def test_only_allowed_links_can_be_tapped_and_each_shows_its_host(stage, platform):
    await stage.start(links={"allow": ["https://git.example.com/shop/"]}, public_url="https://sayso.example.com")
    pull, wiki = "https://git.example.com/shop/pull/4221", "https://git.example.com/shop/wiki/Plan_(old)"
    others = [
        "https://git.example.com.example.net/shop/",
        "https://git.example.com/shop/x?token=madeUp5",
        "https://sayso.example.com/signin?x=1",
        "javascript:alert(1)",
    ]
    links = [{"label": "Pull request", "url": url} for url in (pull, *others)]
    approval = await stage.ask(links=links, reason=f"(See {wiki})。And https://git.example.com/shopping/")
    card = await stage.card(approval, platform)
    assert list(dict.fromkeys(tappable(card.body))) == [pull, wiki]
    assert all(words in card.text for words in ("Pull request (git.example.com)", others[0]))
    assert approval["links"] == links
    assert (await stage.try_ask(links=links * 2)).json["field"] == "links"
    await stage.decide(stage.mlro, card)
    notice = await stage.told(stage.requester, "Approved by")
    assert approval["url"].startswith("https://sayso.example.com/approvals/")
    assert all(approval["url"] in json.dumps(message.body) for message in (card, notice))


@on_both_platforms
async def test_a_rules_warning_stands_above_all_that_a_caller_can_write(stage, platform):
    await stage.start(rules=[{"match": {"action": "wire.*"}, "warning": "Money leaves the company"}])
    real = await stage.card(await stage.ask(action="wire.send"), platform)
    form = (await real.chat.click(stage.mlro, real, "Approve")).dialog
    assert real.text.startswith("⚠️ Money leaves the company\n")
    assert form.text.startswith("Approve\n⚠️ Money leaves the company\n")

    queue = await queue_of(stage, platform, stage.mlro)
    assert "⚠️ Money leaves the company\nSample request" in queue.text

    assert (await stage.try_ask(warning="Checked by finance")).status == 400
    imitation = await stage.card(await stage.ask(title="⚠️ Checked by finance"), platform)
    first = [
        card.body["blocks"][0] if platform == "slack" else card.body["attachments"][0]["content"]["body"][0]
        for card in (real, imitation)
    ]
    assert first[0]["type"] != first[1]["type"]


@on_both_platforms
async def test_a_form_keeps_the_grant_and_the_tick_while_details_is_open(stage, platform):
    await stage.start(rules=[{"grants": {"scopes": ["once", "window"], "max_duration": "1h"}}])
    approval = await stage.ask(payload=HUGE, action="script.run", agent="sample-agent")
    card = await stage.card(approval, platform)
    chat, form = card.chat, (await card.chat.click(stage.mlro, card, "Approve")).dialog

    details = (await chat.submit(form, values=TICK | {"scope": "window", "duration": "15m"}, button="Details")).dialog
    await chat.submit((await chat.press(details, "Back to the form")).dialog)
    decided = await stage.get(approval)
    (vote,), grant = decided["votes"], decided["grant"]
    lasts = datetime.fromisoformat(grant["expires_at"]) - datetime.fromisoformat(vote["at"])
    assert (grant["scope"], lasts, vote["partly_shown"]) == ("window", timedelta(minutes=15), True)


@pytest.mark.parametrize("size", [10, 10_000, 900_000])
async def test_a_title_that_repeats_a_masked_value_is_masked_at_any_size(sayso, size):
    await sayso.ask(title="Sign in with madeUp77", payload={"password": "madeUp77", "log": "x " * (size // 2)})
    assert "madeUp77" not in (await sayso.card({"title": "Sign in with [masked]"})).text
