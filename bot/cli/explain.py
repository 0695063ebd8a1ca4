"""`sayso rules explain`."""

import asyncio
import json
import sys
from argparse import Namespace
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from bot.app import Application, assembled
from bot.cli.common import MIGRATION_DUE, print_table
from bot.cli.outcome import Caller, caller_named, outcome_of, prepare_as, with_budget_unspent
from bot.config.loading import load
from bot.config.reader import ConfigError, read_text
from bot.core.context import Core
from bot.core.ports import Failure
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, OnCallAssignment
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload
from bot.domain.common.durations import format_duration, parse_moment, timestamp
from bot.domain.common.errors import BadRequest, SaysoError, suggest
from bot.domain.common.texts import visible
from bot.domain.edits import forms
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, is_channel
from bot.domain.rights import grants
from bot.domain.rights.reassignment import overriders, under_policy
from bot.domain.rules.matching import Rule, mismatch
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import keys
from bot.usecases.judging import rule_input
from bot.usecases.request_types import with_type
from store.database import Schema
from templates.words import say

Row = tuple[str, str]  # a label and a value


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
    print_table([(label, visible(value)) for label, value in await _describe(core, approval)])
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
        "may_decide": await _who_may_decide(core, approval),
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


async def _who_may_decide(core: Core, approval: Approval) -> list[str]:
    """Return the e-mails of those who could approve at once, as far as their groups can be read."""
    if not approval.pending:
        return []
    workspace, policy = core.workspace(approval.workspace), approval.policy
    assignees = [*policy.assignees_after(0, approval.stages.open), *overriders(workspace, policy)]
    people = []
    for member in workspace.deciders(assignees):
        with suppress(Failure):
            if directory_of(member) is Directory.ON_CALL:
                on_call = await _on_call(core, approval, member)
                people += await core.memberships.people(workspace, workspace.deciders(on_call.assignees))
            else:
                people += await core.memberships.people(workspace, [member])
    return [name for name in dict.fromkeys(people) if name not in approval.barred_names]


async def _on_call(core: Core, approval: Approval, schedule: str) -> OnCallAssignment:
    workspace = core.workspace(approval.workspace)
    assignment, _ = await core.memberships.schedules.on_call(workspace, Assignee(schedule))
    return under_policy(workspace, approval.policy, schedule, assignment)


async def _describe(core: Core, approval: Approval) -> list[Row]:
    request, budget = approval.request, approval.policy.budget
    rows = [("type", f"{request.type.name}; the payload fits it")] if request.type else []
    if budget:
        rows.append(("budget", say("budget", budget)))
        if over := with_budget_unspent(approval).over_budget:
            rows.append(("decided", say("over_budget", replace(approval, over_budget=over))))
        else:
            rows.append(("decided", "approved at once while the budget has room, and past that as follows"))
    rows += await _describe_pending(core, approval) if approval.pending else _describe_decided(approval)
    if approval.policy.use_within:
        rows.append(("use within", format_duration(approval.policy.use_within)))
    if request.supersede_key:
        rows.append(("cancels", f"this key's pending approvals with supersede_key {request.supersede_key}"))
    return rows


def _read_request(path: Path) -> ApprovalRequest:
    try:
        return validation.check(Ask, payload.load(read_text(path))).to_request()
    except BadRequest as error:
        raise ConfigError(f"{path}: {error}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: this is not JSON: {error}") from None


def _describe_decided(approval: Approval) -> list[Row]:
    rows = [("decided", f"{approval.status} at once, with no card")]
    if approval.policy.message:
        rows.append(("message", approval.policy.message))
    return rows


async def _describe_pending(core: Core, approval: Approval) -> list[Row]:
    workspace = core.workspace(approval.workspace)
    policy = approval.policy

    async def names(members: Sequence[str]) -> str:
        """Return who these members are now, without the people who are barred."""
        found: list[str] = []
        for member in members:
            found += await _look_up(core, approval, member)
        return ", ".join(name for name in dict.fromkeys(found) if name not in approval.barred_names) or "nobody"

    rows = [
        ("assigned to", ", ".join(policy.assignees)),
        ("cards go to", await names(workspace.targets(approval.assignees))),
        ("may decide", await names(workspace.deciders(policy.assignees_after(0, approval.stages.open)))),
        ("admins", await names(list(workspace.admins))),
        ("may override", await names(workspace.deciders(overriders(workspace, policy)))),
        ("quorum", str(policy.quorum)),
        ("timeout", format_duration(policy.timeout)),
        ("note", _describe_note(approval)),
        ("self-approval", "allowed" if policy.self_approval else "not allowed"),
        ("barred", ", ".join(person.name for person in approval.barred_people if person.known) or "nobody"),
        ("visibility", policy.visibility),
        ("grants", _describe_grants(approval)),
    ]
    if policy.no_manager:
        rows.append(("no manager", policy.no_manager))
    if policy.delegates:
        rows.append(("delegates", "anyone" if policy.delegates.anyone else ", ".join(policy.delegates.assignees)))
    if policy.clock:
        deadline = approval.expires_at.astimezone(ZoneInfo(policy.clock.timezone))
        rows.append(("clock", f"counts the hours {policy.clock.name}, so it expires {deadline:%a %Y-%m-%d %H:%M %Z}"))
    for index, stage in enumerate(policy.stages):
        when = f"after stage {index}" if index in approval.stages.later else "at once"
        deciders = await names(workspace.deciders(stage.assignees))
        rows.append((f"stage {index + 1}", f"{when}, {stage.quorum} of {deciders}"))
    if approval.request.editable:
        rows.append(("editable", await _describe_editable(core, approval)))
    if inputs := forms.inputs_of(approval.request.form):
        rows.append(("form", ", ".join(f"{each.name} (required)" if each.required else each.name for each in inputs)))
    if policy.warning:
        rows.append(("warning", policy.warning))
    if policy.remind_every:
        rows.append(("reminders", f"every {format_duration(policy.remind_every)}"))
    for step in policy.escalate:
        rows.append((f"after {format_duration(step.after)}", f"also {await names(workspace.targets(step.to))}"))
    return rows


async def _look_up(core: Core, approval: Approval, member: str) -> list[str]:
    """Return what to print for a member or a channel. A group gives its people, and a schedule says who is on call."""
    if is_channel(member):
        return [member]
    try:
        if directory_of(member) is not Directory.ON_CALL:
            return await core.memberships.people(core.workspace(approval.workspace), [member])
        assignment = await _on_call(core, approval, member)
    except Failure as failure:
        return [f"{member} (cannot be read: {failure})"]
    on_call = ", ".join(assignment.assignees) or "nobody"
    if assignment.problem:
        return [f"{member} ({assignment.problem}, so its fallback: {on_call})"]
    return [f"{member} ({on_call})"]


def _describe_note(approval: Approval) -> str:
    policy = approval.policy
    if policy.one_click:
        return "none: one click approves"
    if policy.note_min_length:
        return f"at least {policy.note_min_length} characters"
    return "optional"


def _describe_grants(approval: Approval) -> str:
    scopes = grants.scopes_on_offer(approval)
    text = ", ".join(scopes)
    if len(scopes) > 1:  # the first is always `once`, which has no duration
        text += f", for at most {format_duration(approval.policy.max_duration)}"
        if approval.policy.same:
            text += f", with the same {' and '.join(approval.policy.same)}"
    return text


async def _describe_editable(core: Core, approval: Approval) -> str:
    offered = (await view_of(core, approval)).document.editable
    paths = [each.path for each in approval.request.editable]
    shown = [path if path in offered else f"{path} (not offered: masked or too long)" for path in paths]
    return f"{', '.join(shown)}; the result must meet this rule or a weaker one"
