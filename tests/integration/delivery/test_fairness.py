"""One key's flood, or one platform's outage, costs the others nothing."""

import asyncio
import re

import pytest

from bot.domain.deliveries.delivery import pool_of_lane
from bot.domain.lifecycle import reach
from tests.support.stage import eventually, on_both_databases, on_both_platforms


def only_in(stage, platform):
    return {"mlro": {"members": [stage.mlro.email], "channels": [f"{platform}:{stage.channels[platform]}"]}}


def numbers_in(stage, platform):
    return [
        int(re.search(r"request (\d+)", m.text)[1]) for m in stage.chats[platform].messages_in(stage.channels[platform])
    ]


@on_both_databases
async def test_an_urgent_card_is_among_the_next_few_behind_another_keys_flood(stage):
    stage.box.enforce_rate_limits()
    await stage.start(pace=True, roles=only_in(stage, "slack"))
    await asyncio.gather(*(stage.ask(requester=None) for _ in range(200)))
    urgent = await stage.ask(key=await stage.key(), timeout="20s")
    posted_by_then = len(stage.slack.messages)
    card = await stage.card(urgent)
    assert stage.slack.messages.index(card) - posted_by_then < 3


@pytest.mark.parametrize(("platform", "count"), [("slack", 8), ("msteams", 20)])
async def test_cards_keep_to_the_platforms_limits_and_to_the_order_asked(stage, platform, count):
    stage.box.enforce_rate_limits()
    await stage.start(pace=True, roles=only_in(stage, platform))
    chat = stage.chats[platform]
    chat.fail("chat.postMessage" if platform == "slack" else "create_conversation", delay=0.3)
    asked = [await stage.ask(requester=None) for _ in range(count)]
    await stage.until(lambda: len(chat.messages) == count)
    assert numbers_in(stage, platform) == list(range(1, count + 1))
    assert [call for call in chat.calls if call.error] == []
    assert [(row["failures"], row["error"]) for row in await stage.deliveries(asked[-1])] == [(0, None)]


async def test_updates_and_look_ups_are_paced_and_leave_room_for_other_keys(stage):
    people = [stage.box.add_person(f"p{n}@example.com", f"Sample {n}", msteams=False) for n in range(60)]
    slack_only = {"slack": stage.box.chat_settings(pace=True)["slack"]}
    await stage.start(chat=slack_only, teams={}, roles={"all": {"members": [person.email for person in people]}})
    approval = await stage.ask(assign_to="role:all", requester=None)
    await stage.quiet()
    assert len(stage.slack.messages) == 35
    other = await stage.ask(key=await stage.key(), assign_to="user:lead@example.com")
    await stage.card(other, where=stage.lead)
    stage.pass_time("61s")
    await stage.until(lambda: len(stage.cards_now(approval)) == 60)

    await stage.decide(people[-1], clicked := await stage.card(approval, where=people[-1]))
    await stage.until(lambda: sum("Approved" in card.text for card in stage.cards_now(approval)) == 50)
    assert "Approved" in clicked.text
    stage.pass_time("61s")
    await stage.all_say(stage.cards_now(approval), "Approved")
    assert not any(call.error for call in stage.slack.calls)


@on_both_databases
@pytest.mark.parametrize("hung", ["chat.postMessage", "users.lookupByEmail"])
async def test_thousands_of_dms_to_a_slack_that_hangs_delay_nothing_else(stage, hung):
    people = [stage.box.add_person(f"p{n}@example.com", "Sample", msteams=False).email for n in range(2000)]
    roles = only_in(stage, "msteams") | {"all": {"members": people}}
    await stage.start(roles=roles, people={stage.lead.email: {"prefer": "msteams"}})
    outage = stage.slack.fail(hung, times=None, hang=True)
    await stage.ask(assign_to="role:all", requester=None)
    await stage.until(lambda: outage.hits >= 64)

    approval = await stage.ask(assign_to=["role:mlro", "user:lead@example.com"], requester=None)
    cards = await stage.cards(approval)
    await stage.act(approval, "approve")
    await stage.all_say(cards, "Approved")
    await stage.callback(approval, "approval.approved")
    failed = await stage.rows("SELECT count(*) FROM deliveries WHERE failures > 0")
    assert failed == [(0,)]  # so none of this waited for a call to Slack to time out


async def test_a_failing_dm_reads_few_of_its_approvals_other_deliveries(stage, monkeypatch):
    people = [stage.box.add_person(f"p{n}@example.com", "Sample", msteams=False).email for n in range(300)]
    await stage.start(roles={"all": {"members": people}})
    judged, real = [], reach.check
    monkeypatch.setattr(reach, "check", lambda *given: judged.append(len(given[2])) or real(*given))
    stage.slack.fail("chat.postMessage", times=299, error="messages_tab_disabled")
    approval = await stage.ask(assign_to="role:all", requester=None)
    await stage.card(approval)
    await stage.quiet()
    assert (max(judged), (await stage.get(approval))["unreachable"]) == (100, None)


@on_both_databases
@on_both_platforms
async def test_the_requester_and_the_api_are_told_of_a_card_that_is_late(stage, platform):
    await stage.start(roles=only_in(stage, platform))
    method = "chat.postMessage" if platform == "slack" else "create_conversation"
    stage.chats[platform].fail(method, where=stage.channels[platform], retry_after=400)
    await stage.ask(requester=None)
    await stage.quiet()
    approval, patient = await stage.ask(timeout="10m"), await stage.ask(timeout="8h")
    stage.pass_time("301s")
    assert approval["title"] in (await stage.told(stage.requester, "still not posted")).text
    assert "waiting for its turn" in (await stage.get(approval))["unreachable"]["detail"]
    assert (await stage.get(patient))["unreachable"] is None

    stage.pass_time("100s")
    card = await stage.card(approval, platform)
    await stage.quiet()
    assert (await stage.get(approval))["unreachable"] is None
    assert (len(card.history), stage.slack.messages_in(stage.admin)) == (1, [])
    assert [entry["event"] for entry in await stage.audit(approval)][1:] == ["approval.delayed", "approval.reached"]


async def test_word_of_an_escalation_does_not_hold_up_the_card_that_it_waits_for(stage):
    roles = only_in(stage, "slack")
    roles["lead"] = roles["mlro"] | {"members": [stage.lead.email]}
    await stage.start(roles=roles, rules=[{"escalate": [{"after": "5s", "to": "role:lead"}]}])
    outage = stage.slack.fail("chat.postMessage", hang=True, status=500)
    approval = await stage.ask(requester=None)
    await stage.until(lambda: outage.hits)
    stage.pass_time("6s")
    await eventually(lambda: stage.deliveries(approval, "reminder"))
    outage.clear()
    card = await stage.card(approval)
    await stage.until(lambda: [message for message in stage.slack.messages if message.thread == card.id])


async def test_a_late_card_that_then_fails_still_brings_in_the_admins(stage):
    await stage.start(roles=only_in(stage, "slack"))
    for fault in ({"retry_after": 400}, {"error": "is_archived"}):
        stage.slack.fail("chat.postMessage", where=f'"{stage.channels["slack"]}"', **fault)
    approval = await stage.ask(timeout="10m")
    await stage.quiet()
    stage.pass_time("301s")
    await stage.told(stage.requester, "still not posted")
    stage.pass_time("100s")
    assert "is_archived" in (await stage.card(approval, where=stage.admin)).text


@pytest.mark.parametrize("upn", [None, "u1001@corp.example.com"])
async def test_a_teams_dm_goes_by_where_its_reader_was_last_found_and_one_failing_team_blocks_nothing(stage, upn):
    reader, teams = stage.box.add_person("reader@example.com", "Sample Reader", upn=upn), stage.msteams
    channels = [teams.add_channel(f"team{n}") for n in range(30)]
    settings = {
        "chat": {"msteams": stage.box.chat_settings()["msteams"]},
        "roles": {"all": {"members": [stage.mlro.email], "channels": [f"msteams:{each}" for each in channels]}},
        "teams": {},
    }
    for method in ("member", "roster"):
        teams.fail(method, times=None, where=channels[0])
    for _ in ("searching", "remembering"):
        await stage.stop()
        await stage.start(**settings)
        teams.calls.clear()
        await stage.card(await stage.ask(assign_to="user:reader@example.com", requester=None), "msteams", reader)
    assert [call.method for call in teams.calls if call.method not in ("openid", "keys")] == [
        "member",
        "create_conversation",
        "send",
    ]


async def test_one_host_is_one_pool_however_it_is_spelt(stage):
    port = stage.runtime.url.split(":")[2].partition("/")[0]
    path = stage.runtime.url.partition(port)[2]
    await stage.start(callbacks={"secret": stage.runtime.secret, "allow": [f"http://localhost:{port}/"]})
    for host in (f"localhost:{port}", f"LocalHost:{port}", f"LOCALHOST:0{port}"):
        await stage.act(await stage.ask(callback_url=f"http://{host}{path}/resume"), "cancel")
    await eventually(lambda: len(stage.runtime.callbacks) == 3)
    lanes = await stage.rows("SELECT lane FROM deliveries WHERE kind = 'callback'")
    assert {pool_of_lane(lane) for (lane,) in lanes} == {f"callback:localhost:{port}"}
