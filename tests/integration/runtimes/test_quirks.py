"""What is peculiar to each vendor's API."""

import time
from datetime import datetime, timedelta

import pytest

from tests.integration.runtimes.rig import on
from tests.integration.runtimes.vendors.base import iso
from tests.integration.runtimes.vendors.runagents import RunAgents
from tests.support.stage import said

RUN = "This action, for the rest of this run, with any payload"
WINDOW = "This action, for this requester and agent, with any payload"


def param(value, **schema):
    return {"value": value, "description": None, "schema": schema}


@on("quantum")
async def test_quantum_assigns_by_role_and_the_form_demands_20_characters(rig):
    asked = await rig.open(assignTo="team:payments")
    assert (asked.approval["assignees"], asked.approval["payload"]) == (["team:payments"], {"amount": 120})
    assert "at least 20 characters" in said(await rig.click(asked, note="Too short", person=rig.stage.lead))
    assert await rig.state(asked) == ("pending", "none")


@on("quantum")
@pytest.mark.parametrize(
    ("event", "data", "state", "words"),
    [
        ("cancelled", {"actorUserId": "usr_7", "reason": "Sample"}, "cancelled", "by usr_7"),
        ("failed", {"errorMessage": "approval timeout"}, "expired", "nobody decided in time"),
        ("completed", {"status": "succeeded"}, "rejected", "Rejected in"),
        ("completed", {"status": "succeeded"}, None, "Resolved elsewhere"),
        ("failed", {"errorMessage": "an old attempt"}, "pending", "Waiting for the mlro role"),
    ],
)
async def test_quantums_execution_events_close_cards_unless_the_step_still_waits(rig, event, data, state, words):
    asked, other = await rig.open(), await rig.open()
    asked.gate.state = state
    if not state:
        rig.vendor.fail("read")

    answer = await rig.post(rig.vendor.event(f"workflow.execution.{event}", executionId=asked.gate.run, **data))

    assert answer.status == 200
    await rig.shows(asked, words)
    assert await rig.state(other) == ("pending", "none")


@on("quantum")
async def test_quantum_is_not_told_while_two_steps_of_one_execution_wait(rig):
    asked = await rig.open()
    rig.vendor.add(asked.gate.run)
    await rig.click(asked)
    await rig.wait()
    await rig.shows(asked, "decide it in Quantum")
    assert rig.vendor.count("decide") == 0


async def test_quantums_signature_header_can_be_renamed(connect):
    rig = await connect("quantum", header="X-Older-Signature")
    body = rig.vendor.announcement(rig.vendor.add())
    assert (await rig.post(body)).status == 401
    assert (await rig.post(body, {"X-Older-Signature": rig.vendor.sign(body)["X-Quantum-Signature"]})).status == 200


@pytest.mark.parametrize(("kind", "field"), [("triggo", "expires_at"), ("almyty", "expiresAt")])
async def test_the_runtimes_deadline_is_ours_and_an_overdue_gate_is_left_out(rig, field):
    rig.vendor.add(**{field: iso(rig.stage.now() - timedelta(minutes=1))})
    deadline = rig.stage.now() + timedelta(minutes=10)
    asked = await rig.open(**{field: iso(deadline)})
    assert abs(datetime.fromisoformat(asked.approval["expires_at"]) - deadline) < timedelta(seconds=2)


@on("triggo")
async def test_triggo_without_details_gives_an_hour_and_never_resends_in_doubt(rig):
    rig.vendor.describes_approvals = False
    first = await rig.open()
    assert (first.approval["timeout"], first.approval["action"]) == ("1h", first.gate.title)
    rig.vendor.fail("decide", drop="after")
    await rig.click(first)
    second = rig.vendor.add(first.gate.run)

    await rig.wait()
    await rig.poll()

    assert (second.state, await rig.state(first)) == ("pending", ("approved", "unconfirmed"))
    assert [approval["status"] for approval in await rig.approvals()] == ["approved", "pending"]


@on("triggo")
async def test_triggo_without_ids_is_not_told_if_the_inputs_have_changed(rig):
    rig.vendor.describes_approvals = False
    first = await rig.open(inputs={"amount": 120})
    first.gate.state = "approved"
    second = rig.vendor.add(first.gate.run, inputs={"amount": 9000})
    await rig.click(first)
    assert second.state == "pending"
    await rig.shows(first, "Resolved elsewhere")


@on("triggo")
async def test_a_triggo_run_that_is_cancelled_later_does_not_turn_our_yes_into_a_no(rig):
    rig.vendor.describes_approvals = False
    asked = await rig.open()
    rig.vendor.fail("decide", drop="after")
    await rig.click(asked)
    asked.gate.state = "cancelled"
    await rig.wait()
    assert await rig.state(asked) == ("approved", "unconfirmed")


@on("triggo")
async def test_triggo_is_left_alone_once_its_allowance_is_spent(rig):
    rig.vendor.headers |= {"x-ratelimit-remaining": "0", "x-ratelimit-reset": str(int(time.time()) + 50)}
    rig.vendor.add()
    await rig.poll()
    await rig.poll()
    assert [call.method for call in rig.vendor.calls] == ["list"]


@on("triggo")
async def test_a_backlog_is_read_within_the_rate_limit(rig):
    rig.vendor.headers |= {"x-ratelimit-limit": "12"}
    for _ in range(20):
        rig.vendor.add()
    await rig.poll()
    assert 0 < len(await rig.approvals()) < len(rig.vendor.calls) <= 12


@on("triggo")
async def test_one_unreadable_triggo_run_hides_no_other(rig):
    rig.vendor.fail("read", times=None, where=rig.vendor.add().run)
    asked = await rig.open()
    assert asked.approval["title"] == asked.gate.title


@on("almyty")
@pytest.mark.parametrize("visibility", ["org", "team"])
async def test_almytys_visibility_is_ours(rig, visibility):
    approval = (await rig.open(visibility=visibility, teamId="payments")).approval
    assignee = "team:payments" if visibility == "team" else "role:mlro"
    assert (approval["visibility"], approval["assignees"]) == (visibility, [assignee])


@on("almyty")
async def test_under_almytys_own_quorum_the_card_says_that_it_still_waits(rig):
    rig.vendor.quorum = 2
    asked = await rig.open()
    await rig.click(asked)
    await rig.wait()
    await rig.shows(asked, "waits for more of its own")
    asked.gate.state = "rejected"
    await rig.wait()
    await rig.shows(asked, "Rejected in")


@on("almyty")
async def test_a_run_that_is_cancelled_in_almyty_closes_its_cards_and_takes_no_yes(rig):
    rig.vendor.add().run_status = "cancelled"
    polled, clicked = await rig.open(), await rig.open()
    clicked.gate.run_status = "cancelled"
    await rig.click(clicked)
    await rig.shows(clicked, "Cancelled in")
    polled.gate.run_status = "cancelled"
    await rig.poll()
    await rig.shows(polled, "Cancelled in")
    assert (len(await rig.approvals()), rig.vendor.count("decide")) == (2, 0)


@on("almyty")
async def test_an_almyty_key_that_may_not_read_runs_still_decides(rig):
    rig.vendor.shows_runs = False
    asked = await rig.open()
    await rig.click(asked)
    assert (asked.gate.state, await rig.health()) == ("approved", "ok")


@on("executor")
async def test_an_executor_tasks_timeout_is_the_deadline(rig):
    rig.vendor.timeout = timedelta(minutes=5)
    asked = await rig.open()
    deadline = asked.gate.created + rig.vendor.timeout
    assert abs(datetime.fromisoformat(asked.approval["expires_at"]) - deadline) < timedelta(seconds=2)


@pytest.mark.parametrize(("rejects", "there", "relay"), [(True, "rejected", "sent"), (False, "pending", "left")])
async def test_the_timeout_can_be_left_to_quantum(connect, rejects, there, relay):
    rig = await connect("quantum", reject_on_timeout=rejects)
    asked = await rig.open(name="brief")
    await rig.wait("2m")
    assert (asked.gate.state, await rig.state(asked)) == (there, ("expired", relay))
    assert all(("could still be decided" in card.text) != rejects for card in asked.cards)


@on("almyty", "runagents")
async def test_a_deleted_record_closes_its_cards(rig):
    asked = await rig.open()
    rig.vendor.gates.clear()
    await rig.poll()
    await rig.shows(asked, "Resolved elsewhere")


@on("executor")
async def test_executor_shows_the_task_and_leaves_out_those_that_have_ended(rig):
    rig.vendor.add().state = "cancelled"
    asked = await rig.open()
    await rig.shows(asked, f"Task {asked.gate.run} is running")
    assert asked.approval["payload"] == {"amount": 120}


@on("executor")
@pytest.mark.parametrize("status", [200, 560])
async def test_a_convex_function_that_throws_is_no_answer(rig, status):
    asked = await rig.open()
    rig.vendor.before_decide = lambda: setattr(rig.vendor, "failure", (status, "Admin role required"))
    await rig.click(asked)
    await rig.poll()
    assert (await rig.state(asked), await rig.health()) == (("approved", "none"), "credential refused")
    rig.vendor.failure = None
    await rig.wait()
    assert asked.gate.state == "approved"


@on("executor")
async def test_executors_null_is_believed_when_its_list_is_full(rig):
    asked = await rig.open()
    rig.vendor.junk, asked.gate.state = [{"status": "approved"}] * 500, "rejected"
    await rig.click(asked)
    await rig.shows(asked, "Resolved elsewhere")


@on("runagents")
@pytest.mark.parametrize(
    ("choices", "late", "terms"),
    [
        ([], None, {"scope": "once"}),
        ([RUN], None, {"scope": "run"}),
        ([WINDOW], None, {"scope": "agent_user_ttl", "duration": "4h"}),
        ([WINDOW], "90m", {"scope": "agent_user_ttl", "duration": "150m"}),
        ([WINDOW], "5h", {"scope": "once"}),
    ],
)
async def test_runagents_is_given_the_scope_and_what_is_left_of_the_duration(rig, choices, late, terms):
    asked = await rig.open(name="lasting")
    assert asked.gate.title in asked.approval["title"]
    if late:
        rig.vendor.fail("decide")
    await rig.click(asked, choices=choices)
    await rig.wait(late or "1s")
    assert asked.gate.received == terms | {"reason": asked.gate.note}


@on("runagents")
async def test_a_run_grant_that_runagents_keeps_promises_no_duration(rig):
    asked = await rig.open(name="lasting")
    form = (await asked.cards[0].chat.click(rig.stage.mlro, asked.cards[0], "Approve")).dialog
    assert "For how long, if for this requester and agent" in [each.label for each in form.inputs]
    await rig.click(asked, choices=[RUN])
    await rig.shows(asked, "in this run, with any payload.")
    assert (await rig.stage.get(asked.approval))["grant"]["expires_at"] is None
    assert not any("Grant ends" in card.text for card in asked.cards)


@on("runagents")
@pytest.mark.parametrize(("method", "status"), [("GET", "approved"), ("DELETE", "pending"), (None, "pending")])
async def test_rules_see_runagents_method_and_never_approve_without_it(rig, method, status):
    assert (await rig.open(name="judged", tool_method=method)).approval["status"] == status


@on("runagents")
async def test_a_run_does_not_outlast_the_window_that_another_voter_chose(rig):
    asked = await rig.open(name="pair")
    await rig.click(asked, choices=[WINDOW])
    await rig.click(asked, person=rig.stage.deputy, choices=[RUN])
    assert asked.gate.received["scope"] == "once"


@on("runagents")
async def test_runagents_subject_is_barred_however_it_is_written_and_always_gets_a_card(rig):
    asked = await rig.open(subject="user:MLRO@example.com")
    assert (len(asked.cards), asked.approval["barred"]) == (2, ["mlro@example.com"])
    odd = await rig.open(subject="service:sample-bot@example.com")
    assert odd.approval["assignees"] == ["user:admin@example.com"]


@on("runagents")
async def test_a_grant_that_runagents_keeps_approves_nothing_here(rig):
    """It asks again when the grant has been withdrawn there."""
    await rig.click(await rig.open(tool_id="lasting-tool"), choices=[WINDOW])
    assert (await rig.open(tool_id="lasting-tool")).approval["status"] == "pending"


@on("runagents")
async def test_a_grant_that_runagents_never_got_is_not_shown(rig):
    asked = await rig.open(name="lasting")
    asked.gate.state = "approved"
    await rig.click(asked, choices=[WINDOW])
    await rig.shows(asked, "recorded stands")
    assert (await rig.stage.get(asked.approval))["grant"] is None


@on("runagents")
async def test_runagents_expired_means_that_it_was_approved(rig):
    asked = await rig.open(expires_at="2020-01-01T00:00:00Z")
    asked.gate.state = "expired"
    await rig.poll()
    await rig.shows(asked, "Approved in")


async def test_runagents_webhook_only_brings_the_next_poll_forward(connect):
    class Older(RunAgents):
        path = "/governance/requests"

    rig = await connect("runagents", Older, prefix=Older.path, webhook_secret="sample", poll="1h")
    await rig.poll()
    gate, claim = rig.vendor.add(), b'{"id": "other", "status": "APPROVED"}'
    assert (await rig.post(claim, {"Authorization": "wrong"})).status == 401
    await rig.poll_if_due()
    assert await rig.approvals() == []

    assert (await rig.post(claim, {"Authorization": "Bearer sample"})).status == 200
    await rig.poll_if_due()

    assert [(each["runtime"]["id"], each["status"]) for each in await rig.approvals()] == [(gate.id, "pending")]


@on("airflow")
async def test_airflow_is_signed_in_to_again_when_its_token_expires(rig):
    asked = await rig.open(task={"state": "deferred", "map_index": 2})
    rig.vendor.token = "sample-second-token"
    await rig.click(asked)
    assert (asked.gate.state, rig.vendor.count("login"), await rig.health()) == ("approved", 2, "ok")


@on("airflow")
@pytest.mark.parametrize(
    ("params", "sent"),
    [
        ({"replicas": param(3, type="integer"), "bare": 1}, {"replicas": 3, "bare": 1}),
        ({"note": param("short", type="string", maxLength=10)}, {"note": "short"}),
        ({"note": param(7, type="integer")}, {"note": 7}),
        ({"ticket": param(None, type=["string", "null"])}, {"ticket": None}),
    ],
)
async def test_airflow_gets_the_params_that_the_card_showed(rig, params, sent):
    asked = await rig.open(params=params)
    await rig.click(asked)
    assert asked.gate.received["params_input"] == asked.approval["payload"] == sent


@on("airflow")
@pytest.mark.parametrize("default", [500, None])
async def test_the_rules_judge_an_airflow_param_whether_or_not_it_had_a_value(rig, default):
    asked = await rig.open(name="capped", params={"amount": param(default, type="integer")})
    assert "rejects it" in said(await rig.click(asked, values={"amount": "90000"}))
    await rig.click(asked, values={"amount": "900"})
    assert asked.gate.received["params_input"] == {"amount": 900}


@on("airflow")
async def test_the_admins_can_fill_in_an_airflow_task_that_the_rules_cannot_place(rig):
    asked = await rig.open(name="unsure", params={"amount": param(None, type="integer")})
    await rig.stage.act(asked.approval, "approve", await rig.stage.key(person=rig.stage.admin), values={"amount": 9})
    assert (await rig.stage.get(asked.approval))["values"] == {"amount": 9}


@on("airflow")
@pytest.mark.parametrize("ahead", [timedelta(), timedelta(hours=1)])
async def test_an_airflow_task_is_given_time_to_settle_whatever_its_clock_says(rig, ahead):
    asked = await rig.open(created_at=iso(rig.stage.now() + ahead))
    await rig.click(asked)
    assert (asked.gate.state, await rig.state(asked)) == ("pending", ("approved", "none"))
    await rig.wait("9s")
    assert asked.gate.state == "approved"


@on("airflow")
async def test_a_cleared_airflow_task_is_given_time_to_settle_although_it_first_asked_long_ago(rig):
    asked = await rig.open(task={"try_number": 2, "start_date": iso(rig.stage.now())})
    await rig.click(asked)
    assert asked.gate.state == "pending"
    await rig.wait("9s")
    assert asked.gate.state == "approved"


@on("airflow")
async def test_an_airflow_task_that_is_timing_out_is_not_answered(rig):
    asked = await rig.open()
    asked.gate.task["state"] = "scheduled"
    await rig.click(asked)
    asked.gate.task["state"] = "failed"
    await rig.wait()
    await rig.shows(asked, "Cancelled in")
    assert rig.vendor.count("decide") == 0


@on("airflow")
async def test_an_airflow_task_marked_as_a_success_is_not_called_cancelled(rig):
    asked = await rig.open()
    asked.gate.task["state"] = "success"
    await rig.poll()
    await rig.shows(asked, "Resolved elsewhere")


@on("airflow")
async def test_an_airflow_task_assigned_to_others_is_no_fault_of_the_credential(rig):
    asked = await rig.open(assigned_users=[{"id": "someone", "name": "Someone"}])
    await rig.click(asked)
    await rig.shows(asked, "assigned_users")
    assert (await rig.state(asked), await rig.health()) == (("approved", "failed"), "ok")
