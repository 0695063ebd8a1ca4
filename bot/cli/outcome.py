"""What the rules make of a request, as `sayso rules test` compares it and `sayso rules explain --json` prints it."""

from dataclasses import replace
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.budget import OverBudget
from bot.domain.lifecycle import asking
from bot.domain.rules import spending


def with_budget_unspent(approval: Approval) -> Approval:
    """Return a prepared approval as it would be saved if nothing had been spent of its rule's budget."""
    budget = approval.policy.budget
    if not budget:
        return approval
    charge = spending.charge_for(approval, budget)
    over = charge if isinstance(charge, OverBudget) else spending.limit_passed(budget, charge.spending)
    return replace(approval, over_budget=over) if over else asking.within_budget(approval)


def outcome_of(approval: Approval) -> dict[str, Any]:
    """Return the keys that a case can expect, but for who may decide."""
    policy = approval.policy
    return {
        "refused": False,
        "rule": policy.rule,
        "decide": policy.decide,
        "assign_to": list(policy.assignees),
        "quorum": policy.quorum if approval.pending else 0,
        "stages": [{"assign_to": list(stage.assignees), "quorum": stage.quorum} for stage in policy.stages],
    }
