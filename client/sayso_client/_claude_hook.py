"""`sayso-claude-hook`: a PreToolUse hook for Claude Code.

Claude Code runs the tool when a hook fails or is too slow. So every path but an approval ends in an explicit denial.
"""

import argparse
import json
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from sayso_client import _json
from sayso_client._approval import describe_outcome
from sayso_client._drivers import run_flow
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._progress import escape_unprintable
from sayso_client._settings import load_settings
from sayso_client._signals import Stopped, ignore_signals, raise_on_signals

_BLOCK = 2  # the only failing exit code that stops the tool
_GRACE = 2  # seconds for Sayso to report the expiry itself


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. {' '.join(self.format_usage().split())}")


def main() -> int:
    try:
        try:
            raise_on_signals()
            allowed, reason = _decide()
        finally:
            ignore_signals()
    except BaseException as error:
        late = isinstance(error, Stopped) and error.number == signal.SIGALRM
        allowed, reason = False, "No decision came in time." if late else f"Could not get approval: {error}"
    return _answer(allowed, escape_unprintable(f"Sayso: {reason}"))


def _decide() -> tuple[bool, str]:
    parser = _Parser(prog="sayso-claude-hook", add_help=False, allow_abbrev=False)  # help would exit 0
    parser.add_argument("--to", action="append", metavar="ASSIGNEE")
    parser.add_argument("--requester", metavar="EMAIL")
    parser.add_argument("--timeout", type=int, default=540, metavar="SECONDS")  # Claude Code's own is 600
    options = parser.parse_args()
    if options.timeout < 1:
        parser.error("--timeout must be at least 1")
    signal.alarm(options.timeout + _GRACE)

    gate = Gate(load_settings())
    match event := _json.loads(sys.stdin.buffer.read()):
        case {"hook_event_name": "PreToolUse", "session_id": str(), "tool_name": str(tool), "tool_input": dict()}:
            fields = {
                "action": tool,
                "agent": "claude-code",
                "payload": {"input": event["tool_input"], "cwd": event.get("cwd")},
                "run": {"id": event["session_id"]},
                "assign_to": options.to,
                "requester": options.requester,
                "timeout": options.timeout,
            }
            approval = run_flow(gate.ask(ApprovalRequest(f"Let Claude Code use {tool}", fields)), gate)
            return bool(approval), describe_outcome(approval)
    raise ValueError("standard input is not a PreToolUse event.")


def _answer(allowed: bool, reason: str) -> int:
    """A denial is given both ways, as JSON and by exit code. Unbuffered, since a failed flush would change the code."""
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
    return _BLOCK
