"""Bringing an approval into line with today's configuration, directories and on-call schedules."""

from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval, OnCallAssignment, Reach, Requesters
from bot.domain.approvals.availability import ALL_PRESENT
from bot.domain.approvals.policy import Overriders, Scope
from bot.domain.approvals.votes import GrantState
from bot.domain.lifecycle import grant_use, voting
from bot.domain.lifecycle.events import Change, Reassigned, ShiftChanged, next_version
from bot.domain.people.actor import SAYSO
from bot.domain.people.assignees import Assignee, users_among
from bot.domain.people.differences import Differences
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights import grants, quorum, reassignment
from bot.domain.rights.quorum import Rechecked


def bring_up_to_date(
    workspace: Workspace, approval: Approval, rechecked: Rechecked, now: datetime, *, too_few: bool = False
) -> Change | None:
    """Return what today's facts change about an approval, or None if nothing.

    `too_few` says that a head count has found too few people for the quorum.
    """
    if not approval.pending:
        return _revoke_if_unsupported(workspace, approval, rechecked, now)
    if now >= approval.expires_at:
        return None
    after = approval
    requesters = _with_todays_names(workspace, approval.requesters, rechecked)
    if requesters != approval.requesters:
        after = replace(after, requesters=requesters)
    after = voting.with_votes(after, quorum.standing_votes(workspace, after, rechecked), now)
    after = reassignment.reassigned(workspace, after, counted_too_few=too_few)
    if after is approval:
        return None
    if _shown_on_cards(after) == _shown_on_cards(approval):
        return Change(after)  # only what is known of a name has grown
    voided = [vote.by for vote in approval.votes if vote.by not in after.voters]
    event = Reassigned(voided, voting.now_asked(approval, after), voting.opens_stage(approval, after))
    return Change(next_version(after), [event])


def may_be_concerned(approval: Approval, differences: Differences) -> bool:
    """False only if these changes to the configuration surely change nothing about a pending approval or its cards.

    That is known only of a plain one, which depends on nobody but its requesters and its assignees.
    """
    policy = approval.policy
    is_plain = policy.may_override == Overriders() and approval.availability == ALL_PRESENT
    if approval.votes or policy.for_admins or approval.reach != Reach() or not is_plain:
        return bool(differences)
    names = {name for person in approval.requesters.people for name in person.names | person.doubtful_names}
    assignees = policy.eventual_assignees
    names.update(users_among(assignees))
    return not differences.names.isdisjoint(names) or not differences.groups.isdisjoint(assignees)


def change_shift(approval: Approval, schedule: Assignee, assignment: OnCallAssignment) -> Change:
    """Record who now stands for an on-call schedule."""
    reach = replace(approval.reach, on_call={**approval.reach.on_call, schedule: assignment})
    event = ShiftChanged(schedule, assignment, previous=approval.reach.on_call.get(schedule))
    return Change(next_version(approval, reach=reach), [event])


def _revoke_if_unsupported(
    workspace: Workspace, approval: Approval, rechecked: Rechecked, now: datetime
) -> Change | None:
    """Revoke a lasting grant if one of its voters could no longer give it, since it goes on deciding for them."""
    grant = approval.grant
    if not grant or grant.scope is Scope.ONCE or grants.state_of(grant, now) is not GrantState.ACTIVE:
        return None
    if not grants.is_revocable(approval) or quorum.standing_votes(workspace, approval, rechecked) == approval.votes:
        return None
    return grant_use.revoke_unchecked(approval, SAYSO, now)


def _with_todays_names(workspace: Workspace, requesters: Requesters, rechecked: Rechecked) -> Requesters:
    def today(person: Person | None) -> Person | None:
        if not person:
            return None
        return workspace.people.today(rechecked.requesters.get(person.name, person))

    return replace(requesters, named=today(requesters.named), key_owner=today(requesters.key_owner))


def _shown_on_cards(approval: Approval) -> object:
    return (
        approval.assignees,
        approval.votes,
        approval.requesters.names,
        approval.requester_unknown,
        approval.reach.too_few,
    )
