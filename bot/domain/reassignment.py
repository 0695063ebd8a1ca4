"""Who is assigned today. A policy is fixed, but the people whom the configuration put in it can leave."""

from collections.abc import Iterable
from dataclasses import replace

from bot.domain.approval import Approval
from bot.domain.assignees import Workspace, needs_lookup
from bot.domain.names import is_email


def current_assignees(workspace: Workspace, approval: Approval) -> list[str]:
    gone = departed(workspace, approval)
    return [name for name in approval.policy.assignees_after(approval.escalations) if name not in gone]


def departed(workspace: Workspace, approval: Approval) -> tuple[str, ...]:
    """The `user:` assignees that the configuration chose, and would not now. A caller's choice stands."""
    policy, question = approval.policy, approval.question

    def stays(assignee: str) -> bool:
        person = workspace.people.main_name(written := assignee.removeprefix("user:"))
        if policy.configured is None:  # stored before 0002, which did not say who chose whom
            callers = assignee in question.assign_to or (policy.rule and written in question.context.lower())
            dynamic = any(name.startswith("dynamic:") for name in question.assign_to)
            return bool(callers or dynamic or (policy.rule and person in workspace.assigned_by_name))
        if policy.for_admins and assignee in policy.assignees:
            return False
        return assignee not in policy.configured or person in workspace.named

    users = (name for name in policy.eventual_assignees if name.startswith("user:"))
    admins = workspace.admin_assignees
    return tuple(name for name in users if not stays(name) and workspace.main_assignee(name) not in admins)


def awaited_members(workspace: Workspace, approval: Approval) -> list[str]:
    """Those whom the policy brings in before the deadline, without the admins' help."""
    gone = departed(workspace, approval)
    return workspace.deciders(name for name in approval.policy.assignees_in_time if name not in gone)


def too_few(workspace: Workspace, approval: Approval, members: Iterable[str]) -> bool:
    """Whether the votes so far, and all of these people, would still not meet the quorum."""
    voted = {name for vote in approval.votes if vote.voter for name in vote.voter.names}
    spent = {workspace.people.main_name(name) for name in approval.barred | voted}
    able = {workspace.people.main_name(member) for member in members if is_email(member)} - spent
    return len(approval.votes) + len(able) < approval.policy.quorum


def shortage_goes_unseen(workspace: Workspace, approval: Approval) -> bool:
    """Where one DM is all it takes, having nobody to send it to already makes the approval unreachable."""
    return approval.policy.quorum > 1 or workspace.has_channel(approval.assignees)


def needs_count(workspace: Workspace, approval: Approval) -> bool:
    """Whether only a look-up can show that the admins are needed."""
    members = awaited_members(workspace, approval)
    unsettled = any(map(needs_lookup, members)) and too_few(workspace, approval, members)
    return approval.pending and shortage_goes_unseen(workspace, approval) and unsettled and not approval.admins_asked


def reassigned(workspace: Workspace, approval: Approval, *, counted_too_few: bool = False) -> Approval:
    """Without those who have left, and with today's admins if the rest are too few. The version is not raised."""
    members, gone = awaited_members(workspace, approval), departed(workspace, approval)
    short = too_few(workspace, approval, members) and not any(map(needs_lookup, members))
    admins: tuple[str, ...] = ()
    if (short and not approval.unreachable) or counted_too_few or approval.admins_asked or approval.policy.for_admins:
        assigned = set(approval.policy.assignees_after(approval.escalations))
        admins = tuple(f"user:{name}" for name in workspace.admins if name not in approval.barred)
        admins = tuple(admin for admin in admins if admin not in assigned)
    return replace(approval, unassigned=gone, admins_asked=admins)
