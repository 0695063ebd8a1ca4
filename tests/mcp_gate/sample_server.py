"""A sample server on the official SDK, which speaks both kinds of the protocol. `python sample_server.py [PORT]`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import anyio
from mcp import types
from mcp.server.mcpserver import Context, MCPServer
from pydantic import Field

server = MCPServer("sample", log_level="ERROR")


@server.tool(annotations=types.ToolAnnotations(read_only_hint=False))
def append(path: str, line: Annotated[str, Field(json_schema_extra={"x-mcp-header": "Line"})]) -> str:
    with Path(path).open("a") as file:
        file.write(line + "\n")
    return "written"


@server.tool(annotations=types.ToolAnnotations(read_only_hint=True))
def read(size: int) -> str:
    return "é\u2028" * (size // 5)


@server.tool()
async def count(steps: int, ctx: Context) -> str:
    for step in range(steps + 1):
        await ctx.report_progress(step, steps)
    return "counted"


@server.tool()
async def confirm(path: str, ctx: Context) -> str | types.InputRequiredResult:
    if not ctx.input_responses:
        form = {"type": "object", "properties": {"name": {"type": "string"}}}
        ask = types.ElicitRequest(params=types.ElicitRequestFormParams(message="Name?", requested_schema=form))
        return types.InputRequiredResult(input_requests={"name": ask}, request_state="sample-state")
    return append(path, ctx.input_responses["name"].content["name"])


@server.tool()
async def hang(path: str) -> None:
    append(path, "started")
    try:
        await anyio.sleep_forever()
    finally:
        append(path, "stopped")


@server.tool()
def die() -> None:
    os._exit(3)


if sys.argv[1:]:
    server.run("streamable-http", host="127.0.0.1", port=int(sys.argv[1]))
else:
    server.run()
