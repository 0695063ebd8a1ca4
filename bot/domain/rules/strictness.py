"""Comparing two policies, so that an edit cannot move a request under a rule that its votes would not satisfy."""

from datetime import timedelta

from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.people.workspace import Workspace


def stricter_in(workspace: Workspace, new: Policy, old: Policy, *, a_voter_may_decide: bool) -> str | None:
    """Return, in words, what `new` asks that the votes which `old` collects would not give. None if nothing.

    `a_voter_may_decide` says that someone who is giving the yes could also decide under `new`.
    """
    if new.decide is Verdict.APPROVE:
        return None
    if new.decide is Verdict.REJECT:
        return f"rejects it: {new.message}" if new.message else "rejects it"
    deciders = "the admins" if new.for_admins else " and ".join(each.in_words for each in new.assignees)
    if new.quorum > old.quorum:
        return f"needs {new.quorum} approvals, from {deciders}"
    has_same_deciders = (new.for_admins and old.for_admins) or (new.quorum == 1 and a_voter_may_decide)
    if not has_same_deciders and not _stages_are_met(workspace, new, old):
        return f"is decided by {deciders}"
    if new.note_min_length > old.note_min_length:
        return "needs a longer note"
    if old.self_approval and not new.self_approval:
        return "does not let the requester decide"
    if new.warning not in (None, old.warning):
        return f"warns: {new.warning}"
    return None


def _stages_are_met(workspace: Workspace, new: Policy, old: Policy) -> bool:
    """True if each stage of `new`, in order, has a stage of `old` whose votes would meet it."""
    if new.in_order and len(new.stages) > 1 and not old.in_order:
        return False

    def would_meet(old_stage: int, new_stage: int) -> bool:
        # At every point in time, since those whom `new` would ask only later may not decide it now.
        moments = [timedelta(), *(step.after for step in old.escalate)]
        return old.quorums[old_stage] >= new.quorums[new_stage] and all(
            _deciders(workspace, old, old_stage, after) <= _deciders(workspace, new, new_stage, after)
            for after in moments
        )

    unused = iter(range(len(old.quorums)))  # an iterator, so that each old stage serves once
    return all(any(would_meet(each, stage) for each in unused) for stage in range(len(new.quorums)))


def _deciders(workspace: Workspace, policy: Policy, stage: int, after: timedelta) -> set[str]:
    steps = sum(step.after <= after for step in policy.escalate)
    return {*workspace.deciders(policy.assignees_after(steps, [stage])), *workspace.admins}
