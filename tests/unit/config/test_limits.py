import pytest

from bot.config.reader import ConfigError
from tests.unit.config.test_settings import GOOD, read

OFFICE = 'days: [mon, Tuesday], from: 09:00, to: "17:30", timezone: Europe/Berlin'
TYPES = """
types:
  stripe.refund:
    properties: {amount: {type: number}, customer: {type: string}, lines: {type: array, items: {type: number}}}
"""
APPROVE = "match: {action: 'stripe.*'}, decide: approve, assign_to: 'role:mlro'"


def hours(old, new):
    return f"hours: {{office: {{{OFFICE.replace(old, new)}}}}}"


def budget(text, more=""):
    return f"{TYPES}rules: [{{{APPROVE}, budget: {{{text}}}{more}}}]"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (hours("Europe/Berlin", "Berlin"), "hours.office.timezone: Berlin is not a time zone"),
        (hours("[mon, Tuesday]", "mon-fri"), "hours.office.days[0]: list each day"),
        (hours("[mon, Tuesday]", "[]"), "hours.office.days: must not be empty"),
        (hours("09:00", "9am"), "hours.office.from: write a time on the 24-hour clock"),
        (hours("09:00", "17:30"), "hours.office.to: this is the same as `from`"),
        (hours("from", "form"), "hours.office.form: unknown key. Did you mean from?"),
        (hours("days", "closed: [2026-02-30], days"), "hours.office.closed[0]: write a day that exists"),
        (
            hours("", "") + "\nrules: [{clock: ofice}]",
            "rules[0].clock: 'ofice' is not under `hours`. Did you mean office",
        ),
        ("rules: [{match: {outside: office}}]", "rules[0].match.outside: 'office' is not under `hours`"),
        ("defaults: {clock: office}", "defaults.clock: 'office' is not under `hours`"),
        ("defaults: {quorum: 2}", "defaults.quorum: unknown key"),
        ("defaults: {may_override: }", "for nobody, write []"),
        ("defaults: {may_override: ['role:cfo']}", "defaults.may_override: role:cfo is not a configured role"),
        ("rules: [{may_override: [admin]}]", "`admins` also does"),
        ("rules: [{may_override: 'dynamic:boss'}]", "the request would choose who overrides"),
        ("rules: [{assign_to: 'role:mlro', quorum: 2, may_override: []}]", "2 must approve, but only 1 could"),
        ("rules: [{match: {requester_in: 'oncall:sre'}}]", "rules[0].match.requester_in: oncall:sre is not"),
        ("rules: [{match: {requester_in: []}}]", "would match everything"),
        ("rules: [{grants: {same: db}}]", "rules[0].grants.same: this bounds a lasting grant"),
        ("rules: [{grants: {scopes: window, same: payload.db}}]", "so write db"),
        ("rules: [{grants: {scopes: window, same: ['a..b']}}]", "rules[0].grants.same[0]: write the keys"),
        ("rules: [{budget: {per: 1h, count: 1}}]", "add `decide: approve`"),
        (budget("per: 24h"), "rules[0].budget: this limits nothing"),
        (budget("count: 1"), "rules[0].budget.per: this is required"),
        (budget("per: monthly, count: 1"), "rules[0].budget.per: write a duration"),
        (budget("per: 24h, sum: {amount: -5}"), "rules[0].budget.sum.amount: write a plain number above 0"),
        (budget("per: 24h, sum: {amuont: 5}"), "the type of stripe.refund has no amuont. Did you mean amount?"),
        (budget("per: 24h, sum: {customer: 5}"), "customer is no number"),
        (budget("per: 24h, count: 1, by: lines"), "rules[0].budget.by[0]: in the type of stripe.refund, lines holds"),
        (budget("per: 24h, count: 1", ", grants: {scopes: window}"), "a way round the budget"),
        (TYPES + "rules: [{match: {action: Stripe.Refund}, grants: {scopes: run, same: db}}]", "has no db"),
    ],
)
def test_a_limit_that_cannot_work_stops_the_start(tmp_path, text, expected):
    with pytest.raises(ConfigError, match=r"sayso.yml:\d+: ") as refused:
        read(tmp_path, GOOD + text)
    assert expected in str(refused.value)


def test_a_type_is_not_held_against_a_rule_that_its_action_never_reaches(tmp_path):
    rules = "rules: [{match: {action: stripe.refund}}, {match: {action: 'stripe.*'}, grants: {scopes: run, same: db}}]"
    assert len(read(tmp_path, GOOD + TYPES + rules).rules) == 2


def test_a_rule_for_some_hours_or_requesters_shadows_no_other(tmp_path):
    rules = "\nrules: [{match: {during: office}}, {match: {requester_in: 'role:mlro'}}, {match: {outside: office}}, {}]"
    assert read(tmp_path, GOOD + hours("", "") + rules).all_warnings() == []
