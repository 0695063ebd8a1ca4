"""A client on langchain-mcp-adapters, which starts the server anew for each call.

`python langchain_client.py COMMAND...` reads a tool's name and its arguments from each line of its input, and prints
what a model would be told.
"""

import asyncio
import json
import os
import sys

from langchain_mcp_adapters.client import MultiServerMCPClient

environment = {name: os.environ[name] for name in ("SAYSO_URL", "SAYSO_API_KEY", "TMPDIR")}
connection = {"transport": "stdio", "command": sys.argv[1], "args": sys.argv[2:], "env": environment}
tools = {tool.name: tool for tool in asyncio.run(MultiServerMCPClient({"files": connection}).get_tools())}

for line in sys.stdin:
    name, arguments = json.loads(line)
    told = asyncio.run(tools[name].ainvoke({"type": "tool_call", "id": "call_1", "name": name, "args": arguments}))
    print(json.dumps(told.text), flush=True)
