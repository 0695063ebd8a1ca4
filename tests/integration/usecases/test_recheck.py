"""Pending approvals follow the configuration and the directories, however and whenever those change."""

import asyncio
from copy import copy

import pytest

from bot.usecases import replicas
from bot.usecases.rounds import Rounds
from tests.integration.usecases.test_reassign import restart
from tests.integration.usecases.test_sweep import rotation
from tests.support.commands import run_sayso
from tests.support.oncall import CalendarServer, PagerDutyServer
from tests.support.stage import eventually, free_port, on_both_databases, on_both_platforms, said

IBAN = "DE02120300000000202051"


async def change(stage, how, **settings):
    if how == "restart":
        await restart(stage, **settings)
    else:
        await stage.reload(**settings)


by_reload_and_by_restart = pytest.mark.parametrize("how", ["reload", "restart"])


def role(*members, **more):
    return {"ops": {"members": [getattr(member, "email", member) for member in members], **more}}


async def as_time_passes(stage, condition):
    """Move the clock on until the condition holds, since a round can begin just before the world changes."""

    async def holds():
        stage.pass_time("61s")
        await stage.quiet()
        return await condition()

    return await eventually(holds)


async def unreachable(stage, approval):
    async def problem():
        return (await stage.get(approval))["unreachable"]

    return await as_time_passes(stage, problem)


async def card_in_time(stage, approval, platform="slack", where=None):
    async def cards():
        return stage.cards_now(approval, platform, where)

    return (await as_time_passes(stage, cards))[0]


async def make_a_round(stage):
    await stage.quiet()
    await asyncio.create_task(Rounds(stage.api.state.core).make_round_and_schedule_next())
    await stage.quiet()


async def gauge(stage, name):
    lines = (await stage.call("GET", "/metrics")).text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"sayso_{name} "))


# ---- The configuration changes ----


@pytest.mark.parametrize("kind", ["a role", "a user group"])
async def test_someone_who_leaves_a_schedules_fallback_loses_all_that_it_gave(stage, kind):
    group = stage.slack.add_group([stage.mlro])
    member = stage.mlro if kind == "a role" else f"slack-group:{group}"
    async with CalendarServer() as calendar:
        calendar.publish()
        settings = {
            "oncall": {"sre": {"ical": calendar.url + "/secret-path.ics", "fallback": "role:ops"}},
            "rules": [{"grants": {"scopes": ["window"]}}],
        }
        await stage.start(roles=role(member, stage.deputy, stage.lead), **settings)
        waiting = await stage.ask(assign_to="oncall:sre", quorum=2)
        card = await stage.card(waiting, where=stage.mlro)
        await stage.decide(stage.mlro, card)
        granted = await stage.ask(assign_to="oncall:sre", action="deploy")
        await stage.act(granted, "approve", await stage.key(person=stage.mlro), scope="window")
        assert (await stage.ask(assign_to="oncall:sre", action="deploy"))["status"] == "approved"

        await stage.reload(roles=role(stage.deputy, stage.lead), **settings)
        assert (await stage.ask(assign_to="oncall:sre", action="deploy"))["status"] == "pending"
        await stage.decide(stage.deputy, await stage.card(waiting, where=stage.deputy))
        assert [vote["by"] for vote in (await stage.get(waiting))["votes"]] == [stage.deputy.email]
        await stage.act(waiting, "reject", note="A private note")
        await stage.until(lambda: not card.buttons)
        assert "private note" not in card.text


@pytest.mark.parametrize("kind", ["a role", "a user group"])
async def test_a_fallbacks_vote_outlasts_the_outage(stage, kind):
    member = stage.mlro if kind == "a role" else f"slack-group:{stage.slack.add_group([stage.mlro])}"
    async with PagerDutyServer() as pagerduty:
        pagerduty.on_call, pagerduty.status = [stage.lead.email], 500
        oncall = {"sre": {"pagerduty": pagerduty.settings, "fallback": "role:ops"}}
        await stage.start(roles=role(member, stage.deputy), oncall=oncall)
        approval = await stage.ask(assign_to="oncall:sre", quorum=2)
        await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
        refused = await stage.act(approval, "approve", await stage.key(person=stage.lead))
        assert "could not check whether you are in oncall:sre" in refused.text
        assert await gauge(stage, "failing_lookups") == 1

        pagerduty.status = 200
        await stage.decide(stage.lead, await card_in_time(stage, approval, where=stage.lead))
        assert (await stage.get(approval))["status"] == "approved"
        assert await gauge(stage, "failing_lookups") == 0


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_a_new_member_gets_every_card_whichever_replica_hears_first(stage):
    first = await stage.spawn(roles=role(stage.mlro))
    second = await stage.spawn(port=free_port(), roles=role(stage.mlro))
    waiting = [await stage.ask(assign_to="role:ops") for _ in range(12)]
    await stage.quiet()
    await stage.reload(second, roles=role(stage.deputy))
    waiting.append(await stage.ask(assign_to="role:ops"))  # the first replica takes it, by the old file
    await stage.card(waiting[0], where=stage.deputy)
    await stage.reload(first, roles=role(stage.deputy))
    for approval in waiting:
        await stage.card(approval, where=stage.deputy)
    await stage.quiet()
    assert len(stage.slack.messages_in(stage.deputy)) == len(waiting)


async def test_a_replica_that_is_behind_takes_over_once_the_newest_has_gone(stage):
    await stage.start(roles=role(stage.mlro, stage.deputy))
    approval = await stage.ask(assign_to="role:ops", quorum=2)
    await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
    await stage.quiet()
    port = free_port()
    newer = await stage.spawn(port, roles=role(stage.lead, stage.deputy))
    await stage.card(approval, where=stage.lead)
    await stage.quiet()
    await stage.http.post(
        f"http://127.0.0.1:{port}/api/v1/approvals/{approval['id']}/approve",
        headers={"Authorization": f"Bearer {await stage.key(person=stage.lead)}"},
    )
    newer.terminate()
    await newer.wait()

    too_soon = await stage.act(approval, "approve", await stage.key(person=stage.deputy))
    assert (too_soon.status, len((await stage.get(approval))["votes"])) == (503, 1)

    async def vote_is_void():
        return not (await stage.get(approval))["votes"]

    await as_time_passes(stage, vote_is_void)


async def test_two_replicas_that_are_behind_do_not_take_over_from_one_that_answers(sayso):
    older = [copy(sayso.api.state.core) for _ in range(2)]
    await sayso.reload(mask={"hide": ["iban"]})
    await eventually(lambda: replicas.is_behind(older[0]))
    standings = [replicas.ConfigurationWatch(core) for core in (sayso.api.state.core, *older)]
    for _ in range(20):
        assert [await each.has_newest() for each in standings] == [True, False, False]


@by_reload_and_by_restart
@pytest.mark.parametrize("alias", ["shared-login", "shared@example.net"])
@pytest.mark.parametrize("stays_listed", [True, False])
async def test_a_requester_stays_who_they_were_when_an_alias_moves(stage, how, alias, stays_listed):
    before, after = stage.requester, stage.stranger
    await stage.start(people={before.email: {"aliases": [alias]}})
    approval = await stage.ask(assign_to="role:direct")
    theirs = await stage.ask(assign_to=f"user:{after.email}")
    people = {after.email: {"aliases": [alias]}} | ({before.email: {"name": "Sample"}} if stays_listed else {})
    await change(stage, how, people=people)

    key = await stage.key(person=after)
    await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
    await stage.told(before, approval["title"])
    assert (await stage.call("GET", approval["id"], key=key)).status == 404
    assert not any(approval["title"] in message.text for message in stage.slack.messages_in(after))

    async def may_approve():
        return (await stage.act(theirs, "approve", key)).status == 200

    await eventually(may_approve)


@pytest.mark.parametrize("did", ["asked", "voted"])
@pytest.mark.parametrize("stays_listed", [True, False])
async def test_an_account_that_is_pinned_to_another_address_gets_no_new_say(stage, did, stays_listed):
    person, renamed = stage.requester if did == "asked" else stage.lead, "renamed@example.com"
    roles = role(stage.lead, stage.deputy, renamed, channels=f"slack:{stage.channels['slack']}")
    await stage.start(roles=roles, people={person.email: {"slack": person.slack_id}})
    approval = await stage.ask(assign_to="role:ops", quorum=1 if did == "asked" else 2)
    card = await stage.card(approval)
    if did == "voted":
        await stage.decide(person, card)
    people = {renamed: {"slack": person.slack_id}} | ({person.email: {"name": "Sample"}} if stays_listed else {})
    await restart(stage, roles=roles, people=people)

    if form := (await stage.slack.click(person, card, "Approve")).dialog:
        await stage.slack.submit(form)
    assert (await stage.get(approval))["status"] == "pending"


async def test_a_key_stays_its_owners_when_the_alias_that_named_them_moves(stage):
    await stage.start(people={stage.stranger.email: {"aliases": ["desk@example.net"]}})
    options = ("--scopes", "approvals:decide", "--person", "Desk@example.net", "--config", stage.config)
    _, secret, _ = await run_sayso("keys", "create", "desk", *options)
    await stage.reload(people={stage.mlro.email: {"aliases": ["desk@example.net"]}})
    assert (await stage.act(await stage.ask(), "approve", secret.strip())).status == 404


@on_both_databases
@by_reload_and_by_restart
async def test_a_new_mask_reaches_pending_cards_even_of_someone_who_has_left(stage, how):
    channels = [f"{platform}:{channel}" for platform, channel in stage.channels.items()]
    roles = {"all": {"members": [stage.mlro.email], "channels": channels}}
    await stage.start(roles=roles | role(stage.lead, stage.deputy))
    cards = await stage.cards(await stage.ask(assign_to=["role:all", "role:ops"], payload={"iban": IBAN}), 4)
    await change(stage, how, roles=roles | role(stage.deputy), mask={"hide": ["iban"]})
    await stage.until(lambda: not any(IBAN in card.text for card in cards))
    assert sorted(bool(card.buttons) for card in cards) == [False, True, True, True]


@by_reload_and_by_restart
async def test_the_dm_of_someone_who_is_put_back_shows_the_edit_that_they_missed(stage, how):
    await stage.start(roles=role(stage.lead, stage.mlro, stage.deputy))
    approval = await stage.ask(assign_to="role:ops", quorum=2, payload={"amount": 500}, editable=["amount"])
    card = await stage.card(approval, where=stage.lead)
    await change(stage, how, roles=role(stage.mlro, stage.deputy))
    await stage.act(approval, "approve", await stage.key(person=stage.mlro), edits={"amount": 900})
    await stage.until(lambda: not card.buttons)
    assert card.text.endswith(" This request has changed, and is no longer assigned to you.")

    await change(stage, how, roles=role(stage.lead, stage.mlro, stage.deputy))
    await stage.until(lambda: "900" in card.text and "Approve" in card.buttons)
    assert len(stage.cards_now(approval, where=stage.lead)) == 1


@on_both_databases
async def test_the_pending_cards_of_a_workspace_that_is_removed_mask_every_value(stage):
    await stage.start(workspaces={"other": {}})
    key = await stage.key(workspace="other")
    approval = await stage.ask(key=key, assign_to=f"user:{stage.lead.email}", payload={"iban": IBAN})
    card = await stage.card(approval, where=stage.lead)
    await restart(stage)
    await make_a_round(stage)
    assert IBAN not in card.text


async def test_a_member_who_is_replaced_by_someone_with_no_account_leaves_nobody(stage):
    await stage.start(roles=role(stage.lead))
    approval = await stage.ask(assign_to="role:ops")
    await stage.card(approval, where=stage.lead)
    await restart(stage, roles=role("nobody@example.com"))
    await stage.told(stage.requester, "nobody@example.com: no active account")


async def test_a_restart_with_nothing_changed_sends_nothing(sayso):
    approval = await sayso.ask(assign_to=["role:mlro", "role:direct"])
    cards = await sayso.cards(approval, 4)
    await sayso.quiet()
    before = await sayso.deliveries(approval)
    await sayso.stop()
    await sayso.spawn()  # another process, in which sets have another order
    await sayso.quiet()
    assert await sayso.deliveries(approval) == before
    assert [len(card.history) for card in cards] == [1] * 4


# ---- The world changes ----


@on_both_platforms
async def test_a_deactivated_approver_counts_as_nobody_being_reachable_until_they_are_back(stage, platform):
    await stage.start(people={stage.lead.email: {"prefer": platform}})
    approval = await stage.ask(assign_to=f"user:{stage.lead.email}")
    card = await stage.card(approval, platform, stage.lead)
    stage.lead.kind = "deactivated"
    assert "no active account" in (await unreachable(stage, approval))["detail"]
    await stage.told(stage.requester, "Nobody who should decide this could be reached")
    await stage.card(approval, where=stage.admin)

    stage.lead.kind = "member"

    async def is_reached():
        return not (await stage.get(approval))["unreachable"]

    await as_time_passes(stage, is_reached)
    assert (await stage.decide(stage.lead, card)).closed


@on_both_platforms
async def test_the_vote_and_the_window_of_someone_who_is_deactivated_no_longer_count(stage, platform):
    await stage.start(rules=[{"grants": {"scopes": ["window"]}}])
    waiting, granted = await stage.ask(quorum=2), await stage.ask(action="deploy")
    await stage.decide(stage.mlro, await stage.card(waiting, platform))
    form = (await stage.chats[platform].click(stage.mlro, await stage.card(granted, platform), "Approve")).dialog
    await stage.chats[platform].submit(form, choices=[form.options[1]])
    assert (await stage.ask(action="deploy"))["status"] == "approved"
    stage.mlro.kind = "deactivated"
    stage.pass_time("61s")

    assert (await stage.ask(action="deploy"))["status"] == "pending"
    await stage.decide(stage.deputy, await stage.card(waiting, platform))
    assert [vote["by"] for vote in (await stage.get(waiting))["votes"]] == [stage.deputy.email]


async def test_the_card_of_an_earlier_shift_does_not_hide_that_whoever_is_on_call_is_deactivated(stage):
    await stage.start(oncall={"sre": rotation(stage, stage.lead, stage.member)})
    approval = await stage.ask(assign_to="oncall:sre")
    await stage.card(approval, where=stage.lead)
    for _ in range(2):
        stage.pass_time("1h")
        await stage.quiet()
    stage.lead.kind = "deactivated"
    stage.pass_time("61s")
    await make_a_round(stage)
    assert "no active account" in (await stage.get(approval))["unreachable"]["detail"]


async def test_the_card_in_a_roles_former_channel_does_not_hide_that_the_new_one_refuses(stage):
    await stage.start(roles=role(stage.lead, channels=f"slack:{stage.channels['slack']}"))
    approval = await stage.ask(assign_to="role:ops")
    await stage.card(approval)
    elsewhere = stage.slack.add_channel("elsewhere")
    stage.slack.channels[elsewhere].bot_is_member = False
    await stage.reload(roles=role(stage.member, channels=f"slack:{elsewhere}"))
    await make_a_round(stage)
    assert "not_in_channel" in (await stage.get(approval))["unreachable"]["detail"]


async def test_a_refused_reminder_sends_the_card_to_the_other_platform(stage):
    await stage.start(rules=[{"remind_every": "1m"}])
    approval = await stage.ask(assign_to=f"user:{stage.lead.email}")
    await stage.card(approval, where=stage.lead)
    stage.slack.fail("chat.postMessage", error="user_disabled", times=None)
    await card_in_time(stage, approval, "msteams", stage.lead)
    await stage.quiet()
    assert not (await stage.get(approval))["unreachable"]


async def test_a_refused_reminder_in_the_only_channel_is_told(stage):
    await stage.start(
        roles=role(stage.lead, channels=f"slack:{stage.channels['slack']}"), rules=[{"remind_every": "1m"}]
    )
    approval = await stage.ask(assign_to="role:ops")
    await stage.card(approval)
    stage.slack.channels[stage.channels["slack"]].bot_is_member = False
    assert "not_in_channel" in (await unreachable(stage, approval))["detail"]


@pytest.mark.parametrize("stages", [False, True])
async def test_a_user_groups_new_member_gets_the_card(stage, stages):
    group = stage.slack.add_group([stage.lead])
    rules = [{"stages": [{"assign_to": f"user:{stage.mlro.email}"}, {"assign_to": "role:ops"}]}]
    await stage.start(roles=role(f"slack-group:{group}"), rules=rules if stages else [])
    approval = await stage.ask(assign_to=None if stages else "role:ops")
    if stages:
        await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
    await stage.card(approval, where=stage.lead)
    stage.slack.groups[group] = [stage.member]
    card = await card_in_time(stage, approval, where=stage.member)
    assert not stage.cards_now(approval, where=stage.admin)
    await stage.decide(stage.member, card)
    assert (await stage.get(approval))["status"] == "approved"


async def test_a_later_stages_group_calls_once_on_someone_who_was_on_call_for_an_earlier_one(stage):
    group = stage.slack.add_group([stage.member])
    await stage.start(
        roles=role(f"slack-group:{group}"),
        oncall={"sre": rotation(stage, stage.member, stage.lead)},
        rules=[{"stages": [{"assign_to": "oncall:sre"}, {"assign_to": "role:ops"}]}],
    )
    approval = await stage.ask(assign_to=None)
    await stage.card(approval, where=stage.member)
    stage.pass_time("1h")
    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    await make_a_round(stage)
    await make_a_round(stage)
    assert len(stage.slack.messages_in(stage.member)) == 2  # the card, and one reply
    assert not (await stage.get(approval))["unreachable"]


async def test_a_user_groups_member_whose_address_changes_gets_the_next_card(stage):
    await stage.start(roles=role(f"slack-group:{stage.slack.add_group([stage.lead, stage.member])}"))
    await stage.cards(await stage.ask(assign_to="role:ops"))
    await stage.quiet()
    stage.slack.by_email["renamed@example.com"] = stage.slack.by_email.pop(stage.lead.email)
    stage.lead.email = stage.lead.upn = "renamed@example.com"
    stage.pass_time("61s")
    approval = await stage.ask(assign_to="role:ops")
    await make_a_round(stage)
    assert stage.cards_now(approval, where=stage.lead)


async def test_a_user_group_that_is_emptied_and_filled_again_is_told_once(stage):
    group = stage.slack.add_group([stage.lead])
    await stage.start(roles=role(f"slack-group:{group}"))
    approval = await stage.ask(assign_to="role:ops")
    await stage.card(approval, where=stage.lead)
    stage.slack.groups[group] = []
    assert (await unreachable(stage, approval))["detail"] == "those who had the card can no longer decide"
    await stage.card(approval, where=stage.admin)
    stage.slack.groups[group] = [stage.member]
    await card_in_time(stage, approval, where=stage.member)
    assert not (await stage.get(approval))["unreachable"]
    assert len(await stage.events("approval.unreachable")) == 1


@pytest.mark.parametrize("what", ["the group is emptied", "the account is deactivated"])
async def test_a_channel_whose_last_reviewer_goes_brings_in_the_admins(stage, what):
    group = stage.slack.add_group([stage.lead])
    member = f"slack-group:{group}" if "group" in what else stage.lead
    await stage.start(roles=role(member, channels=f"slack:{stage.channels['slack']}"))
    approval = await stage.ask(assign_to="role:ops")
    await stage.card(approval)
    await stage.quiet()
    stage.lead.kind = "deactivated"
    await card_in_time(stage, approval, where=stage.admin)


async def test_the_admins_are_asked_when_one_of_two_open_stages_loses_its_only_reviewer(stage):
    stages = [{"assign_to": f"user:{stage.mlro.email}"}, {"assign_to": "role:ops"}]
    await stage.start(roles=role(stage.lead, stage.member), rules=[{"in_order": False, "stages": stages}])
    approval = await stage.ask(assign_to=None)
    await stage.cards(approval, 3)
    stage.mlro.kind = "deactivated"
    stage.pass_time("61s")
    await make_a_round(stage)
    assert stage.cards_now(approval, where=stage.admin)


async def test_a_group_that_slack_refuses_to_list_is_named_to_the_reviewer_and_the_operator(stage):
    group = stage.slack.add_group([stage.lead])
    await stage.start(roles=role(f"slack-group:{group}", channels=f"slack:{stage.channels['slack']}"))
    approval = await stage.ask(assign_to="role:ops")
    card = await stage.card(approval)
    await stage.quiet()
    assert await gauge(stage, "failing_lookups") == 0
    members = stage.slack.groups.pop(group)
    stage.pass_time("61s")

    told = said(await stage.slack.click(stage.lead, card, "Approve"))
    assert "could not check whether you are in the Slack user group that is asked" in told
    assert "may not" not in told
    assert await gauge(stage, "failing_lookups") == 1
    stage.slack.groups[group] = members
    assert (await stage.decide(stage.lead, card)).closed
    assert await gauge(stage, "failing_lookups") == 0


@on_both_databases
@pytest.mark.parametrize("hears_the_event", [True, False])
async def test_cards_stay_true_when_their_channel_gets_another_id(stage, hears_the_event):
    if not hears_the_event:
        stage.slack.scopes.remove("groups:read")
    await stage.start()
    ended, clicked = await stage.ask(), await stage.ask()
    cards = [await stage.card(approval) for approval in (ended, clicked)]
    await stage.quiet()
    await stage.slack.share_channel(stage.channels["slack"])
    await stage.act(ended, "reject")
    await stage.quiet()
    assert bool(cards[0].buttons) != hears_the_event
    await stage.decide(stage.mlro, cards[1])
    await stage.until(lambda: not any(card.buttons for card in cards))
