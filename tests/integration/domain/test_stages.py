"""Several groups, in order or not."""

import json

import pytest

from bot.config.loading import load
from bot.config.reader import ConfigError
from tests.support.commands import run_sayso
from tests.support.stage import on_both_databases, on_both_platforms, said

LEAD, FINANCE = {"assign_to": "user:lead@example.com"}, {"assign_to": "role:direct", "quorum": 2}


def statuses(approval):
    return [stage["status"] for stage in approval["stages"]]


def group(*people):
    return {"members": [each if isinstance(each, str) else each.email for each in people]}


async def vote(stage, approval, person, verb="approve", **body):
    return await stage.act(approval, verb, await stage.key(person=person), **body)


async def waits_for(stage, approval, person):
    return approval["title"] in (await stage.slack.command(person, "list")).private


@on_both_databases
@on_both_platforms
async def test_the_lead_and_then_two_from_finance(stage, platform):
    people = {each.email: {"prefer": platform} for each in (stage.lead, stage.mlro, stage.deputy)}
    await stage.start(rules=[{"stages": [LEAD, FINANCE]}], people=people)
    approval = await stage.ask(assign_to=None)
    assert (statuses(approval), approval["assignees"]) == (["pending", "waiting"], [LEAD["assign_to"]])
    first = await stage.card(approval, platform, stage.lead)
    await stage.quiet()
    assert stage.cards_now(approval) == [first]
    assert not await waits_for(stage, approval, stage.mlro)
    for verb in ("approve", "reject"):
        assert "not your turn" in (await vote(stage, approval, stage.mlro, verb)).json["detail"]

    await stage.decide(stage.lead, first)
    later = [await stage.card(approval, platform, person) for person in (stage.mlro, stage.deputy)]
    await stage.all_say([first, *later], "✓ Stage 1, Sample Lead (lead@example.com): 1 of 1")
    assert await waits_for(stage, approval, stage.mlro)
    await stage.decide(stage.mlro, later[0])
    await stage.all_say([first, *later], "▶ Stage 2, the direct role: 1 of 2")
    await stage.decide(stage.deputy, later[1])

    assert statuses((await stage.callback(approval, "approval.approved")).json["data"]) == ["approved"] * 2
    await stage.all_say([first, *later], "Approved by Sample Lead")
    assert [entry["stage"] for entry in await stage.audit(approval) if "vote" in entry] == [[1], [2], [2]]


@on_both_platforms
async def test_a_shared_channel_is_told_whose_turn_it_is(stage, platform):
    await stage.start(rules=[{"stages": [{"assign_to": "team:payments"}, {"assign_to": "role:mlro"}]}])
    approval = await stage.ask(assign_to=None)
    card = await stage.card(approval, platform)
    assert card.notified == [stage.lead]
    assert "not your turn" in said(await card.chat.click(stage.mlro, card, "Approve"))

    await stage.decide(stage.lead, card)
    word = await stage.until(lambda: next((m for m in card.chat.messages if "Your turn" in m.text), None))
    assert set(word.notified) == {stage.mlro, stage.deputy}
    assert len(stage.cards_now(approval, platform)) == 1


async def test_one_person_counts_for_one_stage_and_so_does_an_admin(stage):
    roles = {"first": group(stage.lead, stage.member), "second": group(stage.lead, stage.mlro)}
    await stage.start(roles=roles, rules=[{"stages": [{"assign_to": "role:first"}, {"assign_to": "role:second"}]}])
    for person in (stage.lead, stage.admin):
        approval = await stage.ask(assign_to=None)
        assert statuses((await vote(stage, approval, person)).json) == ["approved", "pending"]
        assert (await vote(stage, approval, person)).problem == (409, "CONFLICT")
        assert "Your stage has the approvals" in (await vote(stage, approval, stage.member)).json["detail"]
        assert not await waits_for(stage, approval, stage.member)
        assert (await stage.act(approval, "approve")).problem == (403, "FORBIDDEN")
        assert (await vote(stage, approval, stage.mlro)).json["status"] == "approved"


async def test_one_rejection_ends_it_and_later_stages_are_never_asked(stage):
    await stage.start(rules=[{"stages": [LEAD, FINANCE]}])
    approval = await stage.ask(assign_to=None)
    assert statuses((await vote(stage, approval, stage.lead, "reject")).json) == ["rejected", "skipped"]
    await stage.quiet()
    assert not stage.cards_now(approval, where=stage.mlro)


@pytest.mark.parametrize("second", ["mlro", "member"])
@pytest.mark.parametrize("through", ["the settings", "a user group"])
async def test_in_any_order_someone_in_both_groups_counts_where_they_are_needed(stage, second, through):
    legal = [stage.lead, stage.member]
    legal = legal if through == "the settings" else [f"slack-group:{stage.slack.add_group(legal)}"]
    roles = {"finance": group(stage.lead, stage.mlro, stage.deputy), "legal": group(*legal)}
    stages = [{"assign_to": "role:finance"}, {"assign_to": "role:legal"}]
    await stage.start(roles=roles, rules=[{"stages": stages, "in_order": False}])
    approval, other = await stage.ask(assign_to=None), await stage.ask(assign_to=None)
    await stage.cards(approval, 4)

    assert (await vote(stage, approval, stage.lead)).json["status"] == "pending"
    assert (await vote(stage, approval, getattr(stage, second))).json["status"] == "approved"

    assert statuses((await vote(stage, other, stage.mlro)).json) == ["approved", "pending"]
    assert (await vote(stage, other, stage.deputy)).problem == (403, "FORBIDDEN")


async def test_someone_whom_a_later_stage_cannot_do_without_is_kept_for_it(stage):
    roles = {"first": group(stage.lead, stage.mlro), "direct": group(stage.mlro, stage.deputy)}
    await stage.start(admins=[], roles=roles, rules=[{"stages": [{"assign_to": "role:first"}, FINANCE]}])
    approval = await stage.ask(assign_to=None)
    assert "cannot be met without you" in (await vote(stage, approval, stage.mlro)).json["detail"]
    for person in (stage.lead, stage.mlro, stage.deputy):
        answer = await vote(stage, approval, person)
    assert answer.json["status"] == "approved"


async def test_reminders_and_escalation_follow_the_current_stage(stage):
    escalate = [{"after": "1h", "to": "user:member@example.com"}]
    await stage.start(rules=[{"stages": [LEAD, FINANCE], "remind_every": "40m", "escalate": escalate}])
    approval = await stage.ask(assign_to=None)

    async def reminded_after(duration):
        await stage.quiet()
        stage.pass_time(duration)
        await stage.quiet()
        people = (stage.lead, stage.mlro, stage.member)
        return [sum("Reminder" in message.text for message in stage.slack.messages_in(each)) for each in people]

    assert await reminded_after("50m") == [1, 0, 0]
    await vote(stage, approval, stage.lead)
    assert await reminded_after("35m") == [1, 0, 0]
    assert (await vote(stage, approval, stage.member)).status == 404
    assert await reminded_after("10m") == [1, 1, 0]
    stage.pass_time("20m")
    await stage.decide(stage.member, await stage.card(approval, where=stage.member))
    assert (await stage.get(approval))["stages"][1]["approved_by"] == [stage.member.email]


@pytest.mark.parametrize("members", [[], ["ghost@example.com"]], ids=["an empty group", "no account"])
async def test_a_later_stage_that_cannot_be_reached_is_not_hidden_by_earlier_cards(stage, members):
    first = f"slack-group:{stage.slack.add_group([stage.lead, stage.member])}"
    roles = {"first": group(first), "second": group(*members or [f"slack-group:{stage.slack.add_group([])}"])}
    await stage.start(roles=roles, rules=[{"stages": [{"assign_to": "role:first"}, {"assign_to": "role:second"}]}])
    approval = await stage.ask(assign_to=None)
    await stage.cards(approval)
    await vote(stage, approval, stage.lead)
    await stage.told(stage.requester, "could be reached")
    await stage.decide(stage.admin, await stage.card(approval, where=stage.admin))
    await stage.callback(approval, "approval.approved")


async def test_a_member_of_two_user_groups_hears_of_their_second_turn(stage):
    members = {"first": [stage.lead, stage.member], "second": [stage.member]}
    roles = {name: group(f"slack-group:{stage.slack.add_group(people)}") for name, people in members.items()}
    await stage.start(roles=roles, rules=[{"stages": [{"assign_to": "role:first"}, {"assign_to": "role:second"}]}])
    approval = await stage.ask(assign_to=None)
    await stage.cards(approval)
    await vote(stage, approval, stage.lead)
    await stage.told(stage.member, "Your turn")
    await stage.quiet()
    assert (await stage.get(approval))["unreachable"] is None


async def test_a_void_vote_reopens_its_stage(stage):
    rules = [{"stages": [{"assign_to": "role:first"}, FINANCE]}]
    direct = group(stage.mlro, stage.deputy)
    await stage.start(roles={"first": group(stage.lead, stage.member), "direct": direct}, rules=rules)
    approval = await stage.ask(assign_to=None)
    for person in (stage.lead, stage.mlro):
        await vote(stage, approval, person)
    await stage.stop()
    await stage.start(roles={"first": group(stage.member), "direct": direct}, rules=rules)

    assert "not your turn" in (await vote(stage, approval, stage.deputy)).json["detail"]
    assert statuses((await vote(stage, approval, stage.member)).json) == ["approved", "pending"]
    assert (await vote(stage, approval, stage.deputy)).json["status"] == "approved"


async def test_stages_that_cannot_be_met_are_refused_when_asking(stage):
    await stage.start(admins=[], rules=[{"name": "wires", "stages": [LEAD, FINANCE]}])
    for body in ({"requester": stage.lead.email}, {"requester": stage.mlro.email}, {"quorum": 4}):
        answer = await stage.try_ask(**body)
        assert (answer.status, answer.json["field"]) == (400, "stages")
    assert "stage 2 of wires needs 3 and could have only 2" in answer.json["detail"]


async def test_a_grant_never_covers_a_request_with_more_stages(stage):
    lasting, mlro = {"grants": {"scopes": ["window"]}}, {"assign_to": "role:direct"}
    rules = [{"when": "payload.amount > 1000", "stages": [mlro, mlro]} | lasting, mlro | {"quorum": 2} | lasting]
    await stage.start(rules=rules)
    for amount, large_is in ((5, "pending"), (5000, "approved")):
        approval = await stage.ask(action="pay", payload={"amount": amount})
        for person in (stage.mlro, stage.deputy):
            await vote(stage, approval, person, scope="window")
        assert (await stage.ask(action="pay", payload={"amount": 6}))["status"] == "approved"
        assert (await stage.ask(action="pay", payload={"amount": 6000}))["status"] == large_is


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        ({"stages": []}, r"rules\[0\].stages: this is empty"),
        ({"stages": [LEAD], "quorum": 2}, "quorum: with `stages`, each stage has its own"),
        ({"stages": [LEAD, {"assign_to": "role:mrlo"}]}, r"stages\[1\].assign_to: .* Did you mean role:mlro"),
        ({"stages": [LEAD, {"quorum": 2}]}, r"stages\[1\].assign_to: this is required"),
        ({"stages": [LEAD, LEAD, LEAD]}, r"stages\[2\].quorum: .* each person counts for one stage"),
        ({"in_order": False}, "in_order: this is about `stages`"),
    ],
)
async def test_stages_that_cannot_work_stop_the_start(stage, rule, error):
    stage.configure(rules=[rule])
    with pytest.raises(ConfigError, match=error):
        load(stage.config)


async def test_rules_explain_lists_stages_edits_and_the_form(stage, tmp_path):
    stage.configure(rules=[{"stages": [LEAD, FINANCE]}])
    form = {"properties": {"ticket": {"type": "string"}}, "required": ["ticket"]}
    body = {"title": "Sample", "payload": {"n": 1, "password": "sample"}, "editable": ["n", "password"], "form": form}
    (sample := tmp_path / "request.json").write_text(json.dumps(body))
    _, out, _ = await run_sayso("rules", "explain", sample, "--config", stage.config)
    said = " ".join(out.split())
    assert "stage 2 after stage 1, 2 of mlro@example.com, deputy@example.com" in said
    assert "editable n, password (not offered" in said
    assert "form ticket (required)" in said


@pytest.mark.parametrize("reopened_by", ["an edit", "a reload"])
async def test_a_later_stages_escalation_does_not_reach_back(stage, reopened_by):
    roles = {"leads": group(stage.lead, stage.member), "execs": group(stage.deputy, stage.stranger)}
    stages = [{"assign_to": "role:leads"}, {"assign_to": stage.mlro.email}]
    rules, edit = [{"stages": stages, "escalate": [{"after": "4h", "to": "role:execs"}]}], {}
    await stage.start(rules=rules, roles=roles)
    approval = await stage.ask(assign_to=None, payload={"amount": 500}, editable=["amount"])
    await vote(stage, approval, stage.lead)
    stage.pass_time("241m")
    await stage.quiet()
    if reopened_by == "an edit":
        edit = {"edits": {"amount": 90000}}
        assert (await vote(stage, approval, stage.deputy, **edit)).status == 200
    else:
        await stage.reload(rules=rules, roles=roles | {"leads": group(stage.member)})

    assert (await vote(stage, approval, stage.stranger, **edit)).status == 403
    assert (await stage.get(approval))["assignees"] == ["role:leads"]
    after = (await vote(stage, approval, stage.member, **edit)).json
    assert statuses(after) == ["approved", "approved" if edit else "pending"]


async def test_someone_whose_yes_counts_can_reject_while_another_stage_is_open(stage):
    await stage.start(rules=[{"stages": [LEAD, FINANCE]}])
    approval = await stage.ask(assign_to=None, payload={"amount": 500}, editable=["amount"])
    await vote(stage, approval, stage.lead)
    await vote(stage, approval, stage.mlro, edits={"amount": 4000})
    assert (await vote(stage, approval, stage.deputy, "reject")).status == 403
    assert (await vote(stage, approval, stage.mlro, "reject")).json["status"] == "rejected"


async def test_in_any_order_the_card_says_how_many_are_awaited_and_leaves_out_who_has_voted(stage):
    stages = [{"assign_to": ["team:payments", stage.mlro.email]}, {"assign_to": "role:mlro"}]
    await stage.start(rules=[{"in_order": False, "stages": stages}])
    approval = await stage.ask(assign_to=None)
    card = await stage.card(approval)
    assert "Waiting for 2 approvals among the payments team, " in card.text
    await vote(stage, approval, stage.mlro)
    await stage.all_say([card], "Waiting for the payments team or the mlro role")
