"""What the audit log is told. An entry commits with the transaction that adds it."""

from typing import Any

from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.rights.access import Actor
from bot.schemas import serializers
from store import audit


def add(tx: Transaction, approval: Approval, event: str, actor: Actor, /, **facts: Any) -> None:
    tx.entries.append(audit.entry(tx.now, approval.workspace, event, actor, approval, **facts))


def add_general(tx: Transaction, event: str, actor: Actor, workspace: str = "default", /, **facts: Any) -> None:
    """One that is about no approval."""
    tx.entries.append(audit.entry(tx.now, workspace, event, actor, None, **facts))


def facts_of_change(before: Approval, after: Approval) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if void := [vote.by for vote in before.votes if vote.by not in after.voters]:
        facts["void"] = void
    if (after.unassigned, after.admins_asked) != (before.unassigned, before.admins_asked):
        facts["to"] = after.assignees
    if after.pending and after.open_stages != before.open_stages:
        facts["to"] = after.assignees
    if after.votes and all((v.by, v.verdict) != (after.votes[-1].by, after.votes[-1].verdict) for v in before.votes):
        vote = after.votes[-1]
        facts |= {
            "vote": vote.verdict,
            "note": vote.note,
            "scope": vote.scope,
            "claimed_reviewer": vote.claimed_reviewer,
            "partly_shown": vote.partly_shown or None,
            "values": dict(after.terms.values) if after.terms and after.terms.values and vote.scope else None,
            "stage": [n + 1 for n in vote.stages] if after.policy.stages and vote.scope else None,
        }
    if after.status != before.status:
        facts |= {"decision": after.status, "note": after.decision and after.decision.note}
    if after.superseded_by and not before.superseded_by:
        facts["superseded_by"] = after.superseded_by.id
    if after.grant and not before.grant:
        facts |= {"scope": after.grant.scope, "until": serializers.maybe(after.grant.expires_at)}
    if after.escalations > before.escalations:
        facts["to"] = after.policy.escalate[before.escalations].to
    for schedule, assignment in after.on_call.items():
        if assignment != before.on_call.get(schedule):
            facts |= {"schedule": schedule, "to": assignment.assignees, "problem": assignment.problem}
    if after.source and after.source != before.source:
        facts |= {"runtime": after.source.runtime, "relay": after.source.relay, "problem": after.source.detail}
        if after.source.ended_there:
            facts |= {"decision": after.status, "by": after.decision and after.decision.by}
        if after.source.overruled:
            facts["overruled"] = after.source.overruled.status
    if after.unreachable and after.unreachable != before.unreachable:
        facts["problem"] = after.unreachable.detail
    return facts
