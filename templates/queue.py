"""A person's queue and a sign-in link, before any platform has shaped them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from bot.domain.approvals.approval import Approval
from bot.domain.common.texts import CUT, cut
from bot.domain.rights.audience import MOST_COUNTED, Section
from templates import card
from templates.dialog import Button, Dialog
from templates.document import Payload
from templates.fields import Field, Style
from templates.view import ApprovalView
from templates.words import say

_VALUES_IN_A_ROW = 3


@dataclass(frozen=True)
class QueuePage:
    """One page of one section."""

    section: Section
    views: Sequence[ApprovalView]
    offset: int
    size: int
    more: bool
    total: int | None = None  # in the whole section; what has ended is not counted
    previous_page: str = ""  # the names of the pages beside this one
    next_page: str = ""
    readers_names: frozenset[str] = frozenset()
    lookup_failed: bool = False  # a group could not be looked up, so something may be missing
    not_ready: int = 0  # how many large requests are left out, as they were still being masked

    @property
    def count(self) -> str:
        """How many the section holds, or nothing if it is empty or not counted."""
        return say("total", self.total, self.more and self.total >= MOST_COUNTED) if self.total else ""

    @property
    def heading(self) -> str:
        name = say("section", self.section)
        return f"{name} ({self.count})" if self.count else name

    @property
    def rows_shown(self) -> str:
        """Which of the section's rows this page holds, unless that is all of them."""
        if not self.total or not (self.offset or self.more):
            return ""
        last = self.offset + self.size if self.more else self.total
        return say("rows_shown", self.offset + 1, last, self.count)

    @property
    def remarks(self) -> list[str]:
        """What must be said under the rows: which they are, that there are none, or why some may be missing."""
        remarks = [self.rows_shown] if self.rows_shown else []
        if self.not_ready:
            remarks.append(say("not_ready", self.not_ready))
        elif not self.views:
            remarks.append(say("empty_section"))
        if self.lookup_failed:
            remarks.append(say("maybe_incomplete"))
        return remarks

    @property
    def page_buttons(self) -> list[tuple[str, str]]:
        """The buttons that lead to the pages before and after, each with the command that it stands for."""
        buttons = []
        if self.offset:
            buttons.append(("previous", f"{self.section} {self.previous_page}"))
        if self.more:
            buttons.append(("more", f"{self.section} {self.next_page}"))
        return buttons

    def standing(self, view: ApprovalView) -> str:
        """Say who is awaited, or how the approval ended. The reader is "you"."""

        def who(name: str) -> str:
            return say("you") if name in self.readers_names else view.who(name)

        return card.headline(view, who)


@dataclass(frozen=True)
class Item:
    uid: str
    warning: str  # goes above the title, where no caller can write
    title: str
    lines: list[str]
    time: tuple[str, datetime]
    buttons: tuple[str, ...]


@dataclass(frozen=True)
class SignIn:
    url: str


def item(view: ApprovalView, page: QueuePage, longest: int = 130) -> Item:
    """Return an approval's row in a queue, small enough that five fit in a Slack message.

    A row is only for telling requests apart. Its buttons lead to all that it leaves out.
    """
    approval = view.approval
    warning = ""
    if approval.pending and approval.policy.warning:
        warning = say("warning_line", shortened(approval.policy.warning))
    requester = approval.requesters.named
    name = say("you") if requester and requester.name in page.readers_names else view.asked_by
    asked_by = view.document.mask(say("asked_by", name, approval.request.agent))
    match page.section:
        case Section.WAITING:
            lines = [_gist(view), asked_by]
        case Section.MINE:
            lines = [page.standing(view)]
        case Section.OTHERS | Section.RECENT:
            lines = [asked_by, page.standing(view)]
    marks = [edit_mark(approval)]
    if approval.pending and approval.votes:
        marks.append(say("progress", approval))
    if approval.pending and approval.open_question:
        marks.append(say("question_mark"))
    lines.append(" · ".join(filter(None, marks)))
    return Item(
        uid=approval.uid,
        warning=warning,
        title=shortened(view.title, longest),
        lines=[shortened(line, longest) for line in lines if line],
        time=card.times(approval)[0],
        buttons=_buttons(approval, page.section),
    )


def _buttons(approval: Approval, section: Section) -> tuple[str, ...]:
    buttons = []
    if section is Section.WAITING:
        buttons = ["approve", "reject", "question"]
        if approval.policy.delegates:
            buttons.append("hand_over")
    elif section is Section.MINE:
        buttons = ["reply" if approval.open_question else "remind", "withdraw"]
    return (*buttons, "details")


def withdrawal_question(view: ApprovalView) -> Dialog:
    """Return the dialog that "Cancel request" opens, since a cancellation cannot be undone."""
    fields = (Field(Style.TITLE, "", shortened(view.title)), Field(Style.REMARK, "", say("really_withdraw")))
    return Dialog("withdraw", view.approval.uid, fields=fields, buttons=(Button("confirm_withdraw"), Button("keep")))


def edit_mark(approval: Approval) -> str:
    """Return the words that mark an edited request in a list, where its title may still say what was asked."""
    return say("edit_mark", approval) if approval.terms and approval.terms.edits else ""


def shortened(text: str, most: int = 130) -> str:
    """Return a text on one line, with an ellipsis in place of all after `most` characters."""
    one_line = " ".join(text.split(maxsplit=most))
    line = cut(one_line, most)
    if line.endswith(CUT) and line != one_line:
        return line.removesuffix(CUT).rstrip() + "…"
    return line


def _gist(view: ApprovalView) -> str:
    """Return the payload's first values or, if it has none, the reason."""
    reasons = (each.value for each in view.document.intro if each.style is Style.REASON)
    return _first_values(view.document.payload) or next(reasons, "")


def _first_values(payload: Payload) -> str:
    """Return the payload's most important values on one line, in their own order."""
    values = [each for each in payload.fields if each.style is not Style.HEADING or each.of_list]
    chosen = sorted(sorted(range(len(values)), key=lambda at: values[at].rank)[:_VALUES_IN_A_ROW])
    parts = [f"{shortened(values[at].label, 24)}: {shortened(values[at].value, 36)}" for at in chosen]
    if parts and (len(values) > _VALUES_IN_A_ROW or payload.count > len(payload.fields)):
        parts.append("…")
    return " · ".join(parts)
