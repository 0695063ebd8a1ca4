import pytest

pytestmark = pytest.mark.timeout(400)

GATES = ("plain", "with_params", "with_note")


async def paused(sayso, airflow, run, dag="sample_release", gates=GATES):
    """Each gate's card in Slack and in Teams."""
    await airflow.trigger(run, dag)
    titles = {gate: {"title": f"Sample gate {gate} of {run}"} for gate in gates}
    await sayso.until(lambda: all(len(sayso.cards_now(title)) == 2 for title in titles.values()), 150)
    return {gate: sayso.cards_now(title) for gate, title in titles.items()}


@pytest.mark.parametrize(("button", "downstream"), [("Approve", "success"), ("Reject", "skipped")])
async def test_a_click_decides_the_task(sayso, airflow, button, downstream):
    run = f"sample_{button}_2030-01-01T00:00:00+00:00"  # as in Airflow's own ids, which need escaping
    cards = await paused(sayso, airflow, run)
    assert "sample-region" in cards["with_params"][0].text

    for number, gate in enumerate(GATES):
        await sayso.decide(sayso.mlro, cards[gate][number % 2], button, "Sample note ✓")

    assert await airflow.final_states(run) == {
        task: state for gate in GATES for task, state in ((gate, "success"), (f"after_{gate}", downstream))
    }
    answers = {gate: await airflow.in_run(run, f"/taskInstances/{gate}/-1/hitlDetails") for gate in GATES}
    assert [answer["chosen_options"] for answer in answers.values()] == [[button]] * 3
    assert answers["with_params"]["params_input"] == {"replicas": 3, "region": "sample-region"}
    assert answers["with_note"]["params_input"]["replicas"] == 3
    for gate in ("plain", "with_note"):
        note = answers[gate]["params_input"]["note"]
        assert sayso.mlro.email in note
        assert note.endswith("Sample note ✓")
    await sayso.all_say([card for pair in cards.values() for card in pair], "by Sample Mlro (mlro@example.com)")


async def test_what_happens_in_airflow_closes_the_cards(sayso, airflow):
    run = "sample_elsewhere"
    cards = await paused(sayso, airflow, run)

    await airflow.in_run(run, "/taskInstances/plain/-1/hitlDetails", "PATCH", {"chosen_options": ["Reject"]})
    await airflow.in_run(run, "/taskInstances/with_params", "PATCH", {"new_state": "failed"})
    clear = {"dry_run": False, "dag_run_id": run, "task_ids": ["with_note"], "only_failed": False}
    await airflow.call("POST", "/api/v2/dags/sample_release/clearTaskInstances", clear)

    await sayso.all_say(cards["plain"], "Rejected in airflow by sayso")
    await sayso.all_say(cards["with_params"], "Cancelled in airflow")
    title = {"title": f"Sample gate with_note of {run}"}
    await sayso.until(lambda: ["Approve" in c.buttons for c in sayso.cards_now(title, "slack")] == [False, True], 150)
    await sayso.decide(sayso.mlro, sayso.cards_now(title, "slack")[1])
    assert (await airflow.final_states(run))["after_with_note"] == "success"


async def test_a_task_with_params_and_a_branch_are_answered_in_forms(sayso, airflow):
    cards = await paused(sayso, airflow, "sample_yes", "sample_forms", ("entry", "branch"))
    await sayso.decide(sayso.mlro, cards["entry"][0], choices=["us"], values={"Ticket": "T-1", "replicas": "5"})
    await sayso.decide(sayso.mlro, cards["branch"][1], choices=["green"])

    states = await airflow.final_states("sample_yes")
    assert states == dict.fromkeys(("entry", "after_entry", "branch", "green"), "success") | {"blue": "skipped"}
    result = await airflow.in_run("sample_yes", "/taskInstances/entry/xcomEntries/return_value")
    assert result["value"]["params_input"] == {"ticket": "T-1", "replicas": 5, "region": "us"}


async def test_a_rejection_fails_a_task_that_has_no_option_for_it(sayso, airflow):
    cards = await paused(sayso, airflow, "sample_no", "sample_forms", ("entry", "branch"))
    for pair in cards.values():
        await sayso.decide(sayso.mlro, pair[0], "Reject")
    stopped = dict.fromkeys(("after_entry", "blue", "green"), "upstream_failed")
    assert await airflow.final_states("sample_no") == {"entry": "failed", "branch": "failed"} | stopped
