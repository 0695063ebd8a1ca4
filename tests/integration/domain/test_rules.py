import json

from tests.support.commands import run_sayso
from tests.support.stage import on_both_databases, on_both_platforms, said

LARGE = {
    "name": "large refunds",
    "match": {"action": "stripe.*"},
    "when": "payload.amount > 1000",
    "assign_to": "role:mlro",
    "quorum": 2,
    "timeout": "4h",
    "visibility": "team",
    "note": {"min_length": 20},
}
SMALL = {"match": {"action": "stripe.*"}, "assign_to": "team:payments"}


def policy(approval):
    return [approval[key] for key in ("assign_to", "quorum", "timeout", "visibility")] + [
        approval["note"]["min_length"]
    ]


async def test_the_first_match_wins_and_a_caller_can_only_tighten_it(stage):
    await stage.start(rules=[LARGE, SMALL])
    large = {"action": "Stripe.Refund", "payload": {"amount": 1000.01}}
    looser = {
        "assign_to": "user:stranger@example.com",
        "quorum": 1,
        "timeout": "7d",
        "visibility": "org",
        "note": {"min_length": 0},
    }
    tighter = {"quorum": 3, "timeout": "1h", "note": {"min_length": 50}}
    assert policy(await stage.ask(**large, **looser)) == ["role:mlro", 2, "4h", "team", 20]
    assert policy(await stage.ask(**large, **tighter)) == ["role:mlro", 3, "1h", "team", 50]
    small = await stage.ask(action="stripe.refund", payload={"amount": 1000})
    assert (small["rule"], policy(small)) == ("rule 2", ["team:payments", 1, "1d", "team", 0])
    assert policy(await stage.ask(action="other", **looser)) == ["user:stranger@example.com", 1, "7d", "org", 0]


async def test_a_condition_that_cannot_be_evaluated_never_reaches_a_weaker_rule(stage):
    conditions = {
        "a": "payload.amount > 1000",
        "b": "payload.amount | float > 1000",
        "c": "payload.items",
        "d": "payload.amount.__class__.__mro__",
    }
    await stage.start(
        rules=[*(LARGE | {"match": {"action": name}, "when": when} for name, when in conditions.items()), {}]
    )
    for action in conditions:
        for body in (None, {}, [], {"amount": None}, {"amount": "5,000"}, {"amount": "nan"}, {"Amount": 5000}):
            answer = await stage.try_ask(action=action, payload=body)
            assert answer.problem == (400, "BAD_REQUEST"), (action, body)
            assert conditions[action] in answer.json["detail"]


async def test_a_hash_alone_neither_dodges_a_condition_nor_passes_for_no_payload(stage):
    await stage.start(rules=[LARGE | {"when": "payload.amount is defined and payload.amount > 1000"}])
    assert (
        "only the payload's hash" in (await stage.try_ask(action="stripe.refund", payload_hash="a" * 64)).json["detail"]
    )
    await stage.all_say(await stage.cards(await stage.ask(payload_hash="a" * 64)), "only its hash was sent")


async def test_rules_judge_a_personal_keys_owner_whoever_it_names(stage):
    await stage.start(rules=[{"match": {"requester": "member@*"}, "quorum": 2}])
    approval = await stage.ask(key=await stage.key(person=stage.member), requester="stranger@example.com")
    assert approval["quorum"] == 2
    assert "with the key of Sample Member (member@example.com)" in (await stage.card(approval)).text


async def test_a_quorum_that_cannot_be_reached_is_refused_or_reported(stage):
    await stage.start(
        oncall={"sre": {"rotation": {"people": [stage.lead.email], "shift": "1d", "start": "2020-01-01"}}}
    )
    assert "only 2 could" in (await stage.try_ask(assign_to="oncall:sre", quorum=3)).json["detail"]
    await stage.ask(assign_to=["user:lead@example.com", "user:ghost@example.com"], quorum=2)
    for person in (stage.requester, stage.admin):
        await stage.told(person, "Too few of those who should decide this could be reached (ghost@example.com")


async def test_the_policy_stays_with_the_approval_when_the_rule_changes(stage):
    await stage.start(rules=[{"quorum": 2}])
    approval = await stage.ask()
    await stage.stop()
    await stage.start()
    await stage.decide(stage.mlro, await stage.card(approval))
    assert (await stage.get(approval))["status"] == "pending"


async def test_context_fills_the_title_and_names_the_assignee(sayso):
    context = {"customer": {"id": 7, "token": "s"}, "owners": [{"email": "Lead@example.com"}], "x": "${customer.id}"}
    approval = await sayso.ask(
        title="Hit on ${customer.id} ${x} ${customer.token}", assign_to="dynamic:owners.0.email", context=context
    )
    assert (approval["title"], approval["assign_to"]) == ("Hit on 7 ${customer.id} [masked]", "user:lead@example.com")
    await sayso.card(approval, where=sayso.lead)
    assert (await sayso.ask(title="rm -r ${DIR}"))["title"] == "rm -r ${DIR}"


@on_both_databases
async def test_a_quorum_counts_each_person_once_across_every_way_in(sayso):
    approval = await sayso.ask(quorum=2)
    slack, teams = await sayso.card(approval), await sayso.card(approval, "msteams")
    second_form = (await sayso.msteams.click(sayso.mlro, teams, "Approve")).dialog
    await sayso.decide(sayso.mlro, slack, note="First note")
    await sayso.all_say([slack, teams], "1 of 2 approvals: Sample Mlro (mlro@example.com)")

    assert "already counted" in said(await sayso.msteams.submit(second_form))
    assert (await sayso.act(approval, "approve", await sayso.key(person=sayso.mlro))).problem == (409, "CONFLICT")
    assert (await sayso.act(approval, "approve")).problem == (403, "FORBIDDEN")
    assert sayso.runtime.calls == []

    await sayso.decide(sayso.deputy, teams, note="Second note")
    voters = "Sample Mlro (mlro@example.com) in Slack and Sample Deputy (deputy@example.com) in Teams"
    await sayso.all_say([slack, teams], f"Approved by {voters}")
    assert all(note in card.text for card in (slack, teams) for note in ("First note", "Second note"))
    events = [(entry["event"], entry["actor"]) for entry in await sayso.audit(approval) if "vote" in entry]
    assert events == [("approval.voted", "mlro@example.com"), ("approval.approved", "deputy@example.com")]


async def test_one_rejection_ends_a_quorum_even_from_someone_who_had_approved(sayso):
    approval = await sayso.ask(quorum=3)
    card = await sayso.card(approval)
    await sayso.decide(sayso.mlro, card)
    await sayso.decide(sayso.deputy, card)
    await sayso.decide(sayso.mlro, card, "Reject")
    await sayso.all_say([card], "Rejected by Sample Mlro (mlro@example.com)")


async def test_the_requester_does_not_count_toward_what_a_quorum_could_be(sayso):
    answer = await sayso.try_ask(quorum=3, requester=sayso.mlro.email)
    assert "only 2 could (the requester does not count)" in answer.json["detail"]


@on_both_platforms
async def test_a_short_note_gets_an_inline_error_and_keeps_what_was_typed(stage, platform):
    await stage.start(rules=[{"note": {"min_length": 20}, "grants": {"scopes": ["once", "window"]}}])
    approval = await stage.ask(action="deploy")
    card = await stage.card(approval, platform)
    typed, window = "too short" + " " * 30, "This action, for this requester and agent, with any payload"

    reaction = await stage.decide(stage.mlro, card, note=typed, choices=[window])

    assert not reaction.closed
    assert "at least 20 characters" in said(reaction)
    if platform == "slack":  # Slack itself keeps the inputs when it shows an error
        assert list(reaction.field_errors) == ["note"]
    else:
        assert reaction.dialog.fill() == {"note": typed, "scope": "window", "duration": "1h"}
    assert (await stage.act(approval, "reject", note="no")).json["field"] == "note"
    assert (await card.chat.submit(reaction.dialog, "Long enough to be a reason")).closed


@on_both_platforms
async def test_one_click_approves_at_once_and_self_approval_is_marked(stage, platform):
    await stage.start(rules=[{"one_click": True, "self_approval": True}])
    approval = await stage.ask(requester=stage.mlro.email)
    card = await stage.card(approval, platform)
    assert (await card.chat.click(stage.mlro, card, "Reject")).dialog
    assert "may not" in (await card.chat.click(stage.stranger, card, "Approve")).private
    assert (await card.chat.click(stage.mlro, card, "Approve")).dialog is None
    assert (await stage.get(approval))["status"] == "approved"
    await stage.all_say([card], "Approved by Sample Mlro (mlro@example.com) (self-approved)")
    tightened = await stage.card(await stage.ask(note={"min_length": 5}), platform)
    assert (await card.chat.click(stage.mlro, tightened, "Approve")).dialog


async def test_rules_explain_shows_the_rule_and_who_would_be_asked(stage, tmp_path):
    stage.configure(rules=[LARGE, SMALL | {"escalate": [{"after": "1h", "to": "role:direct"}]}])
    sample = tmp_path / "request.json"
    body = {"title": "Refund", "action": "stripe.refund", "payload": {"amount": 5}, "requester": "deputy@example.com"}
    sample.write_text(json.dumps(body), encoding="utf-16")
    code, out, _ = await run_sayso("rules", "explain", sample, "--config", stage.config)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert lines[:2] == ["large refunds: skipped, as `payload.amount > 1000` is false", "rule 2: matches"]
    assert {"may decide lead@example.com", "after 1h also mlro@example.com"} <= set(lines)

    sample.write_text(json.dumps(body | {"payload": {}}))
    code, _, error = await run_sayso("rules", "explain", sample, "--config", stage.config)
    assert (code, "there is no key 'amount'" in error) == (1, True)


async def test_a_payload_sent_as_text_does_not_slip_past_a_guarded_condition(stage):
    await stage.start(rules=[{"when": "payload.amount is defined and payload.amount > 1000", "quorum": 2}, {}])
    refused = await stage.try_ask(payload='{"amount": 90000}')
    assert (refused.status, "payload is text, not an object" in refused.json["detail"]) == (400, True)
    assert [(await stage.ask(payload=payload))["quorum"] for payload in (None, {}, {"amount": 90000})] == [1, 1, 2]
