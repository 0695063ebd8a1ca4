"""Our MCP tools, as other frameworks take them in."""

import asyncio

from agents.mcp import MCPServerStreamableHttp
from google.genai import _mcp_utils as genai_mcp

from tests.integration.api.test_mcp import REQUEST, TOOLS, connect


async def test_google_genai_converts_every_tool_with_all_its_arguments(sayso):
    async with connect(sayso, sayso.asker) as client:
        tools = (await client.list_tools()).tools
    converted = {each.function_declarations[0].name: each for each in genai_mcp.mcp_to_gemini_tools(tools)}
    assert converted.keys() == TOOLS
    for tool in tools:
        assert "anyOf" not in tool.input_schema
        arguments = converted[tool.name].function_declarations[0].parameters.properties
        assert arguments.keys() == tool.input_schema["properties"].keys()
        assert [name for name, each in arguments.items() if not (each.type or each.any_of)] == []


async def test_openai_agents_hears_the_decision_with_the_setting_from_the_docs(sayso):
    params = {"url": f"{sayso.url}/mcp", "headers": {"Authorization": f"Bearer {sayso.asker}"}}
    async with MCPServerStreamableHttp(params, client_session_timeout_seconds=60) as server:
        call = asyncio.create_task(server.call_tool("request_approval", REQUEST))
        await sayso.decide(sayso.mlro, await sayso.card(REQUEST))
        assert (await call).structured_content["approved"] is True
