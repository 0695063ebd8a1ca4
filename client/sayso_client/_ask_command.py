"""`sayso-ask`: run a command only if someone approves."""

import argparse
import re
import shlex
import sys
from importlib.metadata import version
from typing import Any, NoReturn

from sayso_client import _json
from sayso_client._api import Flow
from sayso_client._approval import Approval, describe_outcome
from sayso_client._drivers import run_flow
from sayso_client._errors import ApiError, Conflict, SaysoError
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._output import write
from sayso_client._program import CannotStart, CommandNotFound, find_program
from sayso_client._progress import Progress
from sayso_client._settings import DEFAULT_RETRY_FOR, load_settings
from sayso_client._signals import Stopped, ignore_signals, raise_on_signals
from sayso_client._stdin import CapturedInput, arguments_carry_input, stdin_carries_input

# The exit codes are high, like those of timeout(1), to stay clear of the command's own.
_EXIT_BY_STATUS = {"rejected": 121, "cancelled": 122, "expired": 124}
_EXIT_USAGE = 2
_EXIT_FAILED = 125
_EXIT_CANNOT_START = 126
_EXIT_NOT_FOUND = 127
_UNSEEN_INPUT = "reads piped input ({}), which is not shown here"
_INPUT_MAY_DIFFER = (
    "This try has piped input, which the first may not have declared. If the command needs none, add </dev/null."
)
_EPILOG = """\
Reads SAYSO_URL and SAYSO_API_KEY. COMMAND runs without a shell.

exit codes:
  0        approved; with a COMMAND, its own code
  2        wrong usage
  121      rejected
  122      cancelled by someone else
  124      expired: nobody decided in time
  125      a setting or the input is unusable, or Sayso was unreachable or refused
  126/127  COMMAND could not be started / was not found
  128+N    stopped by signal N, and the approval cancelled
"""


def main() -> int:
    options, command = _parse_arguments(sys.argv[1:])
    progress = Progress()
    json_line = _JsonLine(is_wanted=options.json)
    try:
        try:
            raise_on_signals()
            return _ask_then_exec(options, command, progress, json_line)
        finally:
            ignore_signals()  # from here on, nothing may interrupt the report
    except (Stopped, Exception) as error:
        exit_code, error_code, lines = _describe_failure(error)
        progress.finish(*lines)
        json_line.print_once({"status": "error", "code": error_code, "detail": " ".join(lines)})
        return exit_code


class _JsonLine:
    """The one line that `--json` prints."""

    def __init__(self, *, is_wanted: bool) -> None:
        self._is_due = is_wanted

    def print_once(self, value: object) -> None:
        if self._is_due:
            line = _json.dumps(value) + "\n"
            self._is_due = False
            write(sys.stdout, line, "ascii")


def _ask_then_exec(options: argparse.Namespace, command: list[str], progress: Progress, json_line: _JsonLine) -> int:
    """Ask, print the outcome, and start the command if it is approved. Return the exit code if no command started."""
    if command:
        find_program(command)  # before a reviewer spends time on it
    gate = Gate(load_settings(retry_for=options.retry_for), progress.show_pending)
    captured = None
    if options.stdin:
        if sys.stdin is not None and sys.stdin.isatty():
            progress.say("Type the input, and end it with Ctrl-D.")
        captured = CapturedInput()
    fields = _request_fields(options, command, captured)
    try:
        approval = run_flow(_ask(gate, ApprovalRequest(options.title, fields), command), gate)
    except Conflict as conflict:
        if "capability" in fields:  # the one part of the request that the caller did not type
            conflict.add_note(_INPUT_MAY_DIFFER)
        raise
    progress.finish(describe_outcome(approval))
    json_line.print_once(approval.data)
    if not approval:
        return _EXIT_BY_STATUS.get(approval.status, _EXIT_FAILED)
    if not command:
        return 0
    if captured:
        captured.replace_stdin()
    return find_program(command).replace_this_process()


def _ask(gate: Gate, request: ApprovalRequest, command: list[str]) -> Flow[Approval]:
    """As `Gate.ask`, but leave the grant unused if the command was removed or broken during the wait."""
    approval = yield from gate.post(request)
    approval = yield from gate.wait(approval)
    if approval.status != "approved":
        return approval
    if command:
        find_program(command)
    return (yield from gate.use_grant(request, approval))


def _describe_failure(error: BaseException) -> tuple[int, str, list[str]]:
    """Return the exit code, the code for `--json`, and the lines to print."""
    notes = getattr(error, "__notes__", [])
    if isinstance(error, Stopped):
        return 128 + error.number, "INTERRUPTED", [str(error), *(notes or ["No approval is left pending."])]
    if isinstance(error, CommandNotFound):
        return _EXIT_NOT_FOUND, "COMMAND_NOT_FOUND", [str(error)]
    if isinstance(error, CannotStart):
        return _EXIT_CANNOT_START, "COMMAND_CANNOT_START", [str(error)]
    if isinstance(error, SaysoError):
        return _EXIT_FAILED, _error_code(error), [str(error), *notes]
    # Python would exit with 1, which could pass for the command's own code.
    return _EXIT_FAILED, "UNEXPECTED", [f"Unexpected {type(error).__name__}: {error}", *notes]


def _error_code(error: SaysoError) -> str:
    """Return the server's code for an error, or make one in the same style: NotConfigured becomes NOT_CONFIGURED."""
    if isinstance(error, ApiError):
        return error.code
    words = re.findall("[A-Z][^A-Z]*", type(error).__name__)
    return "_".join(words).upper()


def _request_fields(options: argparse.Namespace, command: list[str], captured: CapturedInput | None) -> dict[str, Any]:
    names = ("id", "reason", "action", "requester", "agent", "assign_to", "timeout", "links", "supersede_key")
    fields = {name: getattr(options, name) for name in names}
    payload = dict(options.payload)
    if command:
        payload["command"] = " ".join(map(_shell_quote, command))
    unseen = []
    if captured:
        payload["stdin"] = captured.text
    elif command and stdin_carries_input():
        unseen.append("stdin")
    if arguments_carry_input(command):
        unseen.append("/dev/fd")
    if unseen:  # shown like the payload, which stays what the caller's rules expect
        fields["capability"] = _UNSEEN_INPUT.format(" and ".join(unseen))
    fields["payload"] = payload or None
    if options.run is not None:
        fields["run"] = {"id": options.run}
    return fields


def _shell_quote(word: str) -> str:
    """Quote a word for a POSIX shell, in the quotes that leave it easiest for a reviewer to read."""
    if "'" not in word:
        return shlex.quote(word)
    if not re.search(r"[$`!]", word):  # a shell would expand these inside double quotes
        return '"' + re.sub(r'["\\]', r"\\\g<0>", word) + '"'
    return "'" + word.replace("'", "'\\''") + "'"


def _parse_arguments(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return the options, and the command that follows `--`."""
    parser = _build_parser()
    # Help and the version count only alone: a title that reads "--help" must not exit 0, which means yes.
    if arguments in (["-h"], ["--help"]):
        write(sys.stdout, parser.format_help())
        parser.exit()
    if arguments == ["--version"]:
        write(sys.stdout, f"{parser.prog} {version('sayso-client')}\n")
        parser.exit()
    separator = arguments.index("--") if "--" in arguments else len(arguments)
    options = parser.parse_args(arguments[:separator])
    command = arguments[separator + 1 :]
    if "--" in arguments and not command:
        parser.error("put a command after --")
    if command and "command" in options.payload:
        parser.error('--payload must not have the key "command", which shows what will run')
    if options.stdin and "stdin" in options.payload:
        parser.error('--payload must not have the key "stdin", which shows the input')
    return options, command


class _Parser(argparse.ArgumentParser):
    """Exits with the code for wrong usage even if standard error cannot be written."""

    def error(self, message: str) -> NoReturn:
        write(sys.stderr, f"{self.format_usage()}{self.prog}: error: {message}\n")
        sys.exit(_EXIT_USAGE)


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sayso-ask",
        usage="%(prog)s TITLE [options] [-- COMMAND...]",
        description="Ask for approval in Slack or Teams, wait, and run COMMAND only on a yes.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=False,
    )
    add = parser.add_argument
    add("title", metavar="TITLE", help="what is to be approved")
    add("--to", dest="assign_to", action="append", metavar="ASSIGNEE", help="such as role:release; may be repeated")
    add("--timeout", metavar="D", help="how long reviewers have, such as 90s or 1h30m")
    add("--reason", metavar="TEXT", help="why it is needed")
    add("--payload", type=_object, default={}, metavar="JSON", help="an object, shown beside the command")
    add("--stdin", action="store_true", help="show standard input too; COMMAND gets exactly what was shown")
    add("--link", dest="links", type=_link, action="append", metavar="LABEL=URL", help="may be repeated, up to 5")
    add("--action", metavar="NAME", help="the kind of step, for rules and grants")
    add("--agent", metavar="NAME", help="the program that asks")
    add("--requester", metavar="EMAIL", help="whom it is for; they may not decide")
    add("--run", metavar="ID", help="the run that it belongs to")
    add("--id", help="asking again with the same id waits for the same approval")
    add("--supersede-key", metavar="KEY", help="cancels this key's pending approvals that have the same one")
    add(
        "--retry-for",
        type=_seconds,
        default=DEFAULT_RETRY_FOR,
        metavar="SECONDS",
        help="the longest outage to sit out (300)",
    )
    add("--json", action="store_true", help="print the approval, or the error, as one line of JSON")
    return parser


def _seconds(text: str) -> float:
    """Parse `--retry-for`; a blank means the default. argparse prints this function's name for a bad value."""
    return float(text) if text.strip() else DEFAULT_RETRY_FOR


def _link(text: str) -> dict[str, str]:
    """Parse `--link`, which is LABEL=URL or a bare URL. Blanks are left for Sayso to judge."""
    if re.match(r"\w+://", text):
        return {"label": "", "url": text}
    if text.strip() and "=" not in text:
        raise argparse.ArgumentTypeError("write LABEL=URL, or a URL")
    label, _, url = text.partition("=")
    return {"label": label, "url": url}


def _object(text: str) -> dict[str, Any]:
    """Parse `--payload`, which must be a JSON object."""
    try:
        value = _json.loads(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"write a JSON object: {error}") from None
    if not isinstance(value, dict):
        raise argparse.ArgumentTypeError('write a JSON object, such as {"version": "2.14"}')
    return value
