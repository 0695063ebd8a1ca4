"""`sayso rules test` and `sayso rules explain --json`."""

import json
import socket

import pytest

from tests.integration.limits.conftest import HOURS
from tests.support.commands import run_sayso

CONFIG = """
database: ${DATABASE_URL}
chat:
  slack: {bot_token: "${SLACK_BOT_TOKEN}", app_token: "${SLACK_APP_TOKEN}"}
callbacks: {secret: "${CALLBACK_SECRET}", allow: ["https://ci.example.com/"]}
admins: [admin@example.com]
people: {dev@example.com: {aliases: [dev-on-github]}}
roles:
  support: {members: [lead@example.com], channels: ["slack:C012AB3CD"]}
  finance: {members: ["slack-group:S012AB3CD"]}
oncall:
  sre: {pagerduty: {token: "${PAGERDUTY_TOKEN}", schedule: P1234AB}}
  dba: {rotation: {people: [one@example.com, two@example.com], shift: 7d, start: 2027-01-04T09:00}}
runtimes:
  airflow: {kind: airflow, url: "${AIRFLOW_URL}", token: "${AIRFLOW_TOKEN}"}
hours:
  office: {days: [mon, tue, wed, thu, fri], from: "09:00", to: "17:30", timezone: Europe/Berlin}
rules:
  - name: small refunds
    match: {key: support-agent, action: refund}
    when: payload.amount <= 50 and payload.country != "NO"
    decide: approve
    assign_to: role:support
    budget: {per: 24h, sum: {amount: 500}}
  - name: refunds
    match: {action: refund}
    stages: [{assign_to: "role:support"}, {assign_to: "role:finance", quorum: 2}]
    may_override: []
  - {name: own access, match: {key: bastion, requester_in: "oncall:sre"}, decide: approve}
  - {name: night deploys, match: {action: deploy, outside: office}, assign_to: "oncall:sre", known_requester: true}
  - {name: databases, match: {action: db.access}, assign_to: ["oncall:dba", "role:finance"]}
"""
CASES = """
- name: a small refund passes
  key: support-agent
  request: {title: Refund, action: refund, payload: {amount: 49.50, country: DE}}
  expect: {rule: small refunds, decide: approve}
- name: a negative one does not
  key: support-agent
  request: {action: refund, payload: {amount: -49, country: DE}}
  expect: {decide: people, assign_to: "role:support"}
- name: Norway is a country
  key: support-agent
  request: {action: refund, payload: {amount: 49, country: NO}}
  expect:
    rule: refunds
    quorum: 3
    stages: [role:support, {assign_to: "role:finance", quorum: 2}]
    may_decide: [lead@example.com]
    may_not_decide: [admin@example.com]
- name: an amount in quotes is text
  key: support-agent
  request: {action: refund, payload: {amount: "49"}}
  expect: {refused: true}
- name: the on-call's own access
  key: bastion
  request: {requester: dev-on-github}
  given: {"oncall:sre": dev@example.com}
  expect: {decide: approve}
- name: nobody else's
  key: bastion
  request: {requester: dev-on-github}
  expect: {rule: null, decide: null, stages: 0, may_decide: admin@example.com}
- name: a deploy at night
  at: 2027-01-08T18:00+01:00
  request: {action: deploy, requester: new@example.com}
  given: {"oncall:sre": [dev@example.com, new@example.com]}
  expect: {rule: night deploys, may_decide: [dev-on-github], may_not_decide: [new@example.com, lead@example.com]}
- name: by an unknown author
  at: 2027-01-08T17:00Z
  request: {action: deploy, requester: "[REDACTED]"}
  expect: {refused: true}
- name: which from a runtime goes to the admins
  key: runtime:airflow
  at: 2027-01-08T17:00Z
  request: {action: deploy, requester: "[REDACTED]"}
  expect: {assign_to: admin@example.com}
- name: a rotation follows the time, and a user group what is given
  at: 2027-01-12T10:00Z
  request: {action: db.access}
  given: {"slack-group:S012AB3CD": [cfo@example.com]}
  expect: {may_decide: [two@example.com, cfo@example.com], may_not_decide: [one@example.com]}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    async def run(cases, config=CONFIG):
        (tmp_path / "sayso.yml").write_text(config)
        (tmp_path / "cases.yml").write_text(cases)
        with monkeypatch.context() as patch:
            patch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))
            result = await run_sayso("rules", "test", "cases.yml", cwd=tmp_path)
        assert {each.name for each in tmp_path.iterdir()} == {"sayso.yml", "cases.yml"}
        return result

    return run


async def test_cases_run_with_no_secret_database_or_network(run):
    status, out, err = await run(CASES)
    assert (status, err, out.splitlines()[-1]) == (0, "", "10 passed, 0 failed"), out


@pytest.mark.parametrize(
    ("expect", "printed"),
    [
        ("rule: small refunds", 'rule: expected "small refunds", but got "refunds"'),
        ("rule: null", 'rule: expected no rule, but got "refunds"'),
        ("decide: approve", 'decide: expected "approve", but got people'),
        ("quorum: 2", "quorum: expected 2, but got 3"),
        ("assign_to: 'role:support'", 'expected ["role:support"], but got ["role:support", "role:finance"]'),
        ("stages: 1", "stages: expected 1, but got [{"),
        ("stages: ['role:finance', 'role:support']", "stages: expected [{"),
        ("refused: true", "refused: expected true, but got false"),
        ("may_decide: admin@example.com", "expected that admin@example.com may, but got a refusal (The rule lets no"),
        ("may_not_decide: lead@example.com", "expected that lead@example.com may not"),
    ],
)
async def test_a_mismatch_shows_what_was_expected_and_what_came(run, expect, printed):
    status, out, _ = await run(f"- {{name: large, request: {{action: refund}}, expect: {{{expect}}}}}")
    assert (status, out.splitlines()[0]) == (1, "FAIL  large (cases.yml:1)")
    assert printed in out


async def test_an_unexpected_refusal_fails_a_case_whatever_it_expects(run):
    case = "- {key: support-agent, request: {action: refund}, expect: {may_not_decide: admin@example.com}}"
    status, out, _ = await run(case)
    assert (status, "refused: expected false, but got true (payload: small refunds needs" in out) == (1, True)


@pytest.mark.parametrize(
    ("cases", "expected"),
    [
        ("", "write a list of cases"),
        ("- {request: {}, expect: {}}", "[0].expect: this expects nothing"),
        ("- request: {}\n  expect: {rul: x}", "cases.yml:2: [0].expect.rul: unknown key. Did you mean rule?"),
        ("- {request: {acton: x}, expect: {refused: true}}", "[0].request.acton: unknown key"),
        ("- {request: {}, at: 2027-01-08 18:00, expect: {quorum: 1}}", "[0].at: write a time with its offset"),
        ("- {request: {}, given: {'oncall:sr': []}, expect: {quorum: 1}}", "Did you mean oncall:sre"),
        ("- {key: 'runtime:airflo', request: {}, expect: {refused: true}}", "Did you mean airflow?"),
        ("- {request: {}, expect: {may_not_decide: lead}}", "'lead' is not an e-mail address"),
    ],
)
async def test_a_wrong_case_is_an_error_with_its_place(run, cases, expected):
    status, _, err = await run(cases)
    assert status == 1
    assert expected in err


async def test_a_variable_in_the_policy_itself_must_be_set(run):
    status, _, err = await run(CASES, CONFIG.replace("[admin@example.com]", '["${SAMPLE_ADMIN}"]'))
    assert (status, "SAMPLE_ADMIN is not set" in err) == (1, True)


async def test_explain_answers_a_program_for_another_time(stage, tmp_path):
    rules = [
        {"name": "night", "match": {"outside": "office"}, "assign_to": "role:mlro", "may_override": []},
        {"name": "day", "assign_to": "team:payments", "clock": "office", "timeout": "2h", "known_requester": True},
    ]
    stage.configure(hours=HOURS, rules=rules)

    async def explain(at, **request):
        (tmp_path / "request.json").write_text(json.dumps({"title": "Sample deploy"} | request))
        status, out, _ = await stage.command("rules", "explain", tmp_path / "request.json", "--json", "--at", at)
        return status, json.loads(out)

    _, night = await explain("2027-01-08T18:00+01:00")
    assert (night["rule"], night["may_decide"]) == ("night", [stage.mlro.email, stage.deputy.email])
    _, day = await explain("2027-01-08T17:00+01:00", requester=stage.stranger.email)
    assert day["expires_at"] == "2027-01-11T09:30:00.000000Z"
    assert day["skipped"] == [{"rule": "night", "why": "the time is during the hours office"}]
    status, refused = await explain("2027-01-08T17:00+01:00")
    assert (status, refused["refused"], refused["code"]) == (1, True, "BAD_REQUEST")
