import pytest

from tests.integration.limits.conftest import announce, hooks
from tests.support.oncall import PagerDutyServer

KNOWN = {"known_requester": True}


@pytest.mark.parametrize("rules", [[], [{"assign_to": "role:mlro"}], [{"decide": "approve"}]])
async def test_a_name_that_we_do_not_know_is_refused(stage, rules):
    await stage.start(defaults=KNOWN, rules=rules, people={stage.lead.email: {"aliases": ["lead-on-gitlab"]}})

    for name in ("[REDACTED]", "mlro-on-gitlab", "ghost@example.com", None, " "):
        refused = await stage.try_ask(requester=name)
        assert (refused.status, refused.json["detail"][:10]) == (400, "requester:"), name
    for name in ("lead-on-gitlab", stage.stranger.email):  # one from the configuration, and one from chat
        assert (await stage.try_ask(requester=name)).status == 201


async def test_a_personal_key_does_not_vouch_for_another_name(stage):
    await stage.start(defaults=KNOWN)
    key = await stage.key(person=stage.member)
    assert (await stage.try_ask(key, requester="[REDACTED]")).status == 400
    assert (await stage.try_ask(key, requester=None)).status == 201


async def test_a_rule_can_set_the_default_aside(stage):
    await stage.start(defaults=KNOWN, rules=[{"known_requester": False}])
    assert (await stage.try_ask(requester="nightly-job")).status == 201


async def test_a_requester_who_cannot_be_looked_up_is_not_taken_for_known(stage):
    await stage.start(defaults=KNOWN)
    stage.slack.fail("users.lookupByEmail", None)
    assert (await stage.try_ask(requester="ghost@example.com")).problem == (503, "UNAVAILABLE")


async def test_from_a_runtime_it_goes_to_the_admins(stage):
    await stage.start(rules=[KNOWN | {"assign_to": "role:mlro"}], runtimes=hooks(stage))
    approval = await announce(stage, requester="[REDACTED]")

    card = await stage.card(approval, where=stage.admin)

    assert "takes requests only for one of our people" in card.text
    assert (await stage.act(approval, "approve", await stage.key(person=stage.mlro))).status == 404


@pytest.fixture
async def pagerduty(stage):
    async with PagerDutyServer() as server:
        server.on_call = [stage.lead.email]
        yield server


async def test_only_the_on_calls_own_request_passes_and_an_outage_sends_it_to_people(stage, pagerduty):
    oncall = {"sre": {"pagerduty": pagerduty.settings, "fallback": stage.member.email}}
    await stage.start(oncall=oncall, rules=[{"match": {"requester_in": "oncall:sre"}, "decide": "approve"}])

    async def statuses():
        stage.pass_time("2m")
        names = (stage.lead.email.upper(), stage.member.email, None)
        return [(await stage.ask(requester=name))["status"] for name in names]

    assert await statuses() == ["approved", "pending", "pending"]
    pagerduty.on_call = []
    assert await statuses() == ["pending"] * 3  # the fallback is not on call
    pagerduty.on_call, pagerduty.status = [stage.lead.email], 503
    assert await statuses() == ["pending"] * 3


async def test_a_stricter_rule_is_not_passed_over_in_an_outage(stage):
    roles = {"contractors": {"members": f"slack-group:{stage.slack.add_group([stage.requester])}"}}
    roles["mlro"] = {"members": stage.mlro.email}
    await stage.start(roles=roles, rules=[{"match": {"requester_in": "role:contractors"}, "decide": "reject"}])
    assert (await stage.ask())["status"] == "rejected"
    assert (await stage.try_ask(requester=" ")).status == 400

    stage.pass_time("2m")
    stage.slack.fail("usergroups.users.list", None)

    assert (await stage.try_ask()).problem == (503, "UNAVAILABLE")


async def test_an_edit_is_judged_on_the_groups_at_the_time_of_asking(stage, pagerduty):
    rules = [
        {"match": {"requester_in": "oncall:sre"}, "assign_to": "role:mlro"},
        {"when": "payload.env == 'prod'", "decide": "reject"},
    ]
    await stage.start(oncall={"sre": {"pagerduty": pagerduty.settings}}, rules=rules)
    editable = {"payload": {"env": "staging"}, "editable": ["env"]}
    was_on_call, was_not = [await stage.ask(requester=each.email, **editable) for each in (stage.lead, stage.member)]

    pagerduty.on_call = [stage.member.email]
    stage.pass_time("2m")

    assert (await stage.act(was_on_call, "approve", edits={"env": "prod"})).status == 200
    assert "rejects it" in (await stage.act(was_not, "approve", edits={"env": "prod"})).json["detail"]
