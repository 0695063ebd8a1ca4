"""`sayso rules explain`."""

import asyncio
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from bot.app import Application, assembled
from bot.cli.common import MIGRATION_DUE, print_table
from bot.config.loading import load
from bot.config.reader import ConfigError, read_text
from bot.core.context import Core
from bot.core.ports import Failure
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, Creator
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common import payload
from bot.domain.common.durations import format_duration
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.common.texts import visible
from bot.domain.edits import forms
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, is_channel
from bot.domain.people.workspace import Workspace
from bot.domain.rights import grants
from bot.domain.rules.matching import Rule, RuleInput, mismatch
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import keys
from bot.usecases.ask import look_up_requesters, prepare
from bot.usecases.request_types import with_type
from store.database import Schema

Row = tuple[str, str]  # a label and a value


def explain(arguments: Namespace) -> None:
    settings = load(arguments.config)
    request = _read_request(arguments.file)
    if arguments.workspace not in settings.all_workspaces:
        raise BadRequest(
            "--workspace", f"it is not configured. {suggest(arguments.workspace, settings.all_workspaces)}"
        )

    async def run() -> None:
        async with assembled(settings, read_only=True) as app:
            await _explain(app, arguments.workspace, arguments.key, request)

    asyncio.run(run())


async def _explain(app: Application, workspace: str, key_name: str | None, request: ApprovalRequest) -> None:
    """Print which rule the request meets, and the approval that would come of it. No approval is stored."""
    core = app.core
    schema = None
    if app.msteams or key_name:  # Teams' look-ups go by the teams that the database remembers
        schema = await asyncio.to_thread(core.database.schema)
    if schema is Schema.OLDER:
        print(f"sayso: {MIGRATION_DUE}", file=sys.stderr)
    if schema is Schema.MISSING:
        print(f"sayso: there is no database at {core.database.name} yet, so no key is known", file=sys.stderr)
    creator = Creator(key_name or "", "", None)  # the key need not exist
    if key_name and schema is not Schema.MISSING and (key := (await keys.active(core.database)).get(key_name)):
        creator = Creator(key_name, "", key.person)
    await with_type(core, workspace, request)  # no rule sees a payload that does not fit
    given = RuleInput.of(request, creator, await look_up_requesters(core, creator, request))
    rule = _print_rules_until_match(core.rules[workspace], given)
    approval = await prepare(core, workspace, creator, request)
    if rule and rule.policy.decide and approval.pending:
        print("The request asks for a quorum, a note or a form, so people decide in the rule's place.")
    rows = await _describe_pending(core, approval) if approval.pending else _describe_decided(approval)
    if approval.request.type:
        rows.insert(0, ("type", f"{approval.request.type.name}; the payload fits it"))
    if request.supersede_key:
        rows.append(("cancels", f"this key's pending approvals with supersede_key {request.supersede_key}"))
    print()
    print_table([(label, visible(value)) for label, value in rows])


def _print_rules_until_match(rules: Sequence[Rule], given: RuleInput) -> Rule | None:
    """Print why each rule is skipped, up to the first that matches, and return that rule."""
    for rule in rules:
        why_not = mismatch(rule, given)
        if not why_not:
            print(visible(f"{rule.policy.rule}: matches"))
            return rule
        print(visible(f"{rule.policy.rule}: skipped, as {why_not}"))
    print("No rule matches, so what the request asks for applies, and the defaults.")
    return None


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
            found += await _look_up(core, workspace, member)
        return ", ".join(name for name in dict.fromkeys(found) if name not in approval.barred_names) or "nobody"

    rows = [
        ("assigned to", ", ".join(policy.assignees)),
        ("cards go to", await names(workspace.targets(approval.assignees))),
        ("may decide", await names(workspace.deciders(policy.assignees_after(0, approval.stages.open)))),
        ("admins", await names(list(workspace.admins))),
        ("quorum", str(policy.quorum)),
        ("timeout", format_duration(policy.timeout)),
        ("note", _describe_note(approval)),
        ("self-approval", "allowed" if policy.self_approval else "not allowed"),
        ("barred", ", ".join(person.name for person in approval.barred_people if person.known) or "nobody"),
        ("visibility", policy.visibility),
        ("grants", _describe_grants(approval)),
    ]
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


async def _look_up(core: Core, workspace: Workspace, member: str) -> list[str]:
    """Return what to print for a member or a channel. A group gives its people, and a schedule says who is on call."""
    if is_channel(member):
        return [member]
    try:
        if directory_of(member) is not Directory.ON_CALL:
            return await core.memberships.people(workspace, [member])
        assignment, _ = await core.memberships.schedules.on_call(workspace, Assignee(member))
    except Failure as failure:
        return [f"{member} (cannot be read: {failure})"]
    on_call = ", ".join(assignment.assignees)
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
    return text


async def _describe_editable(core: Core, approval: Approval) -> str:
    offered = (await view_of(core, approval)).document.editable
    paths = [each.path for each in approval.request.editable]
    shown = [path if path in offered else f"{path} (not offered: masked or too long)" for path in paths]
    return f"{', '.join(shown)}; the result must meet this rule or a weaker one"
