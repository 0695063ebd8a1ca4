"""What Airflow 3.4 brought: a try that asks twice, a task in a loop, and an agent that waits for approval."""

import pytest

from bot.core.runtime_port import Refused
from store import approvals

pytestmark = pytest.mark.timeout(400)


async def card(sayso, title):
    (found,) = await sayso.until(lambda: sayso.cards_now({"title": title}, "slack"), 150)
    return found


async def returned(airflow, run, task):
    assert (await airflow.final_states(run))[task] == "success"
    return (await airflow.in_run(run, f"/taskInstances/{task}/xcomEntries/return_value"))["value"]


async def test_each_question_of_a_try_has_its_own_card_and_takes_only_its_own_answer(sayso, airflow):
    run, details = "sample_twice", "/taskInstances/gate/-1/hitlDetails"
    await airflow.trigger(run, "sample_twice")
    await sayso.decide(sayso.mlro, await card(sayso, f"Sample first question of {run}"))
    second = await card(sayso, f"Sample second question of {run}")
    assert (await airflow.in_run(run, details))["task_instance"]["try_number"] == 1

    # The first yes once more, as if the task had asked again just after Sayso had read it.
    (row,) = await sayso.rows("SELECT uid FROM approvals WHERE status = 'approved' AND run_id LIKE '%sample_twice'")
    first = await sayso.database.read(lambda db: approvals.get(db, row.uid))
    with pytest.raises(Refused, match="was replaced"):
        await sayso.api.state.core.runtimes["airflow"].connector.send(first.source, first, "Sample note")

    await sayso.decide(sayso.mlro, second, "Reject")
    assert await returned(airflow, run, "gate") == ["Approve", "Reject"]


async def test_a_question_that_was_answered_in_airflow_gives_way_to_the_next(sayso, airflow):
    run, details = "sample_again", "/taskInstances/gate/-1/hitlDetails"
    await airflow.trigger(run, "sample_twice")
    first = await card(sayso, f"Sample first question of {run}")
    await sayso.stop()
    await airflow.in_run(run, details, "PATCH", {"chosen_options": ["Reject"]})

    async def asks_again():
        row = await airflow.in_run(run, details)
        return "second" in row["subject"] and row["task_instance"]["state"] == "awaiting_input"

    await airflow.until(asks_again)
    await sayso.start(runtimes=airflow.runtimes)

    await sayso.all_say([first], "Resolved elsewhere")
    await sayso.decide(sayso.mlro, await card(sayso, f"Sample second question of {run}"))
    assert await returned(airflow, run, "gate") == ["Reject", "Approve"]


async def test_each_pass_of_a_loop_is_answered_or_failed_by_itself(sayso, airflow):
    run = "sample_loop"
    await airflow.trigger(run, "sample_loop")
    for number, button in ((1, "Approve"), (2, "Reject")):
        for task in ("gate", "entry"):
            await sayso.decide(sayso.mlro, await card(sayso, f"Sample {task} in pass {number} of {run}"), button)

    await airflow.final_states(run)

    rows = (await airflow.in_run(run, "/hitlDetails"))["hitl_details"]
    assert {row["subject"]: (row["chosen_options"], row["task_instance"]["state"]) for row in rows} == {
        f"Sample gate in pass 1 of {run}": (["Approve"], "success"),
        f"Sample entry in pass 1 of {run}": (["OK"], "success"),
        f"Sample gate in pass 2 of {run}": (["Reject"], "success"),
        f"Sample entry in pass 2 of {run}": (None, "failed"),
    }


async def test_an_agent_reads_why_its_call_was_rejected(sayso, airflow):
    await airflow.trigger("sample_agent", "sample_agent")
    await sayso.decide(sayso.mlro, await card(sayso, "for task `agent` (request 1)"), "Reject", "Sample objection")
    assert "Sample objection" in await returned(airflow, "sample_agent", "agent")
