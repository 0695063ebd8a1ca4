"""Rules that approve or reject by themselves."""

import json

import pytest

from bot.config.loading import load
from bot.config.reader import ConfigError
from tests.support.commands import run_sayso
from tests.support.stage import on_both_databases, said

READS = {
    "name": "reads",
    "match": {"key": "asker", "action": "files.read*"},
    "when": "not payload.path.startswith('/etc')",
    "decide": "approve",
    "assign_to": "role:mlro",
}
DROPS = {"name": "no drops", "match": {"action": "db.drop"}, "decide": "reject", "message": "Never from an agent"}
READ = {"action": "files.read_text", "payload": {"path": "/srv/notes.txt"}}


@pytest.fixture
async def sayso(stage):
    await stage.start(
        rules=[READS, DROPS], runtimes={"ci": {"kind": "webhook", "verify": "token", "webhook_secret": "s"}}
    )
    return stage


@on_both_databases
async def test_a_rules_yes_is_a_once_grant_with_a_callback_and_an_audit_entry_and_no_card(sayso):
    approval = await sayso.ask(id="read", run={"id": "run_1"}, assign_to=None, **READ)
    assert (approval["status"], approval["votes"], approval["run"]["status"]) == ("approved", [], "running")
    assert (approval["decision"]["by"], approval["decision"]["via"]) == ("rule:reads", "rule")
    await sayso.callback(approval, "approval.approved")
    assert (await sayso.act(approval, "consume", sayso.asker, payload={"path": "/etc/shadow"})).status == 409
    assert [(await sayso.act(approval, "consume", sayso.asker, payload=READ["payload"])).status for _ in "12"] == [
        200,
        409,
    ]
    asked, approved = (await sayso.audit(approval))[:2]
    assert (asked["actor"], approved["event"], approved["actor"]) == ("key:asker", "approval.approved", "rule:reads")
    await sayso.quiet()
    assert sayso.slack.messages + sayso.msteams.messages == []


@on_both_databases
async def test_a_rules_no_stands_whatever_the_caller_asks_for(sayso):
    approval = await sayso.ask(action="DB.drop", quorum=2, run={"id": "run_1"}, on_reject="fail")
    assert (approval["status"], approval["decision"]["note"], approval["grant"]) == ("rejected", DROPS["message"], None)
    assert (await sayso.call("GET", "/api/v1/runs/run_1")).json["status"] == "failed"
    await sayso.callback(approval, "approval.rejected")
    assert (await sayso.act(approval, "approve")).problem == (409, "ALREADY_RESOLVED")
    shown = said(await sayso.slack.command(sayso.requester, f"show {approval['id']}"))
    assert ("Rejected by the rule “no drops”" in shown, DROPS["message"] in shown) == (True, True)


@pytest.mark.parametrize("wish", [{"quorum": 1}, {"quorum": 2}, {"note": {"min_length": 5}}, {"note": ""}])
async def test_a_caller_that_asks_for_people_gets_the_rules_people(sayso, wish):
    approval = await sayso.ask(assign_to="user:stranger@example.com", **READ | wish)
    assert (approval["status"], approval["assignees"]) == ("pending", ["role:mlro"])
    await sayso.cards(approval)


async def test_another_key_cannot_claim_a_rules_yes(sayso):
    other = await sayso.key()
    assert (await sayso.ask(key=other, agent="asker", **READ))["status"] == "pending"
    body = {"title": "Sample", "id": "1", "assign_to": "role:mlro"} | READ
    assert (await sayso.call("POST", "/webhooks/ci", body, key="s")).json["status"] == "pending"


@pytest.mark.parametrize(
    "doubt",
    [{"payload": {}}, {"payload": '{"path": "/srv"}'}, {"payload": None, "payload_hash": "0" * 64}, {"action": " "}],
)
async def test_doubt_never_approves(sayso, doubt):
    assert (await sayso.try_ask(**READ | doubt)).status == 400


async def test_a_runtimes_request_that_a_rule_cannot_judge_goes_to_the_admins(stage):
    runtimes = {"ci": {"kind": "webhook", "verify": "token", "webhook_secret": "s"}}
    await stage.start(rules=[READS | {"match": {"key": "runtime:ci"}}], runtimes=runtimes)
    for number, (payload, status) in enumerate([(READ["payload"], "approved"), ({}, "pending")]):
        body = {"title": f"Sample {number}", "id": number, "payload": payload}
        assert (await stage.call("POST", "/webhooks/ci", body, key="s")).json["status"] == status
    await stage.card(body, where=stage.admin)


async def test_a_runtime_cannot_lift_a_no_with_a_blank_and_the_admins_hear_of_one_in_doubt(stage):
    runtimes = {"ci": {"kind": "webhook", "verify": "token", "webhook_secret": "s"}}
    await stage.start(rules=[DROPS | {"when": "payload.rows > 0"}], runtimes=runtimes)
    body = {"title": "Sample drop", "action": "db.drop", "requester": "", "payload": {"rows": 5}}
    assert (await stage.call("POST", "/webhooks/ci", body, key="s")).json["status"] == "rejected"
    await stage.call("POST", "/webhooks/ci", body | {"payload": {"rows": "5"}}, key="s")
    card = await stage.card(body, where=stage.admin)
    assert "“no drops” might have rejected this: Never from an agent" in card.text


async def test_the_doctor_warns_of_a_key_that_matches_nothing(stage):
    runtimes = {"ci": {"kind": "webhook", "verify": "token", "webhook_secret": "s"}}
    stage.configure(
        rules=[{"match": {"key": ["ci", "runtime:ci", "ask*", "person:*"]}, "quorum": 2}], runtimes=runtimes
    )
    _, out, _ = await run_sayso("doctor", "--config", stage.config)
    assert (out.count("no key matches"), "no key matches ci," in out) == (1, True)


async def test_a_key_cannot_stop_anothers_run_by_asking_for_what_a_rule_rejects(sayso):
    await sayso.act(await sayso.ask(run={"id": "run_1"}), "approve")
    await sayso.ask(key=await sayso.key(), action="db.drop", run={"id": "run_1"})
    assert (await sayso.call("GET", "/api/v1/runs/run_1")).json["status"] == "running"


async def test_someone_who_asks_by_hand_is_told_of_the_rules_answer(stage):
    await stage.start(rules=[DROPS | {"match": {"key": "person:*"}}])
    form = (await stage.slack.command(stage.requester, "ask")).dialog
    answer = await stage.slack.submit(form, values={"title": "Sample", "people": stage.lead.slack_id})
    assert "Rejected by the rule “no drops” (Never from an agent)" in said(answer)


@pytest.mark.parametrize(
    ("rule", "place"),
    [
        (READS | {"quorum": 2}, "quorum"),
        (READS | {"grants": {"scopes": ["window"]}}, "grants"),
        (DROPS | {"assign_to": "role:mlro"}, "assign_to"),
        ({"message": "Sample"}, "message"),
        ({"decide": "maybe"}, "decide"),
        ({"match": {"key": " "}}, "match.key"),
        ({"decide": True}, "decide"),
    ],
)
async def test_a_rule_that_cannot_work_stops_the_start(stage, rule, place):
    stage.configure(rules=[rule])
    with pytest.raises(ConfigError, match=rf"rules\[0\]\.{place}"):
        load(stage.config)


async def test_a_yes_that_any_key_could_claim_is_warned_of(stage):
    stage.configure(rules=[READS, {"match": {"action": "ping"}, "decide": "approve"}])
    (warning,) = map(str, load(stage.config).all_warnings())
    assert ("rules[1].decide" in warning, "add `key`" in warning) == (True, True)


@pytest.mark.parametrize(
    ("body", "flags", "line"),
    [
        (READ, ("--key", "asker"), "decided approved at once, with no card"),
        (READ, (), "reads: skipped, as key is missing, not asker"),
        (
            READ | {"quorum": 2},
            ("--key", "asker"),
            "The request asks for a quorum, a note or a form, so people decide in the rule's place.",
        ),
        (READ, ("--key", "leads"), "the lead: matches"),
        ({"action": "db.drop"}, (), "message Never from an agent"),
        ({"supersede_key": "prod"}, (), "cancels this key's pending approvals with supersede_key prod"),
    ],
)
async def test_rules_explain_says_so(stage, tmp_path, body, flags, line):
    await stage.key(person=stage.lead, name="leads")
    stage.configure(rules=[{"name": "the lead", "match": {"requester": stage.lead.email}}, READS, DROPS])
    (sample := tmp_path / "request.json").write_text(json.dumps({"title": "Sample"} | body))
    _, out, _ = await run_sayso("rules", "explain", sample, "--config", stage.config, *flags)
    assert line in [" ".join(each.split()) for each in out.splitlines()]
