"""Every way in which an approval changes. Each function returns the approval as it stands afterwards."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from bot.domain.approvals.approval import (
    BY_RULE,
    MAX_NOTE,
    Approval,
    Decision,
    Grant,
    GrantState,
    OnCallAssignment,
    Scope,
    Status,
    Successor,
    Terms,
    Unreachable,
    Verdict,
    Vote,
)
from bot.domain.common.errors import AlreadyResolved, BadRequest, Conflict, GrantUnavailable, Unavailable
from bot.domain.edits.terms import Wanted
from bot.domain.people.assignees import Workspace
from bot.domain.people.person import Person
from bot.domain.rights import access, grants, quorum, reassignment
from bot.domain.rights.access import Actor
from bot.domain.rights.quorum import LookedUp

_BLANK_LETTERS = "\u115f\u1160\u2800\u3164\uffa0"  # fillers that Unicode does not class as spaces


@dataclass(frozen=True)
class Ballot:
    """What a reviewer submits."""

    verdict: Verdict
    note: str | None = None
    scope: Scope | None = None
    duration: timedelta | None = None
    partly_shown: bool = False
    wanted: Wanted = field(default_factory=Wanted)
    claimed_reviewer: str | None = None


def check_open(approval: Approval, now: datetime) -> None:
    """The deadline counts whether or not the sweep has run."""
    if not approval.pending:
        raise AlreadyResolved(approval)
    if now >= approval.expires_at:
        raise AlreadyResolved(_expire(approval))


def check_vote(workspace: Workspace, approval: Approval, actor: Actor, verdict: Verdict, now: datetime) -> None:
    access.check_may_be_told(workspace, approval, actor)
    check_open(approval, now)
    access.check_may_vote(workspace, approval, actor, verdict)
    if verdict is Verdict.REJECT:
        return
    if access.has_voted(approval, actor):
        count = f"{len(approval.votes)} of {approval.policy.quorum}"
        raise Conflict(f"Your approval is already counted ({count}). The rest must come from other people.")
    if access.may_be_barred_or_have_voted(approval, actor):
        raise Unavailable(
            "A directory did not answer, so Sayso cannot tell you from the requester or an earlier voter."
        )
    if approval.later_stages and not _is_stuck(workspace, approval):
        yes = Vote(actor.name, now, actor.via, verdict, person=actor.identity, stages=approval.open_stages)
        if _is_stuck(workspace, replace(approval, votes=(*approval.votes, yes))):
            raise Conflict("A later stage cannot be met without you, and you count for one. Leave this to the others.")


def bring_up_to_date(
    workspace: Workspace, approval: Approval, looked_up: LookedUp, now: datetime, *, too_few: bool = False
) -> Approval:
    """A pending approval under today's configuration: its assignees, its requesters' names, the votes that count."""

    def widen(person: Person) -> Person:
        return workspace.people.with_aliases(looked_up.askers.get(person.name, person))

    requester, owner = approval.requester, approval.askers[-1] if approval.creator.person else None
    after = approval
    if any(widen(person) != person for person in approval.askers):
        after = replace(after, requested_by=requester and widen(requester), key_owner=owner and widen(owner))
    after = _with_votes(after, quorum.standing_votes(workspace, after, looked_up), now)
    after = reassignment.reassigned(workspace, after, counted_too_few=too_few)
    seen = [(each.assignees, each.votes, each.requesters, each.requester_unknown) for each in (approval, after)]
    return approval if after == approval else after if seen[0] == seen[1] else _next(after)


def without_lapsed_grant(workspace: Workspace, approval: Approval, looked_up: LookedUp, now: datetime) -> Approval:
    """A lasting grant goes on deciding for those who gave it, so it ends when one of them no longer could."""
    grant = approval.grant
    lasts = grant and grant.scope is not Scope.ONCE and grants.state_of(grant, now) is GrantState.ACTIVE
    if lasts and grants.revocable(approval) and quorum.standing_votes(workspace, approval, looked_up) != approval.votes:
        return _end_grant(approval, GrantState.REVOKED, now, access.SAYSO.name)
    return approval


def vote(
    workspace: Workspace, approval: Approval, actor: Actor, ballot: Ballot, now: datetime, terms: Terms | None = None
) -> Approval:
    """Someone who has approved may still reject until the quorum is met. A yes on new `terms` voids earlier ones."""
    check_vote(workspace, approval, actor, ballot.verdict, now)
    note = _note(ballot.note, approval.policy.note_min_length)
    decision = Decision(actor.name, now, actor.via, note)
    through = tuple(sorted(actor.looked_up))
    given = Vote(actor.name, now, actor.via, ballot.verdict, note, person=actor.identity, through=through)
    given = replace(given, claimed_reviewer=ballot.claimed_reviewer)
    if ballot.verdict is Verdict.REJECT:
        return _end(approval, Status.REJECTED, now, decision=decision, votes=(*approval.votes, given))
    amended = replace(approval, terms=terms)
    scope, duration = grants.choose(amended, ballot.scope, ballot.duration)
    stages = access.stages_for(workspace, approval, actor)
    given = replace(given, scope=scope, duration=duration, partly_shown=ballot.partly_shown, stages=stages)
    votes = (*approval.votes, given) if terms == approval.terms else (given,)
    if len(votes) < approval.policy.quorum:
        after = _next(_with_votes(amended, votes, now))
        return reassignment.reassigned(workspace, after)  # two members may prove to be one
    return _end(amended, Status.APPROVED, now, decision=decision, votes=votes, grant=grants.award(approval, votes, now))


def cancel(workspace: Workspace, approval: Approval, actor: Actor, note: str | None, now: datetime) -> Approval:
    access.check_may_be_told(workspace, approval, actor)
    check_open(approval, now)
    access.check_may_cancel(workspace, approval, actor)
    return _end(approval, Status.CANCELLED, now, decision=Decision(actor.name, now, actor.via, _note(note, 0)))


def decided_by_rule(approval: Approval) -> Approval:
    """A new approval whose policy has an answer of its own."""
    policy, now = approval.policy, approval.created_at
    decided = replace(approval, ended_at=now, decision=Decision(f"rule:{policy.rule}", now, BY_RULE, policy.message))
    if policy.decide is Verdict.APPROVE:
        return replace(decided, status=Status.APPROVED, grant=Grant(Scope.ONCE))
    return replace(decided, status=Status.REJECTED)


def supersede(older: Approval, newer: Approval, actor: Actor, now: datetime) -> Approval:
    """One whose deadline has passed has expired, whether or not the sweep has run."""
    if now >= older.expires_at:
        return _expire(older)
    runs = [each.request.run and each.request.run.id for each in (older, newer)]
    decision = Decision(actor.name, now, actor.via, f"Replaced by a newer request, {newer.id}")
    addresses = [each.source and each.source.address for each in (older, newer)]
    successor = Successor(newer.id, runs[0] == runs[1], addresses[0] == addresses[1])
    return _end(older, Status.CANCELLED, now, decision=decision, superseded_by=successor)


def consume(
    approval: Approval, actor: Actor, payload_hash: str, tool_call: Mapping[str, str], now: datetime
) -> Approval:
    access.check_may_consume(approval, actor)
    grant = grants.usable(approval, now, payload_hash)
    for name, _ in tool_call.items() - approval.request.tool_call.items():
        raise GrantUnavailable(f"This {name} is not the one that was approved. Send that one, or ask again.")
    return _end_grant(approval, GrantState.CONSUMED, now, actor.name) if grant.scope is Scope.ONCE else approval


def revoke(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> Approval:
    access.check_may_be_told(workspace, approval, actor)
    access.check_may_revoke(workspace, approval, actor)
    grants.usable(approval, now)
    if not grants.revocable(approval):
        raise Conflict("The runtime that asked now holds this grant, so it can only be ended there.")
    return _end_grant(approval, GrantState.REVOKED, now, actor.name)


def nobody_reached(approval: Approval, detail: str, now: datetime) -> tuple[str, Approval]:
    """Escalate at once while a step is left; after that, say so."""
    if approval.escalations < len(approval.policy.escalate):
        return "approval.escalated", _escalate(approval)
    return "approval.unreachable", _next(approval, unreachable=Unreachable(now, detail))


def delayed(approval: Approval, detail: str, now: datetime) -> Approval:
    """No card shows this. Nor are more people asked, or one key's flood would spread to them."""
    return replace(approval, unreachable=Unreachable(now, detail, only_late=True))


def reached(approval: Approval) -> Approval:
    return _next(approval, unreachable=None) if approval.out_of_reach else replace(approval, unreachable=None)


def change_shift(approval: Approval, schedule: str, assignment: OnCallAssignment) -> Approval:
    return _next(approval, on_call={**approval.on_call, schedule: assignment})


def timers(approval: Approval) -> dict[str, datetime]:
    """When each timed event is next due, the one that must win a tie first."""
    if not approval.pending:
        grant = approval.grant
        if grant and grant.state is GrantState.ACTIVE and grant.expires_at and not approval.covered_by:
            return {"grant.expired": grant.expires_at}
        return {}
    policy = approval.policy
    due = {"approval.expired": approval.expires_at}
    began_at = approval.stage_began_at or approval.created_at
    if approval.escalations < len(policy.escalate):
        due["approval.escalated"] = began_at + policy.escalate[approval.escalations].after
    if policy.remind_every:
        due["approval.reminded"] = (approval.reminded_at or began_at) + policy.remind_every
    return due


def advance(approval: Approval, now: datetime) -> tuple[str, Approval] | None:
    """The next timed event that is due, if any. After downtime, missed reminders become one."""
    for event, due in timers(approval).items():
        if due > now:
            continue
        match event:
            case "approval.expired":
                return event, _expire(approval)
            case "approval.escalated":
                return event, _escalate(approval)
            case "approval.reminded":
                return event, replace(approval, reminded_at=now)
            case "grant.expired":
                return event, _end_grant(approval, GrantState.EXPIRED, due, None)
    return None


def _with_votes(approval: Approval, votes: tuple[Vote, ...], now: datetime) -> Approval:
    """If that makes it a later stage's turn, that stage starts afresh. An earlier one has its own steps back."""
    after = replace(approval, votes=votes)
    if not approval.policy.in_order or after.open_stages == approval.open_stages:
        return after
    reached = {**approval.stage_escalations, **{n: approval.escalations_of(n) for n in approval.open_stages}}
    return replace(
        after,
        stage_began_at=now,
        escalations=reached.get(after.open_stages[0], 0) if after.open_stages < approval.open_stages else 0,
        stage_escalations=reached,
        reminded_at=None,
        unreachable=None,
        admins_asked=(),
    )


def _is_stuck(workspace: Workspace, approval: Approval) -> bool:
    return reassignment.surely_too_few(workspace, approval, reassignment.possible_members(workspace, approval))


def _note(text: str | None, min_length: int) -> str | None:
    note = (text or "").strip().encode(errors="backslashreplace").decode()
    if len(note) > MAX_NOTE:
        raise BadRequest("note", f"write at most {MAX_NOTE} characters; this has {len(note)}")
    unmarked = (c for c in note if unicodedata.category(c) != "Mn")
    inked = "".join(" " if unicodedata.category(c)[0] in "CZ" or c in _BLANK_LETTERS else c for c in unmarked)
    length = len(" ".join(inked.split()))
    if length < min_length:
        raise BadRequest("note", f"write at least {min_length} characters, not counting padding; this has {length}")
    return note or None


def _escalate(approval: Approval) -> Approval:
    return _next(approval, escalations=approval.escalations + 1)


def _expire(approval: Approval) -> Approval:
    return _end(approval, Status.EXPIRED, approval.expires_at)


def _end_grant(approval: Approval, state: GrantState, at: datetime, by: str | None) -> Approval:
    assert approval.grant
    return _next(approval, grant=replace(approval.grant, state=state, ended_at=at, ended_by=by))


def _end(approval: Approval, status: Status, at: datetime, **changes: Any) -> Approval:
    return _next(approval, status=status, ended_at=at, **changes)


def _next(approval: Approval, **changes: Any) -> Approval:
    return replace(approval, version=approval.version + 1, **changes)
