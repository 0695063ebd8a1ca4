"""What a person may do with an approval now, so that they are offered only buttons that can work."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.common.errors import SaysoError, Unavailable
from bot.domain.lifecycle import commenting, endings, grant_use, handing_over, reminding, voting
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, grants


@dataclass
class AllowedActions:
    votes: list[Verdict] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # question, reply, hand_over, remind, cancel and revoke
    why_not: str = ""  # why the person cannot approve what is still open
    reveal: bool = False
    is_in_doubt: bool = False  # a directory did not answer, so more may be allowed once it does

    @property
    def actions(self) -> list[str]:
        return [*self.votes, *self.others]


def allowed_actions(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> AllowedActions:
    """Find what is allowed by trying each change, and keeping none."""
    allowed = AllowedActions(reveal=access.may_reveal(workspace, approval, actor))
    if actor.lookup_failed or actor.unchecked_groups:
        allowed.is_in_doubt = not actor.is_one_of(approval.barred_people)
    for verdict in Verdict:
        try:
            voting.check_vote(workspace, approval, actor, verdict, now)
            allowed.votes.append(verdict)
        except AlreadyResolved:
            break
        except SaysoError as refusal:
            allowed.why_not = str(refusal)
            allowed.is_in_doubt |= isinstance(refusal, Unavailable)
    with suppress(SaysoError):
        allowed.others.append(commenting.check_comment(workspace, approval, actor, now))
    if approval.policy.delegates:
        with suppress(SaysoError):
            handing_over.check_hand_over(workspace, approval, actor, now)
            allowed.others.append("hand_over")
    with suppress(SaysoError):
        reminding.remind(workspace, approval, actor, now)
        allowed.others.append("remind")
    with suppress(SaysoError):
        endings.cancel(workspace, approval, actor, None, now)
        allowed.others.append("cancel")
    if grants.offers_revoke(approval) and not approval.covered_by:  # the earlier approval holds that grant
        with suppress(SaysoError):
            grant_use.revoke(workspace, approval, actor, now)
            allowed.others.append("revoke")
    return allowed
