"""Casting a vote."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Policy, Scope, Verdict
from bot.domain.approvals.stages import Escalation
from bot.domain.approvals.votes import Decision, Grant, Status, Terms, Vote
from bot.domain.common.errors import BadRequest, Conflict, Forbidden, Unavailable
from bot.domain.edits.terms import ProposedTerms, changes
from bot.domain.lifecycle import endings
from bot.domain.lifecycle.events import CastVote, Change, Decided, Edited, Event, Voted, next_version
from bot.domain.lifecycle.notes import checked_note
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, grants, reassignment, reviewers

NO_LONGER_AWAY = "The reviewer whom you stood in for is no longer away, so this is theirs to decide again."


@dataclass(frozen=True)
class Ballot:
    """What a reviewer submits."""

    verdict: Verdict
    note: str | None = None
    scope: Scope | None = None
    duration: timedelta | None = None
    partly_shown: bool = False
    wanted: ProposedTerms = field(default_factory=ProposedTerms)
    claimed_reviewer: str | None = None


def check_vote(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict, now: datetime) -> None:
    """Raise a refusal unless this actor may give this vote now. Someone who has approved may still reject."""
    access.check_may_see(workspace, approval, actor)
    endings.check_open(approval, now)
    access.check_may_vote(workspace, approval, actor, verdict)
    principal = reviewers.principal_of(workspace, approval, actor)
    delegation = reviewers.delegation_of(approval, actor) if principal else None
    if delegation and delegation.until and now >= delegation.until:
        raise Forbidden(NO_LONGER_AWAY)
    if verdict is Verdict.REJECT:
        return
    if stand_in := next((vote.by for vote in approval.votes if actor.is_one_of([vote.on_behalf_of])), None):
        raise Conflict(f"{stand_in} has already approved this in your place. You can still reject it.")
    if reviewers.has_voted(approval, actor):
        count = f"{len(approval.votes)} of {approval.policy.quorum}"
        raise Conflict(f"Your approval is already counted ({count}). The rest must come from other people.")
    if reviewers.may_be_barred_or_have_voted(approval, actor):
        raise Unavailable(
            "A directory did not answer, so Sayso cannot tell you from the requester or an earlier voter."
        )
    if approval.stages.later and not _cannot_be_approved(workspace, approval):
        yes = Vote(actor.name, now, actor.via, verdict, person=actor.identity, stages=approval.stages.open)
        yes = replace(yes, on_behalf_of=principal.identity if principal else None)
        if _cannot_be_approved(workspace, replace(approval, votes=(*approval.votes, yes))):
            raise Conflict("A later stage cannot be met without you, and you count for one. Leave this to the others.")


def vote(
    workspace: Workspace, approval: Approval, actor: Actor, ballot: Ballot, now: datetime, terms: Terms | None = None
) -> Change:
    """Count one vote. A yes is given on `terms`; if those are new, the earlier votes are void."""
    check_vote(workspace, approval, actor, ballot.verdict, now)
    principal = reviewers.principal_of(workspace, approval, actor)
    seat = principal or actor
    given = Vote(
        by=actor.name,
        at=now,
        via=actor.via,
        verdict=ballot.verdict,
        note=checked_note(ballot.note, approval.policy.note_min_length),
        person=actor.identity,
        through=tuple(sorted(seat.groups - seat.fallback_for)),
        fallback_for=tuple(sorted(seat.fallback_for)),
        on_behalf_of=principal.identity if principal else None,
        delegate_through=tuple(sorted(actor.groups)) if principal else (),
        claimed_reviewer=ballot.claimed_reviewer,
        override=reviewers.is_override(workspace, approval, actor, ballot.verdict),
    )
    if ballot.verdict is Verdict.REJECT:
        rejected = _decided(approval, Status.REJECTED, (*approval.votes, given), grant=None)
        return Change(rejected, [Decided(Status.REJECTED, CastVote(given), grant=None)])

    events: list[Event] = []
    amended, earlier_votes, voided = approval, approval.votes, []
    if terms != approval.terms:
        amended = replace(approval, terms=terms)
        earlier_votes, voided = (), [each.by for each in approval.votes]
        if edits := changes(amended, since=approval.terms):
            events.append(Edited(edits, voided))
    if principal and ballot.scope not in (None, Scope.ONCE):
        raise BadRequest("scope", "a delegate's yes permits just this request; choose once")
    scope, duration = grants.choose(amended, ballot.scope, ballot.duration)
    stages = reviewers.stages_for(workspace, approval, actor)
    given = replace(given, scope=scope, duration=duration, partly_shown=ballot.partly_shown, stages=stages)
    if terms and terms.policy and _overrides_after_edit(workspace, terms.policy, approval.policy, seat):
        given = replace(given, override=True)
    cast = CastVote(given, voided, terms.values if terms else None, shows_stages=bool(approval.policy.stages))
    votes = (*earlier_votes, given)

    if len(votes) >= approval.policy.quorum:
        grant = grants.award(amended, votes, now)
        events.append(Decided(Status.APPROVED, cast, grant))
        return Change(_decided(amended, Status.APPROVED, votes, grant), events)
    # The vote may show two members to be one person, and so leave too few.
    after = reassignment.reassigned(workspace, next_version(with_votes(amended, votes, now)))
    events.append(Voted(cast, now_asked(approval, after), opens_stage(approval, after)))
    return Change(after, events)


def _overrides_after_edit(workspace: Workspace, new: Policy, old: Policy, voter: Actor) -> bool:
    """True if an edit has moved the request to other assignees, for whom the voter decides only by an override."""
    if new.decide or new.assignees == old.assignees or reviewers.decides_for(workspace, new, voter, new.assignees):
        return False
    return reviewers.may_override(workspace, new, voter)


def with_votes(approval: Approval, votes: tuple[Vote, ...], now: datetime) -> Approval:
    """Return the approval with these votes in place of its own.

    If that opens a later stage, the stage starts afresh. If it reopens an earlier one, that has its escalation back.
    """
    if votes == approval.votes:
        return approval
    after = replace(approval, votes=votes)
    if not approval.policy.in_order or after.stages.open == approval.stages.open:
        return after
    steps_by_stage = dict(approval.escalation.steps_by_stage)
    steps_by_stage[approval.stages.current] = approval.steps_taken_in(approval.stages.current)
    steps = 0
    if after.stages.current < approval.stages.current:
        steps = steps_by_stage.get(after.stages.current, 0)
    return replace(
        after,
        escalation=Escalation(steps, steps_by_stage, stage_began_at=now),
        reach=replace(approval.reach, unreachable=None, overriders_asked=()),
    )


def now_asked(before: Approval, after: Approval) -> tuple[Assignee, ...] | None:
    """Return the assignees who are asked after a change, or None if it leaves that as it was."""
    was, now = ((each.stages.open, each.reach.departed, each.reach.overriders_asked) for each in (before, after))
    return None if was == now else after.assignees


def opens_stage(before: Approval, after: Approval) -> bool:
    return not set(after.stages.open) <= set(before.stages.open)


def _decided(approval: Approval, status: Status, votes: tuple[Vote, ...], grant: Grant | None) -> Approval:
    last = votes[-1]
    decision = Decision(last.by, last.at, last.via, last.note)
    return next_version(approval, status=status, ended_at=last.at, decision=decision, votes=votes, grant=grant)


def _cannot_be_approved(workspace: Workspace, approval: Approval) -> bool:
    return reassignment.surely_too_few(workspace, approval, reassignment.possible_members(workspace, approval))
