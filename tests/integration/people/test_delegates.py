from datetime import datetime, timedelta

import pytest

from tests.integration.limits.conftest import set_time
from tests.integration.people.conftest import ANYONE, act_as, come_back, delegates_become, in_days, picked, set_away
from tests.integration.web.conftest import signed_in, start
from tests.support.oncall import PagerDutyServer
from tests.support.stage import on_both_databases, on_both_platforms, said

FOR_LEAD = {"assign_to": "team:payments"}  # whose only decider is the lead


@on_both_databases
async def test_a_delegate_gets_what_is_pending_and_what_is_new_and_both_are_named(stage):
    await stage.start(defaults=ANYONE)
    pending = await stage.ask(**FOR_LEAD)
    cards = await stage.cards(pending)

    assert (await set_away(stage, stage.lead, stage.mlro)).status == 200
    await stage.card(await stage.ask(**FOR_LEAD), where=stage.mlro)
    await stage.all_say(cards, "(mlro@example.com) stands in for Sample Lead")
    form = (await stage.slack.click(stage.mlro, await stage.card(pending, where=stage.mlro), "Approve")).dialog
    assert "You decide on behalf of Sample Lead" in form.text
    await stage.slack.submit(form)

    await stage.all_say(cards, "Approved by Sample Mlro (mlro@example.com) on behalf of Sample Lead")
    (vote,) = (await stage.get(pending))["votes"]
    assert (vote["by"], vote["on_behalf_of"], vote["override"]) == (stage.mlro.email, stage.lead.email, False)
    assert (await stage.audit(pending))[-1]["on_behalf_of"] == stage.lead.email


@on_both_platforms
async def test_away_and_back_in_chat_in_the_persons_own_time_zone(stage, platform):
    stage.lead.timezone = "Pacific/Auckland"
    await stage.start(defaults=ANYONE)
    approval, chat = await stage.ask(**FOR_LEAD), stage.chats[platform]

    async def typed(text):
        if platform == "slack":
            return await stage.slack.command(stage.lead, text)
        await stage.msteams.say(stage.lead, text)
        message = stage.msteams.messages_in(stage.lead)[-1]
        return await chat.click(stage.lead, message, "Away") if text == "away" else message

    form = (await typed("away")).dialog
    values = {"Last day away": "2020-01-01", "Who stands in for you": picked(stage.mlro, platform)}
    assert "already passed in Pacific/Auckland" in said(await chat.submit(form, values=values))
    last_day = in_days(stage, 5)
    form = (await typed("away")).dialog
    assert "mlro@example.com stands in for you" in said(
        await chat.submit(form, values=values | {"Last day away": last_day})
    )

    until = datetime.fromisoformat((await stage.call("GET", f"/api/v1/people/{stage.lead.email}/away")).json["until"])
    assert (str(until.date()), until.hour in (11, 12)) == (last_day, True)  # the next midnight in Auckland
    await delegates_become(stage, approval, stage.mlro)
    longer = await chat.submit((await typed("away")).dialog, values={"Last day away": in_days(stage, 6)})
    assert "mlro@example.com stands in for you" in said(longer)
    await typed("back on Monday")
    assert (await stage.call("GET", f"/api/v1/people/{stage.lead.email}/away")).status == 200
    await typed("back")
    await delegates_become(stage, approval)


async def test_away_and_back_on_the_web(stage):
    await start(stage, defaults=ANYONE)
    approval, lead = await stage.ask(**FOR_LEAD), await signed_in(stage, stage.lead)
    form = {"until": in_days(stage, 2), "timezone": "Europe/Berlin", "delegate": "ghost@example.com"}

    refused = await lead.post("/away", **form)
    assert (refused.status, "cannot find this person" in refused.text, form["until"] in refused.text) == (
        400,
        True,
        True,
    )
    await lead.post("/away", **form | {"delegate": stage.mlro.email})
    await delegates_become(stage, approval, stage.mlro)
    assert "You are away until" in (await lead.get("/away")).text
    await lead.post("/away", back="true")
    await delegates_become(stage, approval)


async def test_what_is_wrong_with_an_absence_is_said(stage):
    await stage.start(rules=[{"delegates": "role:mlro"}])
    for body, words in (
        ({"until": "2020-01-01"}, "until: this has already passed"),
        ({"until": "next Friday"}, "until: write a day such as"),
        ({"until": "9999-12-31"}, "until: this is more than a year away"),
        ({"from": in_days(stage, 9)}, "until: this is before the absence starts"),
        ({"timezone": "Berlin"}, "timezone: write a time zone"),
    ):
        assert words in (await set_away(stage, stage.lead, **body)).json["detail"]
    assert (await set_away(stage, stage.lead, until="9" * 2_000_000)).status == 413
    assert "choose someone in the mlro role" in (await set_away(stage, stage.lead, stage.member)).json["detail"]
    assert "someone other than" in (await set_away(stage, stage.mlro, stage.mlro)).json["detail"]
    assert (await set_away(stage, stage.lead, key=await stage.key(person=stage.mlro))).status == 403
    assert (await set_away(stage, stage.lead, key=stage.asker)).status == 403
    assert (await set_away(stage, stage.lead, key=await stage.key(person=stage.admin))).status == 200


async def test_by_default_nobody_may_stand_in(sayso):
    assert "no rule here lets anyone stand in" in (await set_away(sayso, sayso.lead, sayso.mlro)).json["detail"]
    approval = await sayso.ask(**FOR_LEAD)
    assert (await act_as(sayso, sayso.lead, approval, "hand-over", to=sayso.mlro.email)).status == 403


async def test_a_delegate_stands_in_only_where_the_rule_allows_it_and_in_that_workspace(stage):
    other = {
        "admins": [stage.admin.email],
        "defaults": ANYONE,
        "roles": {"all": {"members": [stage.lead.email, stage.mlro.email]}},
    }
    await stage.start(rules=[ANYONE | {"match": {"action": "expense"}}], workspaces={"other": other})
    expense, wire = [await stage.ask(action=action, **FOR_LEAD) for action in ("expense", "wire")]
    await set_away(stage, stage.lead, stage.mlro, key=await stage.key(workspace="other"))
    await stage.quiet()
    assert (await stage.get(expense))["delegations"] == []

    await set_away(stage, stage.lead, stage.mlro)

    await delegates_become(stage, expense, stage.mlro)
    assert (await act_as(stage, stage.mlro, wire, "approve")).status == 404


async def test_the_seat_ends_when_the_absence_does_before_any_sweep_and_the_card_says_so(stage):
    await stage.start(defaults=ANYONE)
    first, second = [await stage.ask(timeout="7d", **FOR_LEAD) for _ in range(2)]
    key = await stage.key(person=stage.mlro)
    await set_away(stage, stage.lead, stage.mlro)
    card = await stage.card(first, where=stage.mlro)
    await delegates_become(stage, second, stage.mlro)

    await come_back(stage, stage.lead)
    assert (await stage.act(first, "approve", key)).status == 403
    await stage.until(lambda: "stands in" not in card.text)

    await set_away(stage, stage.lead, stage.mlro)
    await delegates_become(stage, second, stage.mlro)
    stage.pass_time("5d")
    assert (await stage.act(second, "approve", key)).status == 403


async def test_an_absence_that_starts_later_applies_from_then(stage):
    set_time(stage, "2036-03-03T12:00Z")
    await stage.start(defaults=ANYONE)
    approval = await stage.ask(timeout="7d", **FOR_LEAD)
    await set_away(stage, stage.lead, stage.mlro, **{"from": "2036-03-04"})
    await stage.quiet()
    assert (await stage.get(approval))["delegations"] == []
    stage.pass_time("13h")
    await stage.card(approval, where=stage.mlro)


@pytest.mark.parametrize("first", ["the delegate", "the principal"])
async def test_a_seat_is_used_once(stage, first):
    await stage.start(defaults=ANYONE)
    approval = await stage.ask(quorum=2)
    await act_as(stage, stage.mlro, approval, "hand-over", to=stage.lead.email)
    one, other = (stage.lead, stage.mlro) if first == "the delegate" else (stage.mlro, stage.lead)

    assert (await act_as(stage, one, approval, "approve")).status == 200
    assert (await act_as(stage, other, approval, "approve")).status in (403, 409)

    assert (await act_as(stage, stage.deputy, approval, "approve")).json["status"] == "approved"


async def test_one_delegate_of_two_reviewers_votes_once_and_passes_nothing_on(stage):
    await stage.start(defaults=ANYONE)
    approval = await stage.ask(quorum=2)
    for reviewer in (stage.mlro, stage.deputy):
        await act_as(stage, reviewer, approval, "hand-over", to=stage.lead.email)
    assert (await act_as(stage, stage.lead, approval, "hand-over", to=stage.member.email)).status == 403
    assert (
        "only one vote"
        in (await act_as(stage, stage.mlro, approval, "hand-over", to=stage.deputy.email)).json["detail"]
    )

    assert (await act_as(stage, stage.lead, approval, "approve")).json["status"] == "pending"
    assert (await act_as(stage, stage.lead, approval, "approve")).status == 409


async def test_delegation_is_no_way_round_the_ban_on_approving_ones_own_request(stage):
    await stage.start(defaults=ANYONE)
    await set_away(stage, stage.mlro, stage.lead)
    own, delegates_own = [await stage.ask(requester=each.email) for each in (stage.mlro, stage.lead)]
    await stage.quiet()

    for approval in (own, delegates_own):
        assert (await act_as(stage, stage.lead, approval, "approve")).status in (403, 404)
    assert (await act_as(stage, stage.mlro, own, "hand-over", to=stage.member.email)).status == 403
    assert "asked for this" in (await act_as(stage, stage.deputy, own, "hand-over", to=stage.mlro.email)).json["detail"]


async def test_an_admin_who_may_not_override_cannot_make_themselves_a_delegate(stage):
    await stage.start(defaults=ANYONE | {"may_override": []})
    approval, key = await stage.ask(**FOR_LEAD), await stage.key(person=stage.admin)
    await set_away(stage, stage.lead, stage.admin, key)
    await stage.quiet()
    assert (await stage.act(approval, "approve", key)).status == 403
    assert (await stage.act(approval, "hand-over", key, to=stage.mlro.email)).status == 403


async def test_a_delegate_grants_only_once_and_cannot_edit_into_a_rule_without_delegates(stage):
    usual = FOR_LEAD | {"grants": {"scopes": ["window"]}}
    await stage.start(rules=[usual | {"when": "payload.amount > 1000"}, usual | ANYONE])
    approval = await stage.ask(action="refund", payload={"amount": 5}, editable=["amount"])
    await act_as(stage, stage.lead, approval, "hand-over", to=stage.mlro.email)

    form = (await stage.slack.click(stage.mlro, await stage.card(approval, where=stage.mlro), "Approve")).dialog
    assert "What this permits" not in [each.label for each in form.inputs]
    assert (await act_as(stage, stage.mlro, approval, "approve", scope="window")).status == 400
    assert (await act_as(stage, stage.mlro, approval, "approve", edits={"amount": 9000})).status == 400
    assert (await act_as(stage, stage.mlro, approval, "approve", edits={"amount": 6})).status == 200


@pytest.mark.parametrize("who_leaves", ["the principal", "the delegate"])
async def test_a_delegates_vote_is_void_once_either_has_lost_the_right(stage, who_leaves):
    def roles(reviewers, delegates):
        return {
            "mlro": {"members": [each.email for each in reviewers]},
            "cover": {"members": [each.email for each in delegates]},
        }

    reviewers, settings = [stage.mlro, stage.deputy, stage.member], {"defaults": {"delegates": "role:cover"}}
    await stage.start(roles=roles(reviewers, [stage.lead]), **settings)
    approval = await stage.ask(quorum=2)
    await act_as(stage, stage.mlro, approval, "hand-over", to=stage.lead.email)
    await act_as(stage, stage.lead, approval, "approve")

    after = roles(reviewers[1:], [stage.lead]) if who_leaves == "the principal" else roles(reviewers, [])
    await stage.reload(roles=after, **settings)

    answer = (await act_as(stage, stage.deputy, approval, "approve")).json
    assert (answer["status"], [vote["by"] for vote in answer["votes"]]) == ("pending", [stage.deputy.email])


@pytest.mark.parametrize("through", ["a user group", "a schedule"])
async def test_the_seat_of_someone_who_is_asked_through(stage, through):
    async with PagerDutyServer() as pagerduty:
        pagerduty.on_call = [stage.mlro.email]
        roles = {
            name: {"members": f"slack-group:{stage.slack.add_group([person])}"}
            for name, person in (("mlro", stage.mlro), ("cover", stage.lead))
        }
        await stage.start(
            roles=roles, oncall={"sre": {"pagerduty": pagerduty.settings}}, defaults={"delegates": "role:cover"}
        )
        await set_away(stage, stage.mlro, stage.lead)
        approval = await stage.ask(assign_to="role:mlro" if through == "a user group" else "oncall:sre")

        await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))

        assert (await stage.get(approval))["votes"][0]["on_behalf_of"] == stage.mlro.email


@on_both_platforms
async def test_handing_over_from_the_question_form(stage, platform):
    await stage.start(defaults={"delegates": "role:mlro"})
    approval, chat = await stage.ask(**FOR_LEAD), stage.chats[platform]
    question = (await chat.click(stage.lead, await stage.card(approval, platform), "Question")).dialog
    form = (await chat.press(question, "Hand over")).dialog

    refused = await chat.submit(form, "You know this one", values={"to": picked(stage.member, platform)})
    assert "choose someone in the mlro role" in said(refused)
    await chat.submit(refused.dialog or form, "You know this one", values={"to": picked(stage.mlro, platform)})

    card = await stage.card(approval, where=stage.mlro)
    assert "has handed this over to Sample Mlro" in card.text
    assert "You know this one" in card.text
    await stage.decide(stage.mlro, card, "Reject")
    await stage.all_say([card], "Rejected by Sample Mlro (mlro@example.com) on behalf of Sample Lead")


async def test_when_everyone_awaited_is_away_it_is_escalated_at_once_and_the_requester_is_told(stage):
    await stage.start(rules=[{"assign_to": "role:direct", "escalate": {"after": "4h", "to": stage.lead.email}}])
    approval = await stage.ask()
    await set_away(stage, stage.mlro)
    await stage.all_say(await stage.cards(approval), "(mlro@example.com) is away until")
    await stage.quiet()
    assert not stage.cards_now(approval, where=stage.lead)

    await set_away(stage, stage.deputy)

    await stage.card(approval, where=stage.lead)
    await stage.told(stage.requester, "is away, so it has been escalated")


async def test_with_no_escalation_the_requester_is_told_once_and_nobody_away_is_reminded(stage):
    await stage.start(rules=[{"assign_to": stage.lead.email, "remind_every": "1h"}])
    await set_away(stage, stage.lead)
    approval = await stage.ask()
    await stage.told(stage.requester, "with nobody standing in")
    stage.skew += timedelta(minutes=61)
    await stage.quiet()

    events = [entry["event"] for entry in await stage.audit(approval)]
    assert events == ["approval.asked", "approval.everyone_away", "approval.reminded"]
    assert len(stage.slack.messages_in(stage.lead)) == 1
    assert (await act_as(stage, stage.lead, approval, "approve")).status == 200


async def test_a_hand_over_goes_back_when_its_delegate_goes_away_and_does_not_pass_on(stage):
    await stage.start(defaults=ANYONE)
    approval = await stage.ask(**FOR_LEAD)
    await act_as(stage, stage.lead, approval, "hand-over", to=stage.mlro.email)

    await set_away(stage, stage.mlro, stage.deputy)

    await delegates_become(stage, approval)
    assert (await act_as(stage, stage.deputy, approval, "approve")).status == 404
    assert (await stage.audit(approval))[2]["event"] == "approval.delegation_ended"


async def test_an_admin_who_made_themselves_a_delegate_cannot_edit_into_a_rule_that_keeps_admins_out(stage):
    await stage.start(
        defaults=ANYONE, rules=[FOR_LEAD | {"when": "payload.amount > 1000", "may_override": []}, FOR_LEAD]
    )
    approval, key = await stage.ask(payload={"amount": 5}, editable=["amount"]), await stage.key(person=stage.admin)
    await set_away(stage, stage.lead, stage.admin, key)
    await stage.told(stage.lead, "An absence was set for you by admin@example.com")
    await delegates_become(stage, approval, stage.admin)
    assert (await stage.act(approval, "approve", key, edits={"amount": 9000})).status == 400


@pytest.mark.parametrize("change", ["the principal is deactivated", "the delegate leaves their user group"])
async def test_a_delegates_vote_follows_the_directories(stage, change):
    group = stage.slack.add_group([stage.lead])
    roles = {"mlro": {"members": [stage.mlro.email, stage.deputy.email, stage.member.email]}}
    await stage.start(
        roles=roles | {"cover": {"members": f"slack-group:{group}"}}, defaults={"delegates": "role:cover"}
    )
    approval = await stage.ask(quorum=2)
    await act_as(stage, stage.mlro, approval, "hand-over", to=stage.lead.email)
    assert (await act_as(stage, stage.lead, approval, "approve")).status == 200

    if change == "the principal is deactivated":
        stage.mlro.kind = "deactivated"
    else:
        stage.slack.groups[group] = [stage.stranger]
    stage.pass_time("2m")

    assert (await act_as(stage, stage.deputy, approval, "approve")).json["status"] == "pending"


async def test_an_absence_begins_and_ends_however_many_user_groups_there_are(stage):
    roles = {f"team{n}": {"members": f"slack-group:{stage.slack.add_group([stage.mlro])}"} for n in range(10)}
    set_time(stage, "2036-03-03T12:00Z")
    await stage.start(roles=roles, defaults=ANYONE)
    approval = await stage.ask(timeout="7d", **FOR_LEAD)
    await set_away(stage, stage.lead, stage.mlro, until="2036-03-04", **{"from": "2036-03-04"})
    for delegates in ([stage.mlro], []):
        stage.pass_time("24h")
        await stage.quiet()
        await delegates_become(stage, approval, *delegates)


async def test_someone_whom_the_next_stage_needs_is_no_cover(stage):
    await stage.start(rules=[ANYONE | {"stages": [FOR_LEAD, {"assign_to": stage.mlro.email}]}])
    approval = await stage.ask()
    assert (
        "a later stage needs"
        in (await act_as(stage, stage.lead, approval, "hand-over", to=stage.mlro.email)).json["detail"]
    )

    await set_away(stage, stage.lead, stage.mlro)

    await stage.told(stage.requester, "with nobody standing in")
    assert "nobody to remind" in (await stage.act(approval, "remind", stage.asker)).json["detail"]


async def test_a_managers_absence_reaches_a_workspace_that_knows_them_only_as_a_manager(stage):
    other = {"admins": [stage.admin.email], "rules": [{"assign_to": "manager:1"}]}
    people = {stage.requester.email: {"manager": stage.stranger.email}}
    await stage.start(people=people, workspaces={"other": other, "unrelated": {}})
    await stage.ask(key=await stage.key(workspace="other"), assign_to=None)

    form = (await stage.slack.command(stage.stranger, "away")).dialog
    await stage.slack.submit(form, values={"Last day away": in_days(stage, 2)})

    await stage.told(stage.requester, "is away")
    assert await stage.rows("SELECT workspace FROM absences ORDER BY 1") == [("default",), ("other",)]


async def test_a_fellow_reviewer_is_not_said_to_stand_in_while_their_own_vote_is_needed(stage):
    await stage.start(rules=[ANYONE | {"stages": [FOR_LEAD, {"assign_to": "role:mlro"}], "in_order": False}])
    approval = await stage.ask()
    await set_away(stage, stage.lead, stage.mlro)
    await stage.all_say(await stage.cards(approval), "is away until")
    assert (await stage.get(approval))["delegations"] == []

    await act_as(stage, stage.deputy, approval, "approve")

    await delegates_become(stage, approval, stage.mlro)
    assert (await act_as(stage, stage.mlro, approval, "approve")).json["status"] == "approved"
