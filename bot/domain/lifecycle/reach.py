"""Whether an approval's cards have reached enough of the people who should decide it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval, CardLoss, Unreachable
from bot.domain.deliveries.delivery import Delivery, late_at, without_quote
from bot.domain.deliveries.purposes import AssigneeCard, GroupRoute, StrayCard
from bot.domain.lifecycle import timers
from bot.domain.lifecycle.events import CardsDelayed, Change, NobodyReached, ReviewersReached, next_version
from bot.domain.people.names import is_email
from bot.domain.people.workspace import Workspace
from bot.domain.rights.reassignment import not_yet_assigned

_STILL_WAITING = "still waiting for its turn, or for an answer"
_LONGEST_PROBLEM = 1000  # characters


def check(workspace: Workspace, approval: Approval, deliveries: Sequence[Delivery], now: datetime) -> Change | None:
    """Return what follows if too few assignees can get a card, if their cards are late, or if they then arrive."""
    asked = set(current_targets(workspace, approval))
    deliveries = [row for row in deliveries if not _is_lost(approval, row, asked)]
    rows = [row for row in deliveries if _is_for_an_assignee(workspace, approval, row)]
    needed = _people_needed(approval, rows)

    def enough(targets: set[str]) -> bool:
        has_channel_or_group = not all(map(is_email, targets))
        return has_channel_or_group or len(targets - approval.voters) >= needed

    strays = {row.target for row in deliveries if isinstance(row.about, StrayCard) and row.is_posted}
    posted = {row.target for row in rows if row.is_posted or row.target in strays}
    coming = [row for row in rows if row.under_way]
    if enough(posted):
        return _reached(approval) if approval.reach.unreachable else None
    if approval.reach.has_failed:
        return None
    if not enough(posted | {row.target for row in coming}):
        problem = _problems([row for row in rows if row.error])
        if not problem and approval.reach.lost_cards:
            problem = "those who had the card can no longer decide"
        return _nobody_reached(approval, problem or "nobody but the requester is assigned", now)
    if coming and not approval.reach.unreachable and all(is_late(approval, row, now) for row in coming):
        return _delayed(approval, _problems(coming), now)
    return None


def current_targets(workspace: Workspace, approval: Approval) -> list[str]:
    """Return the targets of those who are asked now, and of whoever stands for a schedule among them."""
    return workspace.targets([*approval.assignees, *approval.reach.standing_in_for(approval.assignees)])


def is_late(approval: Approval, card: Delivery, now: datetime) -> bool:
    """True if a card that is still not posted has cost its reviewers too much of their time."""
    return not card.ref and late_at(card.since, approval.expires_at) <= now < approval.expires_at


def _people_needed(approval: Approval, rows: Sequence[Delivery]) -> int:
    """Return how many people who have not voted must have a DM.

    Once a DM has failed, the quorum needs that many others. Until then it is for the rule to bring them in.
    """
    if any(row.error and not row.is_posted for row in rows):
        return approval.stages.votes_awaited
    if approval.votes and not approval.escalation.stage_began_at:
        return 0
    return 1


def _is_lost(approval: Approval, card: Delivery, asked: Collection[str]) -> bool:
    loss = approval.reach.lost_cards.get(card.id)
    if loss is CardLoss.LEFT:  # they may have come on call since, or been escalated to
        return card.target not in asked
    return loss is not None


def _is_for_an_assignee(workspace: Workspace, approval: Approval, row: Delivery) -> bool:
    if not isinstance(row.about, AssigneeCard | GroupRoute):
        return False
    for schedule, assignment in approval.reach.on_call.items():
        if row.about.through == schedule:  # after a change of shift, its earlier cards no longer count
            return row.target in workspace.targets(assignment.assignees)
    return True


def _problems(rows: Sequence[Delivery]) -> str:
    return "; ".join(f"{row.target}: {without_quote(row.error or _STILL_WAITING)}" for row in rows)[:_LONGEST_PROBLEM]


def _nobody_reached(approval: Approval, problem: str, now: datetime) -> Change:
    """Escalate at once while a step is left; after that, say that nobody could be reached."""
    if approval.escalation.steps < len(approval.policy.escalate):
        return timers.escalate(approval)
    # The admins are not among these: each gets a card of last resort.
    others = not_yet_assigned(approval, (*approval.reach.overriders_asked, *approval.policy.may_override.assignees))
    reach = replace(approval.reach, unreachable=Unreachable(now, problem), overriders_asked=others)
    return Change(next_version(approval, reach=reach), [NobodyReached(problem)])


def _delayed(approval: Approval, problem: str, now: datetime) -> Change:
    """Note that the cards are late. No more people are asked, or one key's flood would spread to them."""
    reach = replace(approval.reach, unreachable=Unreachable(now, problem, only_late=True))
    return Change(replace(approval, reach=reach), [CardsDelayed(problem)])


def _reached(approval: Approval) -> Change:
    after = replace(approval, reach=replace(approval.reach, unreachable=None))
    if approval.reach.has_failed:  # cards show a failure, but not a delay
        after = next_version(after)
    return Change(after, [ReviewersReached()])
