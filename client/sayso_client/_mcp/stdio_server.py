"""An MCP server that the gate starts, and talks to over its standard input and output."""

import asyncio
import errno
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from sayso_client._mcp.messages import Message

# Together these stay under the 2 s after which clients start to kill the gate.
_SECONDS_AFTER_EOF = 1.0
_SECONDS_AFTER_SIGNAL = 0.5

_EXIT_POLL_SECONDS = 0.02


class StdioServer:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process

    @staticmethod
    async def start(command: Sequence[str], api_key: str) -> "StdioServer":
        """Start the server, without any environment variable that holds the API key.

        The server gets a process group of its own, since a launcher such as npx does not pass signals on.
        """
        environment = {name: value for name, value in os.environ.items() if api_key not in value}

        async def spawn(*words: str) -> asyncio.subprocess.Process:
            return await asyncio.create_subprocess_exec(
                *words,
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=environment,
                limit=sys.maxsize // 4,  # in effect, no limit on a line's length
                start_new_session=True,
            )

        try:
            return StdioServer(await spawn(*command))
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
        # A script with no `#!` line runs only from a shell. The words stay arguments, so the shell interprets none.
        return StdioServer(await spawn("/bin/sh", "-c", 'exec "$0" "$@"', *command))

    def send(self, line: bytes, message: Message) -> None:
        """Write a line to the server. `message` is unused, and is here to match `HttpServer.send`."""
        assert self._process.stdin
        self._process.stdin.write(line)

    async def serve(self, receive: Callable[[bytes], None]) -> str:
        """Pass each of the server's lines to `receive` until the server has gone. Return a sentence that says how."""
        reading = asyncio.create_task(self._read_lines(receive))
        try:
            # Watch the process as well as its output, since its own children may hold the pipe open.
            while not reading.done() and self._process.returncode is None:
                await asyncio.wait([reading], timeout=0.2)
            await asyncio.wait([reading], timeout=0.2)  # for lines that are still in the pipe
        finally:
            reading.cancel()
        await self._wait_for_exit(0.2)
        if self._process.returncode is None:
            return "The MCP server closed its output."
        return f"The MCP server exited with the code {self._process.returncode}."

    async def close(self) -> None:
        """Stop the server: close its input, then send its process group SIGTERM, and then SIGKILL."""
        assert self._process.stdin
        self._process.stdin.close()
        await self._wait_for_exit(_SECONDS_AFTER_EOF)
        self._signal_group(signal.SIGTERM)
        await self._wait_for_exit(_SECONDS_AFTER_SIGNAL)
        self._signal_group(signal.SIGKILL)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), _SECONDS_AFTER_SIGNAL)

    async def _read_lines(self, receive: Callable[[bytes], None]) -> None:
        assert self._process.stdout
        while True:
            line = await self._process.stdout.readline()
            if not line.endswith(b"\n"):  # the output has closed
                return
            receive(line)

    def _signal_group(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

    async def _wait_for_exit(self, seconds: float) -> None:
        """Wait up to `seconds` for the process to exit. This polls, as `Process.wait` would also wait for the pipes."""
        for _ in range(round(seconds / _EXIT_POLL_SECONDS)):
            if self._process.returncode is not None:
                return
            await asyncio.sleep(_EXIT_POLL_SECONDS)
