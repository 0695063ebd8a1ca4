"""How an approval begins: pending, or already decided by its rule or by an earlier grant."""

import secrets
from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval, Cover, Creator, Requesters
from bot.domain.approvals.policy import Policy, Scope, Verdict
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.votes import BY_RULE, Decision, Grant, Status
from bot.domain.lifecycle.events import ApprovedUnderGrant, Asked, Change, DecidedByRule, Event
from bot.domain.people.workspace import Workspace
from bot.domain.rights import grants
from bot.domain.rights.quorum import Rechecked


def new_approval(
    workspace: str,
    creator: Creator,
    request: ApprovalRequest,
    policy: Policy,
    requesters: Requesters,
    approval_id: str | None,
    now: datetime,
) -> Approval:
    """Return a new approval, which has already ended if its policy has an answer of its own."""
    uid = f"{int(now.timestamp() * 1000):011x}{secrets.token_hex(8)}"  # time first keeps index writes together
    approval = Approval(
        uid=uid,
        id=approval_id or f"apr_{uid}",
        workspace=workspace,
        creator=creator,
        request=request,
        policy=policy,
        created_at=now,
        expires_at=now + policy.timeout,
        requesters=requesters,
    )
    if not policy.decide:
        return approval
    decided = replace(approval, ended_at=now, decision=Decision(f"rule:{policy.rule}", now, BY_RULE, policy.message))
    if policy.decide is Verdict.APPROVE:
        return replace(decided, status=Status.APPROVED, grant=Grant(Scope.ONCE))
    return replace(decided, status=Status.REJECTED)


def asked(approval: Approval) -> Change:
    """Return the change that creates an approval from `new_approval`."""
    events: list[Event] = [Asked(approval.request.title, approval.policy.rule)]
    if approval.decision:
        events.append(DecidedByRule(approval.status, approval.decision))
    return Change(approval, events)


def asked_under_grant(
    workspace: Workspace, approval: Approval, earlier: Approval, rechecked: Rechecked, now: datetime
) -> Change | None:
    """Return the change that creates an approval as approved, or None unless the earlier one's grant covers it."""
    if not earlier.decision or not grants.covers(workspace, earlier, rechecked, approval, now):
        return None
    covered = replace(
        approval,
        status=Status.APPROVED,
        ended_at=now,
        decision=Decision(earlier.decision.by, now, "grant", earlier.decision.note),
        grant=earlier.grant,
        covered_by=Cover(earlier.uid, earlier.id),
    )
    return Change(covered, [Asked(approval.request.title, approval.policy.rule), ApprovedUnderGrant(earlier.id)])
