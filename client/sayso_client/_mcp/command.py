"""The command: its options, its standard input and output, and its end."""

import argparse
import asyncio
import math
import os
import re
import select
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from queue import SimpleQueue

import httpx2

from sayso_client._errors import NotConfigured
from sayso_client._mcp.holds import Holds
from sayso_client._mcp.http_server import HttpServer
from sayso_client._mcp.relay import Relay
from sayso_client._mcp.stdio_server import StdioServer
from sayso_client._mcp.tools import Tools
from sayso_client._settings import Settings, load_settings

_FAILED, _CANNOT_START = 1, 127
_TO_BE_READ = 2.0  # seconds, at the end


def main() -> int:
    options, command = _parse(sys.argv[1:])
    try:
        return asyncio.run(_serve(options, command, load_settings()))
    except NotConfigured as error:
        return _fail(_FAILED, str(error))


async def _serve(options: argparse.Namespace, command: list[str], settings: Settings) -> int:
    loop, client_left = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, client_left.set)
    fields = {"assign_to": options.to, "requester": options.requester, "timeout": options.timeout}
    tools = Tools(options.name, options.passed, options.allow_edits, fields)
    upstream: StdioServer | HttpServer
    try:
        upstream = (
            await StdioServer.start(command, settings.api_key)
            if command
            else HttpServer(options.url, dict(options.header), tools.listed)
        )
    except OSError as error:
        return _fail(_CANNOT_START, f"Cannot start {command[0] if command else 'the HTTP client'}: {error.strerror}.")

    output: SimpleQueue[bytes | None] = SimpleQueue()
    writer = threading.Thread(target=_write_lines, args=(loop, output, client_left.set), daemon=True)
    writer.start()

    def from_client(line: bytes | None) -> None:
        if line is None:
            client_left.set()
        elif line.strip() and not client_left.is_set():
            relay.from_client(line)

    async with httpx2.AsyncClient(limits=httpx2.Limits(max_connections=None, keepalive_expiry=2)) as http:
        relay = Relay(tools, Holds(settings, http, options.hold), output.put, upstream.send)
        serving, leaving = loop.create_task(upstream.serve(relay.from_server)), loop.create_task(client_left.wait())
        threading.Thread(target=_read_lines, args=(loop, from_client), daemon=True).start()
        await asyncio.wait([serving, leaving], return_when=asyncio.FIRST_COMPLETED)
        died = serving.result() if serving.done() and not client_left.is_set() else None
        client_left.set()
        await asyncio.gather(relay.fail_held(why := died or "sayso-mcp is stopping."), upstream.close())
        await asyncio.wait([serving], timeout=0.1)  # for the server's last words
        relay.fail_sent(why)
    output.put(None)
    await asyncio.to_thread(writer.join, _TO_BE_READ)
    return _fail(_FAILED, died) if died else 0


def _read_lines(loop: asyncio.AbstractEventLoop, take: Callable[[bytes | None], None]) -> None:
    """On a thread, since standard input may be a file or a terminal. Its own reader, so as not to hold up the exit."""
    with suppress(RuntimeError):  # the loop has closed
        with suppress(OSError), os.fdopen(os.dup(0), "rb") as lines:
            for line in lines:
                loop.call_soon_threadsafe(take, line)
        loop.call_soon_threadsafe(take, None)


def _write_lines(loop: asyncio.AbstractEventLoop, lines: "SimpleQueue[bytes | None]", left: Callable[[], None]) -> None:
    """On a thread, so that a client which stops reading cannot keep us from cleaning up."""
    try:
        while (line := lines.get()) is not None:
            rest = memoryview(line)
            while rest:
                select.select([], [1], [])
                with suppress(BlockingIOError):
                    rest = rest[os.write(1, rest) :]
    except OSError:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(left)


def _fail(code: int, why: str) -> int:
    print(f"sayso-mcp: {why}", file=sys.stderr)
    return code


def _parse(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        prog="sayso-mcp",
        usage="%(prog)s [options] (-- COMMAND... | --url URL)",
        description="An MCP server that stands in front of another, and asks for approval of each tool call.",
        epilog="Reads SAYSO_URL and SAYSO_API_KEY. COMMAND runs without a shell, and without that key.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--url", help="a streamable HTTP server, in place of COMMAND")
    add("--header", type=_header, action="append", default=[], metavar="'NAME: VALUE'", help="for it; may hold ${VAR}")
    add("--name", help="the action is then NAME.TOOL")
    add("--to", action="append", metavar="ASSIGNEE", help="whom to ask, unless a rule says; may be repeated")
    add("--pass", dest="passed", action="append", default=[], metavar="GLOB", help="tools that are never asked about")
    add(
        "--hold", type=_seconds, default=50, metavar="SECONDS", help="how long before answering that it is pending (50)"
    )
    add("--timeout", metavar="D", help="how long reviewers have, such as 90s or 1h30m")
    add("--requester", metavar="EMAIL", help="who is using the client; they may not decide")
    add("--allow-edits", action="store_true", help="reviewers may change the arguments")
    add("--version", action="version", version=f"%(prog)s {version('sayso-client')}")
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options, command = parser.parse_args(arguments[:split]), arguments[split + 1 :]
    if bool(command) == bool(options.url):
        parser.error("give either -- and the server's command, or --url")
    if options.url and not _is_url(options.url):
        parser.error("write --url in full, such as https://mcp.example.com/mcp")
    if options.header and command:
        parser.error("--header goes with --url")
    if options.name is not None and not options.name.strip():
        parser.error("--name is blank, so rules on it would not match; fill it in, or leave it out")
    return options, command


def _is_url(text: str) -> bool:
    with suppress(httpx2.InvalidURL, ValueError):
        return (
            bool(re.fullmatch(r"https?://\S+", text) and httpx2.URL(text).host) and (httpx2.URL(text).port or 0) < 2**16
        )
    return False


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) < math.inf:
        raise argparse.ArgumentTypeError("write 0 or more seconds")
    return seconds


def _header(text: str) -> tuple[str, str]:
    """A credential on a command line shows to every user of the machine, so it can come from a variable."""
    name, colon, value = text.partition(":")
    try:
        value = re.sub(r"\$\{(\w+)\}", lambda variable: os.environ[variable[1]], value).strip()
    except KeyError as unset:
        raise argparse.ArgumentTypeError(f"the variable {unset} is not set") from None
    if not (colon and re.fullmatch(r"[\w-]+", name, re.ASCII) and re.fullmatch(r"[ -~]+", value)):
        raise argparse.ArgumentTypeError("write 'NAME: VALUE', in plain ASCII")
    return name, value
