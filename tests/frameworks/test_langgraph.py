import asyncio
from decimal import Decimal

import pytest
from langchain.agents import create_agent
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain_core.tools import StructuredTool, Tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import Interrupt
from pydantic import BaseModel, Field
from sayso_client import AsyncSayso, Unreachable
from sayso_client.langgraph import approved, areview

from tests.frameworks.models import langchain_model
from tests.integration.client.support import TO
from tests.support.stage import free_port

CONFIG = {"configurable": {"thread_id": "sample-thread"}}
in_both_modes = pytest.mark.parametrize("mode", ["batched", "per_call"])


async def paused_agent(mode, *orders, allowed=True):
    ran = []

    def refund(order: str, amount: int):
        """Refund an order."""
        ran.append(order if amount == 500 else (order, amount))

    gate = HumanInTheLoopMiddleware(interrupt_on={"refund": allowed}, interrupt_mode=mode)
    agent = create_agent(langchain_model(*orders), tools=[refund], middleware=[gate], checkpointer=InMemorySaver())
    await agent.ainvoke({"messages": [("user", "Refund.")]}, CONFIG)
    return agent, ran


@pytest.mark.parametrize(("mode", "tools_given"), [("batched", True), ("per_call", True), ("per_call", False)])
async def test_an_argument_that_the_tool_would_ignore_is_refused_and_the_other_calls_go_on(desk, mode, tools_given):
    ran = []

    def refund(order: str, amount: int):
        """Refund an order."""
        ran.append(order)

    model = langchain_model("order-a", "order-b", extra={"order-a": {"dry_run": True}})
    gate = HumanInTheLoopMiddleware(interrupt_on={"refund": True}, interrupt_mode=mode)
    agent = create_agent(model, tools=[refund], middleware=[gate], checkpointer=InMemorySaver())
    await agent.ainvoke({"messages": [("user", "Refund.")]}, CONFIG)
    command = reviewing(agent, tools=[refund, {"type": "web_search"}] if tools_given else ())
    await desk.end(showing="order-b")
    result = await agent.ainvoke(await asyncio.wait_for(command, 20), CONFIG)
    assert "no argument dry_run. It takes order, amount." in str(result["messages"])
    assert (ran, await desk.statuses()) == (["order-b"], ["approved"])


async def test_a_tool_with_one_unnamed_input_or_that_takes_any_argument_is_asked_about(desk):
    class Open(BaseModel, extra="allow"):
        order: str

    tools = [Tool("search", str, "Search."), StructuredTool(name="tag", args_schema=Open, func=dict)]
    calls = [{"name": "search", "args": {"__arg1": "cats"}}, {"name": "tag", "args": {"order": "a", "colour": "red"}}]
    pause = Interrupt({"action_requests": calls})
    command = asyncio.create_task(areview([pause], CONFIG, tools=tools, assign_to=TO))
    for approval in await desk.pending(2):
        await desk.stage.act(approval, "approve")
    assert (await command).resume[pause.id] == {"decisions": [{"type": "approve"}] * 2}


class Part(BaseModel):
    parts: list["Part"] = []


class Refund(BaseModel):
    order: str
    amount: int
    from_: str = Field(alias="from")
    dry_run: bool = Field(False, alias="dryRun")
    memo: str = Field("", exclude=True)
    part: Part | None = None


MODELLED = StructuredTool(name="refund", args_schema=Refund, func=dict)
ELSEWHERE = {"properties": {"order": {"$ref": "https://example.com/order"}, "amount": {}}}


@pytest.mark.parametrize(
    ("made", "tools_given", "extra", "refused"),
    [
        (MODELLED, True, {"from": "a", "dryRun": True}, None),
        (MODELLED, False, {"from": "a"}, None),
        (MODELLED, False, {"from": "a", "force": True}, "force"),
        (MODELLED, True, {"from": "a", "dry_run": True}, "dry_run"),
        (MODELLED, True, {"from": "a", "memo": "Sample"}, "memo"),
        (MODELLED, True, {"from": "a", "part": {"parts": [{"keep": True}]}}, "part.parts.0.keep"),
        (StructuredTool(name="refund", args_schema=ELSEWHERE, func=dict), True, {}, None),
        (Tool("refund", str, "Refund."), True, {}, None),
        (Tool("refund", str, "Refund."), False, {}, None),
    ],
)
async def test_a_call_is_judged_by_what_its_tool_reads(desk, made, tools_given, extra, refused):
    await desk.stage.stop()
    await desk.stage.start(rules=[{"match": {"action": "refund"}, "decide": "approve"}])
    gate = HumanInTheLoopMiddleware(interrupt_on={"refund": True}, interrupt_mode="per_call")
    model = langchain_model("order-a", extra={"order-a": extra})
    agent = create_agent(model, tools=[made], middleware=[gate], checkpointer=InMemorySaver())
    await agent.ainvoke({"messages": [("user", "Refund.")]}, CONFIG)
    (decision,) = (await reviewing(agent, tools=[made] if tools_given else ())).resume.values()
    if refused:
        assert f"no argument {refused}." in decision["message"]
    else:
        assert decision == {"type": "approve"}


def reviewing(graph, **options):
    return asyncio.create_task(areview(graph.get_state(CONFIG).interrupts, CONFIG, assign_to=TO, **options))


@in_both_modes
async def test_of_three_calls_only_the_approved_one_runs(desk, mode):
    agent, ran = await paused_agent(mode, "order-a", "order-b", "order-c")
    command = reviewing(agent)
    await desk.pending(3)
    await desk.end("approved", showing="order-b")
    await desk.end("rejected", note="Sample reason", showing="order-a")
    await desk.end("expired")
    result = await agent.ainvoke(await command, CONFIG)
    told = {message.tool_call_id: message.content for message in result["messages"] if message.type == "tool"}
    assert ran == ["order-b"]
    assert "Sample reason" in told["call_0"]
    assert "nobody decided in time" in told["call_2"]
    assert sorted(await desk.statuses()) == ["approved", "expired", "rejected"]


@in_both_modes
async def test_two_workers_on_one_pause_share_a_card_and_one_yes(desk, mode):
    agent, ran = await paused_agent(mode, "order-a")
    workers = [reviewing(agent), reviewing(agent)]
    await desk.end()
    [yes] = [command for command in await asyncio.gather(*workers) if "'approve'" in str(command.resume)]
    await agent.ainvoke(yes, CONFIG)
    assert (ran, await desk.statuses()) == (["order-a"], ["approved"])


@in_both_modes
async def test_identical_calls_each_need_a_yes_that_still_stands(desk, mode):
    agent, ran = await paused_agent(mode, "order-a", "order-a")
    command = reviewing(agent)
    first, second = await desk.pending(2)
    await desk.stage.act(first, "approve")
    await desk.stage.act(first, "revoke")
    await desk.stage.act(second, "approve")
    await agent.ainvoke(await command, CONFIG)
    assert ran == ["order-a"]


@in_both_modes
async def test_calls_of_one_turn_do_not_replace_each_other_in_whatever_order_they_are_reviewed(desk, mode):
    agent, ran = await paused_agent(mode, "order-a", "order-b")
    pauses, options = agent.get_state(CONFIG).interrupts, {"assign_to": TO, "supersede_key": "sample"}
    command = asyncio.create_task(areview(pauses, CONFIG, **options))
    for approval in await desk.pending(2):
        await desk.stage.act(approval, "approve")
    await agent.ainvoke(await command, CONFIG)
    assert "already consumed" in str((await areview(pauses[::-1], CONFIG, **options)).resume)
    assert sorted(ran) == ["order-a", "order-b"]


async def test_an_outage_leaves_the_run_paused():
    agent, ran = await paused_agent("batched", "order-a")
    with pytest.raises(Unreachable):
        await reviewing(agent, client=AsyncSayso(url=f"http://127.0.0.1:{free_port()}", api_key="x", retry_for=0))
    assert (ran, len(agent.get_state(CONFIG).interrupts)) == ([], 1)


@pytest.mark.parametrize(
    ("status", "on_resume", "expected"),
    [("approved", "5.10", True), ("approved", "9", False), ("rejected", "5.10", False), ("expired", "5.10", False)],
)
async def test_a_node_that_runs_again_asks_once_and_only_for_what_was_shown(desk, status, on_resume, expected):
    amounts, answers = iter(["5.10", on_resume]), []

    def refund(state):
        answers.append(approved("Sample refund", payload={"amount": Decimal(next(amounts))}))

    graph = StateGraph(dict).add_node(refund).add_edge(START, "refund").compile(InMemorySaver())
    await graph.ainvoke({}, CONFIG)
    command = reviewing(graph)
    await desk.end(status)
    await graph.ainvoke(await command, CONFIG)
    assert (answers, await desk.statuses()) == ([expected], [status])


async def test_other_interrupts_are_not_answered(desk):
    with pytest.raises(ValueError, match="answer others yourself"):
        await areview([Interrupt("What is your name?")], CONFIG)


@in_both_modes
async def test_the_tool_gets_the_edited_arguments_once(desk, mode):
    agent, ran = await paused_agent(mode, "order-a")
    workers = [reviewing(agent, editable=["amount", "absent"]) for _ in range(2)]
    await desk.end(values={"amount": "400"})
    [edit] = [command for command in await asyncio.gather(*workers) if "'edit'" in str(command.resume)]
    result = await agent.ainvoke(edit, CONFIG)
    assert ran == [("order-a", 400)]
    assert "400" in next(message.content for message in result["messages"] if message.type == "tool")


@in_both_modes
@pytest.mark.parametrize(
    ("allowed", "editable"),
    [(True, ()), (True, {"other": ["amount"]}), ({"allowed_decisions": ["approve", "reject"]}, ["amount"])],
)
async def test_no_edit_is_offered_unless_both_the_caller_and_the_tool_allow_it(desk, mode, allowed, editable):
    agent, ran = await paused_agent(mode, "order-a", allowed=allowed)
    command = reviewing(agent, editable=editable)
    assert (await desk.end())["editable"] == []
    await agent.ainvoke(await command, CONFIG)
    assert ran == ["order-a"]
