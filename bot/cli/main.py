"""The commands and their arguments. A command is imported only when it runs, which keeps the quick ones quick."""

import argparse
import gc
import io
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

_Commands = Any  # what `add_subparsers` returns; argparse keeps the type private


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command that `argv` names, by default the process's own arguments, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # in an ASCII locale, a name is no reason to crash
    arguments = _parser().parse_args(argv)
    gc.set_threshold(10_000)  # at the default, collecting slows both the imports and the service

    from bot.config.reader import ConfigError
    from bot.domain.common.errors import SaysoError
    from store.database import DatabaseProblem

    try:
        command = pkgutil.resolve_name(f"bot.cli.{arguments.run}")
        sys.exit(command(arguments))
    except (ConfigError, DatabaseProblem, SaysoError) as error:
        sys.exit(f"sayso: {error}")
    except KeyboardInterrupt:
        sys.exit(130)  # as a shell reports SIGINT
    except BrokenPipeError:  # as with `| head`
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)  # as a shell reports SIGPIPE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sayso", description="Approvals in Slack and Microsoft Teams.")
    parser.add_argument("--version", action="version", version=version("sayso"))
    parser.set_defaults(config=None)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_demo(commands)
    _add_init_and_schema(commands)
    _add_manifest(commands)
    _add_doctor(commands)
    _add_serve(commands)
    _add_keys(commands)
    _add_rules(commands)
    _add_audit(commands)
    _add_deliveries(commands)
    return parser


def _add_demo(commands: _Commands) -> None:
    demo = _add_command(
        commands, "demo", "demo:demo", "try Sayso against a simulated Slack and Teams", takes_config=False
    )
    demo.add_argument("--port", type=_whole_number_up_to(65535), help="default: 8000, or any free port")


def _add_init_and_schema(commands: _Commands) -> None:
    _add_command(commands, "init", "setup:init", "write a configuration and its secrets to start from")
    _add_command(commands, "schema", "setup:schema", "print the JSON Schema of the configuration", takes_config=False)


def _add_manifest(commands: _Commands) -> None:
    manifest = _add_group(commands, "manifest", "make the Slack or Teams app")
    slack = _add_command(manifest, "slack", "manifests:slack", "print the Slack app's manifest")
    mode = slack.add_mutually_exclusive_group()
    mode.add_argument("--public-url", metavar="URL", help="take clicks over HTTP, at this address")
    mode.add_argument("--socket-mode", action="store_true", help="the default, unless only public_url is configured")
    slack.add_argument("--org-wide", action="store_true", help="for installing across an Enterprise Grid organisation")
    msteams = _add_command(manifest, "msteams", "manifests:msteams", "write the Teams app's package")
    msteams.add_argument("--app-id", help="default: chat.msteams.app_id")
    msteams.add_argument("--public-url", metavar="URL", help="default: public_url")
    msteams.add_argument("--output", "-o", type=Path, default=Path("sayso-msteams.zip"), help="default: %(default)s")


def _add_doctor(commands: _Commands) -> None:
    doctor = _add_command(commands, "doctor", "doctor:doctor", "check everything that the configuration names")
    doctor.add_argument("--send-test", metavar="TO", help="post a test card to an e-mail or a channel")
    doctor.add_argument("--validate-cards", action="store_true", help="have Slack judge our sample cards")
    doctor.add_argument("--report", action="store_true", help="with versions, and without names: for a bug report")


def _add_serve(commands: _Commands) -> None:
    serve = _add_command(
        commands, "serve", "serve:serve", "migrate the database, then serve; SIGHUP reloads the configuration"
    )
    serve.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    serve.add_argument("--port", type=_whole_number_up_to(65535), default=8000, help="default: 8000")


def _add_keys(commands: _Commands) -> None:
    keys = _add_group(commands, "keys", "manage API keys")
    create = _add_command(keys, "create", "keys:create", "make a key and print it, once")
    create.add_argument("name", metavar="NAME")
    create.add_argument("--scopes", required=True, metavar="A,B", help="such as approvals:create,approvals:read")
    create.add_argument("--workspace", default="default")
    create.add_argument("--person", metavar="EMAIL", help="see and decide exactly what this person may")
    create.add_argument("--expires", metavar="DURATION", help="such as 90d; default: never")
    rotate = _add_command(keys, "rotate", "keys:rotate", "give a key a new secret and print it, once")
    rotate.add_argument("name", metavar="NAME")
    rotate.add_argument("--overlap", default="24h", metavar="DURATION", help="how long the old one works; default: 24h")
    rotate.add_argument("--expires", metavar="DURATION", help="from now; default: as it was")
    _add_command(keys, "list", "keys:show", "list the keys, without their secrets")
    revoke = _add_command(keys, "revoke", "keys:revoke", "stop a key from working")
    revoke.add_argument("name", metavar="NAME")
    revoke.add_argument("--cancel-pending", action="store_true", help="also withdraw what it has pending")


def _add_rules(commands: _Commands) -> None:
    rules = _add_group(commands, "rules", "check the rules")
    explain = _add_command(rules, "explain", "explain:explain", "show which rule a request meets and who is asked")
    explain.add_argument("file", type=Path, metavar="FILE", help="a request's JSON body")
    explain.add_argument("--workspace", default="default")
    explain.add_argument("--key", metavar="NAME", help="the key that asks, for rules that match on it")
    explain.add_argument("--at", metavar="TIME", help="such as 2027-01-08T18:00+01:00; default: now")
    explain.add_argument("--json", action="store_true", help="print the answer for a program")
    test = _add_command(rules, "test", "policy_tests:run_cases", "run a file of cases, with no secret or network")
    test.add_argument("file", type=Path, metavar="FILE", help="a YAML list of cases")
    test.add_argument("--workspace", default="default", help="for the cases that name none")


def _add_audit(commands: _Commands) -> None:
    audit = _add_group(commands, "audit", "read the audit log")
    export = _add_command(audit, "export", "audit:export", "write the audit log to standard output")
    export.add_argument("--format", choices=("csv", "jsonl"), default="csv")
    export.add_argument("--from", "--date-from", dest="date_from", metavar="DATE", help="inclusive, in UTC")
    export.add_argument("--to", "--date-to", dest="date_to", metavar="DATE", help="inclusive, in UTC")
    export.add_argument("--workspace", help="default: all")
    verify = _add_command(audit, "verify", "audit:verify", "check the hash chain, and print its head")
    verify.add_argument("--head", metavar="NUMBER:HASH", help="a head that was printed earlier and kept elsewhere")


def _add_deliveries(commands: _Commands) -> None:
    deliveries = _add_group(commands, "deliveries", "see to cards, notices, callbacks and relays that are stuck")
    _add_command(
        deliveries, "list", "deliveries:show", "list those that have failed, are in doubt or are being retried"
    )
    retry = _add_command(deliveries, "retry", "deliveries:retry", "send them again now")
    delivery_id = _whole_number_up_to(10**18)
    retry.add_argument("ids", nargs="*", type=delivery_id, metavar="ID", help="default: all that are stuck")
    dismiss = _add_command(deliveries, "dismiss", "deliveries:dismiss", "stop listing failed callbacks and relays")
    dismiss.add_argument("ids", nargs="+", type=delivery_id, metavar="ID")


def _add_group(commands: _Commands, name: str, summary: str) -> _Commands:
    """Add a command that only holds others, as `keys` holds `keys list`, and return the place to add those."""
    return _add_command(commands, name, "", summary).add_subparsers(required=True, metavar="COMMAND")


def _add_command(
    commands: _Commands, name: str, function: str, summary: str, *, takes_config: bool = True
) -> argparse.ArgumentParser:
    """Add a command, and return its parser. `function` is what runs it, as "module:name" under `bot.cli`."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(run=function)
    if takes_config:
        parser.add_argument(
            "--config",
            type=Path,
            metavar="FILE",
            default=argparse.SUPPRESS,  # a default here would overwrite a --config that was given to the group
            help="default: sayso.yml or sayso.yaml",
        )
    return parser


def _whole_number_up_to(most: int) -> Callable[[str], int]:
    """Return an argument type that takes the numbers from 0 to `most`."""

    def number(text: str) -> int:
        if not text.isdecimal() or int(text) > most:
            raise argparse.ArgumentTypeError(f"write a number from 0 to {most}")
        return int(text)

    return number
