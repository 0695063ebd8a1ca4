from itertools import pairwise

import pytest

from tests.integration.people.conftest import act_as
from tests.support.commands import run_sayso


def reporting(stage, *chain):
    emails = [getattr(stage, name).email for name in chain]
    return {below: {"manager": above} for below, above in pairwise(emails)}


async def test_managers_decide_in_their_stages(stage):
    people = reporting(stage, "requester", "lead", "mlro")
    people[stage.requester.email]["aliases"] = ["sample-login"]
    await stage.start(people=people, rules=[{"stages": [{"assign_to": "manager:1"}, {"assign_to": "manager:2"}]}])
    approval = await stage.ask(requester="sample-login")

    for manager in (stage.lead, stage.mlro):
        await stage.decide(manager, await stage.card(approval, where=manager))

    after = await stage.get(approval)
    assert (after["status"], [vote["override"] for vote in after["votes"]]) == ("approved", [False, False])


@pytest.mark.parametrize(
    ("chain", "named", "reason"),
    [
        ((), True, "Sayso knows no manager for the requester"),
        (("requester", "lead"), True, "Sayso knows no manager for lead@example.com"),
        (("requester", "lead", "requester"), True, "go in a circle, back to requester@example.com"),
        (("requester", "lead", "lead"), True, "go in a circle, back to lead@example.com"),
        ((), False, "The request names no requester"),
    ],
)
async def test_a_missing_manager_or_a_circle_goes_to_the_admins_with_the_reason(stage, chain, named, reason):
    await stage.start(people=reporting(stage, *chain), rules=[{"assign_to": "manager:2"}])
    approval = await stage.ask(requester=stage.requester.email if named else None)  # and the caller names role:mlro

    card = await stage.card(approval, where=stage.admin)
    assert reason in card.text
    assert (await act_as(stage, stage.mlro, approval, "approve")).status == 404
    await stage.decide(stage.admin, card)
    assert (await stage.get(approval))["status"] == "approved"


async def test_the_other_stages_still_apply_when_a_manager_is_missing(stage):
    await stage.start(
        rules=[{"stages": [{"assign_to": "team:payments"}, {"assign_to": "manager:1"}, {"assign_to": "role:mlro"}]}]
    )
    approval = await stage.ask()
    await act_as(stage, stage.lead, approval, "approve")
    await stage.decide(stage.admin, await stage.card(approval, where=stage.admin))
    assert (await stage.get(approval))["awaited"] == ["role:mlro"]


async def test_where_no_admin_may_override_a_missing_manager_refuses_the_request(stage):
    await stage.start(rules=[{"assign_to": "manager:1", "may_override": []}])
    assert "knows no manager" in (await stage.try_ask()).json["detail"]


async def test_an_edit_is_judged_on_the_manager_at_the_time_of_asking(stage):
    rules = [{"assign_to": "manager:1"}]
    await stage.start(people=reporting(stage, "requester", "lead"), rules=rules)
    approval = await stage.ask(payload={"amount": 5}, editable=["amount"])
    await stage.reload(people=reporting(stage, "requester", "mlro"), rules=rules)
    assert (await act_as(stage, stage.lead, approval, "approve", edits={"amount": 4})).json["status"] == "approved"


async def test_a_case_can_give_the_manager(stage, tmp_path):
    stage.configure(
        people=reporting(stage, "requester", "lead", "mlro"), rules=[{"assign_to": ["manager:1", "manager:2"]}]
    )
    (tmp_path / "cases.yml").write_text("""
- request: {requester: requester@example.com}
  expect: {assign_to: [lead@example.com, mlro@example.com]}
- request: {requester: new@example.com}
  given: {"manager:1": [lead@example.com]}
  expect: {may_decide: [lead@example.com, mlro@example.com]}
""")
    status, out, err = await run_sayso("rules", "test", "cases.yml", cwd=tmp_path)
    assert status == 0, out + err
