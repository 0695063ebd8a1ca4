import asyncio
import json

import pytest
from agents import Agent, HostedMCPTool, RunContextWrapper, Runner, RunState, ShellTool, function_tool
from agents.mcp import MCPServerStdio
from agents.testing import ScriptedModel, assistant_message, function_call
from openai.types.responses.response_output_item import McpApprovalRequest, McpListTools
from sayso_client.openai_agents import areview, review

from tests.frameworks.models import openai_model
from tests.integration.client.support import TO, in_thread
from tests.mcp_gate.conftest import SAMPLE


async def paused_agent(*orders, extra=None):
    ran = []

    @function_tool(needs_approval=True)
    def refund(order: str, amount: int):
        ran.append(order)

    agent = Agent(name="billing-agent", model=openai_model(*orders, extra=extra), tools=[refund])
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


async def test_an_argument_that_the_tool_would_ignore_is_refused_and_the_other_calls_go_on(desk):
    agent, state, ran = await paused_agent("order-a", "order-b", extra={"order-a": {"dry_run": True}})
    reviewing = asyncio.create_task(areview(state, run_id="sample-run", assign_to=TO))
    await desk.end(showing="order-b")
    result = await Runner.run(agent, await asyncio.wait_for(reviewing, 20))
    assert "no argument dry_run. It takes order, amount." in str(result.to_input_list())
    assert (ran, await desk.statuses()) == (["order-b"], ["approved"])


async def paused_hosted_call(label, arguments):
    tool = {"name": "drop", "description": "Drops a table.", "input_schema": {"properties": {"table": {}}}}
    listing = McpListTools(type="mcp_list_tools", id="list_1", server_label=label, tools=[tool])
    request = McpApprovalRequest(
        type="mcp_approval_request", id="request_1", server_label=label, name="drop", arguments=json.dumps(arguments)
    )
    config = {"type": "mcp", "server_label": label, "server_url": f"https://{label}.example.com/madeUpSecret"}
    agent = Agent(name="operator", model=ScriptedModel([[listing, request]]), tools=[HostedMCPTool(config)])
    return agent, (await Runner.run(agent, "Drop it.")).to_state()


async def test_a_hosted_mcp_call_names_its_server_and_a_grant_covers_no_other(desk):
    await desk.stage.stop()
    await desk.stage.start(rules=[{"match": {"action": "drop"}, "grants": {"scopes": ["run"]}}])
    options = {"run_id": "sample-run", "assign_to": TO}
    await areview((await paused_hosted_call("staging", {"table": "a", "dry_run": True}))[1], **options)
    assert await desk.approvals() == []

    agent, state = await paused_hosted_call("staging", {"table": "a"})
    saved = state.to_string()
    reviewing = asyncio.create_task(areview(state, **options))
    (approval,) = await desk.pending()
    card = await desk.card(approval, "hosted MCP server staging")
    assert ("Drops a table." in card.text, "madeUpSecret" in str(approval)) == (True, False)
    await desk.stage.act(approval, "approve", scope="run")
    await reviewing
    await areview(await RunState.from_string(agent, saved), **options)
    await areview((await paused_hosted_call("staging", {"table": "b"}))[1], **options)
    assert await desk.statuses() == ["approved", "approved"]

    reviewing = asyncio.create_task(areview((await paused_hosted_call("prod", {"table": "a"}))[1], **options))
    await desk.end("rejected", showing="hosted MCP server prod")
    await reviewing


async def test_a_call_to_a_local_mcp_server_names_it_and_is_checked_against_its_list(desk):
    calls = [function_call("read", {"size": 5} | extra, call_id=f"c{len(extra)}") for extra in ({}, {"dry_run": True})]
    command = {"command": SAMPLE[0], "args": SAMPLE[1:]}
    options = {"name": "sample-files", "require_approval": "always", "client_session_timeout_seconds": 60}
    async with MCPServerStdio(command, **options) as server:
        agent = Agent(name="reader", model=ScriptedModel([calls, [assistant_message("Done.")]]), mcp_servers=[server])
        state = (await Runner.run(agent, "Read.")).to_state()
        reviewing = asyncio.create_task(areview(state, run_id="sample-run", assign_to=TO))
        await desk.end(showing="Runs in the MCP server sample-files")
        result = await Runner.run(agent, await asyncio.wait_for(reviewing, 20))
    assert ("no argument dry_run" in str(result.to_input_list()), await desk.statuses()) == (True, ["approved"])


async def paused_local_call(server, arguments, *, prefixed=False):
    config = {"include_server_in_tool_names": prefixed}
    tools = await Agent(name="reader", mcp_servers=[server], mcp_config=config).get_mcp_tools(RunContextWrapper(None))
    name = next(tool.name for tool in tools if tool.name.endswith("read"))
    model = ScriptedModel([[function_call(name, arguments, call_id=f"c{id(server)}")]])
    agent = Agent(name="reader", model=model, mcp_servers=[server], mcp_config=config)
    return (await Runner.run(agent, "Read.")).to_state()


def local_server(**options):
    command = {"command": SAMPLE[0], "args": SAMPLE[1:], "cwd": options.pop("cwd", None)}
    return MCPServerStdio(command, require_approval="always", client_session_timeout_seconds=60, **options)


@pytest.mark.parametrize(("name", "prefixed"), [("sse: https://example.com/mcp?project=a", False), ("files", True)])
async def test_a_local_server_is_checked_though_the_sdk_changes_its_name_or_its_tools(desk, name, prefixed):
    async with local_server(name=name) as server:
        state = await paused_local_call(server, {"size": 5, "dry_run": True}, prefixed=prefixed)
        await asyncio.wait_for(areview(state, run_id="sample-run", assign_to=TO), 10)
    assert await desk.approvals() == []


async def test_a_grant_does_not_pass_between_local_servers_that_have_the_same_default_name(desk, tmp_path):
    await desk.stage.stop()
    await desk.stage.start(rules=[{"match": {"action": "read"}, "grants": {"scopes": ["run"]}}])
    for folder in (None, tmp_path):
        async with local_server(cwd=folder) as server:
            state = await paused_local_call(server, {"size": 5})
        reviewing = asyncio.create_task(areview(state, run_id="sample-run", assign_to=TO))
        (approval,) = await desk.pending()
        await desk.stage.act(approval, "approve", scope="run")
        await reviewing
