"""What the rules make of a request, as `sayso rules test` compares it and `sayso rules explain --json` prints it."""

from dataclasses import replace
from typing import Any, NamedTuple

from bot.config.runtimes import Connector
from bot.config.settings import Settings
from bot.core.judging_context import JudgingContext
from bot.domain.approvals.approval import Approval, Creator
from bot.domain.approvals.budget import OverBudget
from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common.errors import BadRequest, suggest
from bot.domain.lifecycle import asking
from bot.domain.rules import spending
from bot.usecases import judging


class Caller(NamedTuple):
    creator: Creator
    runtime: Connector | None = None


def caller_named(settings: Settings, workspace: str, key: str, owner: str | None = None) -> Caller:
    """Return who asks: the API key of this name, with its `owner`; or else `person:EMAIL` or `runtime:NAME`."""
    kind, _, name = key.partition(":")
    if kind == "person":
        return Caller(Creator(key, key, name))
    runtimes = settings.all_workspaces[workspace].runtimes
    if kind == "runtime" and name not in runtimes:
        raise BadRequest("key", f"the workspace has no runtime {name}. {suggest(name, runtimes)}")
    return Caller(Creator(key, key, owner), runtimes[name] if kind == "runtime" else None)


async def prepare_as(core: JudgingContext, workspace: str, caller: Caller, request: ApprovalRequest) -> Approval:
    """Return the approval that this caller's request would make, or raise the refusal that it would get."""
    creator, runtime = caller
    if creator.is_by_hand:
        return await judging.prepare_by_hand(core, workspace, creator, request)
    if not runtime:
        return await judging.prepare(
            core, workspace, creator, replace(request, requester=request.requester or creator.person)
        )
    request = replace(request, assign_to=request.assign_to or runtime.assign_to)
    try:
        return await judging.prepare(core, workspace, creator, request)
    except BadRequest:
        return await judging.prepare_for_admins(core, workspace, creator, request, None, runtime.assign_to)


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
