import asyncio
import json

import pytest

from tests.integration.limits.conftest import announce, hooks
from tests.support.stage import free_port, on_both_databases

SMALL_REFUNDS = {"match": {"action": "refund"}, "decide": "approve", "assign_to": "role:mlro"}


def rules(**budget):
    return [SMALL_REFUNDS | {"budget": {"per": "24h"} | budget}]


async def refund(stage, amount=49, key=None, **payload):
    return await stage.ask(action="refund", payload={"amount": amount} | payload, key=key)


async def statuses(stage, *amounts, **payload):
    return [(await refund(stage, amount, **payload))["status"][0] for amount in amounts]


@on_both_databases
async def test_past_the_sum_people_decide_and_the_card_says_why(stage):
    await stage.start(rules=rules(sum={"amount": 100}))
    assert await statuses(stage, 49, 49) == ["a", "a"]

    third = await refund(stage)

    assert (third["status"], third["over_budget"]) == ("pending", {"limit": "sum", "path": "amount"})
    await stage.all_say(
        await stage.cards(third), "exceed the budget for automatic approval: a total amount of 100 in 1d"
    )
    assert (await stage.audit(third))[0]["over_budget"] == "sum"
    await stage.decide(stage.mlro, await stage.card(third))
    assert await statuses(stage, 2, 0.01) == ["a", "p"]  # what people approve is not counted


async def test_a_yes_within_the_budget_is_the_rules_own(stage):
    await stage.start(rules=rules(count=1))
    approval = await refund(stage)
    await stage.callback(approval, "approval.approved")
    assert (approval["decision"]["via"], approval["grant"]["scope"], approval["assignees"]) == ("rule", "once", [])
    assert not stage.cards_now(approval)


@on_both_databases
async def test_the_period_slides_and_outlasts_a_restart_and_a_moved_rule(stage):
    await stage.start(rules=rules(count=2))
    assert await statuses(stage, 1) == ["a"]
    stage.pass_time("23h")
    assert await statuses(stage, 1, 1) == ["a", "p"]

    await stage.stop()
    await stage.start(rules=[{"match": {"action": "deploy"}}, *rules(count=2)])

    assert await statuses(stage, 1) == ["p"]
    stage.pass_time("61m")
    assert await statuses(stage, 1, 1) == ["a", "p"]


async def test_sums_are_exact(stage):
    await stage.start(rules=rules(sum={"amount": "0.3"}))
    assert await statuses(stage, 0.1, "0.20", 1e-30) == ["a", "a", "p"]


async def test_no_amount_refills_the_budget_and_doubt_goes_to_people(stage):
    await stage.start(rules=rules(sum={"amount": 100}))
    for amount in (-500, "-1", None, "NaN", "1e1", "49 EUR", True, [49], {"value": 49}, 1e308):
        assert (await refund(stage, amount))["over_budget"] == {"limit": "unreadable", "path": "amount"}, amount
    for unseen in ({"payload_hash": "0" * 64}, {"payload": '{"amount": 1}'}):
        assert (await stage.ask(action="refund", **unseen))["status"] == "pending"
    assert await statuses(stage, 100, 1) == ["a", "p"]


@pytest.mark.parametrize(
    ("first", "respelt"),
    [("cus_7a", ["CUS_7A", " cus_7a", "cus_7a\u200b", "ｃus_7a", "cus_7a\u3164"]), (7, ["7", 7.0, "007", "7.00"])],
)
async def test_each_customer_has_one_budget_however_they_are_spelt(stage, first, respelt):
    await stage.start(rules=rules(count=1, by="customer"))
    assert await statuses(stage, 1, customer=first) == ["a"]

    for customer in (*respelt, None, "", " ", [first], {"id": first}):
        assert await statuses(stage, 1, customer=customer) == ["p"], customer
    assert await statuses(stage, 1, customer="cus_8") == ["a"]


async def test_each_key_has_its_own_and_a_replaced_key_keeps_it(stage):
    await stage.start(rules=rules(count=1))
    assert await statuses(stage, 1, 1) == ["a", "p"]
    assert await statuses(stage, 1, key=await stage.key(name="other")) == ["a"]

    await stage.command("keys", "revoke", "asker")

    assert await statuses(stage, 1, key=await stage.key(name="asker")) == ["p"]


async def test_a_repeat_spends_nothing_and_a_revocation_gives_nothing_back(stage):
    await stage.start(rules=rules(count=2))
    for _ in range(3):
        first = (await stage.try_ask(id="refund-1", title="Sample refund", action="refund")).json
    assert (await stage.act(first, "revoke")).status == 200
    assert await statuses(stage, 1, 1) == ["a", "p"]


async def test_a_caller_that_asks_for_people_spends_nothing(stage):
    await stage.start(rules=rules(count=1))
    approval = await stage.ask(action="refund", quorum=1)
    assert (approval["status"], approval["over_budget"]) == ("pending", None)
    assert await statuses(stage, 1) == ["a"]


async def test_a_runtime_spends_from_the_budget_too(stage):
    await stage.start(rules=rules(count=1), runtimes=hooks(stage))
    found = [await announce(stage, id=f"refund-{number}", action="refund") for number in range(2)]
    assert [each["status"] for each in found] == ["approved", "pending"]


async def test_an_edit_into_a_budgets_rule_needs_the_people_who_decide_past_it(stage):
    small = rules(count=1)[0] | {"when": "payload.amount <= 50"}
    await stage.start(rules=[small, {"assign_to": "team:payments"}])
    approval = await stage.ask(action="refund", payload={"amount": 60}, editable=["amount"])

    answer = await stage.act(approval, "approve", await stage.key(person=stage.lead), edits={"amount": 40})

    assert "is decided by the mlro role" in answer.json["detail"]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_twenty_requests_race_for_one_budget_on_two_replicas(stage):
    ports = [free_port(), free_port()]
    for port in ports:
        await stage.spawn(port, rules=rules(sum={"amount": 350}, by="customer"))
    stage.point_at(ports[0])

    async def ask(number, customer):
        body = {"title": "Sample refund", "action": "refund", "payload": {"amount": 49, "customer": customer}}
        url = f"http://127.0.0.1:{ports[number % 2]}/api/v1/approvals"
        async with stage.http.post(url, json=body, headers={"Authorization": f"Bearer {stage.asker}"}) as answer:
            assert answer.status == 201
            return json.loads(await answer.text())["status"]

    for customer in range(5):
        found = await asyncio.gather(*(ask(number, customer) for number in range(20)))
        assert (found.count("approved"), found.count("pending")) == (7, 13)


async def test_an_outage_does_not_take_a_request_past_its_budget_to_a_more_lenient_rule(stage):
    roles = {"trainees": {"members": f"slack-group:{stage.slack.add_group([stage.requester])}"}}
    roles["mlro"] = {"members": stage.mlro.email}
    for_trainees = rules(sum={"amount": 50})[0] | {"match": {"requester_in": "role:trainees"}}
    await stage.start(roles=roles, rules=[for_trainees, SMALL_REFUNDS])
    stage.slack.fail("usergroups.users.list", None)
    assert (await stage.try_ask(action="refund", payload={"amount": 900})).status == 503


async def test_within_the_budget_it_does_not_matter_that_nobody_else_could_decide(stage):
    await stage.start(rules=[rules(count=1)[0] | {"assign_to": "team:payments", "may_override": []}])
    first, second = [await stage.ask(action="refund", requester=stage.lead.email) for _ in range(2)]
    assert first["status"] == "approved"
    await stage.all_say(await stage.cards(second), "Too few people are left")
