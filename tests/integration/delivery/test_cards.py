"""Cards reach the right places, and end up showing what is stored."""

import pytest

from tests.support.stage import eventually, on_both_databases, on_both_platforms, said

POST = {"slack": "chat.postMessage", "msteams": "create_conversation"}
UPDATE = {"slack": "chat.update", "msteams": "update"}


async def test_each_person_gets_one_dm_on_one_platform(stage):
    only_teams = stage.box.add_person(
        "teams@example.com", "Sample Teams User", slack=False, upn="other@tenant.example.com"
    )
    await stage.start(people={stage.deputy.email: {"prefer": "msteams"}})
    users = [f"user:{person.email.upper()}" for person in (stage.mlro, only_teams, stage.requester)]
    approval = await stage.ask(assign_to=["role:direct", *users])
    await stage.quiet()
    places = {(card.chat, card.chat.dms[card.conversation]) for card in stage.cards_now(approval)}
    assert places == {(stage.slack, stage.mlro), (stage.msteams, stage.deputy), (stage.msteams, only_teams)}
    assert len(stage.cards_now(approval)) == 3

    await stage.decide(only_teams, await stage.card(approval, "msteams", only_teams))
    await stage.all_say(stage.cards_now(approval), "Approved by Sample Teams User (teams@example.com)")


@pytest.mark.parametrize("installed_for", ["team", "person"])
async def test_teams_alone_finds_people_where_the_app_was_installed_even_after_a_restart(stage, installed_for):
    alone = {"chat": {"msteams": stage.box.chat_settings()["msteams"]}, "roles": {}, "teams": {}}
    await stage.start(**alone)
    await stage.msteams.install(stage.lead if installed_for == "person" else stage.channels["msteams"])
    await stage.stop()
    await stage.start(**alone)
    approval = await stage.ask(assign_to="user:lead@example.com")
    assert (await stage.card(approval, "msteams", stage.lead)).buttons == ["Approve", "Reject", "Question"]


async def test_one_unreachable_place_does_not_stop_the_others(stage):
    closed = [f"{name}:{chat.add_channel('closed', bot_is_member=False)}" for name, chat in stage.chats.items()]
    await stage.start(roles={"mlro": {"members": [stage.mlro.email], "channels": closed}})
    approval = await stage.ask(assign_to=["role:mlro", "user:ghost@example.com", "user:lead@example.com"])
    await stage.card(approval, where=stage.lead)
    await stage.quiet()
    errors = [row["error"] for row in await stage.deliveries(approval)]
    assert errors[:2] == [
        "not_in_channel",
        "HTTP 403 BotNotInConversationRoster, saying: The bot is not part of the conversation roster",
    ]
    assert (await stage.get(approval))["unreachable"] is None
    assert stage.slack.messages_in(stage.admin) == []


@on_both_databases
@pytest.mark.parametrize(
    ("assign_to", "why"),
    [
        (["user:ghost@example.com", "user:ghost2@example.com"], "no active account"),
        ("user:requester@example.com", "requester"),
    ],
)
async def test_when_nobody_is_reached_the_requester_and_the_admins_are_told(sayso, assign_to, why):
    approval = await sayso.ask(assign_to=assign_to)
    assert approval["title"] in (await sayso.told(sayso.requester, "could be reached")).text
    card = await sayso.told(sayso.admin, "could be reached")
    await sayso.quiet()
    assert why in (await sayso.get(approval))["unreachable"]["detail"]
    assert len(sayso.slack.messages) == 2
    assert (await sayso.decide(sayso.admin, card)).closed


async def test_a_long_outage_counts_as_unreachable_until_a_card_gets_through(stage):
    await stage.start(
        roles={"mlro": {"members": [stage.mlro.email], "channels": [f"msteams:{stage.channels['msteams']}"]}}
    )
    outage = stage.msteams.fail("create_conversation", times=None, status=503, html=True)
    approval = await stage.ask()
    while not (await stage.get(approval))["unreachable"]:
        await stage.quiet()
        stage.pass_time("20s")
    assert outage.hits >= 5
    warning = await stage.told(stage.admin, "could be reached")

    outage.clear()
    await stage.quiet()
    stage.pass_time("1m")
    await stage.card(approval, "msteams")
    await stage.until(lambda: "could be reached" not in warning.text)
    assert (await stage.get(approval))["unreachable"] is None


async def test_a_person_is_reached_on_the_other_platform_when_theirs_refuses(sayso):
    sayso.slack.fail("chat.postMessage", error="messages_tab_disabled")
    assert await sayso.card(await sayso.ask(assign_to="user:lead@example.com"), "msteams", sayso.lead)


@on_both_platforms
async def test_an_update_is_retried_through_every_kind_of_outage(sayso, platform):
    approval = await sayso.ask()
    card = await sayso.card(approval, platform)
    trouble = [{"status": 503, "html": True}, {"drop": "before"}, {"retry_after": 5}, {"status": 412}]
    trouble += [{"error": "token_revoked"}, {"error": "something_new"}] if platform == "slack" else []
    faults = [card.chat.fail(UPDATE[platform], **fault) for fault in trouble]
    await sayso.act(approval, "approve")
    while "Approved by" not in card.text:
        await sayso.quiet()
        sayso.pass_time("40s")
    assert [fault.hits for fault in faults] == [1] * len(faults)


async def test_a_429_pauses_only_its_own_lane_for_as_long_as_it_says(sayso):
    throttle = sayso.slack.fail("chat.postMessage", where=sayso.channels["slack"], retry_after=600)
    first = await sayso.ask()
    await sayso.until(lambda: throttle.hits)
    await sayso.quiet()
    sayso.pass_time("590s")
    second = await sayso.ask(assign_to=["role:mlro", "user:lead@example.com"])
    await sayso.card(second, "msteams")
    await sayso.card(second, "slack", sayso.lead)
    assert sayso.slack.messages_in(sayso.channels["slack"]) == []
    assert (await sayso.get(first))["unreachable"] is None

    sayso.pass_time("11s")
    await sayso.until(lambda: len(sayso.slack.messages_in(sayso.channels["slack"])) == 2)


async def test_after_a_429_clicked_cards_go_first(stage):
    channels = [stage.slack.add_channel(f"copy{number}") for number in range(6)]
    await stage.start(roles={"mlro": {"members": [stage.mlro.email], "channels": [f"slack:{c}" for c in channels]}})
    earlier, approval = await stage.ask(assign_to="user:lead@example.com"), await stage.ask()
    await stage.quiet()
    stage.slack.fail("chat.update", retry_after=600)
    await stage.act(earlier, "cancel")
    await stage.quiet()
    await stage.decide(stage.mlro, await stage.card(approval, where=channels[4]))
    await stage.callback(approval, "approval.approved")
    await stage.told(stage.requester, "Approved")

    stage.pass_time("601s")
    await stage.all_say(stage.cards_now(approval), "Approved")
    updated = [call.args["channel"] for call in stage.slack.calls if call.method == "chat.update" and not call.error]
    assert updated[0] == channels[4]


@on_both_databases
@on_both_platforms
async def test_a_card_that_was_in_flight_at_the_decision_is_brought_up_to_date(sayso, platform):
    slow = sayso.chats[platform].fail(POST[platform], hang=True)
    approval = await sayso.ask()
    await sayso.until(lambda: slow.hits)
    await sayso.act(approval, "approve")
    slow.clear()
    await sayso.all_say([await sayso.card(approval, platform)], "Approved")


async def test_a_card_not_yet_posted_at_the_ending_is_never_posted(sayso):
    sayso.slack.fail("chat.postMessage", retry_after=60)
    approval = await sayso.ask()
    await sayso.quiet()
    await sayso.act(approval, "cancel")
    await sayso.told(sayso.requester, "Cancelled")
    await sayso.all_say(sayso.cards_now(approval), "Cancelled")
    sayso.pass_time("2m")
    await sayso.quiet()
    assert sayso.slack.messages_in(sayso.channels["slack"]) == []


@on_both_databases
async def test_a_worker_that_outlives_its_lease_cannot_leave_an_old_state_on_the_card(sayso):
    approval = await sayso.ask(quorum=2)
    card = await sayso.card(approval)
    await sayso.quiet()
    slow = sayso.slack.fail("chat.update", hang=True)
    await sayso.decide(sayso.mlro, card)
    await sayso.until(lambda: slow.hits)
    await sayso.decide(sayso.deputy, card)
    sayso.pass_time("30s")
    await sayso.all_say([card], "Approved by")

    slow.clear()
    await sayso.until(lambda: len(card.history) == 4)
    assert "1 of 2" in sayso.slack.text_of(card.history[2])
    assert "Approved by" in card.text


@on_both_databases
async def test_an_unanswered_update_that_lands_late_is_painted_over_whatever_came_between(sayso):
    approval = await sayso.ask(quorum=2)
    card = await sayso.card(approval)
    await sayso.quiet()
    sayso.slack.fail("chat.update", drop="before")
    await sayso.decide(sayso.mlro, card)
    await sayso.all_say([card], "1 of 2")
    await sayso.decide(sayso.deputy, card)
    await sayso.all_say([card], "Approved by")
    await sayso.quiet()
    card.history.append(card.history[1])  # the first try arrives after all

    sayso.pass_time("61s")
    await sayso.quiet()

    assert "Approved by" in card.text
    assert {row["state"] for row in await sayso.deliveries(approval)} == {"done"}


@pytest.mark.parametrize(("platform", "error"), [("slack", "msg_blocks_too_long"), ("msteams", "MessageSizeTooBig")])
async def test_a_refused_payload_gives_way_to_a_minimal_card(sayso, platform, error):
    sayso.chats[platform].fail(POST[platform], error=error)
    card = await sayso.card(await sayso.ask(payload={"memo": "m " * 2000 + "MIDDLE" + " m" * 2000}), platform)
    assert card.buttons == ["Approve", "Reject", "Question", "Details"]
    assert "MIDDLE" not in card.text
    assert "MIDDLE" in (await card.chat.click(sayso.mlro, card, "Details")).dialog.text


async def test_a_card_that_cannot_be_edited_gets_the_outcome_under_it_and_a_deleted_one_does_not(sayso):
    approval = await sayso.ask()
    frozen, deleted = await sayso.card(approval, "slack"), await sayso.card(approval, "msteams")
    sayso.slack.fail("chat.update", times=None, error="edit_window_closed")
    sayso.msteams.delete(deleted)
    await sayso.act(approval, "reject")
    reply = await eventually(lambda: [message for message in sayso.slack.messages if message.thread == frozen.id])
    assert "out of date" in reply[0].text
    assert "Rejected by the key operator" in reply[0].text
    await sayso.quiet()
    assert sayso.msteams.messages == []

    sayso.slack.clear_faults()
    sayso.pass_time("61m")
    await sayso.all_say([frozen], "Rejected")


async def test_a_large_user_group_is_read_over_time_and_leaves_look_ups_for_clicks(stage):
    people = [stage.box.add_person(f"p{n}@example.com", f"Sample {n}", msteams=False) for n in range(120)]
    await stage.start(roles={"all": {"members": [f"slack-group:{stage.slack.add_group(people)}"]}})
    approval = await stage.ask(assign_to="role:all", requester=None)
    for reached in (50, 100, 120):
        await stage.quiet()
        assert (
            len(stage.slack.messages) == sum(call.method.startswith("users.") for call in stage.slack.calls) == reached
        )
        stage.pass_time("61s")
    assert (await stage.get(approval))["unreachable"] is None


@pytest.mark.parametrize("who", ["stranger", "mlro"])
async def test_a_message_that_is_not_our_copy_of_the_card_is_never_adopted(sayso, who):
    person, approval = getattr(sayso, who), await sayso.ask(payload="r" * 90_000)
    card = await sayso.card(approval, "msteams")
    await sayso.msteams.say(person, "help")
    (own,) = sayso.msteams.messages_in(person)
    reaction = await sayso.msteams.click(person, own, "Details", body=card.body)
    assert (approval["title"] in said(reaction)) == (who == "mlro")
    await sayso.act(approval, "reject")
    await sayso.quiet()
    assert len(own.history) == 1
    late = said(await sayso.msteams.click(person, own, "Approve", body=card.history[0]))
    assert ("rejected" in late) == (who == "mlro")
