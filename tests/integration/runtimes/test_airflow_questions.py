"""Airflow 3.4: a try that asks more than once, a task in a loop, and an agent that reads why it was refused."""

from dataclasses import replace

import pytest

from bot.domain.approvals.approval import Erasure
from store import approvals
from tests.integration.runtimes.rig import NOTE
from tests.integration.runtimes.test_quirks import param

REGION = "00000000-0000-7000-8000-000000000001"
IN_MICROSECONDS = "2020-01-01T00:00:00.123456Z"


@pytest.fixture
def kind():
    return "airflow"


def in_pass(index):
    return {"region_id": REGION, "region_index": index}


async def rewrite(rig, asked, change):
    def transaction(db):
        before = approvals.by_id(db, "default", asked.approval["id"])
        approvals.save(db, before, change(before))

    await rig.stage.database.write(transaction)


async def store_as_released(rig, asked):
    """Leave in the gate's address only what the last release stored."""

    def as_released(approval):
        names = ("dag", "run", "task", "index", "approve", "reject", "note", "params", "asked", "paused")
        address = {name: approval.source.address[name] for name in names}
        return replace(approval, source=replace(approval.source, address=address))

    await rewrite(rig, asked, as_released)


@pytest.mark.parametrize("first_is", ["answered here", "answered in Airflow", "stored by the last release"])
async def test_each_question_of_a_try_gets_one_card(rig, first_is):
    first = await rig.open()
    if first_is == "answered here":
        await rig.click(first)
    elif first_is == "stored by the last release":
        await store_as_released(rig, first)
    second = rig.vendor.ask_again(first.gate)

    await rig.poll()
    await rig.poll()

    earlier, later = await rig.approvals()
    assert (later["id"], later["title"], later["status"]) == (earlier["id"] + "~2", second.title, "pending")
    await rig.shows(first, "Approved by" if first_is == "answered here" else "Resolved elsewhere")
    await rig.stage.decide(rig.stage.mlro, await rig.stage.card(later))
    await rig.stage.quiet()
    assert second.state == "approved"


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("when", ["before the click", "between the read and the answer"])
async def test_the_first_questions_card_does_not_answer_the_second(rig, when, released):
    first = await rig.open(created_at=IN_MICROSECONDS)
    if released:
        await store_as_released(rig, first)
    if when == "before the click":
        rig.vendor.ask_again(first.gate)
    else:
        rig.vendor.before_decide = lambda: rig.vendor.ask_again(first.gate)

    await rig.click(first)
    await rig.wait()

    (second,) = rig.vendor.gates
    assert (second is first.gate, second.state) == (False, "pending")
    await rig.shows(first, "Resolved elsewhere")


async def test_an_answer_whose_reply_was_lost_is_not_sent_to_the_next_question(rig):
    first = await rig.open()
    rig.vendor.fail("decide", drop="after")
    await rig.click(first)
    second = rig.vendor.ask_again(first.gate)
    await rig.wait()
    assert (first.gate.state, second.state) == ("approved", "pending")
    assert await rig.state(first) == ("approved", "unconfirmed")


async def test_an_erased_approval_still_stands_for_its_own_question_only(rig):
    first = await rig.open(options=["red", "green"], name="brief")
    await rig.wait("2m")  # it expires here, and goes on waiting there
    erased = {"erasure": Erasure(rig.stage.now())}
    await rewrite(rig, first, lambda each: replace(each, source=replace(each.source, address={}), **erased))
    await rig.poll()
    assert len(await rig.approvals()) == 1
    rig.vendor.ask_again(first.gate)
    await rig.poll()
    assert len(await rig.approvals()) == 2


@pytest.mark.parametrize("task", [{}, in_pass(0)], ids=["plain", "in a loop"])
async def test_a_gate_that_the_last_release_stored_gets_no_second_card_and_is_answered(rig, task):
    asked = await rig.open(task=task, created_at=IN_MICROSECONDS)
    await store_as_released(rig, asked)
    await rig.poll()
    await rig.click(asked)
    assert [approval["id"] for approval in await rig.approvals()] == [f"{rig.name}:{asked.gate.id}:1"]
    assert (asked.gate.state, await rig.state(asked)) == ("approved", ("approved", "sent"))


async def test_a_stored_gate_closes_once_its_pass_has_been_cleared(rig):
    asked = await rig.open(task=in_pass(0))
    await store_as_released(rig, asked)
    rig.vendor.gates.clear()
    again = rig.vendor.add(asked.gate.run, in_pass(0))
    await rig.click(asked)
    assert (again.state, await rig.state(asked)) == ("pending", ("cancelled", "unknown"))


@pytest.mark.parametrize(
    ("options", "button", "state"),
    [
        (["Approve", "Reject"], "Approve", "approved"),
        (["Approve", "Reject"], "Reject", "rejected"),
        (["OK"], "Reject", "cancelled"),
    ],
)
async def test_a_decision_reaches_its_own_pass_of_a_loop(rig, options, button, state):
    asked = await rig.open(task=in_pass(0), options=options)
    other = await rig.open(run=asked.gate.run, task=in_pass(1), options=options)
    await rig.click(asked, button)
    assert (asked.gate.state, other.gate.state, (await rig.state(asked))[1]) == (state, "pending", "sent")


async def test_a_pass_that_is_gone_closes_its_cards(rig):
    asked = await rig.open(task=in_pass(0))
    rig.vendor.gates.clear()
    rig.vendor.not_found = "Task instance not found for selected coordinates"
    await rig.poll()
    await rig.shows(asked, "Cancelled in")


async def test_an_agent_is_told_why_its_call_was_rejected(rig):
    params = {"reason": param("", type=["string", "null"]), "request": param(2, type="integer", const=2)}
    rejected, approved = [await rig.open(params=params) for _ in range(2)]
    await rig.click(rejected, "Reject")
    await rig.click(approved)
    given = rejected.gate.received["params_input"]
    assert (given["request"], given["reason"].endswith(NOTE)) == (2, True)
    assert approved.gate.received["params_input"] == {"reason": "", "request": 2}


@pytest.mark.parametrize("reason", [param("Sample cleanup", type="string"), param("", type="string", maxLength=9)])
async def test_a_reason_that_has_a_value_or_a_limit_is_left_as_it_is(rig, reason):
    asked = await rig.open(params={"reason": reason})
    await rig.click(asked, "Reject")
    assert asked.gate.received["params_input"] == {"reason": reason["value"]}
