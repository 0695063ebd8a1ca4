"""Finding the quorums that a workspace's people could never meet."""

from collections.abc import Iterator, Sequence

from bot.domain.approvals import seats
from bot.domain.approvals.policy import Policy
from bot.domain.people.names import is_email
from bot.domain.people.workspace import Workspace
from bot.domain.rights.reassignment import overriders
from bot.domain.rules.matching import Rule
from bot.schemas.validation import Path


def unmeetable_quorums(workspace: Workspace, rules: Sequence[Rule]) -> Iterator[tuple[Path, str]]:
    """Yield the path and the reason for each quorum that its people could not meet, even fully escalated."""
    for number, rule in enumerate(rules):
        policy = rule.policy
        stages_by_person: dict[str, list[int]] = {}
        for stage in range(len(policy.quorums)):
            for person in _possible_deciders(workspace, policy, stage):
                stages_by_person.setdefault(person, []).append(stage)
        for stage, seated in enumerate(seats.share_out(policy.quorums, stages_by_person.values())):
            quorum = policy.quorums[stage]
            if len(seated) >= quorum:
                continue
            path: Path = ("rules", number)
            reason = f"{quorum} must approve, but only {len(seated)} could"
            if policy.stages:
                path += ("stages", stage)
                reason += ", as each person counts for one stage"
            yield (*path, "quorum"), f"{reason}; lower it or add people"


def _possible_deciders(workspace: Workspace, policy: Policy, stage: int) -> Sequence[str]:
    """Return everyone who could ever count for a stage.

    Where they are plenty, or the caller or a look-up has a say, return enough made-up names to fill the stage.
    """
    assignees = (*policy.assignees_after(len(policy.escalate), [stage]), *overriders(workspace, policy))
    members = workspace.deciders(assignees)
    caller_chooses = not policy.assignees or any(assignee.is_resolved_when_asked for assignee in assignees)
    are_plenty = len(members) >= policy.quorum  # enough for this stage, whoever counts for the others
    if are_plenty or caller_chooses or not all(map(is_email, members)):
        return [f"{stage} {seat}" for seat in range(policy.quorums[stage])]
    return members
