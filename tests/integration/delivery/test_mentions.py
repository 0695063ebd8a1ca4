"""Who is notified of a card in a channel."""

import json

from tests.support.oncall import PagerDutyServer
from tests.support.stage import on_both_platforms


def role(stage, members, **more):
    channels = [f"{platform}:{channel}" for platform, channel in stage.channels.items()]
    return {"members": [getattr(member, "email", member) for member in members], "channels": channels, **more}


def replies(card):
    return [message for message in card.chat.messages if message.thread == card.id]


@on_both_platforms
async def test_a_card_mentions_those_who_are_awaited_and_an_update_nobody(stage, platform):
    await stage.start(roles={"mlro": role(stage, [stage.mlro, stage.deputy, stage.requester])})
    approval = await stage.ask(title="Refund $500", quorum=2)
    card = await stage.card(approval, platform)
    assert card.notified == [stage.mlro, stage.deputy]
    lock_screen = card.body["text" if platform == "slack" else "summary"]
    assert lock_screen == "Approval needed: Refund $500 · from Sample Requester (requester@example.com)"

    await stage.decide(stage.mlro, card)
    await stage.all_say([card], "1 of 2")
    assert card.chat.mentioned_in(card.body) == []
    assert [vote["by"] for vote in (await stage.get(approval))["votes"]] == ["mlro@example.com"]


async def test_a_role_can_ask_not_to_be_mentioned(stage):
    await stage.start(roles={"mlro": role(stage, [stage.mlro], mention=False)}, rules=[{"remind_every": "1h"}])
    cards = await stage.cards(await stage.ask())
    stage.pass_time("61m")
    await stage.quiet()
    assert [message.notified for card in cards for message in (card, *replies(card))] == [[]] * 4


async def test_a_user_group_is_mentioned_as_one_unless_that_would_call_on_the_requester(stage):
    group = stage.slack.add_group([stage.mlro, stage.deputy, stage.lead])
    await stage.start(roles={"mlro": role(stage, [f"slack-group:{group}"])})
    for requester, as_group, awaited in (
        (stage.requester, True, {stage.mlro, stage.deputy, stage.lead}),
        (stage.lead, False, {stage.mlro, stage.deputy}),
    ):
        approval = await stage.ask(requester=requester.email)
        assert [set(card.notified) for card in await stage.cards(approval)] == [awaited] * 2
        assert (group in json.dumps((await stage.card(approval)).body)) == as_group


@on_both_platforms
async def test_reminders_name_the_request_and_come_round_to_everyone(stage, platform):
    people = [stage.box.add_person(f"p{n}@example.com", "Sample Namesake") for n in range(14)]
    await stage.start(roles={"mlro": role(stage, people)}, rules=[{"remind_every": "1h"}])
    approval = await stage.ask()
    card = await stage.card(approval, platform)
    for _ in range(2):
        await stage.quiet()
        stage.pass_time("61m")
    await stage.quiet()
    first, second = replies(card)
    assert [len(message.notified) for message in (card, first, second)] == [10] * 3
    assert {*card.notified, *first.notified} == {*first.notified, *second.notified} == set(people)
    assert approval["title"] in first.text
    assert approval["title"] in first.body["text" if platform == "slack" else "summary"]


@on_both_platforms
async def test_an_escalation_into_the_same_channel_notifies_the_new_people(stage, platform):
    roles = {"mlro": role(stage, [stage.mlro]), "chiefs": role(stage, [stage.lead, stage.requester])}
    await stage.start(roles=roles, rules=[{"escalate": [{"after": "1h", "to": "role:chiefs"}]}])
    approval = await stage.ask()
    card = await stage.card(approval, platform)
    await stage.quiet()
    stage.pass_time("61m")
    await stage.quiet()
    (word,) = replies(card)
    assert word.notified == [stage.lead]
    assert all(words in word.text for words in ("Escalated", approval["title"]))


async def test_a_look_up_that_hangs_or_fails_costs_a_mention_and_not_the_card(stage):
    group = stage.slack.add_group([stage.deputy])
    await stage.start(roles={"mlro": role(stage, [stage.mlro, f"slack-group:{group}"])})
    stage.slack.fail("users.lookupByEmail", times=None, hang=True)
    stage.slack.fail("usergroups.users.list", times=None)
    approval = await stage.ask(requester=None)
    assert (await stage.card(approval, "slack")).notified == [stage.deputy]
    assert (await stage.card(approval, "msteams")).notified == [stage.mlro]


@on_both_platforms
async def test_a_display_name_is_only_text_and_cannot_pass_for_someone_else(stage, platform):
    name = "Sample Lead (lead@example.com) <!here> [a](https://x.example)"
    impostor = stage.box.add_person("other@example.com", name)
    await stage.start(roles={"mlro": role(stage, [impostor])})
    card = await stage.card(await stage.ask(), platform)
    assert card.notified == [impostor]
    await stage.decide(impostor, card)
    await stage.all_say([card], "(other@example.com) in")
    assert "lead@example.com" not in card.text
    assert not any(markup in json.dumps(card.history) for markup in ("<!here>", "](https://x"))


async def test_people_who_are_not_on_a_platform_leave_their_place_to_those_who_are(stage):
    people = [stage.box.add_person(f"p{n}@example.com", f"Sample {n}", msteams=n > 10) for n in range(14)]
    await stage.start(roles={"mlro": role(stage, people)})
    assert (await stage.card(await stage.ask(), "msteams")).notified == people[11:]


async def test_reminders_come_round_a_large_user_group_that_holds_the_requester(stage):
    people = [stage.box.add_person(f"p{n}@example.com", f"Sample {n}") for n in range(70)]
    group = f"slack-group:{stage.slack.add_group([stage.requester, *people])}"
    await stage.start(roles={"mlro": role(stage, [group])}, rules=[{"remind_every": "1h"}])
    cards = await stage.cards(await stage.ask())
    for _ in range(7):
        await stage.quiet()
        stage.pass_time("61m")
    await stage.quiet()
    for card in cards:
        assert {person for message in (card, *replies(card)) for person in message.notified} == set(people)


async def test_an_escalation_to_an_empty_schedule_notifies_its_fallback_where_the_card_stands(stage):
    async with PagerDutyServer() as pagerduty:
        await stage.start(
            roles={"mlro": role(stage, [stage.mlro]), "sre": role(stage, [stage.lead])},
            oncall={"ops": {"pagerduty": pagerduty.settings, "fallback": "role:sre"}},
            rules=[{"escalate": [{"after": "1h", "to": "oncall:ops"}]}],
        )
        cards = await stage.cards(await stage.ask())
        await stage.quiet()
        stage.pass_time("61m")
        await stage.quiet()
        assert [[word.notified for word in replies(card)] for card in cards] == [[[stage.lead]]] * 2


async def test_someone_who_comes_back_on_call_is_told_under_their_card(stage):
    rotation = {"people": [stage.lead.email, stage.member.email], "shift": "1h", "start": stage.now().isoformat()}
    await stage.start(oncall={"sre": {"rotation": rotation}})
    card = await stage.card(await stage.ask(assign_to="oncall:sre"), where=stage.lead)
    for expected in ([], [[stage.lead]]):
        await stage.quiet()
        stage.pass_time("1h")
        await stage.quiet()
        assert [word.notified for word in replies(card)] == expected


async def test_word_of_an_escalation_waits_for_a_look_up_that_failed(stage):
    roles = {"mlro": role(stage, [stage.mlro]), "chiefs": role(stage, [stage.lead])}
    await stage.start(roles=roles, rules=[{"escalate": [{"after": "1h", "to": "role:chiefs"}]}])
    card = await stage.card(await stage.ask())
    await stage.quiet()
    stage.slack.fail("users.lookupByEmail")
    stage.pass_time("61m")
    assert [word.notified for word in await stage.until(lambda: replies(card))] == [[stage.lead]]


async def test_a_group_that_cannot_be_read_is_not_mentioned_as_it_may_hold_the_requester(stage):
    group = f"slack-group:{stage.slack.add_group([stage.requester, stage.deputy])}"
    await stage.start(roles={"mlro": role(stage, [stage.mlro, group])})
    stage.slack.fail("usergroups.users.list", times=None)
    assert (await stage.card(await stage.ask())).notified == [stage.mlro]
