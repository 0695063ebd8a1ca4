"""Using a grant, and ending it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Scope
from bot.domain.approvals.votes import GrantState
from bot.domain.common.errors import Conflict, GrantUnavailable
from bot.domain.lifecycle.events import Change, GrantExpired, GrantRevoked, GrantUsed, next_version
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, grants


def consume(approval: Approval, actor: Actor, payload_hash: str, tool_call: Mapping[str, str], now: datetime) -> Change:
    """Use the grant for this payload and tool call. A `once` grant ends with that; a lasting one stays."""
    access.check_may_consume(approval, actor)
    grant = grants.require_usable(approval, now, payload_hash)
    for name, value in tool_call.items():
        if approval.request.tool_call.get(name) != value:
            raise GrantUnavailable(f"This {name} is not the one that was approved. Send that one, or ask again.")
    if grant.scope is Scope.ONCE:
        approval = _with_grant_ended(approval, GrantState.CONSUMED, now, actor.name)
    return Change(approval, [GrantUsed()])


def delivered(approval: Approval, now: datetime) -> Approval:
    """Return the approval once its runtime has the yes. A runtime never consumes, so that counts for `use_within`."""
    grant, source = approval.grant, approval.source
    if not source or not grant or grant.scope is not Scope.ONCE or not grant.expires_at:
        return approval
    return _with_grant_ended(approval, GrantState.CONSUMED, now, f"runtime:{source.runtime}")


def is_delivered_by_callback(approval: Approval) -> bool:
    """True for a runtime's request whose relay sends nothing, since the runtime acts on the callback."""
    source = approval.source
    return bool(source and approval.request.callback_url and not source.resume_url(approved=True))


def revoke(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> Change:
    access.check_may_see(workspace, approval, actor)
    access.check_may_revoke(workspace, approval, actor)
    grants.require_usable(approval, now)
    if not grants.is_revocable(approval):
        raise Conflict("The runtime that asked now holds this grant, so it can only be ended there.")
    return revoke_unchecked(approval, actor, now)


def revoke_unchecked(approval: Approval, actor: Actor, now: datetime) -> Change:
    """End the grant early, without checking that the actor may."""
    return Change(_with_grant_ended(approval, GrantState.REVOKED, now, actor.name), [GrantRevoked()])


def expired(approval: Approval, at: datetime) -> Change:
    return Change(_with_grant_ended(approval, GrantState.EXPIRED, at, by=None), [GrantExpired()])


def _with_grant_ended(approval: Approval, state: GrantState, at: datetime, by: str | None) -> Approval:
    assert approval.grant
    return next_version(approval, grant=replace(approval.grant, state=state, ended_at=at, ended_by=by))
