"""The official client, through `sayso-mcp`, in front of real servers."""

import asyncio
import os
import shutil
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from mcp import Client, StdioServerParameters

from tests.conftest import missing
from tests.integration.client.conftest import desk, own_temporary_folder  # noqa: F401
from tests.integration.client.support import BIN, TO
from tests.support.stage import eventually, free_port

HERE = Path(__file__).parent
SAMPLE = [sys.executable, str(HERE / "sample_server.py")]


def reference(name, *arguments):
    script = HERE / "node_modules" / "@modelcontextprotocol" / f"server-{name}" / "dist" / "index.js"
    if not script.exists() or not shutil.which("node"):
        missing("run `make test-mcp-gate`, which needs Node.js")
    return ["node", str(script), *map(str, arguments)]


def langchain_python():
    """langchain-mcp-adapters needs an older `mcp` than Sayso does, so it has an environment of its own."""
    python = HERE.parents[1] / ".venv-langchain-mcp" / "bin" / "python"
    if not python.exists():
        missing("run `make test-mcp-gate`")
    return python


def client_of(command, **options):
    return Client(StdioServerParameters(command=command[0], args=command[1:], env=dict(os.environ)), **options)


def gated(upstream, *flags, **options):
    """`upstream` is a command or a URL."""
    where = ["--url", upstream] if isinstance(upstream, str) else ["--", *upstream]
    return client_of([str(BIN / "sayso-mcp"), "--to", TO, *flags, *where], **options)


def text(result):
    return " ".join(part.text for part in result.content if part.type == "text")


@asynccontextmanager
async def sample_over(transport, port=None):
    if transport == "stdio":
        yield SAMPLE
        return
    port = port or free_port()
    process = await asyncio.create_subprocess_exec(*SAMPLE, str(port))

    async def listens():
        with suppress(OSError):
            (await asyncio.open_connection("127.0.0.1", port))[1].close()
            return True

    try:
        await eventually(listens)
        yield f"http://127.0.0.1:{port}/mcp"
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
