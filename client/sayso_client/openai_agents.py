"""Answers the OpenAI Agents SDK's `needs_approval` pauses with decisions from Sayso."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Unpack

from agents import FunctionTool, HostedMCPTool, RunState, ToolApprovalItem

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._arguments import Schema, describe_undeclared
from sayso_client._clients import AsyncSayso, Sayso, settings_of
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._fields import Options
from sayso_client._gate import Gate
from sayso_client._review import Step, paused_step, review_steps
from sayso_client._tool_servers import SOURCE_PREFIX, describe_tool, origin_of, server_id

__all__ = ["areview", "review"]

# Not `env` or `headers`, which often differ in the process that restores a run.
_ADDRESS_PARAMS = ("url", "command", "args", "cwd")


class _Tool(NamedTuple):
    """What can be learnt of a paused call's tool."""

    schema: Schema | None = None  # of its arguments
    server: tuple[object, ...] = ()  # what tells its MCP server from any other, if it has one
    words: str = ""  # for the card: where it runs, and what it claims to do


def review(
    state: RunState[Any, Any], *, run_id: str, client: Sayso | AsyncSayso | None = None, **options: Unpack[Options]
) -> RunState[Any, Any]:
    """Ask about every paused tool call, wait for the answers, and return `state` with them recorded."""
    settings = settings_of(client)
    gate = Gate(settings)
    return run_flow(_review(gate, settings.api_key, state, run_id, options), gate)


async def areview(
    state: RunState[Any, Any], *, run_id: str, client: Sayso | AsyncSayso | None = None, **options: Unpack[Options]
) -> RunState[Any, Any]:
    """`review`, for asyncio."""
    settings = settings_of(client)
    gate = Gate(settings)
    return await arun_flow(_review(gate, settings.api_key, state, run_id, options), gate)


def _review(
    gate: Gate, api_key: str, state: RunState[Any, Any], run_id: str, options: Options
) -> Flow[RunState[Any, Any]]:
    calls = []
    steps = []
    for call in state.get_interruptions():
        tool = _tool_of(call, state)
        arguments = _arguments(call)
        if tool.schema is not None and arguments and (refusal := describe_undeclared(tool.schema, arguments)):
            state.reject(call, rejection_message=f"The tool did not run. {refusal}")
        else:
            calls.append(call)
            steps.append(_step_for(call, tool, api_key, run_id, options))
    results = yield from review_steps(gate, steps)
    for call, result in zip(calls, results, strict=True):
        if result.refusal is None:
            state.approve(call)
        else:
            state.reject(call, rejection_message=f"The tool did not run. {result.refusal}")
    return state


def _step_for(call: ToolApprovalItem, tool: _Tool, api_key: str, run_id: str, options: Options) -> Step:
    name = call.qualified_name or "tool"
    arguments = _arguments(call)
    payload = call.raw_item if arguments is None else arguments
    fields = {"agent": call.agent.name, **options, "action": name, "payload": payload, "run": {"id": run_id}}
    place = [run_id, call.agent.name, call.call_id]
    if tool.server:
        place.append(source := SOURCE_PREFIX + server_id(api_key, *tool.server))
        fields["run"] = {"id": run_id, "source": source}
        fields["reason"] = "\n".join(filter(None, (tool.words, options.get("reason"))))
    return paused_step(place, f"Run {name}", fields)


def _arguments(call: ToolApprovalItem) -> dict[str, Any] | None:
    """Return the call's arguments if they are a JSON object. Shell calls have none, and a model's may be broken."""
    with suppress(ValueError):
        arguments = _json.loads(call.arguments or "")
        if isinstance(arguments, dict):
            return arguments
    return None


def _tool_of(call: ToolApprovalItem, state: RunState[Any, Any]) -> _Tool:
    label = _field(call.raw_item, "server_label") or _field(_field(call.raw_item, "provider_data"), "server_label")
    if label:
        return _hosted_mcp_tool(call, label, state)
    if call.tool_origin and call.tool_origin.mcp_server_name:
        return _local_mcp_tool(call, call.tool_origin.mcp_server_name)
    for tool in call.agent.tools:
        if isinstance(tool, FunctionTool) and tool.qualified_name == call.qualified_name:
            return _Tool(tool.params_json_schema)
    return _Tool()


def _hosted_mcp_tool(call: ToolApprovalItem, label: str, state: RunState[Any, Any]) -> _Tool:
    """Describe a tool on a server that the model's provider calls. The run's own items hold that server's list."""
    configs = [tool.tool_config for tool in call.agent.tools if isinstance(tool, HostedMCPTool)]
    config = next((config for config in configs if config["server_label"] == label), None)
    url = _field(config, "server_url")
    where = f"Runs in the hosted MCP server {label}"
    if url:
        where += f" at {origin_of(url)}"

    definition = None
    for item in getattr(state, "_generated_items", ()):  # the SDK has no public way to read them from a state
        if item.type == "mcp_list_tools_item" and _field(item.raw_item, "server_label") == label:
            listed = _field(item.raw_item, "tools") or ()
            definition = next((each for each in listed if _field(each, "name") == call.name), None)
    schema = _field(definition, "input_schema")
    words = "\n".join(filter(None, (where, describe_tool(_field(definition, "description")))))
    return _Tool(schema if isinstance(schema, Mapping) else None, (label, url, _field(config, "connector_id")), words)


def _local_mcp_tool(call: ToolApprovalItem, server_name: str) -> _Tool:
    """Describe a tool on a server that the SDK itself calls.

    Its description is left out: a restored run may not have it yet, and must send the very same request.
    """
    # By default a server is named after its program, such as "stdio: npx", or its URL. So several may have this name.
    servers = [server for server in call.agent.mcp_servers if _bare_name(server.name) == _bare_name(server_name)]
    addresses = [[str(_field(_field(server, "params"), key)) for key in _ADDRESS_PARAMS] for server in servers]

    listed = [tool for server in servers for tool in server.cached_tools or ()]
    if call.agent.mcp_config.get("include_server_in_tool_names"):
        schemas = [tool.input_schema for tool in listed if str(call.name).endswith(f"__{tool.name}")]
    else:
        schemas = [tool.input_schema for tool in listed if tool.name == call.name]
    shown_name = re.sub(r"https?://\S+", lambda url: origin_of(url[0]), server_name)
    words = f"Runs in the MCP server {shown_name}"
    return _Tool(schemas[0] if len(schemas) == 1 else None, (server_name, addresses), words)


def _bare_name(server_name: str) -> str:
    """Return a server's name without what the SDK drops from it in a call: a URL's account, query and capitals."""
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", server_name).lower()


def _field(item: object, name: str) -> Any:
    """Return a field of one of the SDK's items, which may be a model or a mapping. Return None if it is not there."""
    return item.get(name) if isinstance(item, Mapping) else getattr(item, name, None)
