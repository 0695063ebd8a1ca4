"""Endings that take no vote: expiring, cancelling, and being replaced by a newer request."""

from datetime import datetime

from bot.domain.approvals.approval import AlreadyResolved, Approval, Successor
from bot.domain.approvals.votes import Decision, Status
from bot.domain.lifecycle.events import Cancelled, Change, Expired, next_version
from bot.domain.lifecycle.notes import checked_note
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access


def check_open(approval: Approval, now: datetime) -> None:
    """Raise AlreadyResolved if the approval has ended. The deadline counts whether or not the sweep has run."""
    if not approval.pending:
        raise AlreadyResolved(approval)
    if now >= approval.expires_at:
        raise AlreadyResolved(expire(approval).approval)


def expire(approval: Approval) -> Change:
    return Change(next_version(approval, status=Status.EXPIRED, ended_at=approval.expires_at), [Expired()])


def cancel(workspace: Workspace, approval: Approval, actor: Actor, note: str | None, now: datetime) -> Change:
    access.check_may_see(workspace, approval, actor)
    check_open(approval, now)
    access.check_may_cancel(workspace, approval, actor)
    return cancel_unchecked(approval, actor, note, now)


def cancel_unchecked(approval: Approval, actor: Actor, note: str | None, now: datetime) -> Change:
    """Cancel a pending approval, without checking that the actor may. If its deadline has passed, it expires."""
    if now >= approval.expires_at:
        return expire(approval)
    decision = Decision(actor.name, now, actor.via, checked_note(note))
    cancelled = next_version(approval, status=Status.CANCELLED, ended_at=now, decision=decision)
    return Change(cancelled, [Cancelled(note=decision.note)])


def supersede(older: Approval, newer: Approval, actor: Actor, now: datetime) -> Change:
    """Cancel an approval that a newer request replaces. If its deadline has passed, it has expired instead."""
    if now >= older.expires_at:
        return expire(older)
    decision = Decision(actor.name, now, actor.via, f"Replaced by a newer request, {newer.id}")
    successor = Successor(
        newer.id,
        in_same_run=_run_id(older) == _run_id(newer),
        at_same_address=would_fall_on(older, newer, approved=False),
    )
    cancelled = next_version(older, status=Status.CANCELLED, ended_at=now, decision=decision, superseded_by=successor)
    return Change(cancelled, [Cancelled(note=decision.note, superseded_by=newer.id)])


def would_fall_on(older: Approval, newer: Approval, *, approved: bool) -> bool:
    """True if their runtime would take this verdict on the older request as its answer to the newer.

    An address that serves two runs is not one run's place to wait, so the runtime must tell their answers apart.
    """
    if not older.source or not newer.source or _run_id(older) != _run_id(newer):
        return False
    return older.source.shares_address_with(newer.source, approved=approved)


def _run_id(approval: Approval) -> str | None:
    return approval.request.run.id if approval.request.run else None
