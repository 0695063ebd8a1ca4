from datetime import datetime, timedelta

import pytest

from bot.usecases.housekeeping import prune
from tests.integration.limits.conftest import HOURS, set_time

FRIDAY_EVENING, MONDAY = "2036-03-28T18:00+01:00", "2036-03-31T{}+02:00"  # the clocks go forward in between
ON_THE_CLOCK = {"assign_to": "role:mlro", "clock": "office", "timeout": "4h"}


async def test_a_request_made_on_friday_evening_waits_for_monday(stage):
    rule = ON_THE_CLOCK | {"remind_every": "1h", "escalate": {"after": "90m", "to": "team:payments"}}
    set_time(stage, FRIDAY_EVENING)
    await stage.start(hours=HOURS, rules=[rule])
    approval = await stage.ask()
    assert datetime.fromisoformat(approval["expires_at"]) == datetime.fromisoformat(MONDAY.format("13:00"))
    await stage.cards(approval)
    await stage.quiet()

    async def events_by(time):
        set_time(stage, MONDAY.format(time))
        await stage.quiet()
        return [entry["event"].removeprefix("approval.") for entry in await stage.audit(approval)][1:]

    assert await events_by("09:55") == []
    assert await events_by("10:05") == ["reminded"]
    assert await events_by("10:35") == ["reminded", "escalated"]
    assert (await events_by("13:01"))[-1] == "expired"


async def test_a_callers_own_timeout_is_real_time(stage):
    set_time(stage, FRIDAY_EVENING)
    await stage.start(hours=HOURS, rules=[ON_THE_CLOCK])
    approval = await stage.ask(timeout="10m")
    waits = datetime.fromisoformat(approval["expires_at"]) - datetime.fromisoformat(approval["created_at"])
    assert waits == timedelta(minutes=10)


async def test_cards_stay_true_when_the_clock_keeps_an_approval_pending_for_weeks(stage):
    await stage.start(hours={"office": HOURS["office"] | {"days": "mon", "to": "10:00"}}, defaults={"clock": "office"})
    approval = await stage.ask()
    cards = await stage.cards(approval)
    await stage.quiet()
    stage.skew += timedelta(days=40)
    await prune(stage.api.state.core)

    await stage.act(approval, "approve")

    await stage.all_say(cards, "Approved")


@pytest.mark.parametrize(("time", "rule"), [("08:59", "night"), ("09:00", "day"), ("17:29", "day"), ("17:30", "night")])
async def test_rules_match_during_and_outside(stage, time, rule):
    rules = [{"name": "night", "match": {"outside": "office"}}, {"name": "day", "match": {"during": "office"}}]
    await stage.start(hours=HOURS, rules=rules)
    set_time(stage, MONDAY.format(time))
    assert (await stage.ask())["rule"] == rule


async def test_an_edit_is_judged_on_the_time_of_asking(stage):
    rules = [{"match": {"outside": "office"}, "when": "payload.env == 'prod'", "decide": "reject"}]
    set_time(stage, MONDAY.format("08:00"))
    await stage.start(hours=HOURS, rules=rules)
    approval = await stage.ask(payload={"env": "staging"}, editable=["env"])

    set_time(stage, MONDAY.format("10:00"))

    assert "rejects it" in (await stage.act(approval, "approve", edits={"env": "prod"})).json["detail"]


async def test_a_rule_can_set_the_default_clock_aside(stage):
    set_time(stage, FRIDAY_EVENING)
    await stage.start(hours=HOURS, defaults={"clock": "office"}, rules=[{"timeout": "30m", "clock": "none"}])
    assert (await stage.ask())["expires_at"].startswith("2036-03-28T17:30")
