import asyncio
import json

import pytest

from bot import service
from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import on_both_databases, on_both_platforms, said


async def test_deciding_by_api_takes_other_runtimes_words_and_tells_the_loser_what_stands(sayso):
    for word in ("note", "comment", "reason", "notes", "decisionReason"):
        approval = await sayso.ask()
        decision = (await sayso.act(approval, "reject", decision="DENIED", **{word: " Why not "})).json["decision"]
        assert (decision["by"], decision["via"], decision["note"]) == ("key:operator", "api", "Why not")
    for verb in ("approve", "reject", "cancel"):
        late = await sayso.act(approval, verb)
        assert late.problem == (409, "ALREADY_RESOLVED")
        assert late.json["approval"] == await sayso.get(approval)


async def test_a_bad_decision_changes_nothing(sayso):
    approval = await sayso.ask()
    for body in ({"note": "x" * 1001}, {"note": 5}, {"decision": "reject"}, {"scope": "forever"}, {"scope": "window"}):
        assert (await sayso.act(approval, "approve", **body)).json["field"] in body
    assert await sayso.get(approval) == approval


async def test_no_key_decides_what_it_asked_and_its_owner_cannot_either(sayso):
    own = await sayso.ask(key=sayso.operator)
    assert (await sayso.act(own, "approve")).problem == (403, "FORBIDDEN")
    disguised = await sayso.ask(key=await sayso.key(person=sayso.mlro), requester="stranger@example.com")
    reaction = await sayso.slack.click(sayso.mlro, await sayso.card(disguised), "Approve")
    assert "You asked for this" in reaction.private


@on_both_platforms
async def test_whoever_may_not_decide_is_told_privately_who_can_as_far_as_they_may_see(sayso, platform):
    approval = await sayso.ask(assign_to=["role:mlro", "team:payments", "user:ghost@example.com"])
    card = await sayso.card(approval, platform, sayso.channels[platform])
    outsider = sayso.box.add_person("outsider@example.net", "Sample Outsider", kind="outsider")
    await sayso.quiet()
    for button in ("Approve", "Reject"):
        reaction = await card.chat.click(sayso.stranger, card, button)
        assert (reaction.dialog, reaction.private) == (
            None,
            "You may not decide this. Who can: the mlro role, the payments team, an admin.",
        )
    assert "@" not in (await card.chat.click(outsider, card, "Approve")).private
    told = (await card.chat.click(sayso.member, card, "Approve")).private
    assert "the mlro role (mlro@example.com, deputy@example.com), the payments team (lead@example.com), ghost@" in told
    await sayso.quiet()
    assert len(card.history) == 1
    refusals = [(entry["actor"], entry["code"]) for entry in (await sayso.audit(approval))[1:]]
    assert refusals[:2] == [("stranger@example.com", "FORBIDDEN")] * 2


@on_both_platforms
async def test_an_account_that_only_shows_a_reviewers_email_is_nobody(sayso, platform):
    kinds = ("outsider", "deactivated", "guest" if platform == "msteams" else "bot")
    impostors = [sayso.box.add_person(sayso.mlro.email, "Sample Impostor", kind=kind) for kind in kinds]
    approval = await sayso.ask()
    card = await sayso.card(approval, platform)
    for impostor in impostors:
        assert "not known as one of our people" in said(await card.chat.click(impostor, card, "Approve")), impostor.kind
    assert (await sayso.decide(sayso.mlro, card)).closed


@on_both_platforms
async def test_permission_is_checked_again_when_the_form_is_submitted(sayso, platform):
    approval = await sayso.ask()
    card = await sayso.card(approval, platform)
    form = (await card.chat.click(sayso.mlro, card, "Approve")).dialog
    assert approval["title"] in form.text
    sayso.mlro.kind = "deactivated"
    sayso.pass_time("61s")
    assert "not known" in said(await card.chat.submit(form))
    assert (await sayso.get(approval))["status"] == "pending"


@on_both_platforms
async def test_the_configuration_can_pin_a_person_to_an_account(stage, platform):
    real = stage.box.add_person("alias@example.com", "Sample Alias")
    await stage.start(people={"MLRO@example.com": {"slack": real.slack_id, "msteams": real.aad_id, "prefer": platform}})
    approval = await stage.ask(assign_to="user:mlro@example.com")
    card = await stage.card(approval, platform, real)
    shared = await stage.card(await stage.ask(), platform)
    assert "not known" in said(await shared.chat.click(stage.mlro, shared, "Approve"))
    await stage.decide(real, card)
    assert (await stage.get(approval))["decision"]["by"] == "mlro@example.com"


@on_both_databases
@on_both_platforms
async def test_a_late_click_loses_even_before_the_sweep(stage, platform, monkeypatch):
    monkeypatch.setattr(service, "_TICK", 3600)
    await stage.start()
    approval = await stage.ask(timeout="1h")
    card = await stage.card(approval, platform)
    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    await stage.quiet()
    stage.pass_time("1h")

    assert "nobody decided in time" in said(await card.chat.submit(form))

    assert (await stage.get(approval))["status"] == "expired"
    await stage.all_say(stage.cards_now(approval), "Expired")
    await stage.callback(approval, "approval.expired")


@on_both_platforms
async def test_a_click_on_an_old_view_of_the_card_says_who_decided(sayso, platform):
    approval = await sayso.ask()
    card = await sayso.card(approval, platform)
    await sayso.decide(sayso.mlro, card, "Reject")
    late, again = [await card.chat.click(p, card, "Approve", card.history[0]) for p in (sayso.deputy, sayso.mlro)]
    assert "already rejected by Sample Mlro (mlro@example.com)" in late.private
    assert "You have already rejected" in again.private


@pytest.mark.parametrize(("platform", "look_up"), [("slack", "users.info"), ("msteams", "member")])
async def test_a_click_is_answered_while_a_look_up_hangs_and_the_note_is_kept(sayso, platform, look_up):
    approval = await sayso.ask()
    card = await sayso.card(approval, platform)
    chat = card.chat
    form = (await chat.click(sayso.mlro, card, "Approve")).dialog
    await sayso.quiet()
    sayso.pass_time("61s")
    hang = chat.fail(look_up, times=None, hang=True)

    # The sandbox reports status 0 for an answer that comes after the platform's deadline.
    clicked, submitted = await asyncio.gather(chat.click(sayso.deputy, card, "Approve"), chat.submit(form, "My note"))

    assert (clicked.status, submitted.status) == (200, 200)
    assert "Not recorded, try again" in said(clicked)
    assert "Not recorded, try again" in said(submitted)
    assert (await sayso.get(approval))["status"] == "pending"
    hang.clear()
    assert (await chat.submit(submitted.dialog, "My note" if platform == "slack" else None)).closed
    assert (await sayso.get(approval))["decision"]["note"] == "My note"


async def test_a_modal_that_cannot_open_is_explained(sayso):
    card = await sayso.card(await sayso.ask())
    sayso.slack.fail("views.open", error="expired_trigger_id")
    assert "Click again" in (await sayso.slack.click(sayso.mlro, card, "Approve")).private


@on_both_platforms
async def test_details_pages_through_all_that_did_not_fit(sayso, platform):
    payload = {f"field{number:03}": f"value{number:03}" for number in range(400)} | {"password": "sample-secret"}
    approval = await sayso.ask(reason="r" * 9990 + "THE END", payload=payload | {"essay": "é" * 9000 + "FIN"})
    card = await sayso.card(approval, platform)
    assert card.buttons == ["Approve", "Reject", "Question", "Details"]
    assert "characters cut" in card.text
    assert "may see the details" in (await card.chat.click(sayso.stranger, card, "Details")).private

    pages = [(await card.chat.click(sayso.requester, card, "Details")).dialog]
    while "Next" in pages[-1].buttons:
        pages.append((await card.chat.press(pages[-1], "Next")).dialog)

    everything = "".join(page.text for page in pages)
    assert all(f"value{number:03}" in everything for number in range(400))
    assert (everything.count("é"), "THE END" in everything, "FIN" in everything) == (9000, True, True)
    assert "[masked]" in everything
    assert "sample-secret" not in json.dumps([page.body for page in pages])
    assert (await card.chat.press(pages[-1], "Back to start")).dialog.text == pages[0].text
    (judge_slack if platform == "slack" else judge_msteams)(pages[-1].body)
