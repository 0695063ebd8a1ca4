"""Whom an approval still waits for. A policy's assignees can name the requester, or someone who has voted or left."""

from collections.abc import Iterable

from bot.domain.approvals.approval import Approval
from bot.domain.people.assignees import Assignee
from bot.domain.people.workspace import Workspace


def awaited(approval: Approval) -> dict[Assignee, list[Assignee]]:
    """Return the assignees whose yes could count now, each with whoever is on call for it and could give one."""
    found = {}
    by_policy = approval.policy.assignees_after(approval.escalation.steps, approval.stages.open or None)
    for assignee in yet_to_vote(approval, approval.assignees):
        is_only_a_delegate = assignee not in by_policy and assignee not in approval.reach.overriders_asked
        if is_only_a_delegate or assignee.is_resolved_when_asked:  # the latter is a manager who was not found
            continue
        shift = approval.reach.on_call.get(assignee)
        standing_in = yet_to_vote(approval, shift.assignees) if shift else []
        if shift and shift.assignees and not standing_in:
            continue
        found[assignee] = standing_in if shift and not shift.problem else []
    return found


def exhausted_groups(workspace: Workspace, approval: Approval) -> frozenset[Assignee]:
    """Return the roles and teams that are asked, but in which everyone is barred or has voted."""
    if not approval.pending:
        return frozenset()
    cannot = approval.barred_names | approval.voters_names
    groups = (each for each in approval.assignees if each in workspace.groups)
    return frozenset(each for each in groups if cannot.issuperset(workspace.group_of(each).deciders))


def eligible(approval: Approval, assignees: Iterable[Assignee]) -> list[Assignee]:
    """Return these assignees without the people who are barred, or have left."""
    barred = approval.barred_names
    staying = [each for each in assignees if each not in approval.reach.departed]
    return [each for each in staying if not (each.is_user and each.name in barred)]


def yet_to_vote(approval: Approval, assignees: Iterable[Assignee]) -> list[Assignee]:
    """Return those of these assignees who are eligible, without the people who have voted."""
    voted = approval.voters_names
    return [each for each in eligible(approval, assignees) if not (each.is_user and each.name in voted)]


def escalated_to(approval: Approval) -> list[Assignee]:
    """Return the eligible assignees whom the escalation steps so far have called on."""
    steps = approval.policy.escalate[: approval.escalation.steps]
    found = (assignee for step in steps for assignee in step.to if not assignee.is_resolved_when_asked)
    return eligible(approval, dict.fromkeys(found))
