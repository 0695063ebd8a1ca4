"""`sayso rules explain`."""

import asyncio
from argparse import Namespace
from pathlib import Path

from bot.app import assembled
from bot.cli.common import print_table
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
from bot.domain.rights import grants
from bot.domain.rules.matching import RuleInput, mismatch
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import keys
from bot.usecases.ask import draft, look_up_requesters


def explain(arguments: Namespace) -> None:
    settings, request = load(arguments.config), _read_request(arguments.file)
    if arguments.workspace not in settings.all_workspaces:
        raise BadRequest(
            "--workspace", f"it is not configured. {suggest(arguments.workspace, settings.all_workspaces)}"
        )

    async def run() -> None:
        async with assembled(settings) as app:
            if app.msteams or arguments.key:  # Teams' look-ups go by the teams that the database remembers
                await asyncio.to_thread(app.core.database.migrate)
            key = (await keys.active(app.core.database)).get(arguments.key) if arguments.key else None
            creator = Creator(arguments.key or "", "", key.person if key else None)
            given = RuleInput.of(request, creator, await look_up_requesters(app.core, creator, request))
            rule_decides = None
            for rule in app.core.rules[arguments.workspace]:
                why_not = mismatch(rule, given)
                print(visible(f"{rule.policy.rule}: {f'skipped, as {why_not}' if why_not else 'matches'}"))
                if not why_not:
                    rule_decides = rule.policy.decide
                    break
            else:
                print("No rule matches, so what the request asks for applies, and the defaults.")
            approval = await draft(app.core, arguments.workspace, creator, request)
            if rule_decides and approval.pending:
                print("The request asks for a quorum, a note or a form, so people decide in the rule's place.")
            rows = await _describe(app.core, approval) if approval.pending else _describe_decided(approval)
            if request.supersede_key:
                rows.append(("cancels", f"this key's pending approvals with supersede_key {request.supersede_key}"))
            print()
            print_table([(name, visible(value)) for name, value in rows])

    asyncio.run(run())


def _read_request(path: Path) -> ApprovalRequest:
    try:
        return validation.check(Ask, payload.load(read_text(path))).to_request()
    except BadRequest as wrong:
        raise ConfigError(f"{path}: {wrong}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: this is not JSON: {error}") from None


def _describe_decided(approval: Approval) -> list[tuple[str, str]]:
    message = approval.policy.message
    return [("decided", f"{approval.status} at once, with no card"), *([("message", message)] if message else [])]


async def _describe(core: Core, approval: Approval) -> list[tuple[str, str]]:
    workspace, policy = core.workspace(approval.workspace), approval.policy

    async def names(members: list[str]) -> str:
        found: list[str] = []
        for member in members:
            try:
                if directory_of(member) is Directory.ON_CALL:
                    assignment, _ = await core.memberships.schedules.on_call(workspace, Assignee(member))
                    fallback = f"{assignment.problem}, so its fallback: " if assignment.problem else ""
                    found.append(f"{member} ({fallback}{', '.join(assignment.assignees)})")
                else:
                    found += [member] if is_channel(member) else await core.memberships.people(workspace, [member])
            except Failure as failure:
                found.append(f"{member} (cannot be read: {failure})")
        return ", ".join(name for name in dict.fromkeys(found) if name not in approval.barred_names) or "nobody"

    scopes = grants.scopes_on_offer(approval)
    note = f"at least {policy.note_min_length} characters" if policy.note_min_length else "optional"
    rows = [
        ("assigned to", ", ".join(policy.assignees)),
        ("cards go to", await names(workspace.targets(approval.assignees))),
        ("may decide", await names(workspace.deciders(policy.assignees_after(0, approval.stages.open)))),
        ("admins", await names(list(workspace.admins))),
        ("quorum", str(policy.quorum)),
        ("timeout", format_duration(policy.timeout)),
        ("note", "none: one click approves" if policy.one_click else note),
        ("self-approval", "allowed" if policy.self_approval else "not allowed"),
        ("barred", ", ".join(person.name for person in approval.barred_people if person.known) or "nobody"),
        ("visibility", policy.visibility),
        ("grants", ", ".join(scopes) + (f", for at most {format_duration(policy.max_duration)}" if scopes[1:] else "")),
    ]
    for number, stage in enumerate(policy.stages):
        when = f"after stage {number}" if number in approval.stages.later else "at once"
        rows.append(
            (f"stage {number + 1}", f"{when}, {stage.quorum} of {await names(workspace.deciders(stage.assignees))}")
        )
    if paths := [each.path for each in approval.request.editable]:
        offered = (await view_of(core, approval)).document.editable
        paths = [path if path in offered else f"{path} (not offered: masked or too long)" for path in paths]
        rows.append(("editable", f"{', '.join(paths)}; the result must meet this rule or a weaker one"))
    if inputs := forms.inputs_of(approval.request.form):
        rows.append(("form", ", ".join(each.name + " (required)" * each.required for each in inputs)))
    if policy.warning:
        rows.append(("warning", policy.warning))
    if policy.remind_every:
        rows.append(("reminders", f"every {format_duration(policy.remind_every)}"))
    for step in policy.escalate:
        rows.append((f"after {format_duration(step.after)}", f"also {await names(workspace.targets(step.to))}"))
    return rows
