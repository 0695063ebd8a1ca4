import pytest

from tests.integration.limits.conftest import announce, hooks
from tests.support.stage import on_both_databases, on_both_platforms

WINDOWS = {"assign_to": "role:mlro", "grants": {"scopes": ["window"], "max_duration": "4h"}}
SAME = WINDOWS | {"grants": WINDOWS["grants"] | {"same": ["db", "role"]}}
READ_STAGING = {"db": "staging", "role": "readonly"}


@on_both_databases
async def test_a_window_keeps_to_its_values(stage):
    await stage.start(rules=[SAME])
    first = await stage.ask(action="db.access", payload=READ_STAGING | {"ticket": 1})
    await stage.act(first, "approve", scope="window")
    await stage.all_say(await stage.cards(first), "with the same db and role as this one, for 1h")

    async def status(payload):
        return (await stage.ask(action="db.access", payload=payload))["status"]

    assert await status({"ticket": 2, "role": "readonly", "db": "staging"}) == "approved"
    for other in ({"db": "prod", "role": "superuser"}, {"db": "Staging"}, {"db": ["staging"]}, {"role": None}):
        assert await status(READ_STAGING | other) == "pending"
    for lacking in ({"db": "staging"}, None, '{"db": "staging", "role": "readonly"}'):
        assert await status(lacking) == "pending"


async def test_a_request_that_lacks_a_value_gets_no_lasting_grant(stage):
    await stage.start(rules=[SAME])
    approval = await stage.ask(action="db.access", payload={"database": "staging"})
    assert "a payload with db and role" in (await stage.act(approval, "approve", scope="window")).json["detail"]


@pytest.mark.parametrize(("before", "after"), [(WINDOWS, SAME), (SAME, WINDOWS)])
async def test_a_grant_is_no_way_round_same_in_either_rule(stage, before, after):
    await stage.start(rules=[before | {"when": "payload.db == 'staging'"}, after])
    await stage.act(await stage.ask(action="db.access", payload=READ_STAGING), "approve", scope="window")
    assert (await stage.ask(action="db.access", payload={"db": "prod", "role": "superuser"}))["status"] == "pending"


@on_both_platforms
async def test_the_form_and_the_card_say_that_a_window_for_nobody_covers_the_whole_key(stage, platform):
    await stage.start(rules=[WINDOWS])
    approval = await stage.ask(action="[deploy](https://example.com)", requester=None)
    card = await stage.card(approval, platform)
    covers = "every [deploy](https://example.com) from anyone who asks through the key asker, with any payload"

    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    assert covers in form.text
    await card.chat.submit(form, choices=["This action, for anyone who uses this key, with any payload"])

    await stage.all_say([card], f"{covers}, for 1h")


@on_both_platforms
@pytest.mark.parametrize(("rules", "words"), [([WINDOWS], "To give one, choose it here"), ([], "None can be given")])
async def test_the_reviewer_is_told_that_a_window_was_asked_for(stage, platform, rules, words):
    await stage.start(rules=rules)
    card = await stage.card(await stage.ask(action="db.access", duration="2h"), platform)
    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    assert f"The requester asked for a window of 2h. {words}" in form.text


@pytest.mark.parametrize("rule", [{}, {"decide": "approve"}], ids=["people", "a rule"])
async def test_an_unused_yes_lapses(stage, rule):
    await stage.start(rules=[rule | {"use_within": "30m"}])
    in_time, late = await stage.ask(payload={"n": 1}), await stage.ask(payload={"n": 2})
    cards = [] if rule else await stage.cards(late)
    await stage.all_say(cards, "lapses unless it is used within 30m")
    for approval in () if rule else (in_time, late):
        await stage.act(approval, "approve")
    await stage.quiet()

    stage.pass_time("29m")
    assert (await stage.act(in_time, "consume", stage.asker, payload={"n": 1})).status == 200
    stage.pass_time("2m")
    assert (await stage.act(late, "consume", stage.asker, payload={"n": 2})).problem == (409, "GRANT_UNAVAILABLE")

    await stage.callback(late, "grant.expired")
    await stage.all_say(cards, "It has lapsed")
    assert (await stage.get(in_time))["grant"]["state"] == "consumed"


async def test_an_edit_is_no_way_round_use_within(stage):
    await stage.start(rules=[{"when": "payload.env == 'prod'", "use_within": "30m"}])
    approval = await stage.ask(payload={"env": "staging"}, editable=["env"])
    await stage.act(approval, "approve", edits={"env": "prod"})
    stage.pass_time("31m")
    assert (await stage.act(approval, "consume", stage.asker, payload={"env": "prod"})).status == 409


async def test_a_yes_that_a_runtime_has_been_given_counts_as_used(stage):
    await stage.start(defaults={"use_within": "30m"}, runtimes=hooks(stage))
    approval = await announce(stage)
    await stage.act(approval, "approve")
    await stage.callback(approval, "approval.approved")
    await stage.quiet()

    stage.pass_time("1h")
    await stage.quiet()

    assert (await stage.get(approval))["grant"]["state"] == "consumed"


async def test_a_yes_that_lapses_during_an_outage_is_not_delivered_afterwards(stage):
    await stage.start(defaults={"use_within": "30m"}, runtimes=hooks(stage))
    approval = await announce(stage, requester=stage.requester.email)
    outage = stage.runtime.fail("callback", None)
    await stage.act(approval, "approve")
    await stage.until(lambda: outage.hits)
    await stage.quiet()

    stage.pass_time("31m")
    outage.clear()

    await stage.told(stage.requester, "the callback could not be delivered")
    await stage.callback(approval, "grant.expired")
    assert [each.json["type"] for each in stage.callbacks_now(approval)] == ["grant.expired"]
