"""Retries are fair to the other deliveries, and polite to the other side."""

from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from adapters import http
from bot.usecases import deliveries
from tests.support.stage import eventually, on_both_databases, on_both_platforms


async def approved(stage, path="/resume", **fields):
    approval = await stage.ask(callback_url=stage.runtime.url + path, **fields)
    await stage.act(approval, "approve")
    return approval


def calls_to(stage, path):
    return sum(call.args["path"].startswith(path) for call in stage.runtime.calls)


async def seconds_to_next_try(stage, approval, kind):
    await stage.quiet()
    (row,) = (row for row in await stage.deliveries(approval, kind) if row["error"])
    return (datetime.fromisoformat(row["next_try_at"]) - stage.now()).total_seconds()


@pytest.mark.parametrize("failing", ["/a", "/a/{}", "/a?run={}"])
@pytest.mark.parametrize("wait", [1, 3600])
async def test_urls_that_keep_refusing_do_not_hold_back_another_on_their_host(sayso, failing, wait):
    sayso.runtime.fail("callback", times=None, where="/runtime/a", retry_after=wait)
    for number in range(15):
        await approved(sayso, failing.format(number))
    other = await approved(sayso, "/b")
    assert (await sayso.callback(other, "approval.approved")).path == "/b"


async def test_a_callback_that_is_refused_goes_behind_the_others_to_its_url(sayso):
    refused = await sayso.ask()
    fault = sayso.runtime.fail("callback", times=None, retry_after=600)
    await sayso.act(refused, "approve")
    await sayso.quiet()
    later = await approved(sayso)
    fault.clear()
    sayso.pass_time("601s")
    await sayso.callback(refused, "approval.approved")
    assert [callback.json["data"]["id"] for callback in sayso.runtime.callbacks] == [later["id"], refused["id"]]


@pytest.mark.parametrize("status", [429, 503, 502])
@pytest.mark.parametrize("asked_for", [0, -5, 0.001, 7200])
async def test_a_callback_waits_for_retry_after_or_our_own_backoff_whichever_is_longer(sayso, status, asked_for):
    sayso.runtime.fail("callback", times=None, status=status, retry_after=asked_for)
    approval = await approved(sayso)
    while calls_to(sayso, "/resume") < 8:
        await sayso.quiet()
        sayso.pass_time("3h")
        await sayso.quiet()
    at_least = max(asked_for, 0.8 * 2**7)
    assert at_least - 20 < await seconds_to_next_try(sayso, approval, "callback") <= max(asked_for, 1.2 * 2**9)


@on_both_platforms
@pytest.mark.parametrize(("status", "asked_for", "at_least"), [(429, 0, 20), (503, 600, 590)])
async def test_a_card_waits_for_both_too(sayso, platform, status, asked_for, at_least):
    method = "chat.postMessage" if platform == "slack" else "create_conversation"
    fault = sayso.chats[platform].fail(method, None, sayso.channels[platform], status, retry_after=asked_for)
    approval = await sayso.ask(timeout="7d")
    await sayso.quiet()
    while fault.hits < 6:
        sayso.pass_time(f"{asked_for + 31}s")
        await sayso.quiet()
    assert await seconds_to_next_try(sayso, approval, "card") > at_least


async def test_an_outage_that_is_announced_for_an_hour_brings_in_the_admins_at_once(sayso):
    sayso.slack.fail("chat.postMessage", None, sayso.lead.slack_id, status=503, retry_after=3600)
    await sayso.card(await sayso.ask(assign_to=f"user:{sayso.lead.email}"), "slack", sayso.admin)


def test_every_form_of_retry_after_is_read():
    in_two_hours = datetime.now(UTC) + timedelta(hours=2)
    for date in (format_datetime(in_two_hours, usegmt=True), in_two_hours.strftime("%a %b %d %H:%M:%S %Y")):
        assert 7100 < http.retry_after({"Retry-After": date}) <= 7200
    read = [http.retry_after({"retry-after": text}) for text in ("86400", "1e999", "9" * 400, "nan", "soon", "")]
    assert read == [86400, 3 * 86400, 3 * 86400, None, None, None]


@on_both_databases
async def test_a_retry_by_hand_is_sent_now_and_ends_the_pause(sayso):
    sayso.runtime.fail("callback", status=503, retry_after=3600)
    refused = await approved(sayso)
    await sayso.quiet()
    held_back = await approved(sayso)

    assert (await sayso.command("deliveries", "retry"))[1].startswith("Queued 1")

    for approval in (refused, held_back):
        await sayso.callback(approval, "approval.approved")


async def test_what_is_held_back_is_listed_and_follows_a_try_by_hand_that_fails(sayso):
    sayso.runtime.fail("callback", status=429, retry_after=1799404343)  # a time, where seconds were meant
    await approved(sayso)
    await sayso.quiet()
    held_back = await approved(sayso)
    stuck = await deliveries.stuck(sayso.database, sayso.now() + timedelta(seconds=31))
    assert (stuck[1].approval, stuck[1].error) == (held_back["id"], None)

    sayso.runtime.fail("callback", status=410)
    await sayso.command("deliveries", "retry", str(stuck[0].id))

    await sayso.callback(held_back, "approval.approved")


async def test_a_failure_after_all_were_dealt_with_notifies_the_admins_again(sayso):
    sayso.runtime.fail("callback", times=None, status=410)
    first = await sayso.told(sayso.admin, (await approved(sayso, requester=None))["title"])
    (row,) = await deliveries.stuck(sayso.database, sayso.now())
    await sayso.command("deliveries", "dismiss", str(row.id))
    assert await sayso.told(sayso.admin, (await approved(sayso, requester=None))["title"]) is not first


async def test_a_card_that_is_retried_by_hand_is_posted_now(sayso):
    sayso.slack.fail("users.lookupByEmail", where="lead", retry_after=3600)
    approval = await sayso.ask(assign_to=f"user:{sayso.lead.email}", requester=None)
    await eventually(lambda: sayso.rows("SELECT 1 FROM deliveries WHERE error IS NOT NULL"))
    await sayso.command("deliveries", "retry")
    await sayso.card(approval, "slack", sayso.lead)


@on_both_databases
async def test_sixty_callbacks_that_are_given_up_make_one_message_for_an_admin(sayso):
    sayso.runtime.fail("callback", times=None, status=410)
    for _ in range(60):
        last = await approved(sayso, requester=None)
    await sayso.quiet()
    sayso.pass_time("6s")
    await sayso.quiet()

    (summary,) = sayso.slack.messages_in(sayso.admin)
    for words in ("60 decisions could not be delivered", last["title"], "And 55 more", "sayso deliveries list"):
        assert words in summary.text
    assert len(summary.history) < 15

    sayso.pass_time("61m")
    await approved(sayso, requester=None)
    assert await sayso.told(sayso.admin, "61 decisions") is not summary


async def test_a_card_goes_before_word_of_failures(sayso):
    pause = sayso.slack.fail("chat.postMessage", where=sayso.admin.slack_id, retry_after=600)
    sayso.runtime.fail("callback", times=None, status=410)
    await approved(sayso, requester=None)
    await sayso.quiet()
    assert pause.hits
    for_admin = await sayso.ask(assign_to=f"user:{sayso.admin.email}", requester=None)
    await eventually(lambda: sayso.rows("SELECT 1 FROM deliveries WHERE kind = 'card' AND claim IS NULL"))

    sayso.pass_time("601s")

    summary = await sayso.told(sayso.admin, "could not be delivered")
    assert sayso.slack.messages_in(sayso.admin) == [*sayso.cards_now(for_admin), summary]


async def test_cards_that_are_all_gone_are_reported_once_and_not_tried_in_a_loop(sayso):
    approval = await sayso.ask(quorum=2)
    for card in await sayso.cards(approval):
        await sayso.quiet()
        card.chat.delete(card)
    await sayso.act(approval, "approve", await sayso.key(person=sayso.mlro))
    await sayso.card(approval, where=sayso.admin)
    await sayso.quiet()
    events = [entry["event"] for entry in await sayso.audit(approval)]
    assert (events.count("approval.unreachable"), events.count("approval.reached")) == (1, 0)
