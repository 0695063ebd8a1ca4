"""On-call, reminders and escalation."""

import pytest

from tests.support.oncall import PagerDutyServer
from tests.support.stage import on_both_databases


def rotation(stage, *people):
    return {"rotation": {"people": [p.email for p in people], "shift": "1h", "start": stage.now().isoformat()}}


async def test_after_a_handover_the_new_person_gets_the_card_and_the_old_one_cannot_decide(stage):
    await stage.start(oncall={"sre": rotation(stage, stage.lead, stage.member)})
    approval = await stage.ask(assign_to="oncall:sre")
    old = await stage.card(approval, where=stage.lead)
    form = (await stage.slack.click(stage.lead, old, "Approve")).dialog
    await stage.quiet()
    assert len(stage.cards_now(approval)) == 1

    stage.pass_time("1h")

    new = await stage.card(approval, where=stage.member)
    await stage.all_say([old, new], "the sre on-call, now Sample Member (member@example.com)")
    assert "Who can: the sre on-call (member@example.com)" in (await stage.slack.submit(form)).dialog.text
    await stage.decide(stage.member, new)
    await stage.all_say([old, new], "Approved by Sample Member (member@example.com)")
    assigned = [entry["to"] for entry in await stage.audit(approval) if entry["event"] == "approval.assigned"]
    assert assigned == [["user:lead@example.com"], ["user:member@example.com"]]


async def test_a_handover_to_someone_unreachable_is_reported(stage):
    schedule = rotation(stage, stage.lead)
    schedule["rotation"]["people"].append("ghost@example.com")
    await stage.start(oncall={"sre": schedule})
    await stage.card(await stage.ask(assign_to="oncall:sre"), where=stage.lead)
    await stage.quiet()
    stage.pass_time("1h")
    assert "ghost@example.com" in (await stage.told(stage.admin, "could be reached")).text


@pytest.mark.parametrize(("problem", "words"), [("down", "cannot be read"), ("empty", "has nobody on call")])
async def test_a_source_that_is_down_or_empty_uses_the_fallback_and_says_so(stage, problem, words):
    async with PagerDutyServer() as pagerduty:
        pagerduty.status = 500 if problem == "down" else 200
        await stage.start(oncall={"sre": {"pagerduty": pagerduty.settings, "fallback": "role:mlro"}})
        approval = await stage.ask(assign_to="oncall:sre")
        cards = await stage.cards(approval)
        await stage.all_say(cards, f"schedule {words}, so its fallback decides: the mlro role")
        assert (await stage.get(approval))["on_call"] == {"oncall:sre": {"to": ["role:mlro"], "problem": problem}}
        assert (await stage.slack.click(stage.mlro, cards[0], "Approve")).dialog

        pagerduty.status, pagerduty.on_call = 200, [stage.lead.email]
        await stage.quiet()
        stage.pass_time("61s")
        await stage.card(approval, where=stage.lead)
        assert "may not decide" in (await stage.slack.click(stage.mlro, cards[0], "Approve")).private


async def test_reminders_go_under_the_card_to_those_who_have_not_voted(stage):
    await stage.start(rules=[{"remind_every": "30m", "quorum": 3}])
    approval = await stage.ask(assign_to=["role:mlro", "role:direct", "user:lead@example.com"])
    await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
    await stage.quiet()

    def reminders():
        return [m for chat in stage.chats.values() for m in chat.messages if "Reminder" in m.text]

    assert reminders() == []
    stage.pass_time("2h")  # four were missed, and become one
    await stage.quiet()

    cards = {card.id for card in stage.cards_now(approval)}
    assert all(reminder.thread in cards for reminder in reminders())
    assert {m.chat.dms.get(m.conversation) for m in reminders()} == {None, stage.deputy, stage.lead}
    assert [m.notified for m in reminders() if m.conversation in stage.channels.values()] == [[stage.deputy]] * 2
    assert len(reminders()) == 4

    await stage.act(approval, "cancel")
    stage.pass_time("2h")
    await stage.quiet()
    assert len(reminders()) == 4


async def test_a_reminder_that_was_held_up_is_not_sent_after_the_ending(stage):
    await stage.start(rules=[{"remind_every": "30m"}])
    approval = await stage.ask(assign_to="user:lead@example.com")
    await stage.quiet()
    stage.slack.fail("chat.postMessage", retry_after=60)
    stage.pass_time("31m")
    await stage.quiet()
    await stage.act(approval, "approve")
    await stage.quiet()
    stage.pass_time("2m")
    await stage.quiet()
    assert [row["state"] for row in await stage.deliveries(approval, "reminder")] == ["skipped"]


@on_both_databases
async def test_each_escalation_step_fires_once_across_restarts_and_never_after_the_ending(stage):
    steps = [{"after": "1h", "to": "user:lead@example.com"}, {"after": "2h", "to": "user:member@example.com"}]
    await stage.start(rules=[{"escalate": steps}])
    approval = await stage.ask()
    shared = await stage.card(approval)
    assert "may not decide" in (await stage.slack.click(stage.lead, shared, "Approve")).private
    for downtime in ("61m", "1m"):
        await stage.stop()
        stage.pass_time(downtime)
        await stage.start(rules=[])
        await stage.quiet()
    assert "Escalated to Sample Lead (lead@example.com)" in shared.text
    assert len(stage.slack.messages_in(stage.lead)) == 1

    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    stage.pass_time("2h")
    await stage.quiet()
    assert stage.slack.messages_in(stage.member) == []
    assert [entry["event"] for entry in await stage.audit(approval)].count("approval.escalated") == 1


async def test_an_escalation_that_is_due_with_the_deadline_does_not_fire(stage):
    await stage.start(rules=[{"timeout": "2h", "escalate": [{"after": "1h", "to": "user:lead@example.com"}]}])
    approval = await stage.ask()
    await stage.quiet()
    stage.pass_time("3h")
    await stage.quiet()
    assert [entry["event"] for entry in await stage.audit(approval)] == ["approval.asked", "approval.expired"]


async def test_escalation_comes_at_once_when_nobody_is_reached(stage):
    steps = [{"after": "1h", "to": "user:ghost2@example.com"}, {"after": "2h", "to": "user:lead@example.com"}]
    await stage.start(rules=[{"escalate": steps}])
    approval = await stage.ask(assign_to="user:ghost@example.com")
    await stage.card(approval, where=stage.lead)
    stage.pass_time("3h")
    await stage.quiet()
    assert (await stage.get(approval))["unreachable"] is None
    assert [entry["event"] for entry in await stage.audit(approval)] == ["approval.asked", *["approval.escalated"] * 2]
