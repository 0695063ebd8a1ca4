"""How an approval begins: pending, or already decided by its rule or by an earlier grant."""

import secrets
from dataclasses import replace
from datetime import datetime

from bot.domain.approvals.approval import Approval, Cover, Creator, Reach, Requesters
from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.approvals.votes import BY_RULE, Decision, Status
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
    expires_at = policy.time_after(now, policy.timeout)
    if request.timeout:  # a caller waits in real time, whatever the rule's clock
        expires_at = min(expires_at, now + request.timeout)
    approval = Approval(
        uid=uid,
        id=approval_id or f"apr_{uid}",
        workspace=workspace,
        creator=creator,
        request=request,
        policy=policy,
        created_at=now,
        expires_at=expires_at,
        requesters=requesters,
    )
    return _decided_by_rule(approval) if policy.decide else approval


def within_budget(approval: Approval) -> Approval:
    """Return a new approval as approved by its rule, now that the budget has been found to have room for it."""
    return _decided_by_rule(replace(approval, policy=approval.policy.deciding(Verdict.APPROVE), reach=Reach()))


def _decided_by_rule(approval: Approval) -> Approval:
    policy, now = approval.policy, approval.created_at
    decided = replace(approval, ended_at=now, decision=Decision(f"rule:{policy.rule}", now, BY_RULE, policy.message))
    if policy.decide is Verdict.APPROVE:
        return replace(decided, status=Status.APPROVED, grant=grants.once(approval, now))
    return replace(decided, status=Status.REJECTED)


def asked(approval: Approval) -> Change:
    """Return the change that creates an approval from `new_approval`."""
    events: list[Event] = [Asked(approval.request.title, approval.policy.rule, approval.over_budget)]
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
