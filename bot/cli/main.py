"""The commands and their arguments. Each is imported only when it runs, which keeps the quick ones quick."""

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


def _whole(most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not text.isdecimal() or int(text) > most:
            raise argparse.ArgumentTypeError(f"write a number from 0 to {most}")
        return int(text)

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sayso", description="Approvals in Slack and Microsoft Teams.")
    parser.add_argument("--version", action="version", version=version("sayso"))
    top = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(under: Any, name: str, run: str, does: str, *, config: bool = True) -> argparse.ArgumentParser:
        sub: argparse.ArgumentParser = under.add_parser(name, help=does, description=does)
        sub.set_defaults(run=run)
        if config:
            sub.add_argument(
                "--config",
                type=Path,
                metavar="FILE",
                default=argparse.SUPPRESS,
                help="default: sayso.yml or sayso.yaml",
            )
        return sub

    def group(name: str, does: str) -> Any:
        return command(top, name, "", does).add_subparsers(required=True, metavar="COMMAND")

    parser.set_defaults(config=None)

    demo = command(top, "demo", "demo:demo", "try Sayso against a simulated Slack and Teams", config=False)
    demo.add_argument("--port", type=_whole(65535), help="default: 8000, or any free port")

    command(top, "init", "setup:init", "write a configuration and its secrets to start from")
    command(top, "schema", "setup:schema", "print the JSON Schema of the configuration", config=False)

    manifest = group("manifest", "make the Slack or Teams app")
    slack = command(manifest, "slack", "manifests:slack", "print the Slack app's manifest")
    mode = slack.add_mutually_exclusive_group()
    mode.add_argument("--public-url", metavar="URL", help="take clicks over HTTP, at this address")
    mode.add_argument("--socket-mode", action="store_true", help="the default, unless only public_url is configured")
    slack.add_argument("--org-wide", action="store_true", help="for installing across an Enterprise Grid organisation")
    msteams = command(manifest, "msteams", "manifests:msteams", "write the Teams app's package")
    msteams.add_argument("--app-id", help="default: chat.msteams.app_id")
    msteams.add_argument("--public-url", metavar="URL", help="default: public_url")
    msteams.add_argument("--output", "-o", type=Path, default=Path("sayso-msteams.zip"), help="default: %(default)s")

    doctor = command(top, "doctor", "doctor:doctor", "check everything that the configuration names")
    doctor.add_argument("--send-test", metavar="TO", help="post a test card to an e-mail or a channel")
    doctor.add_argument("--validate-cards", action="store_true", help="have Slack judge our sample cards")
    doctor.add_argument("--report", action="store_true", help="with versions, and without names: for a bug report")

    serve = command(top, "serve", "serve:serve", "migrate the database, then serve; SIGHUP reloads the configuration")
    serve.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    serve.add_argument("--port", type=_whole(65535), default=8000, help="default: 8000")

    keys = group("keys", "manage API keys")
    create = command(keys, "create", "keys:create", "make a key and print it, once")
    create.add_argument("name", metavar="NAME")
    create.add_argument("--scopes", required=True, metavar="A,B", help="such as approvals:create,approvals:read")
    create.add_argument("--workspace", default="default")
    create.add_argument("--person", metavar="EMAIL", help="see and decide exactly what this person may")
    command(keys, "list", "keys:show", "list the keys, without their secrets")
    command(keys, "revoke", "keys:revoke", "stop a key from working").add_argument("name", metavar="NAME")

    rules = group("rules", "check the rules")
    explain = command(rules, "explain", "rules:explain", "show which rule a request meets and who would be asked")
    explain.add_argument("file", type=Path, metavar="FILE", help="a request's JSON body")
    explain.add_argument("--workspace", default="default")
    explain.add_argument("--key", metavar="NAME", help="the key that asks, for rules that match on it")

    audit = group("audit", "read the audit log")
    export = command(audit, "export", "audit:export", "write the audit log to standard output")
    export.add_argument("--format", choices=("csv", "jsonl"), default="csv")
    export.add_argument("--from", "--date-from", dest="date_from", metavar="DATE", help="inclusive, in UTC")
    export.add_argument("--to", "--date-to", dest="date_to", metavar="DATE", help="inclusive, in UTC")
    export.add_argument("--workspace", help="default: all")
    verify = command(audit, "verify", "audit:verify", "check the hash chain, and print its head")
    verify.add_argument("--head", metavar="NUMBER:HASH", help="a head that was printed earlier and kept elsewhere")

    deliveries = group("deliveries", "see to cards, notices, callbacks and relays that are stuck")
    command(deliveries, "list", "deliveries:show", "list those that have failed, or are being retried")
    retry = command(deliveries, "retry", "deliveries:retry", "send them again now")
    retry.add_argument("ids", nargs="*", type=_whole(10**18), metavar="ID", help="default: all that are stuck")
    return parser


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
        sys.exit(pkgutil.resolve_name(f"bot.cli.{arguments.run}")(arguments))
    except (ConfigError, DatabaseProblem, SaysoError) as error:
        sys.exit(f"sayso: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
