"""A server that we start, and talk to over its standard input and output."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from sayso_client._mcp.messages import Message

# Together under the 2 s after which clients start to kill us.
_TO_END, _TO_OBEY = 1.0, 0.5


class StdioServer:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process

    @staticmethod
    async def start(command: Sequence[str], api_key: str) -> "StdioServer":
        """In a process group of its own, since a launcher such as npx does not pass signals on."""
        environment = {name: value for name, value in os.environ.items() if api_key not in value}
        pipe = asyncio.subprocess.PIPE
        return StdioServer(
            await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, env=environment, limit=sys.maxsize // 4, start_new_session=True
            )
        )

    def send(self, line: bytes, message: Message) -> None:
        assert self._process.stdin
        self._process.stdin.write(line)

    async def serve(self, receive: Callable[[bytes], None]) -> str:
        """Until the server has gone. Says how."""

        async def read() -> None:
            assert self._process.stdout
            while (line := await self._process.stdout.readline()).endswith(b"\n"):
                receive(line)

        reading = asyncio.create_task(read())
        try:
            while not reading.done() and self._process.returncode is None:  # its own children may hold the pipe open
                await asyncio.wait([reading], timeout=0.2)
            await asyncio.wait([reading], timeout=0.2)
        finally:
            reading.cancel()
        await self._ended_within(0.2)
        code = self._process.returncode
        return "The MCP server closed its output." if code is None else f"The MCP server exited with the code {code}."

    async def close(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        for patience, number in ((_TO_END, signal.SIGTERM), (_TO_OBEY, signal.SIGKILL)):
            await self._ended_within(patience)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, number)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), _TO_OBEY)

    async def _ended_within(self, seconds: float) -> None:
        """`Process.wait` would also wait for the pipes."""
        for _ in range(round(seconds / 0.02)):
            if self._process.returncode is None:
                await asyncio.sleep(0.02)
