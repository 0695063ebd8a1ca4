"""Working out what the absences mean for one pending approval. The worker does it, and each round checks it."""

from collections.abc import Sequence

from bot.core.context import Core
from bot.core.ports import GiveUp
from bot.domain.approvals.approval import Approval
from bot.domain.lifecycle import absences
from bot.domain.lifecycle.events import Change
from bot.domain.people.absence import Absence


async def change_for(core: Core, approval: Approval, away: Sequence[Absence]) -> Change | None:
    """Return what these absences change about an approval, if anything. Raises a `Failure` if that cannot be told."""
    workspace = core.workspace(approval.workspace)
    groups = {}
    for group in absences.groups_to_read(workspace, approval, away):
        try:
            groups[group] = await core.memberships.slack_groups.account_ids(group)
        except GiveUp:  # a group that does not exist holds nobody
            groups[group] = ()
    return absences.follow(workspace, approval, away, groups)
