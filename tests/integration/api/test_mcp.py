"""Through the official MCP client."""

import asyncio
import json
from contextlib import asynccontextmanager

import httpx2
import pytest
from mcp import Client, MCPError
from mcp.client.streamable_http import streamable_http_client

from tests.support.stage import eventually

TOOLS = {"request_approval", "get_approval", "answer_question", "list_approvals", "list_runs", "approve_run"}
REQUEST = {"title": "Delete the sample bucket", "assign_to": "role:mlro", "run": {"id": "r1"}}


@asynccontextmanager
async def connect(stage, key, mode="auto", **headers):
    async with (
        httpx2.AsyncClient(headers={"Authorization": f"Bearer {key}"} | headers, timeout=None) as http,
        Client(streamable_http_client(f"{stage.url}/mcp", http_client=http), mode=mode) as client,
    ):
        yield client


@pytest.mark.parametrize("mode", ["auto", "legacy"])
@pytest.mark.parametrize(("button", "approved"), [("Approve", True), ("Reject", False)])
async def test_request_approval_waits_with_progress_and_returns_the_decision(stage, mode, button, approved):
    await stage.start(public_url="https://sayso.example.com")
    progress = asyncio.Queue()

    async def on_progress(done, total, message):
        progress.put_nowait(message)

    async with connect(stage, stage.asker, mode, Host="sayso.example.com") as client:
        assert {tool.name for tool in (await client.list_tools()).tools} == TOOLS
        call = asyncio.create_task(client.call_tool("request_approval", REQUEST, progress_callback=on_progress))
        assert await progress.get() == "Waiting for role:mlro"
        await stage.decide(stage.mlro, await stage.card(REQUEST), button, "My note")
        result = await call

    found = result.structured_content
    assert (result.is_error, found["approved"], found["decision"]["note"]) == (False, approved, "My note")
    assert found["message"].startswith("APPROVED" if approved else "NOT APPROVED")
    assert json.loads(result.content[0].text) == found


async def test_a_pending_result_is_plainly_not_a_yes_and_another_key_decides_the_run(sayso):
    async with connect(sayso, sayso.asker) as agent, connect(sayso, sayso.operator) as operator:

        async def call(client, tool, **arguments):
            return (await client.call_tool(tool, arguments)).structured_content

        pending = await call(agent, "request_approval", **REQUEST, wait=0.05)
        assert (pending["approved"], pending["status"]) == (False, "pending")
        assert "Do not act" in pending["message"]
        assert (await call(operator, "list_approvals", status="pending"))["approvals"][0]["id"] == pending["id"]
        assert (await call(operator, "list_runs", needs_approval=True))["runs"][0]["run_id"] == "r1"

        decided = await call(operator, "approve_run", run_id="r1", decision="approved", comment="Fine")

        assert (decided["status"], decided["decision"]) == ("running", "approved")
        ended = await call(agent, "get_approval", id=pending["id"], wait=30)
        assert (ended["approved"], ended["decision"]["via"]) == (True, "mcp")
        again = await call(agent, "get_approval", id=pending["id"])
        assert (again["approved"], again["status"], again["grant"]["state"]) == (False, "approved", "consumed")

        approve = {"run_id": "r1", "decision": "approved"}
        for client, tool, arguments, code in (
            (agent, "approve_run", approve, "FORBIDDEN"),
            (agent, "list_runs", {}, "FORBIDDEN"),
            (agent, "get_approval", {"id": "none"}, "NOT_FOUND"),
            (agent, "request_approval", {"title": "a", "assign_to": "role:mlr"}, "BAD_REQUEST"),
            (agent, "request_approval", {}, "BAD_REQUEST"),
            (operator, "approve_run", approve, "ALREADY_RESOLVED"),
            (operator, "approve_run", approve | {"run_id": "r2"}, "RUN_NOT_FOUND"),
        ):
            result = await client.call_tool(tool, arguments)
            assert (result.is_error, result.structured_content["code"]) == (True, code)


async def test_the_door_has_the_apis_checks_and_keeps_every_digit(sayso):
    headers = {"Content-Type": "application/json", "Accept": "application/json, text/event-stream"}
    arguments = '{"title": "Pay", "id": "exact", "wait": 0, "payload": [0.10000000000000001, 1E+400]}'
    params = f'{{"name": "request_approval", "arguments": {arguments}}}'
    body = f'{{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {params}}}'
    assert (await sayso.call("POST", "/mcp", data=body, key="wrong")).problem == (401, "UNAUTHORIZED")
    assert (await sayso.call("POST", "/mcp", data=" " * (2**20 + 1))).problem == (413, "TOO_LARGE")
    foreign = headers | {"Origin": "https://elsewhere.example.com"}
    assert (await sayso.call("POST", "/mcp", data=body, headers=foreign)).problem == (403, "FORBIDDEN")

    answer = await sayso.call("POST", "/mcp", data=body, headers=headers)

    assert '"payload":["0.10000000000000001","1E+400"]' in answer.text
    assert '"payload":[0.10000000000000001,1E+400]' in (await sayso.call("GET", "exact")).text


@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_call_that_timed_out_leaves_the_yes_for_the_next(sayso, mode):
    async with connect(sayso, sayso.asker, mode) as client:
        with pytest.raises(MCPError, match="timed out"):
            await client.call_tool("request_approval", REQUEST | {"id": "slow"}, read_timeout_seconds=1)
        waiters = sayso.api.state.core.waiters
        await eventually(lambda: all(gone.is_set() for calls in waiters._calls.values() for gone in calls))
        await sayso.act({"id": "slow"}, "approve")
        await eventually(lambda: not waiters._calls)
        assert (await client.call_tool("get_approval", {"id": "slow"})).structured_content["approved"] is True


async def test_payload_and_context_declare_a_type_and_blanks_are_absent(sayso):
    async with connect(sayso, sayso.asker) as client:
        (tool,) = (tool for tool in (await client.list_tools()).tools if tool.name == "request_approval")
        assert [tool.input_schema["properties"][name]["type"] for name in ("payload", "context")] == ["object"] * 2
        blanks = {"id": "", "reason": "", "timeout": "", "callback_url": "", "agent": None, "wait": 0}
        assert (await client.call_tool("request_approval", REQUEST | blanks)).structured_content["status"] == "pending"


async def test_a_model_is_told_of_an_edit_and_of_the_values(sayso):
    form = {"properties": {"ticket": {"type": "string"}}}
    async with connect(sayso, sayso.asker) as agent, connect(sayso, sayso.operator) as operator:
        request = REQUEST | {"id": "a", "payload": {"days": 30}, "editable": ["days"], "form": form, "wait": 0}
        await agent.call_tool("request_approval", request)
        terms = {"edits": {"days": 7}, "values": {"ticket": "T-1"}}
        await operator.call_tool("approve_run", {"run_id": "r1", "decision": "approved"} | terms)
        told = (await agent.call_tool("get_approval", {"id": "a"})).structured_content
    assert (told["approved"], told["approved_payload"], told["values"]) == (True, {"days": 7}, {"ticket": "T-1"})
    assert told["message"].startswith("APPROVED WITH CHANGES")


async def test_looking_up_what_the_same_key_asked_through_the_api_leaves_its_yes(sayso):
    approval = await sayso.ask(payload={"days": 30})
    await sayso.act(approval, "approve")
    async with connect(sayso, sayso.asker) as agent:
        told = (await agent.call_tool("get_approval", {"id": approval["id"]})).structured_content
    assert (told["approved"], told["status"], told["grant"]["state"]) == (False, "approved", "active")
    assert "repeat that exact call" in told["message"]
    assert (
        await sayso.call("POST", f"{approval['id']}/consume", {"payload": {"days": 30}}, key=sayso.asker)
    ).status == 200
