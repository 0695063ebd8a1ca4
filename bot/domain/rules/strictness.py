"""Comparing two policies, so that an edit cannot move a request under a rule that its votes would not satisfy."""

from datetime import timedelta
from typing import NamedTuple

from bot.domain.approvals.policy import Policy, Verdict
from bot.domain.approvals.policy_keys import deciders_in_words, unmet_by_edit
from bot.domain.people.workspace import Workspace


class Voters(NamedTuple):
    """How those who are giving the yes stand under the edited request's policy."""

    one_may_decide: bool
    way_is_allowed: bool  # false if this yes is an override, or a delegate's, and only the old policy allows that


def stricter_in(workspace: Workspace, new: Policy, old: Policy, voters: Voters) -> str | None:
    """Return, in words, what `new` asks that the votes which `old` collects would not give. None if nothing."""
    if new.decide is Verdict.APPROVE:
        return None
    unmet = unmet_by_edit(new, old)
    if new.decide or new.quorum > old.quorum or _has_the_right_voters(workspace, new, old, voters):
        return unmet
    return f"is decided by {deciders_in_words(new)}"  # which matters more to the editor than a note or a warning


def _has_the_right_voters(workspace: Workspace, new: Policy, old: Policy, voters: Voters) -> bool:
    if new.quorum == 1 and voters.one_may_decide:
        return True
    return voters.way_is_allowed and ((new.for_admins and old.for_admins) or _stages_are_met(workspace, new, old))


def _stages_are_met(workspace: Workspace, new: Policy, old: Policy) -> bool:
    """True if each stage of `new`, in order, has a stage of `old` whose votes would meet it."""
    if new.in_order and len(new.stages) > 1 and not old.in_order:
        return False
    overriders = set(workspace.deciders(new.may_override.assignees))
    if new.may_override.admins:
        overriders.update(workspace.admins)

    def would_meet(old_stage: int, new_stage: int) -> bool:
        # At every point in time, since those whom `new` would ask only later may not decide it now.
        moments = [timedelta(), *(step.after for step in old.escalate)]
        return old.quorums[old_stage] >= new.quorums[new_stage] and all(
            _deciders(workspace, old, old_stage, after) <= _deciders(workspace, new, new_stage, after) | overriders
            for after in moments
        )

    unused = iter(range(len(old.quorums)))  # an iterator, so that each old stage serves once
    return all(any(would_meet(each, stage) for each in unused) for stage in range(len(new.quorums)))


def _deciders(workspace: Workspace, policy: Policy, stage: int, after: timedelta) -> set[str]:
    steps = sum(step.after <= after for step in policy.escalate)
    return set(workspace.deciders(policy.assignees_after(steps, [stage])))
