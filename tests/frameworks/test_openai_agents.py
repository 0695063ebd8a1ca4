import asyncio

import pytest
from agents import Agent, Runner, RunState, ShellTool, function_tool
from agents.testing import ScriptedModel, assistant_message
from sayso_client.openai_agents import areview, review

from tests.frameworks.models import openai_model
from tests.integration.client.support import TO, in_thread


async def paused_agent(*orders):
    ran = []

    @function_tool(needs_approval=True)
    def refund(order: str, amount: int):
        ran.append(order)

    agent = Agent(name="billing-agent", model=openai_model(*orders), tools=[refund])
    return agent, (await Runner.run(agent, "Refund.")).to_state(), ran


async def test_of_three_calls_only_the_approved_one_runs(desk):
    agent, state, ran = await paused_agent("order-a", "order-b", "order-c")
    reviewing = asyncio.create_task(areview(state, run_id="sample-run", assign_to=TO, supersede_key="sample"))
    first, *_ = await desk.pending(3)
    assert (first["action"], first["agent"], first["run"]["id"]) == ("refund", "billing-agent", "sample-run")
    await desk.end("approved", showing="order-b")
    await desk.end("rejected", note="Sample reason", showing="order-a")
    await desk.end("expired")
    result = await Runner.run(agent, await reviewing)
    told = {item["call_id"]: item["output"] for item in result.to_input_list() if "output" in item}
    assert ran == ["order-b"]
    assert "Sample reason" in told["call_0"]
    assert "nobody decided in time" in told["call_2"]


async def test_a_restored_state_neither_asks_nor_runs_again(desk):
    agent, state, ran = await paused_agent("order-a")
    saved = state.to_string()
    reviewing = in_thread(review, state, run_id="sample-run", assign_to=TO)
    await desk.end()
    await Runner.run(agent, await reviewing)
    agent.model.enqueue([assistant_message("Done again.")])
    restored = await RunState.from_string(agent, saved)
    await Runner.run(agent, await areview(restored, run_id="sample-run", assign_to=TO))
    assert (ran, await desk.statuses()) == (["order-a"], ["approved"])


async def test_a_shell_call_shows_its_commands(desk):
    ran = []
    call = {"type": "shell_call", "id": "sh_1", "call_id": "call_1", "status": "completed"}
    model = ScriptedModel([[call | {"action": {"commands": ["make deploy"]}}], [assistant_message("Done.")]])
    agent = Agent(name="operator", model=model, tools=[ShellTool(executor=ran.append, needs_approval=True)])
    state = (await Runner.run(agent, "Deploy.")).to_state()
    reviewing = asyncio.create_task(areview(state, run_id="sample-run", assign_to=TO))
    await desk.end("rejected", showing="make deploy")
    assert ((await Runner.run(agent, await reviewing)).final_output, ran) == ("Done.", [])


async def test_no_edit_is_offered_where_none_can_be_applied(desk):
    _, state, _ = await paused_agent("order-a")
    with pytest.raises(TypeError, match="cannot apply"):
        await areview(state, run_id="sample-run", assign_to=TO, editable=["amount"])
