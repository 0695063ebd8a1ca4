"""A post arrives, and its reply does not."""

import asyncio
import threading

import pytest

from sandbox.msteams.cards import card_of
from tests.support.stage import eventually, on_both_databases

WAYS = pytest.mark.parametrize(
    ("platform", "method", "to"),
    [
        ("slack", "chat.postMessage", "role:mlro"),
        ("slack", "chat.postMessage", "user:mlro@example.com"),
        ("msteams", "create_conversation", "role:mlro"),
        ("msteams", "send", "user:mlro@example.com"),
    ],
)


async def posted_twice(stage, platform, method, to, **settings):
    """Slack says nothing of the first post, as with an app that was installed from the first manifest."""
    stage.slack.scopes.remove("metadata.message:read")
    await stage.start(people={stage.mlro.email: {"prefer": platform}}, **settings)
    stage.chats[platform].fail(method, drop="after")
    approval = await stage.ask(assign_to=to)
    await stage.quiet()
    stage.pass_time("5s")
    await stage.quiet()
    return approval, *stage.cards_now(approval, platform)


async def turn_up(stage, card):
    if card.chat is stage.msteams:
        assert await stage.msteams.view(stage.mlro, card) == 200
    else:
        stage.slack.scopes.add("metadata.message:read")
        stage.slack.announce_metadata(card, card.history[0]["metadata"])


@on_both_databases
@WAYS
async def test_a_stray_that_turns_up_loses_its_buttons_and_later_shows_the_outcome(stage, platform, method, to):
    approval, stray, known = await posted_twice(stage, platform, method, to)
    await turn_up(stage, stray)
    await stage.all_say([stray], "posted twice")
    assert (stray.buttons, known.buttons) == ([], ["Approve", "Reject", "Question"])

    await stage.decide(stage.mlro, known)
    await stage.all_say([stray, known], "Approved by")
    assert len(stage.cards_now(approval, platform)) == 2


@WAYS
async def test_a_stray_is_the_live_card_if_the_other_was_deleted(stage, platform, method, to):
    approval, stray, known = await posted_twice(stage, platform, method, to)
    known.chat.delete(known)
    await turn_up(stage, stray)
    await stage.until(lambda: len(stray.history) > 1)
    await stage.quiet()
    assert (stray.buttons, (await stage.get(approval))["unreachable"]) == (["Approve", "Reject", "Question"], None)


@WAYS
async def test_a_stray_that_turns_up_after_the_ending_shows_it(stage, platform, method, to):
    approval, stray, _ = await posted_twice(stage, platform, method, to)
    await stage.act(approval, "reject")
    await stage.quiet()
    await turn_up(stage, stray)
    await stage.all_say([stray], "Rejected")
    assert not stray.buttons


@on_both_databases
@WAYS
async def test_with_no_word_from_the_platform_a_click_finds_the_stray(stage, platform, method, to):
    approval, stray, known = await posted_twice(stage, platform, method, to)
    await stage.act(approval, "reject")
    await stage.all_say([known], "Rejected")
    assert stray.buttons

    assert "already rejected" in (await stray.chat.click(stage.mlro, stray, "Approve")).private
    await stage.all_say([stray], "Rejected")


@pytest.mark.parametrize(("method", "to"), [("create_conversation", "role:mlro"), ("send", "user:mlro@example.com")])
async def test_with_find_strays_off_no_teams_card_carries_refresh_and_a_click_finds_the_stray(stage, method, to):
    chat = stage.box.chat_settings()
    chat["msteams"]["find_strays"] = False
    approval, stray, known = await posted_twice(stage, "msteams", method, to, chat=chat)
    assert await stage.msteams.view(stage.mlro, stray) is None
    await stage.act(approval, "reject")
    await stage.all_say([known], "Rejected")
    assert stray.buttons

    assert "already rejected" in (await stage.msteams.click(stage.mlro, stray, "Approve")).private
    await stage.all_say([stray], "Rejected")
    assert not [body for body in (*stray.history, *known.history) if "refresh" in card_of(body)]


@on_both_databases
@WAYS
async def test_a_post_that_turns_up_before_the_next_try_is_not_sent_again(stage, platform, method, to):
    await stage.start(people={stage.mlro.email: {"prefer": platform}})
    chat = stage.chats[platform]
    chat.fail(method, drop="after")
    throttle = chat.fail(method, times=None, retry_after=30)  # should the next try come first
    approval = await stage.ask(assign_to=to)
    card = await stage.card(approval, platform)
    await stage.msteams.view(stage.mlro, card) if platform == "msteams" else None
    await stage.until(lambda: len(card.history) > 1)
    throttle.clear()
    stage.pass_time("40s")
    await stage.quiet()
    assert stage.cards_now(approval, platform) == [card]
    assert card.buttons == ["Approve", "Reject", "Question"]

    await stage.act(approval, "approve")
    await stage.all_say([card], "Approved by")
    assert [row["platform"] for row in await stage.deliveries(approval, "card")].count(platform) == 1


@pytest.mark.parametrize("socket_mode", [False, True])
async def test_word_of_a_card_that_is_no_stray_changes_nothing(stage, socket_mode):
    await stage.start(socket_mode=socket_mode)
    await stage.until(lambda: stage.slack.sockets or not socket_mode)
    approval = await stage.ask()
    cards = await stage.cards(approval)
    await stage.quiet()
    for card in cards:
        await turn_up(stage, card)
    await stage.slack.events.settled()
    await stage.quiet()
    assert [len(card.history) for card in cards] == [1, 1]
    assert len(await stage.deliveries(approval)) == 2
    assert not stage.slack.events.lost

    await stage.act(approval, "approve")
    await stage.all_say(cards, "Approved")
    assert await stage.msteams.view(stage.mlro, cards[1]) is None


async def test_slacks_word_is_not_acknowledged_until_the_cards_place_is_on_disk(sayso):
    slow = sayso.slack.fail("chat.postMessage", hang=True)
    sayso.slack.scopes.remove("metadata.message:read")
    approval, core, release = await sayso.ask(), sayso.api.state.core, threading.Event()
    await sayso.until(lambda: slow.hits)
    holding = asyncio.ensure_future(core.database.write(lambda db: release.wait(30)))
    slow.clear()
    card = await sayso.card(approval)
    await eventually(lambda: any(ref.platform == "slack" for ref in core.recent_posts))
    event = {"type": "message_metadata_posted", "bot_id": sayso.slack.bot_id, "metadata": card.body["metadata"]}
    status = await sayso.slack.events.deliver(event | {"channel_id": card.conversation, "message_ts": card.id})
    release.set()
    await holding
    await sayso.quiet()
    assert (status, card.buttons, len(await sayso.deliveries(approval))) == (0, ["Approve", "Reject", "Question"], 2)


async def test_another_apps_metadata_and_a_view_where_nothing_is_in_doubt_adopt_nothing(sayso):
    approval = await sayso.ask()
    ours, in_teams = await sayso.cards(approval)
    theirs = sayso.slack.post(ours.conversation, {"text": "From another app"})
    event = {"type": "message_metadata_posted", "bot_id": "B0THER", "metadata": ours.body["metadata"]}
    assert await sayso.slack.events.deliver(event | {"channel_id": theirs.conversation, "message_ts": theirs.id}) == 200
    await sayso.quiet()
    assert await sayso.msteams.view(sayso.mlro, sayso.msteams.post(in_teams.conversation, in_teams.body)) == 200
    assert len(await sayso.deliveries(approval)) == 2
