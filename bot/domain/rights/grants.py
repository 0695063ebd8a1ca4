"""What a yes permits afterwards."""

from dataclasses import replace
from datetime import datetime, timedelta

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Policy, Scope
from bot.domain.approvals.policy_keys import unmet_by_grant
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.stages import Escalation
from bot.domain.approvals.votes import Grant, GrantState, Vote
from bot.domain.common import paths, payload
from bot.domain.common.durations import format_duration
from bot.domain.common.errors import BadRequest, GrantUnavailable
from bot.domain.common.payload import digest
from bot.domain.people.workspace import Workspace
from bot.domain.rights import quorum
from bot.domain.rights.quorum import Rechecked

_USUAL_DURATIONS = [timedelta(minutes=minutes) for minutes in (15, 60, 240, 480, 1440)]


def coverage_key(approval: Approval, scope: Scope, requester: str | None = None) -> str | None:
    """Return a digest of what a later approval must share with this one to fall under a grant of this scope.

    None if such a grant could cover no other approval. `requester` is a name to use in place of the requester's e-mail.
    """
    request = approval.request
    if request.form or approval.terms:  # such a yes is about this request alone
        return None
    if not request.action:
        return None
    shared = (scope.value, approval.workspace, approval.creator.key_id, request.action, *_mcp_server(approval))
    if approval.policy.same:
        if not approval.same_values or _is_kept_by_runtime(approval):  # which would not keep to the values
            return None
        shared += (approval.same_values,)
    if scope is Scope.RUN and request.run:
        return digest(*shared, request.run.id)
    if scope is Scope.WINDOW:
        email = approval.requesters.named.email if approval.requesters.named else None
        return digest(*shared, requester or email or request.requester, request.agent)
    return None


def same_values(policy: Policy, request: ApprovalRequest) -> str | None:
    """Return a digest of the payload's values at the paths of `grants.same`. Slow for a large payload.

    None if one is missing. Two requests that both lack it do not count as equal, or a misspelt path would bind nothing.
    """
    whole = payload.load(request.payload)
    values = {path: paths.value_at(whole, path) for path in policy.same}
    return None if None in values.values() else payload.hash_of(values)


def _is_kept_by_runtime(approval: Approval) -> bool:
    return approval.source is not None and approval.source.keeps_grants


def _mcp_server(approval: Approval) -> list[str]:
    """Return the id of the MCP server that the request is for, if it names one. Two servers' tools may share a name."""
    run = approval.request.run
    if run and run.source and run.source.startswith("mcp:"):
        return [run.source]
    return []


def coverage_keys(approval: Approval) -> set[str]:
    """Return the `coverage` of every grant that could cover this approval, under any of the requester's names."""
    names = [approval.request.requester]
    if approval.requesters.named:
        names += approval.requesters.named.names
    lasting = [scope for scope in approval.policy.scopes if scope is not Scope.ONCE]
    return {found for scope in lasting for name in names if (found := coverage_key(approval, scope, name))}


def scopes_on_offer(approval: Approval) -> list[Scope]:
    return [
        Scope.ONCE,
        *(scope for scope in Scope if scope in approval.policy.scopes and coverage_key(approval, scope)),
    ]


def is_timed(approval: Approval, scope: Scope) -> bool:
    """True if a grant of this scope has a duration.

    A runtime that keeps grants itself lets a `run` grant last as long as the run, and takes no duration for it.
    """
    if scope is Scope.RUN:
        return not _is_kept_by_runtime(approval)
    return scope is Scope.WINDOW


def default_duration(approval: Approval) -> timedelta:
    return min(approval.request.duration or timedelta(hours=1), approval.policy.max_duration)


def durations_on_offer(approval: Approval) -> list[timedelta]:
    longest = approval.policy.max_duration
    return sorted({default_duration(approval), longest, *(usual for usual in _USUAL_DURATIONS if usual < longest)})


def choose(approval: Approval, scope: Scope | None, duration: timedelta | None) -> tuple[Scope, timedelta | None]:
    """Return the scope and duration that one reviewer's choice comes to. Raises BadRequest if it cannot be granted."""
    if scope in (None, Scope.ONCE):
        return Scope.ONCE, None
    if approval.terms:
        raise BadRequest("scope", "a yes with an edit or a form permits just this request; choose once")
    offered = scopes_on_offer(approval)
    if scope not in offered:
        why = _why_not_offered(approval, scope)
        raise BadRequest("scope", f"{scope} cannot be granted, as {why}; choose {' or '.join(offered)}")
    if not is_timed(approval, scope):
        return scope, None
    if duration and duration > approval.policy.max_duration:
        raise BadRequest("duration", f"the rule allows at most {format_duration(approval.policy.max_duration)}")
    return scope, duration or default_duration(approval)


def _why_not_offered(approval: Approval, scope: Scope) -> str:
    policy = approval.policy
    if scope not in policy.scopes:
        return "the rule does not allow it"
    if policy.same and _is_kept_by_runtime(approval):
        return "the runtime would keep it, and not to the same values"
    if policy.same and not approval.same_values:
        return f"it needs a payload with {' and '.join(policy.same)}"
    return f"it needs a request with {'an action and a run id' if scope is Scope.RUN else 'an action'}"


def use_within(approval: Approval) -> timedelta | None:
    """Return how soon a `once` grant must be used. After an edit, the edited request's rule has a say too."""
    if approval.creator.is_by_hand:  # there is no key that could use the grant
        return None
    limits = [approval.policy.use_within]
    if approval.terms and approval.terms.policy:
        limits.append(approval.terms.policy.use_within)
    return min(filter(None, limits), default=None)


def once(approval: Approval, now: datetime) -> Grant:
    limit = use_within(approval)
    return Grant(Scope.ONCE, expires_at=now + limit if limit else None)


def has_lapsed_unused(approval: Approval, now: datetime) -> bool:
    """True for a yes that `use_within` has ended, so that nobody may be told to act on it any more."""
    grant = approval.grant
    return grant is not None and grant.scope is Scope.ONCE and state_of(grant, now) is GrantState.EXPIRED


def award(approval: Approval, votes: tuple[Vote, ...], now: datetime) -> Grant:
    """Return the grant for these votes: the narrowest scope and the shortest duration that any reviewer chose."""
    scope = next(scope for scope in Scope if any(vote.scope is scope for vote in votes))
    durations = [vote.duration for vote in votes if vote.duration]
    if is_timed(approval, scope):
        return Grant(scope, expires_at=now + min(durations))
    if scope is Scope.ONCE or durations:  # a whole run could outlast a duration that someone chose
        return once(approval, now)
    return Grant(scope)


def state_of(grant: Grant, now: datetime) -> GrantState:
    """Return a grant's state at this time. The end of a window counts whether or not the sweep has run."""
    lapsed = grant.state is GrantState.ACTIVE and grant.expires_at is not None and now >= grant.expires_at
    return GrantState.EXPIRED if lapsed else grant.state


def require_usable(approval: Approval, now: datetime, payload_hash: str | None = None) -> Grant:
    """Return the approval's grant. Raises GrantUnavailable unless it is active, and for the payload with this hash."""
    if not approval.grant:
        raise GrantUnavailable(f"Approval {approval.id} is {approval.status}, so it grants nothing.")
    state = state_of(approval.grant, now)
    if state is not GrantState.ACTIVE:
        raise GrantUnavailable(f"The grant is already {state}. Ask again for a new one.")
    if payload_hash not in (None, approval.payload_hash):
        if approval.terms and approval.terms.edits:
            advice = "A reviewer edited it: send `approved_payload`"
        else:
            advice = "Send that one"
        raise GrantUnavailable(f"This payload is not the one that was approved. {advice}, or ask again.")
    return approval.grant


def is_revocable(approval: Approval) -> bool:
    """True unless a runtime already holds the yes: no runtime can take a yes back."""
    if not approval.source or not approval.grant:
        return True
    return not approval.source.keeps_grants and approval.grant.scope is not Scope.ONCE


def offers_revoke(approval: Approval) -> bool:
    """True if a Revoke button should be shown.

    Not for a `once` grant: the run has resumed by then, so the button would promise what it cannot do.
    """
    grant = approval.grant
    lasts = grant is not None and grant.scope is not Scope.ONCE and grant.state is GrantState.ACTIVE
    return lasts and is_revocable(approval)


def covers(workspace: Workspace, earlier: Approval, rechecked: Rechecked, approval: Approval, now: datetime) -> bool:
    """True if the earlier approval's grant covers a new one: only if that same yes would have satisfied its policy."""
    grant = earlier.grant
    decision = earlier.decision
    policy = approval.policy
    if not grant or not decision or state_of(grant, now) is not GrantState.ACTIVE:
        return False
    return (
        grant.scope in policy.scopes
        and coverage_key(earlier, grant.scope) in coverage_keys(approval)
        and now < decision.at + policy.max_duration
        and not unmet_by_grant(policy, earlier.policy)
        and set(earlier.policy.assignees_after(earlier.escalation.most_steps)) <= set(policy.eventual_assignees)
        and _votes_would_stand(workspace, earlier.votes, rechecked, approval)
    )


def _votes_would_stand(workspace: Workspace, votes: tuple[Vote, ...], rechecked: Rechecked, approval: Approval) -> bool:
    """True if each of these voters could give the same vote on `approval` today, once it was fully escalated."""
    voters = [person for vote in votes for person in vote.people]
    if rechecked.lookup_failed or any(voter.may_be_same(each) for voter in voters for each in approval.barred_people):
        return False
    policy = approval.policy
    if not policy.stages:
        votes = tuple(replace(vote, stages=(0,)) for vote in votes)
    every_step = dict.fromkeys(range(len(policy.quorums)), len(policy.escalate))
    with_same_votes = replace(approval, votes=votes, escalation=Escalation(steps_by_stage=every_step))
    return quorum.standing_votes(workspace, with_same_votes, rechecked) == votes
