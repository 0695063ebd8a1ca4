"""The form for each action that a person is allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bot.domain.approvals.comments import CommentKind
from bot.domain.approvals.policy import Verdict
from templates.dialog import Control
from templates.forms import note_control, refilled, tick_control, vote_controls
from templates.people_forms import comment_control, hand_over_controls
from templates.view import ApprovalView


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


def page_form(
    view: ApprovalView, action: str, returned: ReturnedForm | None = None, *, needs_tick: bool = False
) -> PageForm:
    """Return an action's form. A yes `needs_tick` on any but the first page of a huge payload."""
    controls: list[Control] = []
    about = ""
    if action in tuple(Verdict):
        controls, about = vote_controls(view, Verdict(action))
    elif action in tuple(CommentKind):
        controls = [comment_control(view, CommentKind(action))]
    elif action == "hand_over":
        controls = hand_over_controls(view)
    elif action == "cancel":
        controls = [note_control()]
    if action == Verdict.APPROVE and needs_tick:
        controls.append(tick_control())
    if returned and returned.action == action:
        return PageForm(action, view.title, refilled(controls, returned.typed, returned.errors), about, returned)
    return PageForm(action, view.title, controls, about, None)
