import pytest

from tests.integration.limits.conftest import announce, hooks
from tests.support.oncall import PagerDutyServer
from tests.support.stage import on_both_platforms, said

REFUND = {"action": "refund", "payload": {"amount": 9000}}
NOBODY = {"assign_to": "role:mlro", "may_override": []}


@on_both_platforms
async def test_an_admins_lone_yes_is_marked_on_the_card_in_the_api_and_in_the_log(sayso, platform):
    approval = await sayso.ask(**REFUND)
    cards = await sayso.cards(approval)

    await sayso.decide(sayso.admin, await sayso.card(approval, platform))

    await sayso.all_say(cards, "Override: Sample Admin (admin@example.com) approved this without being an assignee")
    assert [vote["override"] for vote in (await sayso.get(approval))["votes"]] == [True]
    assert (await sayso.audit(approval))[-1]["override"] is True
    assert (await sayso.callback(approval, "approval.approved")).json["data"]["votes"][0]["override"] is True


@on_both_platforms
async def test_an_admin_who_is_an_assignee_through_a_user_group_gives_no_override(stage, platform):
    group = f"slack-group:{stage.slack.add_group([stage.admin])}"
    channels = [f"{name}:{channel}" for name, channel in stage.channels.items()]
    await stage.start(
        roles={"mlro": {"members": [group], "channels": channels}}, rules=[NOBODY | {"may_override": "admins"}]
    )
    approval = await stage.ask()

    await stage.decide(stage.admin, await stage.card(approval, platform))

    assert [vote["override"] for vote in (await stage.get(approval))["votes"]] == [False]
    assert "override" not in (await stage.audit(approval))[-1]


@pytest.mark.parametrize("where", ["rule", "defaults"])
async def test_with_an_empty_list_no_admin_and_no_key_can_approve_but_they_can_reject_and_cancel(stage, where):
    await stage.start(**({"rules": [NOBODY]} if where == "rule" else {"defaults": {"may_override": []}}))
    first, second = await stage.ask(run={"id": "run1"}), await stage.ask()
    admins_key = await stage.key(person=stage.admin)

    refused = said(await stage.slack.click(stage.admin, await stage.card(first), "Approve"))
    assert "lets no admin approve" in refused
    assert "an admin" not in refused.partition("Who can:")[2]
    for key in (stage.operator, admins_key):
        assert (await stage.act(first, "approve", key)).problem == (403, "FORBIDDEN")
        assert (await stage.call("POST", "/api/v1/runs/run1/approve", {"decision": "approved"}, key=key)).status == 403

    assert (await stage.act(first, "reject", admins_key)).json["votes"][0]["override"] is True
    assert (await stage.act(second, "cancel")).json["status"] == "cancelled"


async def test_a_named_overrider_sees_and_decides_without_being_asked(stage):
    await stage.start(rules=[NOBODY | {"assign_to": "role:direct", "may_override": ["team:payments"]}])
    approval = await stage.ask()
    await stage.quiet()
    assert len(stage.cards_now(approval)) == 2  # the two DMs, and nothing in the team's channels

    assert (await stage.act(approval, "approve", await stage.key(person=stage.member))).status == 404
    decided = (await stage.act(approval, "approve", await stage.key(person=stage.lead))).json

    assert (decided["status"], decided["votes"][0]["override"]) == ("approved", True)


async def test_when_too_few_are_left_the_overriders_are_asked_and_not_the_admins(stage):
    await stage.start(rules=[NOBODY | {"quorum": 2, "may_override": [stage.lead.email]}])
    approval = await stage.ask(requester=stage.deputy.email)

    card = await stage.card(approval, where=stage.lead)
    assert "Those who may override were asked too" in card.text
    await stage.decide(stage.lead, card)
    await stage.decide(stage.mlro, await stage.card(approval, "msteams"))

    assert [vote["override"] for vote in (await stage.get(approval))["votes"]] == [True, False]
    assert not stage.cards_now(approval, where=stage.admin)


async def test_a_quorum_that_only_an_admin_could_complete_is_refused(stage):
    await stage.start(rules=[NOBODY | {"quorum": 2}])
    assert "only 1 could" in (await stage.try_ask(requester=stage.deputy.email)).json["detail"]


async def test_the_card_says_when_too_few_are_left_and_nobody_may_step_in(stage):
    rules = [{"may_override": []}]
    await stage.start(rules=rules)
    cards = await stage.cards(await stage.ask(quorum=2))
    channels = [f"{name}:{channel}" for name, channel in stage.channels.items()]

    await stage.reload(rules=rules, roles={"mlro": {"members": [stage.mlro.email], "channels": channels}})

    await stage.all_say(cards, "Too few people are left")


@pytest.mark.parametrize("overriders", [[], ["role:direct"]])
async def test_when_nobody_is_reached_only_those_who_may_override_get_the_card(stage, overriders):
    await stage.start(rules=[{"may_override": overriders}])
    approval = await stage.ask(assign_to="user:ghost@example.com")

    if overriders:
        await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
        assert (await stage.get(approval))["votes"][0]["override"] is True
    else:
        assert "an admin can" not in (await stage.told(stage.requester, "could be reached")).text
    await stage.quiet()
    assert not stage.cards_now(approval, where=stage.admin)


async def test_an_empty_schedule_does_not_fall_back_on_admins_who_may_not_override(stage):
    async with PagerDutyServer() as pagerduty:
        oncall = {"sre": {"pagerduty": pagerduty.settings}}
        await stage.start(oncall=oncall, rules=[NOBODY | {"assign_to": "oncall:sre"}])
        approval = await stage.ask()
        await stage.told(stage.requester, "could be reached")

        assert (await stage.act(approval, "approve", await stage.key(person=stage.admin))).status == 403
        assert not stage.cards_now(approval)


async def test_a_runtimes_request_that_cannot_be_judged_is_no_way_round(stage):
    rules = [NOBODY | {"match": {"action": "refund"}, "when": "payload.amount > 1000"}]
    await stage.start(rules=rules, runtimes=hooks(stage))
    approval = await announce(stage, action="refund", payload={"amount": "9000"})

    card = await stage.told(stage.admin, "It can only be rejected")
    assert "Approve" not in card.buttons
    assert (await stage.act(approval, "approve", await stage.key(person=stage.admin))).status == 403
    assert (await stage.act(approval, "reject")).status == 200


@pytest.mark.parametrize("voter", ["an admin", "a key"])
async def test_an_overriders_grant_does_not_cover_a_request_that_they_could_not_approve(stage, voter):
    usual = {"assign_to": "role:mlro", "grants": {"scopes": ["window"]}}
    await stage.start(rules=[usual | NOBODY | {"when": "payload.amount > 1000"}, usual])
    key = await stage.key(person=stage.admin) if voter == "an admin" else stage.operator
    await stage.act(await stage.ask(action="refund", payload={"amount": 5}), "approve", key, scope="window")

    assert (await stage.ask(action="refund", payload={"amount": 6}))["status"] == "approved"
    assert (await stage.ask(**REFUND))["status"] == "pending"


@pytest.mark.parametrize("quorum", [1, 2])
async def test_an_admin_cannot_edit_a_request_into_a_rule_that_keeps_admins_out(stage, quorum):
    usual = {"assign_to": "role:mlro", "quorum": quorum}
    await stage.start(rules=[usual | NOBODY | {"when": "payload.amount > 1000"}, usual])
    approval = await stage.ask(payload={"amount": 5}, editable=["amount"])

    for key in (await stage.key(person=stage.admin), stage.operator)[: 3 - quorum]:
        assert (await stage.act(approval, "approve", key, edits={"amount": 9000})).status == 400
    by_assignee = await stage.act(approval, "approve", await stage.key(person=stage.mlro), edits={"amount": 9000})
    assert by_assignee.status == 200


@pytest.mark.parametrize(("overriders", "status"), [(["admins"], 400), (["admins", "role:mlro"], 200)])
async def test_finance_may_lower_an_amount_into_a_tier_that_lets_it_override(stage, overriders, status):
    rules = [
        {"when": "payload.amount > 1000", "assign_to": "role:mlro"},
        {"assign_to": "team:payments", "may_override": overriders},
    ]
    await stage.start(rules=rules)
    approval = await stage.ask(payload={"amount": 1500}, editable=["amount"])

    answer = await stage.act(approval, "approve", await stage.key(person=stage.mlro), edits={"amount": 900})

    assert answer.status == status


async def test_an_admin_who_stands_in_for_an_empty_schedule_cannot_edit_into_a_rule_that_keeps_admins_out(stage):
    async with PagerDutyServer() as pagerduty:
        usual = {"assign_to": "oncall:sre"}
        rules = [usual | {"when": "payload.env == 'prod'", "may_override": []}, usual]
        await stage.start(oncall={"sre": {"pagerduty": pagerduty.settings}}, rules=rules)
        approval, key = (
            await stage.ask(payload={"env": "staging"}, editable=["env"]),
            await stage.key(person=stage.admin),
        )

        assert (await stage.act(approval, "approve", key, edits={"env": "prod"})).status == 400
        assert (await stage.act(approval, "approve", key, edits={"env": "test"})).status == 200


async def test_a_team_that_may_override_shows_nothing_to_members_who_may_not(stage):
    await stage.start(defaults={"may_override": ["team:payments"]})
    approval = await stage.ask(assign_to="role:direct")
    for person, total in ((stage.member, 0), (stage.lead, 1)):
        key = await stage.key(person=person)
        assert (await stage.call("GET", "", key=key)).json["total"] == total
        assert (await stage.call("GET", approval["id"], key=key)).status == (200 if total else 404)


async def test_an_edit_into_another_tier_by_an_admins_right_is_an_override(stage):
    rules = [{"when": "payload.amount > 1000", "assign_to": "role:mlro"}, {"assign_to": "team:payments"}]
    await stage.start(admins=[stage.lead.email], rules=rules)
    approval = await stage.ask(payload={"amount": 5}, editable=["amount"])
    answer = await stage.act(approval, "approve", await stage.key(person=stage.lead), edits={"amount": 9000})
    assert answer.json["votes"][0]["override"] is True


async def test_what_is_assigned_to_nobody_is_the_admins_own_and_a_keys(stage):
    await stage.start(defaults={"may_override": []})
    answer = await stage.act(await stage.ask(assign_to=None), "approve")
    assert (answer.json["status"], answer.json["votes"][0]["override"]) == ("approved", False)


async def test_a_rule_whose_condition_is_false_does_not_keep_the_admins_from_a_runtimes_request(stage):
    rules = [NOBODY | {"when": "payload.env == 'prod'"}, {"assign_to": "role:mlro"}]
    await stage.start(rules=rules, defaults={"known_requester": True}, runtimes=hooks(stage))
    for env, status in (("staging", 200), ("prod", 403)):
        approval = await announce(stage, requester="[REDACTED]", payload={"env": env})
        assert (await stage.act(approval, "approve", await stage.key(person=stage.admin))).status == status


async def test_an_edit_into_a_tier_of_the_voters_own_user_group_is_no_override(stage):
    roles = {"mlro": {"members": f"slack-group:{stage.slack.add_group([stage.lead])}"}}
    rules = [{"when": "payload.amount > 1000", "assign_to": "role:mlro"}, {"assign_to": "team:payments"}]
    await stage.start(admins=[stage.lead.email], roles=roles, rules=rules)
    approval = await stage.ask(payload={"amount": 5}, editable=["amount"])
    await stage.decide(stage.lead, await stage.card(approval), values={"amount": "9000"})
    assert (await stage.get(approval))["votes"][0]["override"] is False
