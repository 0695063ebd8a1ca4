"""What a person may do with an approval now, found by trying each change on the domain and keeping none."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from bot.domain.approvals.approval import Approval, Verdict
from bot.domain.common.errors import AlreadyResolved, SaysoError
from bot.domain.lifecycle import lifecycle
from bot.domain.people.assignees import Workspace
from bot.domain.rights import access, grants
from bot.domain.rights.access import Actor
from templates.form import Form, choices_for


@dataclass
class AllowedActions:
    votes: dict[str, Form] = field(default_factory=dict)  # by verdict
    why_not: str = ""  # why they cannot approve what is still open
    cancel: bool = False
    revoke: bool = False
    reveal: bool = False


def allowed_actions(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> AllowedActions:
    found = AllowedActions(reveal=access.may_reveal(workspace, approval, actor))
    for verdict in Verdict:
        try:
            lifecycle.check_vote(workspace, approval, actor, verdict, now)
            found.votes[verdict] = choices_for(approval, verdict)
        except AlreadyResolved:
            break
        except SaysoError as refusal:
            found.why_not = str(refusal)
    with suppress(SaysoError):
        lifecycle.cancel(workspace, approval, actor, None, now)
        found.cancel = True
    if grants.offers_revoke(approval) and not approval.covered_by:  # that page links to the one with the grant
        with suppress(SaysoError):
            lifecycle.revoke(workspace, approval, actor, now)
            found.revoke = True
    return found
