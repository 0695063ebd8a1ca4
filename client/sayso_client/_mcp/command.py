"""The `sayso-mcp` command: its options, its standard input and output, and its shutdown."""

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
from sayso_client._mcp import location
from sayso_client._mcp.catalogue import Catalogue
from sayso_client._mcp.holds import Holds
from sayso_client._mcp.http_server import HttpServer
from sayso_client._mcp.messages import Message
from sayso_client._mcp.relay import Relay
from sayso_client._mcp.stdio_server import StdioServer
from sayso_client._mcp.tools import Tools
from sayso_client._network import is_usable_address, transport_options
from sayso_client._settings import Settings, load_settings

_EXIT_FAILED = 1
_EXIT_CANNOT_START = 127
_FINAL_WRITE_SECONDS = 2.0  # at exit, for the client to read what is still queued

_Upstream = StdioServer | HttpServer


def main() -> int:
    options, command = _parse_arguments(sys.argv[1:])
    try:
        return asyncio.run(_serve(options, command, load_settings()))
    except NotConfigured as error:
        return _fail(_EXIT_FAILED, str(error))


async def _serve(options: argparse.Namespace, command: list[str], settings: Settings) -> int:
    """Relay until the client leaves, a signal arrives or the MCP server goes. Return the exit code."""
    loop = asyncio.get_running_loop()
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, stopping.set)

    # Before the server is started, so that a proxy or an authority that cannot be used stops the gate at once.
    limits = httpx2.Limits(max_connections=None, keepalive_expiry=2)
    to_sayso = httpx2.AsyncHTTPTransport(limits=limits, **transport_options(httpx2.URL(settings.url)))
    listed: dict[str, Message] = {}  # each tool's definition, by its name
    upstream: _Upstream
    try:
        if command:
            upstream = await StdioServer.start(command, settings.api_key)
        else:
            upstream = HttpServer(options.url, dict(options.header), listed)
    except OSError as error:
        return _fail(_EXIT_CANNOT_START, f"Cannot start {command[0]}: {error.strerror}.")

    output: SimpleQueue[bytes | None] = SimpleQueue()
    writer = threading.Thread(target=_write_stdout, args=(loop, output, stopping.set), daemon=True)
    writer.start()
    async with httpx2.AsyncClient(transport=to_sayso) as http:
        tools = _tools(options, command, settings)
        relay = Relay(
            tools,
            Catalogue(listed, upstream.send, tools.is_checked),
            Holds(settings, http, options.hold),
            output.put,
            upstream.send,
            server_is_remote=not command,
        )
        server_failure = await _relay_until_stopped(relay, upstream, stopping)
    output.put(None)
    await asyncio.to_thread(writer.join, _FINAL_WRITE_SECONDS)
    if server_failure:
        return _fail(_EXIT_FAILED, server_failure)
    return 0


def _tools(options: argparse.Namespace, command: list[str], settings: Settings) -> Tools:
    if command:
        where = location.of_command(command, settings.api_key)
    else:
        where = location.of_url(options.url, dict(options.header), settings.api_key)
    common_fields = {"assign_to": options.to, "requester": options.requester, "timeout": options.timeout}
    return Tools(options.name, where, options.passed, options.unchecked, options.allow_edits, common_fields)


async def _relay_until_stopped(relay: Relay, upstream: _Upstream, stopping: asyncio.Event) -> str | None:
    """Feed the relay from both sides until one ends, then close the server and fail every open request.

    If the server went first, return the sentence that says how.
    """

    def from_client(line: bytes | None) -> None:
        if line is None:
            stopping.set()
        elif line.strip() and not stopping.is_set():
            relay.from_client(line)

    loop = asyncio.get_running_loop()
    serving = loop.create_task(upstream.serve(relay.from_server))
    stop_requested = loop.create_task(stopping.wait())
    threading.Thread(target=_read_stdin, args=(loop, from_client), daemon=True).start()
    await asyncio.wait([serving, stop_requested], return_when=asyncio.FIRST_COMPLETED)

    server_failure = None
    if serving.done() and not stopping.is_set():
        server_failure = serving.result()
    stopping.set()
    why = server_failure or "sayso-mcp is stopping."
    await asyncio.gather(relay.fail_held(why), upstream.close())
    await asyncio.wait([serving], timeout=0.1)  # for the server's last lines
    relay.fail_sent(why)
    return server_failure


def _read_stdin(loop: asyncio.AbstractEventLoop, on_line: Callable[[bytes | None], None]) -> None:
    """Call `on_line` on the loop with each line of standard input, and with None at its end.

    This runs on a thread, since standard input may be a file or a terminal. It opens a reader of its own, since a
    thread that is blocked in `sys.stdin` would hold up the exit.
    """
    with suppress(RuntimeError):  # the loop has closed
        with suppress(OSError), os.fdopen(os.dup(0), "rb") as lines:
            for line in lines:
                loop.call_soon_threadsafe(on_line, line)
        loop.call_soon_threadsafe(on_line, None)


def _write_stdout(
    loop: asyncio.AbstractEventLoop, lines: "SimpleQueue[bytes | None]", on_closed: Callable[[], None]
) -> None:
    """Write queued lines to standard output until None comes. Call `on_closed` on the loop if a write fails.

    This runs on a thread, so that a client which stops reading cannot keep the gate from cleaning up.
    """
    try:
        while (line := lines.get()) is not None:
            unwritten = memoryview(line)
            while unwritten:
                select.select([], [1], [])  # standard output may be non-blocking
                with suppress(BlockingIOError):
                    written = os.write(1, unwritten)
                    unwritten = unwritten[written:]
    except OSError:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(on_closed)


def _fail(exit_code: int, why: str) -> int:
    """Print the reason on standard error, and return `exit_code`."""
    print(f"sayso-mcp: {why}", file=sys.stderr)
    return exit_code


def _parse_arguments(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return the options, and the server's command that follows `--`."""
    parser = _build_parser()
    separator = arguments.index("--") if "--" in arguments else len(arguments)
    options = parser.parse_args(arguments[:separator])
    command = arguments[separator + 1 :]
    if bool(command) == bool(options.url):
        parser.error("give either -- and the server's command, or --url")
    if options.url and not _is_http_url(options.url):
        parser.error("write --url in full, such as https://mcp.example.com/mcp")
    if options.header and command:
        parser.error("--header goes with --url")
    if options.name is not None and not options.name.strip():
        parser.error("--name is blank, so rules on it would not match; fill it in, or leave it out")
    return options, command


def _build_parser() -> argparse.ArgumentParser:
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
    add("--unchecked", action="append", default=[], metavar="GLOB", help="tools whose schema is wrong, or not listed")
    add(
        "--hold", type=_seconds, default=50, metavar="SECONDS", help="how long before answering that it is pending (50)"
    )
    add("--timeout", metavar="D", help="how long reviewers have, such as 90s or 1h30m")
    add("--requester", metavar="EMAIL", help="who is using the client; they may not decide")
    add("--allow-edits", action="store_true", help="reviewers may change the arguments")
    add("--version", action="version", version=f"%(prog)s {version('sayso-client')}")
    return parser


def _is_http_url(text: str) -> bool:
    if not re.fullmatch(r"https?://\S+", text):
        return False
    try:
        return is_usable_address(httpx2.URL(text))
    except (httpx2.InvalidURL, ValueError):
        return False


def _seconds(text: str) -> float:
    """Parse `--hold`."""
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError("write a number of seconds, 0 or more, such as 50")


def _header(text: str) -> tuple[str, str]:
    """Parse `--header` into a name and a value, filling each `${VARIABLE}` from the environment.

    Variables are allowed because a credential on a command line shows to every user of the machine.
    """
    name, colon, value = text.partition(":")
    try:
        value = re.sub(r"\$\{(\w+)\}", lambda variable: os.environ[variable[1]], value).strip()
    except KeyError as unset:
        raise argparse.ArgumentTypeError(f"the variable {unset} is not set") from None
    if not (colon and re.fullmatch(r"[\w-]+", name, re.ASCII) and re.fullmatch(r"[ -~]+", value)):
        raise argparse.ArgumentTypeError("write 'NAME: VALUE', in plain ASCII")
    return name, value
