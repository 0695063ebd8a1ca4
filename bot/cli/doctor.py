"""`sayso doctor`: tries everything that the configuration names, and says how to mend what fails."""

import asyncio
import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Callable

from bot.app import assembled
from bot.cli.bug_report import Anonymiser, describe_installation, describe_setup, without_values
from bot.cli.doctor_checks import Checkup
from bot.config.loading import load
from bot.config.reader import ConfigError
from bot.config.settings import Settings
from bot.core.doctor_checks import CheckResult
from bot.domain.common.errors import BadRequest
from bot.domain.common.texts import visible
from bot.domain.people.members import is_channel
from bot.domain.people.names import is_email


def doctor(arguments: Namespace) -> int:
    to = arguments.send_test
    if to and not is_channel(to) and not is_email(to.removeprefix("user:")):
        raise BadRequest("--send-test", "give an e-mail, or a channel such as slack:C012AB3CD")
    logging.disable(logging.ERROR)  # each failure is reported below, with its fix
    if not arguments.report:
        return asyncio.run(_run(load(arguments.config), arguments, anonymise=str))
    print(describe_installation())
    try:
        settings = load(arguments.config)
    except ConfigError as error:
        print(f"FAIL  configuration: {without_values(error)}\n      fix: run `sayso doctor` for the reason")
        return 1
    print(describe_setup(settings), end="\n\n")
    return asyncio.run(_run(settings, arguments, anonymise=Anonymiser(settings)))


async def _run(settings: Settings, arguments: Namespace, anonymise: Callable[[str], str]) -> int:
    """Print the result of each check as it comes, and then a summary. Return the exit code."""
    verdicts = Counter[str]()
    async with assembled(settings, read_only=True) as app:
        async for result in Checkup(app).run(arguments.send_test, validate_cards=arguments.validate_cards):
            verdicts[result.verdict] += 1
            _print_result(result, anonymise)
    if verdicts["FAIL"]:
        print(f"\n{verdicts['FAIL']} to fix.")
        return 1
    summary = "Nothing failed, but read the warnings." if verdicts["warn"] else "All is well."
    print(f"\n{summary} Only a click can show that clicks arrive: try --send-test.")
    return 0


def _print_result(result: CheckResult, anonymise: Callable[[str], str]) -> None:
    text = ": ".join(part for part in (result.subject, result.detail) if part)
    print(f"{result.verdict:4}  {visible(anonymise(text))}", flush=True)
    if result.fix:
        print(f"      fix: {result.fix}", flush=True)
