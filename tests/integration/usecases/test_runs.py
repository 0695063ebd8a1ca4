import asyncio

import pytest

from tests.support.stage import on_both_databases


async def run_of(sayso, run_id, key=None):
    return (await sayso.call("GET", f"/api/v1/runs/{run_id}", key=key)).json


async def decide(sayso, run_id, key=None, **body):
    return await sayso.call("POST", f"/api/v1/runs/{run_id}/approve", body, key=key)


def state(run):
    return run["status"], run["reason"], run["next"]


@on_both_databases
async def test_an_ending_sets_the_runs_status_in_answers_callbacks_and_the_run_itself(sayso):
    note, late = "Too\0much", "nobody decided in time"
    cases = [
        ("approve", {}, ("running", None, None)),
        ("reject", {}, ("cancelled", note, None)),
        ("reject", {"on_reject": "FAIL"}, ("failed", note, None)),
        ("reject", {"on_reject": "continue"}, ("running", note, None)),
        ("reject", {"on_reject": "route_to:Notify"}, ("running", note, "Notify")),
        ("cancel", {"on_reject": "continue"}, ("cancelled", note, None)),
        (None, {}, ("timed_out", late, None)),
        (None, {"on_timeout": "route_to:escalate"}, ("running", late, "escalate")),
    ]
    for number, (verb, routes, expected) in enumerate(cases):
        approval = await sayso.ask(run={"id": f"jobs/{number}"}, timeout="1h", **routes)
        assert state(await run_of(sayso, f"jobs/{number}")) == ("waiting_for_approval", None, None)
        await sayso.act(approval, verb, note=note) if verb else sayso.pass_time("1h")
        (callback,) = await sayso.until(lambda approval=approval: sayso.callbacks_now(approval))
        runs = callback.json["data"]["run"], (await sayso.get(approval))["run"], await run_of(sayso, f"jobs/{number}")
        assert [state(run) for run in runs] == [expected] * 3


async def test_a_run_is_decided_by_its_id(sayso):
    approval = await sayso.ask(run={"id": "r1"})
    assert (await decide(sayso, "r1", decision="maybe")).json["field"] == "decision"
    assert (await decide(sayso, "r1", sayso.asker, decision="approved")).problem == (403, "FORBIDDEN")
    assert (await sayso.audit(approval))[-1]["event"] == "attempt.refused"
    assert (await decide(sayso, "r2", decision="approved")).problem == (404, "RUN_NOT_FOUND")

    answer = (await decide(sayso, "r1", decision="approved", comment="Checked")).json

    ended = await sayso.get(approval)
    expected = {"run_id": "r1", "status": "running", "decision": "approved", "decided_at": ended["ended_at"]}
    assert answer == expected | {"approval_id": approval["id"]}
    assert ended["decision"]["note"] == "Checked"
    assert (await decide(sayso, "r1", decision="denied")).json["approval"] == ended


@on_both_databases
async def test_a_run_with_several_approvals_needs_an_id_and_one_rejection_outweighs_a_later_yes(sayso):
    other = await sayso.ask(run={"id": "other"})
    asked = await asyncio.gather(*(sayso.ask(run={"id": "r1"}) for _ in range(6)))
    ambiguous = await decide(sayso, "r1", decision="approved")
    assert (ambiguous.json["field"], asked[0]["id"] in ambiguous.json["detail"]) == ("approval_id", True)
    assert (await decide(sayso, "r1", decision="approved", approval_id=other["id"])).problem == (404, "NOT_FOUND")

    first = await decide(sayso, "r1", decision="rejected", comment="No", approval_id=asked[0]["id"])
    assert first.json["status"] == "waiting_for_approval"
    await asyncio.gather(*(sayso.act(approval, "approve") for approval in asked[1:]))
    assert state(await run_of(sayso, "r1")) == ("cancelled", "No", None)

    again = await sayso.ask(run={"id": "r1"})
    assert (await run_of(sayso, "r1"))["approvals"][0]["id"] == again["id"]
    assert (await decide(sayso, "r1", decision="approve")).json["status"] == "running"


@on_both_databases
async def test_every_filter_of_runs(sayso):
    await sayso.ask(run={"id": "a", "source": "action"}, action="refund")
    sayso.pass_time("1h")
    middle = await sayso.ask(run={"id": "b", "source": "replay", "incident": 7}, action="deploy")
    await sayso.ask(run={"id": "c"}, action="refund")
    await sayso.ask(action="refund")
    await sayso.act(middle, "reject")
    for query, expected in {
        "": "cba",
        "needs_approval=true": "ca",
        "needs_approval=false": "b",
        "action_slug=refund": "ca",
        "status=CANCELLED": "b",
        "source=action": "a",
        "has_incident=true": "b",
        "has_incident=false": "ca",
        f"date_from={middle['created_at']}": "cb",
        f"date_to={middle['created_at']}": "ba",
        "limit=1&offset=1": "b",
    }.items():
        page = (await sayso.call("GET", f"/api/v1/runs?{query}")).json
        assert "".join(run["run_id"] for run in page["runs"]) == expected, query
        assert page["total"] == (3 if "limit" in query else len(expected))
    assert (await sayso.call("GET", "/api/v1/runs?limit=101")).json["field"] == "limit"
    assert (await sayso.call("GET", "/api/v1/runs", key=sayso.asker)).problem == (403, "FORBIDDEN")


async def test_a_run_shows_a_person_only_what_they_may_see(sayso):
    seen = await sayso.ask(run={"id": "shared"}, assign_to="team:payments")
    hidden = await sayso.ask(run={"id": "shared"}, action="private")
    await sayso.ask(run={"id": "theirs"})
    await sayso.act(seen, "approve")
    await sayso.act(hidden, "reject", note="private")
    member = await sayso.key(person=sayso.member)
    listed = await sayso.call("GET", "/api/v1/runs", key=member)
    run = await run_of(sayso, "shared", member)
    assert [found["run_id"] for found in listed.json["runs"]] == ["shared"]
    assert (run["status"], [approval["id"] for approval in run["approvals"]]) == ("cancelled", [seen["id"]])
    assert "private" not in listed.text + str(run)
    assert (await run_of(sayso, "theirs", member))["code"] == "RUN_NOT_FOUND"


@on_both_databases
async def test_another_key_moves_a_run_only_by_a_persons_decision(sayso):
    other, person, run = await sayso.key("approvals:create"), await sayso.key(person=sayso.mlro), {"id": "r1"}

    async def state():
        found = (await sayso.call("GET", "/api/v1/runs/r1")).json
        return found["status"], found["next"]

    async def meddle():
        await sayso.ask(key=other, run=run, timeout="1s", on_timeout="route_to:pay")
        sayso.pass_time("2s")
        await sayso.quiet()
        await sayso.act(await sayso.ask(key=other, run=run, on_reject="route_to:pay"), "reject", person)
        await sayso.act(await sayso.ask(key=other, run=run), "cancel", other)
        await sayso.act(await sayso.ask(key=other, run=run), "approve")  # by a key that stands for no person

    await sayso.act(await sayso.ask(run=run), "reject", person)
    await meddle()
    assert await state() == ("cancelled", None)
    await sayso.act(await sayso.ask(key=other, run=run), "approve", person)
    assert await state() == ("running", None)
    await meddle()
    assert await state() == ("running", None)

    await sayso.act(await sayso.ask(key=other, run=run), "reject", person)
    assert await state() == ("cancelled", None)
    in_the_way = await sayso.ask(key=other, run=run)
    await sayso.act(await sayso.ask(run=run), "approve", person)
    await sayso.act(in_the_way, "cancel", other)
    assert await state() == ("running", None)


@pytest.mark.parametrize(("ending", "status"), [("reject", "cancelled"), ("cancel", "cancelled"), (None, "timed_out")])
async def test_a_no_or_silence_on_another_keys_approval_stops_the_run(sayso, ending, status):
    await sayso.act(await sayso.ask(run={"id": "r1"}), "approve")
    theirs = await sayso.ask(key=await sayso.key("approvals:create"), run={"id": "r1"}, on_timeout="route_to:pay")
    await sayso.act(theirs, ending) if ending else sayso.pass_time("25h")
    await sayso.quiet()
    run = (await sayso.call("GET", "/api/v1/runs/r1")).json
    assert (run["status"], run["next"]) == (status, None)


@on_both_databases
@pytest.mark.parametrize("how", ["superseded", "superseded from another run", "cancelled", "expired"])
async def test_a_yes_to_a_run_does_not_pass_to_the_request_that_replaced_the_one_read(sayso, how):
    staging = await sayso.ask(run={"id": "r1"}, title="Deploy to staging", supersede_key="deploy", timeout="1h")
    if how == "superseded from another run":
        await sayso.ask(run={"id": "r2"}, supersede_key="deploy")
    elif how == "cancelled":
        await sayso.act(staging, "cancel")
    elif how == "expired":
        sayso.pass_time("1h")
        await sayso.quiet()
    prod = await sayso.ask(run={"id": "r1"}, title="Deploy to prod", supersede_key="deploy")

    refused = await decide(sayso, "r1", decision="approved")

    assert (refused.problem, refused.json["field"]) == ((400, "BAD_REQUEST"), "approval_id")
    assert prod["id"] in refused.json["detail"]
    assert (await decide(sayso, "r1", decision="approved", approval_id=staging["id"])).status == 409
    assert (await sayso.get(prod))["status"] == "pending"
    assert (await decide(sayso, "r1", decision="approved", approval_id=prod["id"])).json["status"] == "running"
    assert (await decide(sayso, "r1", decision="approved")).problem == (409, "ALREADY_RESOLVED")


async def test_a_run_whose_request_replaced_another_runs_needs_no_id(sayso):
    for run in ("r1", "r2"):
        await sayso.ask(run={"id": run}, supersede_key="deploy")
    assert (await decide(sayso, "r1", decision="approved")).problem == (409, "ALREADY_RESOLVED")
    assert (await decide(sayso, "r2", decision="approved")).json["status"] == "running"
