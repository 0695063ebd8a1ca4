"""An approval that is yet to be asked, as the table that `sayso rules explain` prints."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from zoneinfo import ZoneInfo

from bot.cli.outcome import with_budget_unspent
from bot.core.context import Core
from bot.core.ports import Failure
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, OnCallAssignment
from bot.domain.common.durations import format_duration
from bot.domain.edits import forms
from bot.domain.people.assignees import Assignee
from bot.domain.people.members import Directory, directory_of, is_channel
from bot.domain.rights import grants
from bot.domain.rights.reassignment import overriders, under_policy
from templates.words import say

Row = tuple[str, str]  # a label and a value


async def who_may_decide(core: Core, approval: Approval) -> list[str]:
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


async def describe(core: Core, approval: Approval) -> list[Row]:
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
