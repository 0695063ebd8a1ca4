"""Slack's Home tab and /approvals, and the same by message in Teams."""

import json
import re
import threading

from bot.core import documents
from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import on_both_databases, on_both_platforms, said


async def typed(stage, platform, person, text):
    """The message that the person gets back."""
    if platform == "slack":
        message = (await stage.slack.command(person, text)).message
        judge_slack(message.body)
        return message
    before = len(stage.msteams.messages_in(person))
    assert await stage.msteams.say(person, text) == 200
    return stage.msteams.messages_in(person)[before]


def titles(message):
    return re.findall(r"Sample request \d+", message.text)


def title_list(*approvals):
    return [approval["title"] for approval in approvals]


async def home_of(stage, person):
    assert await stage.slack.open_home(person) == 200
    return await stage.until(lambda: stage.slack.homes.get(person))


@on_both_databases
@on_both_platforms
async def test_each_section_shows_only_what_is_theirs_soonest_first(sayso, platform):
    late, soon = (
        await sayso.ask(timeout="2h", assign_to=["role:mlro", "user:admin@example.com"]),
        await sayso.ask(timeout="1h", assign_to=["role:mlro", "role:direct"]),
    )
    voted, ended = await sayso.ask(quorum=2), await sayso.ask()
    own = await sayso.ask(requester=sayso.mlro.email)
    team, stuck = await sayso.ask(assign_to="team:payments"), await sayso.ask(assign_to="user:ghost@example.com")
    await sayso.act(voted, "approve", await sayso.key(person=sayso.mlro))
    await sayso.act(ended, "reject")
    await sayso.quiet()
    for person, command, expected in (
        (sayso.mlro, "", [soon, late]),
        (sayso.mlro, "MINE", [own]),
        (sayso.mlro, "others", [voted]),
        (sayso.mlro, "recent", [ended]),
        (sayso.lead, "list", [team]),
        (sayso.member, "list", []),
        (sayso.member, "others", [team]),
        (sayso.admin, "list", [late, stuck]),
        (sayso.admin, "others", [soon, voted, own, team]),
        (sayso.stranger, "others", []),
        (sayso.stranger, "recent", []),
    ):
        assert titles(await typed(sayso, platform, person, command)) == title_list(*expected), (person.email, command)


@on_both_platforms
async def test_a_queue_pages_and_decides_without_becoming_a_card(stage, platform):
    await stage.start(rules=[{"one_click": True}])
    heavy = {f"{'😀' * 99}{n}": "😀" * 999 for n in range(9)}
    asked = [await stage.ask(payload=heavy, agent="😀" * 200, quorum=1) for _ in range(7)]
    await stage.quiet()
    chat, first = stage.chats[platform], await typed(stage, platform, stage.mlro, "list")
    assert titles(first) == title_list(*asked[:5])
    await chat.click(stage.mlro, first, "More")
    second = chat.private_messages[-1] if platform == "slack" else chat.messages_in(stage.mlro)[-1]
    assert (titles(second), second.buttons[-1]) == (title_list(*asked[5:]), "Previous")

    form = (await chat.click(stage.mlro, second, "Approve", nth=1)).dialog  # not one click: the payload was cut
    assert f"Approved: {asked[6]['title']}" in said(await chat.submit(form, "From the queue"))

    await stage.all_say(stage.cards_now(asked[6], where=stage.channels[platform], platform=platform), "From the queue")
    await stage.quiet()
    assert len(second.history) == 1
    if platform == "msteams":
        judge_msteams(second.body)


@on_both_platforms
async def test_show_cancel_and_help(sayso, platform):
    approval = await sayso.ask(id="refund-1", payload={"amount": 500})
    shown = await typed(sayso, platform, sayso.requester, "show `refund-1`")
    assert approval["title"] in shown.text
    for person, command, words in (
        (sayso.stranger, "show refund-1", "No approval that you may see"),
        (sayso.admin, "cancel refund-1", "No approval that you asked for"),
        (sayso.requester, "cancel refund-1_", "No approval that you asked for"),
        (sayso.mlro, "frobnicate <!here>", "did not understand"),
        (sayso.mlro, "show", "show ID"),
        (sayso.mlro, "web", "set public_url"),
        (sayso.box.add_person(sayso.mlro.email, "Sample Outsider", kind="outsider"), "list", "not known"),
        (sayso.requester, "cancel refund-1", f"Cancelled: {approval['title']}"),
        (sayso.requester, "cancel refund-1", "You have already cancelled"),
    ):
        assert words in (await typed(sayso, platform, person, command)).text, command
    if platform == "msteams":  # there, a shown card stays in the chat, so it is kept true
        await sayso.all_say([shown], "Cancelled by Sample Requester (requester@example.com)")


@on_both_platforms
async def test_a_person_asks_by_hand(sayso, platform):
    chat = sayso.chats[platform]
    if platform == "slack":
        form = (await chat.command(sayso.mlro, "ask")).dialog
        judge_slack(form.body)
    else:
        form = (
            await chat.click(sayso.mlro, await typed(sayso, platform, sayso.mlro, "ask"), "Ask for an approval")
        ).dialog
        judge_msteams(form.body)
    outsider = sayso.box.add_person("outsider@example.net", "Sample Outsider", kind="outsider")
    lead, other = (person.slack_id if platform == "slack" else person.aad_id for person in (sayso.lead, outsider))
    values = {"title": "Buy a sample laptop", "people": f"{lead},{other}"}  # as the platform's picker gives them
    wrong = await chat.submit(form, "Mine broke", ["mlro (role)", "4h"], values=values)
    assert "cannot find one of these among our people" in said(wrong)

    alone = values | {"assignee": "", "people": sayso.mlro.slack_id if platform == "slack" else sayso.mlro.aad_id}
    assert "your own request" in said(await chat.submit(wrong.dialog, values=alone))

    values["people"] = lead
    assert "Asked the mlro role or Sample Lead (lead@example.com)" in said(
        await chat.submit(wrong.dialog, "Mine broke", ["mlro (role)", "4h"], values=values)
    )
    await chat.submit(wrong.dialog, "Mine broke", ["mlro (role)", "4h"], values=values)  # as when Teams retries

    (approval,) = (await sayso.call("GET", "")).json["approvals"]
    assert [approval[key] for key in ("requester", "reason", "timeout")] == ["mlro@example.com", "Mine broke", "4h"]
    card = await sayso.card(approval, where=sayso.channels["slack"])
    assert "You asked for this" in (await sayso.slack.click(sayso.mlro, card, "Approve")).private
    await sayso.decide(sayso.deputy, card)
    await sayso.told(sayso.mlro, "Approved by Sample Deputy (deputy@example.com)", platform)


@on_both_platforms
async def test_a_queue_says_when_it_may_be_incomplete_and_when_an_id_is_ambiguous(stage, platform):
    roles = {"mlro": {"members": [f"slack-group:{stage.slack.add_group([stage.mlro])}"]}}
    await stage.start(roles=roles, workspaces={"other": {"admins": [stage.admin.email]}})
    stage.slack.fail("usergroups.users.list", times=None)
    await stage.ask(id="same")
    await stage.ask(id="same", key=await stage.key(workspace="other"), assign_to=None)
    assert "may be missing" in (await typed(stage, platform, stage.mlro, "list")).text
    assert "try again" in (await typed(stage, platform, stage.mlro, "show same")).text
    assert "Several have this id" in (await typed(stage, platform, stage.requester, "cancel same")).text


async def test_everyone_means_only_a_workspaces_own_people(stage):
    await stage.start(
        workspaces={
            "other": {"roles": {"ops": {"members": [stage.lead.email]}, "all": {"members": [stage.member.email]}}}
        }
    )
    approval = await stage.ask(key=await stage.key(workspace="other"), assign_to="role:ops", visibility="org")
    assert titles(await typed(stage, "slack", stage.member, "others")) == [approval["title"]]
    assert titles(await typed(stage, "slack", stage.admin, "others")) == []
    assert "ops (role) in other" in (await stage.slack.command(stage.member, "ask")).dialog.options
    assert "ops (role) in other" not in (await stage.slack.command(stage.admin, "ask")).dialog.options


@on_both_databases
async def test_home_stays_fresh_for_those_who_use_it(stage):
    await stage.start(socket_mode=True)
    await stage.until(lambda: stage.slack.sockets)
    home, elsewhere = await home_of(stage, stage.mlro), await home_of(stage, stage.member)
    assert "Nothing here" in home.text

    approval = await stage.ask()
    await stage.until(lambda: "Approve" in home.buttons)
    await stage.slack.submit((await stage.slack.click(stage.mlro, home, "Approve")).dialog)
    await stage.until(lambda: "Recently decided" in home.text and "Approve" not in home.buttons)

    assert titles(home) == [approval["title"]]
    late = await stage.slack.click(
        stage.mlro, home, "Reject", body=next(b for b in home.history if "Reject" in json.dumps(b))
    )
    assert "You have already approved" in late.dialog.text
    assert len(elsewhere.history) == 1
    assert stage.deputy not in stage.slack.homes


async def test_a_full_home_is_within_slacks_limits_and_pages(stage):
    await stage.start(public_url="https://sayso.example.com")
    waiting = [await stage.ask() for _ in range(23)]
    for _ in range(9):
        await stage.ask(requester=stage.mlro.email)
        await stage.ask(assign_to="team:payments", visibility="org")
        await stage.act(await stage.ask(), "cancel")
    home = await home_of(stage, stage.mlro)
    judge_slack(home.body)
    assert titles(home)[:10] == title_list(*waiting[:10])
    await stage.slack.click(stage.mlro, home, "More")
    await stage.until(lambda: titles(home)[:10] == title_list(*waiting[10:20]))
    assert "https://sayso.example.com/signin?token=" in json.dumps(
        (await stage.slack.click(stage.mlro, home, "Sign in on the web")).dialog.body
    )


async def test_teams_welcomes_with_the_channels_id_and_answers_a_channel_in_private(stage):
    await stage.start(public_url="https://sayso.example.com")
    channel = stage.msteams.add_channel("new", bot_is_member=False)
    await stage.msteams.install(channel)
    assert f"msteams:{channel}" in stage.msteams.messages_in(channel)[0].text

    await stage.msteams.say(stage.mlro, "web", channel)
    stage.deputy.msteams_installed = False
    await stage.msteams.say(stage.deputy, "web", channel)

    assert "/signin?token=" in json.dumps(stage.msteams.messages_in(stage.mlro)[0].body)
    _, answered, refused = stage.msteams.messages_in(channel)
    assert ("our own chat" in answered.text, "Add Sayso" in refused.text) == (True, True)
    assert "token" not in json.dumps([answered.body, refused.body])


@on_both_platforms
async def test_a_queue_does_not_wait_for_a_large_request_to_be_masked(sayso, platform, monkeypatch):
    large, small = await sayso.ask(payload={"rows": ["Sample row"] * 500}), await sayso.ask()
    await sayso.quiet()
    for (uid,) in await sayso.rows("SELECT uid FROM approvals"):
        sayso.api.state.core.documents.forget(uid)  # as a restart does
    may_finish, build = threading.Event(), documents.build_document

    def slow_build(approval, display):
        assert approval.id == small["id"] or may_finish.wait(10)
        return build(approval, display)

    monkeypatch.setattr(documents, "build_document", slow_build)

    first = await typed(sayso, platform, sayso.mlro, "list")
    may_finish.set()
    assert (titles(first), "not listed yet: 1" in first.text) == (title_list(small), True)
    assert titles(await typed(sayso, platform, sayso.mlro, "list")) == title_list(large, small)
