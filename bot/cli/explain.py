"""`sayso rules explain`."""

import asyncio
import json
import sys
from argparse import Namespace
from collections.abc import AsyncIterator
from pathlib import Path

from bot.app import Application, assembled
from bot.cli.approval_table import describe, who_may_decide
from bot.cli.common import MIGRATION_DUE, print_table
from bot.cli.outcome import Caller, caller_named, outcome_of, prepare_as, with_budget_unspent
from bot.config.loading import load
from bot.config.reader import ConfigError, read_text
from bot.core.context import Core
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload
from bot.domain.common.durations import parse_moment, timestamp
from bot.domain.common.errors import BadRequest, SaysoError, suggest
from bot.domain.common.texts import visible
from bot.domain.rules.matching import Rule, mismatch
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import keys
from bot.usecases.judging import rule_input
from bot.usecases.request_types import with_type
from store.database import Schema


def explain(arguments: Namespace) -> int:
    """Print which rule a request meets, and the approval that would come of it. Returns the exit status."""
    settings = load(arguments.config)
    request = _read_request(arguments.file)
    if arguments.workspace not in settings.all_workspaces:
        raise BadRequest(
            "--workspace", f"it is not configured. {suggest(arguments.workspace, settings.all_workspaces)}"
        )
    try:
        at = parse_moment(arguments.at) if arguments.at is not None else None
    except ValueError as error:
        raise BadRequest("--at", str(error)) from None

    async def run() -> int:
        async with assembled(settings, read_only=True) as app:
            if at:  # for the rules and the schedules only: the platforms' tokens go by the real time
                app.core.now = lambda: at
                app.apply(settings, settings.company())
            caller = caller_named(settings, arguments.workspace, arguments.key or "", await _owner(app, arguments.key))
            show = _print_json if arguments.json else _print_words
            return await show(app.core, arguments.workspace, caller, request)

    return asyncio.run(run())


async def _owner(app: Application, key_name: str | None) -> str | None:
    """Return the person for whom the key stands, if any. The key need not exist."""
    core = app.core
    schema = None
    if app.msteams or key_name:  # Teams' look-ups go by the teams that the database remembers
        schema = await asyncio.to_thread(core.database.schema)
    if schema is Schema.OLDER:
        print(f"sayso: {MIGRATION_DUE}", file=sys.stderr)
    if schema is Schema.MISSING:
        print(f"sayso: there is no database at {core.database.name} yet, so no key is known", file=sys.stderr)
    if key_name and schema is not Schema.MISSING and (key := (await keys.active(core.database)).get(key_name)):
        return key.person
    return None


async def _print_words(core: Core, workspace: str, caller: Caller, request: ApprovalRequest) -> int:
    matched = None
    async for rule, why_not in _rules_tried(core, workspace, caller, request):
        print(visible(f"{rule.policy.rule}: skipped, as {why_not}" if why_not else f"{rule.policy.rule}: matches"))
        matched = None if why_not else rule
    approval = await prepare_as(core, workspace, caller, request)
    if not approval.policy.rule and caller.runtime and approval.policy.for_admins:
        print("The rules do not place this, so the admins get it.")
    elif not approval.policy.rule:
        print("No rule matches, so what the request asks for applies, and the defaults.")
    if matched and (matched.policy.decide or matched.policy.budget) and approval.pending and not approval.policy.budget:
        print("The request asks for a quorum, a note or a form, so people decide in the rule's place.")
    print()
    print_table([(label, visible(value)) for label, value in await describe(core, approval)])
    return 0


async def _print_json(core: Core, workspace: str, caller: Caller, request: ApprovalRequest) -> int:
    skipped = []
    try:
        async for rule, why_not in _rules_tried(core, workspace, caller, request):
            if why_not:
                skipped.append({"rule": rule.policy.rule, "why": why_not})
        prepared = await prepare_as(core, workspace, caller, request)
    except SaysoError as refusal:
        print(json.dumps({"refused": True, "code": refusal.code, "detail": str(refusal), "skipped": skipped}, indent=2))
        return 1
    approval = with_budget_unspent(prepared)
    answer = outcome_of(approval) | {
        "may_decide": await who_may_decide(core, approval),
        "at": timestamp(approval.created_at),
        "expires_at": timestamp(approval.expires_at) if approval.pending else None,
        "skipped": skipped,
    }
    print(json.dumps(answer, indent=2))
    return 0


async def _rules_tried(
    core: Core, workspace: str, caller: Caller, request: ApprovalRequest
) -> AsyncIterator[tuple[Rule, str | None]]:
    """Yield each of the operator's rules with why it is skipped, up to the first that matches."""
    try:
        request = await with_type(core, workspace, request)  # no rule sees a payload that does not fit
        given = await rule_input(core, workspace, caller.creator, request, hurried=False)
        for rule in core.rules[workspace][:-1]:  # the last holds only the defaults
            why_not = mismatch(rule, given)
            yield rule, why_not
            if not why_not:
                return
    except BadRequest:
        if not caller.runtime:  # whose request goes to the admins
            raise


def _read_request(path: Path) -> ApprovalRequest:
    try:
        return validation.check(Ask, payload.load(read_text(path))).to_request()
    except BadRequest as error:
        raise ConfigError(f"{path}: {error}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: this is not JSON: {error}") from None
