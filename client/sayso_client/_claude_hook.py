"""`sayso-claude-hook`: a PreToolUse hook for Claude Code.

Claude Code runs the tool when a hook fails or is too slow. So every path but an approval ends in an explicit denial.
"""

import argparse
import json
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import Any, NoReturn

from sayso_client import _json
from sayso_client._approval import describe_outcome
from sayso_client._drivers import run_flow
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._progress import escape_unprintable
from sayso_client._settings import load_settings
from sayso_client._signals import Stopped, ignore_signals, raise_on_signals

_EXIT_BLOCK = 2  # the only failing exit code that stops the tool
_LONGEST_TIMEOUT_SECONDS = 7 * 24 * 3600  # Sayso takes no more
_EXPIRY_GRACE_SECONDS = 2  # for Sayso to report the expiry itself, before our own alarm rings


class _Parser(argparse.ArgumentParser):
    """Raises on wrong usage instead of exiting, so that wrong usage too ends in an explicit denial."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. {' '.join(self.format_usage().split())}")


def main() -> int:
    try:
        try:
            raise_on_signals()
            allowed, reason = _ask()
        finally:
            ignore_signals()  # from here on, nothing may interrupt the answer
    except BaseException as error:
        allowed = False
        if isinstance(error, Stopped) and error.number == signal.SIGALRM:
            reason = "No decision came in time."
        else:
            reason = f"Could not get approval: {error}"
    return _write_decision(allowed, escape_unprintable(f"Sayso: {reason}"))


def _ask() -> tuple[bool, str]:
    """Ask about the tool call on standard input. Return whether it may run, and why."""
    options = _parse_arguments()
    signal.alarm(options.timeout + _EXPIRY_GRACE_SECONDS)
    gate = Gate(load_settings())
    event = _json.loads(sys.stdin.buffer.read())
    approval = run_flow(gate.ask(_build_request(event, options)), gate)
    return bool(approval), describe_outcome(approval)


def _parse_arguments() -> argparse.Namespace:
    parser = _Parser(prog="sayso-claude-hook", add_help=False, allow_abbrev=False)  # help would exit 0
    parser.add_argument("--to", action="append", metavar="ASSIGNEE")
    parser.add_argument("--requester", metavar="EMAIL")
    parser.add_argument("--timeout", type=_seconds, default=540, metavar="SECONDS")  # Claude Code's own is 600
    return parser.parse_args()


def _seconds(text: str) -> int:
    with suppress(ValueError):
        if 1 <= int(text) <= _LONGEST_TIMEOUT_SECONDS:
            return int(text)
    raise argparse.ArgumentTypeError(f"write a whole number of seconds, from 1 to {_LONGEST_TIMEOUT_SECONDS}")


def _build_request(event: Any, options: argparse.Namespace) -> ApprovalRequest:
    match event:
        case {"hook_event_name": "PreToolUse", "session_id": str(), "tool_name": str(tool), "tool_input": dict()}:
            fields = {
                "action": tool,
                "agent": "claude-code",
                "reason": _where(tool),
                "payload": {"input": event["tool_input"], "cwd": event.get("cwd")},
                "run": {"id": event["session_id"]},
                "assign_to": options.to,
                "requester": options.requester,
                "timeout": options.timeout,
            }
            return ApprovalRequest(f"Let Claude Code use {tool}", fields)
    raise ValueError("standard input is not a PreToolUse event.")


def _where(tool: str) -> str:
    """Say where the tool will run. Claude Code names a tool of an MCP server `mcp__SERVER__TOOL`."""
    match tool.split("__", 2):
        case ["mcp", server, _]:
            return f"Runs in the MCP server {server}, called from {socket.gethostname()}"
    return f"Runs on {socket.gethostname()}"


def _write_decision(allowed: bool, reason: str) -> int:
    """Tell Claude Code the decision, and return the exit code. A denial is given both as JSON and by exit code.

    The writes are unbuffered, since a failed flush at exit would change the exit code.
    """
    output = {
        "hookEventName": "PreToolUse",
        "permissionDecision": "allow" if allowed else "deny",
        "permissionDecisionReason": reason,
    }
    with suppress(OSError):
        os.write(1, json.dumps({"hookSpecificOutput": output}).encode() + b"\n")
        if allowed:
            return 0
        os.write(2, reason.encode() + b"\n")
    return _EXIT_BLOCK
