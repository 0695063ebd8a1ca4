"""Who is assigned today. A policy is fixed, but the people whom the configuration put in it can leave."""

from collections.abc import Iterable
from dataclasses import replace

from bot.domain import payload
from bot.domain.approval import Approval, Question
from bot.domain.assignees import Workspace, needs_lookup
from bot.domain.errors import BadRequest
from bot.domain.names import is_email
from bot.domain.request_context import resolve_dynamic


def current_assignees(workspace: Workspace, approval: Approval) -> list[str]:
    gone = departed(workspace, approval)
    return [name for name in approval.policy.assignees_after(approval.escalations) if name not in gone]


def departed(workspace: Workspace, approval: Approval) -> tuple[str, ...]:
    """The `user:` assignees that the configuration chose, and would not now. A caller's choice stands."""
    policy = approval.policy

    def stays(assignee: str) -> bool:
        if policy.configured is None:
            return _stays_by_inference(workspace, approval, assignee)
        if policy.for_admins and assignee in policy.assignees:
            return False
        return assignee not in policy.configured or _is_named(workspace, assignee)

    users = (name for name in policy.eventual_assignees if name.startswith("user:"))
    admins = workspace.admin_assignees
    return tuple(name for name in users if not stays(name) and workspace.main_assignee(name) not in admins)


def _stays_by_inference(workspace: Workspace, approval: Approval, assignee: str) -> bool:
    """Approvals stored before 0002 do not say who chose whom. Where that cannot be worked out, the answer is no."""
    policy, question = approval.policy, approval.question
    rule = workspace.rules.get(policy.rule or "")
    is_from_context = any(_leads_to(each, question, assignee) for each in (rule.eventual_assignees if rule else ()))
    if any(_leads_to(wish, question, assignee) for wish in question.assign_to):
        return not approval.source or _is_named(workspace, assignee)  # a runtime's settings may have put them there
    if not policy.rule or (rule and not rule.assignees and assignee in policy.assignees):
        return False  # they were asked as an admin
    return is_from_context or _is_named(workspace, assignee)


def _leads_to(written: str, question: Question, assignee: str) -> bool:
    try:
        is_dynamic = written.startswith("dynamic:")
        return assignee in (resolve_dynamic((written,), payload.load(question.context)) if is_dynamic else [written])
    except BadRequest:
        return False


def _is_named(workspace: Workspace, assignee: str) -> bool:
    return workspace.people.main_name(assignee.removeprefix("user:")) in workspace.named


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
    """Whether only look-ups can show that the admins are needed: of groups, of the requester, or of who has left."""
    if not approval.pending or approval.admins_asked or not shortage_goes_unseen(workspace, approval):
        return False
    members = awaited_members(workspace, approval)
    in_groups = any(map(needs_lookup, members)) and too_few(workspace, approval, members)
    unplaced = any(asker.unchecked & workspace.people.platforms for asker in approval.barred_people)
    return in_groups or unplaced or (approval.policy.quorum > 1 and workspace.has_channel(approval.assignees))


def reassigned(workspace: Workspace, approval: Approval, *, counted_too_few: bool = False) -> Approval:
    """Without those who have left, and with today's admins if the rest are too few. The version is not raised."""
    members, gone = awaited_members(workspace, approval), departed(workspace, approval)
    short = too_few(workspace, approval, members) and not any(map(needs_lookup, members))
    admins: tuple[str, ...] = ()
    if (short and not approval.out_of_reach) or counted_too_few or approval.admins_asked or approval.policy.for_admins:
        assigned = set(approval.policy.assignees_after(approval.escalations))
        admins = tuple(f"user:{name}" for name in workspace.admins if name not in approval.barred)
        admins = tuple(admin for admin in admins if admin not in assigned)
    return replace(approval, unassigned=gone, admins_asked=admins)
