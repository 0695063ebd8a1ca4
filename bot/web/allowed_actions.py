"""What a person may do with an approval now, and the form for each such action."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.common.errors import SaysoError
from bot.domain.lifecycle import endings, grant_use, voting
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, grants
from templates.dialog import Control
from templates.forms import note_control, refilled, tick_control, vote_controls
from templates.view import ApprovalView


@dataclass
class AllowedActions:
    votes: list[Verdict] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # cancel and revoke
    why_not: str = ""  # why the person cannot approve what is still open
    reveal: bool = False

    @property
    def actions(self) -> list[str]:
        return [*self.votes, *self.others]


@dataclass(frozen=True)
class ReturnedForm:
    """A form that comes back with what was typed in it: it was refused, or its Reveal button was pressed."""

    action: str
    typed: Mapping[str, str]
    message: str
    errors: Mapping[str, str]  # by the slot of a control


@dataclass(frozen=True)
class PageForm:
    """One action's form, for the `form` macro of templates/web/request.html."""

    action: str
    title: str
    controls: Sequence[Control]
    about_controls: str
    returned: ReturnedForm | None


def allowed_actions(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> AllowedActions:
    """Find what is allowed by trying each change on the domain, and keeping none."""
    allowed = AllowedActions(reveal=access.may_reveal(workspace, approval, actor))
    for verdict in Verdict:
        try:
            voting.check_vote(workspace, approval, actor, verdict, now)
            allowed.votes.append(verdict)
        except AlreadyResolved:
            break
        except SaysoError as refusal:
            allowed.why_not = str(refusal)
    with suppress(SaysoError):
        endings.cancel(workspace, approval, actor, None, now)
        allowed.others.append("cancel")
    if grants.offers_revoke(approval) and not approval.covered_by:  # that page links to the one with the grant
        with suppress(SaysoError):
            grant_use.revoke(workspace, approval, actor, now)
            allowed.others.append("revoke")
    return allowed


def page_form(
    view: ApprovalView, action: str, returned: ReturnedForm | None = None, *, needs_tick: bool = False
) -> PageForm:
    """Return an action's form. A yes `needs_tick` on any but the first page of a huge payload."""
    controls: list[Control] = []
    about = ""
    if action in tuple(Verdict):
        controls, about = vote_controls(view, Verdict(action))
    elif action == "cancel":
        controls = [note_control()]
    if action == Verdict.APPROVE and needs_tick:
        controls.append(tick_control())
    if returned and returned.action == action:
        return PageForm(action, view.title, refilled(controls, returned.typed, returned.errors), about, returned)
    return PageForm(action, view.title, controls, about, None)
