"""`sayso doctor`: tries everything that the configuration names, and says how to mend what fails."""

import asyncio
import logging
from argparse import Namespace
from collections.abc import AsyncIterator, Awaitable, Callable, Sized
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import TypeVar

from bot.app import Application, assembled
from bot.config.settings import load
from bot.core.context import Core
from bot.core.doctor_checks import CheckResult, probe
from bot.core.ports import Failure, GiveUp, Incomplete, RetryLater
from bot.core.runtime_port import Runtime
from bot.delivery.sender import always
from bot.domain import lifecycle
from bot.domain.access import Actor
from bot.domain.approval import Creator, Policy, Scope, Verdict
from bot.domain.assignees import Workspace, is_channel
from bot.domain.errors import BadRequest
from bot.domain.names import fold_email, is_email
from bot.domain.rules import unmatched_keys
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases.ask import new_approval
from store import keys
from store.database import DatabaseProblem
from templates.text import visible
from templates.view import ApprovalView

T = TypeVar("T")

_SAMPLE = {
    "title": "Test card from sayso doctor",
    "reason": "Its buttons decide nothing. If one answers that it knows no such approval, clicks arrive.",
    "action": "sample.action",
    "payload": {
        "amount": 500,
        "password": "sample",
        "text": "<!here> *not bold* [not a link](https://example.com)\nLine 2",
    },
}


def doctor(arguments: Namespace) -> int:
    settings = load(arguments.config)
    logging.disable(logging.WARNING)  # each failure is reported below, with its fix
    if (to := arguments.send_test) and not is_channel(to) and not is_email(to.removeprefix("user:")):
        raise BadRequest("--send-test", "give an e-mail, or a channel such as slack:C012AB3CD")

    async def run() -> int:
        failures = 0
        async with assembled(settings) as app:
            async for found in _run_checks(app, arguments):
                failures += found.verdict == "FAIL"
                print(visible(f"{found.verdict:4}  {found.subject}" + (f": {found.detail}" if found.detail else "")))
                print(f"      fix: {found.fix}\n" if found.fix else "", end="", flush=True)
        print(
            f"\n{failures} to fix."
            if failures
            else "\nAll is well. Only a click can show that clicks arrive: try --send-test."
        )
        return 1 if failures else 0

    return asyncio.run(run())


async def _keys_in_rules(core: Core) -> list[CheckResult]:
    known = [(key.workspace, name) for name, key in (await core.database.read(keys.active)).items()]
    known += [(runtime.workspace, f"runtime:{name}") for name, runtime in core.runtimes.items()]
    fix = "create that key, or correct the name; a connector's is runtime:NAME"
    return [
        CheckResult(str(rule.policy.rule), "warn", f"no key matches {glob}, so requests go on to the next rule", fix)
        for workspace, rules in core.rules.items()
        for rule in rules
        for glob in unmatched_keys(rule, [name for where, name in known if where == workspace])
    ]


async def _run_checks(app: Application, arguments: Namespace) -> AsyncIterator[CheckResult]:
    settings, database = app.settings, app.core.database
    try:
        await asyncio.to_thread(database.migrate)
        yield CheckResult(f"database {database.url}")
    except DatabaseProblem as problem:
        yield CheckResult("database", "FAIL", str(problem), "check `database`, and that its folder or server is there")
        return
    if not settings.public_url:
        yield CheckResult("public_url", "warn", "it is not set", "set it, so that people can sign in to the web pages")
    for warning in settings.all_warnings():
        yield CheckResult("configuration", "warn", warning)
    for finding in await _keys_in_rules(app.core):
        yield finding
    checks = []
    if app.slack:
        from adapters.slack import doctor as slack

        checks.append(
            slack.check(app.slack, settings.channels("slack"), uses_groups=bool(settings.channels("slack-group")))
        )
        checks += [slack.validate(app.slack, _samples(app))] if arguments.validate_cards else []
    if app.msteams:
        from adapters.msteams import doctor as msteams

        checks.append(msteams.check(app.msteams, settings.channels("msteams")))
    for check in (*checks, _directory(app)):
        async for finding in check:
            yield finding
    for runtime in app.core.runtimes.values():
        yield await _runtime(runtime)
    if to := arguments.send_test:
        target = to if is_channel(to) else fold_email(to.removeprefix("user:"))
        yield await probe(
            f"test card to {target}", app.sender.post(target, always(_samples(app)[0])), "check the id or e-mail"
        )


async def _directory(app: Application) -> AsyncIterator[CheckResult]:
    people = dict.fromkeys(
        person for workspace in app.settings.all_workspaces.values() for person in workspace.named_people()
    )
    people |= dict.fromkeys(app.settings.people)
    for group in app.settings.channels("slack-group") if app.slack else ():
        assert app.slack
        yield await probe(
            f"slack-group:{group}",
            _whole_or_part(app.slack.people.accounts(group)),
            "check the id; user groups need a paid plan",
        )
    for (_, name), source in app.schedules.items():
        try:
            shift = await source.shift(app.core.now())
        except Failure as failure:
            yield CheckResult(name, "FAIL", str(failure), "check its token or URL; until then its fallback decides")
            continue
        people |= dict.fromkeys(on_call := shift.people)
        for warning in shift.warnings:
            yield CheckResult(name, "warn", warning, "correct the calendar")
        nobody = CheckResult(name, "warn", "nobody is on call", "fill the schedule; until then its fallback decides")
        yield CheckResult(name, detail=", ".join(on_call)) if on_call else nobody
    identities = app.core.identities
    for person in dict.fromkeys(map(identities.people.main_name, people)):
        found, problems = [], []
        try:
            await identities.person(person, "name")
        except BadRequest as clash:
            yield CheckResult(person, "FAIL", clash.reason.partition(". ")[0], "list both people under `people`")
            continue
        for platform, chat in app.sender.chats.items():
            try:
                if account := await _patiently(partial(identities.account, platform=platform), person):
                    await chat.open_dm(account)
                    found.append(platform)
            except Failure as failure:
                problems.append(f"{platform}: {failure}")
        fix = "check the e-mail, or give their account's id under `people`; in Teams, install the app for them"
        missing = CheckResult(person, "FAIL", "; ".join(problems) or "no active account has this e-mail", fix)
        yield CheckResult(person, detail="; ".join([f"in {' and '.join(found)}", *problems])) if found else missing


async def _runtime(runtime: Runtime) -> CheckResult:
    subject = f"runtime {runtime.name}"
    if not runtime.poll:
        return CheckResult(
            subject, detail=f"it calls us at /webhooks/{runtime.name}; there is nothing to try from here"
        )
    return await probe(subject, runtime.connector.check(), "check its credential, and that it may read and decide")


async def _patiently(call: Callable[[str], Awaitable[T]], argument: str) -> T:
    try:
        return await call(argument)
    except RetryLater as wait:
        if not wait.after:
            raise
        await asyncio.sleep(wait.after)
        return await call(argument)


async def _whole_or_part(people: Awaitable[Sized]) -> None:
    with suppress(Incomplete):
        if not await people:
            raise GiveUp("it has no active members")


def _samples(app: Application) -> list[ApprovalView]:
    """A pending approval, and the same once expired and once approved. None is stored."""
    reviewer, now = "reviewer@example.com", app.core.now()
    policy = Policy((f"user:{reviewer}",), scopes=tuple(Scope), configured=())
    pending = new_approval(
        app.core, "", Creator("doctor", ""), validation.check(Ask, _SAMPLE).question(), policy, "sample"
    )
    ballot = lifecycle.Ballot(Verdict.APPROVE, "A sample note.", Scope.WINDOW)
    expiry = lifecycle.advance(pending, now + timedelta(days=2))
    assert expiry
    approved = lifecycle.vote(Workspace(""), pending, Actor("slack", reviewer), ballot, now)
    return [ApprovalView(approval) for approval in (pending, expiry[1], approved)]
