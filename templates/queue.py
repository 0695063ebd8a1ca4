"""A person's queue and a sign-in link, before any platform has shaped them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from bot.domain.common.texts import cut
from bot.domain.rights.audience import Section
from templates import card
from templates.document import Payload
from templates.fields import Style
from templates.view import ApprovalView
from templates.words import say

_VALUES_IN_A_ROW = 3
_BUTTONS = {Section.WAITING: ("approve", "reject", "details"), Section.MINE: ("withdraw", "details")}


@dataclass(frozen=True)
class QueuePage:
    """One page of one section."""

    section: Section
    views: Sequence[ApprovalView]
    offset: int
    size: int
    more: bool
    lookup_failed: bool = False  # a group could not be looked up, so something may be missing
    not_ready: int = 0  # how many large requests are left out, as they were still being masked

    @property
    def remarks(self) -> list[str]:
        """What must be said under the rows: that there are none, or why some may be missing."""
        remarks = []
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
        page = self.offset // self.size + 1
        buttons = []
        if page > 1:
            buttons.append(("previous", f"{self.section} {page - 1}"))
        if self.more:
            buttons.append(("more", f"{self.section} {page + 1}"))
        return buttons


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


def item(view: ApprovalView, section: Section, longest: int = 130) -> Item:
    """Return an approval's row in a queue, small enough that five fit in a Slack message."""
    approval, document = view.approval, view.document
    warning = ""
    if approval.pending and approval.policy.warning:
        warning = say("warning_line", cut(approval.policy.warning, 130))
    lines = [each.value for each in document.intro if each.style is Style.REASON]
    lines.append(_first_values(document.payload))
    lines.append(document.mask(say("queue_line", approval, view.asked_by)))
    if approval.votes or not approval.pending:
        lines.append(say("status", approval, view.who))
    return Item(
        uid=approval.uid,
        warning=warning,
        title=cut(view.title, longest),
        lines=[cut(line, longest) for line in lines if line],
        time=card.times(approval)[0],
        buttons=_BUTTONS.get(section, ("details",)),
    )


def _first_values(payload: Payload) -> str:
    """Return the payload's most important values on one line, in their own order."""
    values = [each for each in payload.fields if each.style is not Style.HEADING or each.of_list]
    chosen = sorted(sorted(range(len(values)), key=lambda at: values[at].rank)[:_VALUES_IN_A_ROW])
    parts = [f"{cut(values[at].label, 24)}: {cut(values[at].value, 36)}" for at in chosen]
    if parts and (len(values) > _VALUES_IN_A_ROW or payload.count > len(payload.fields)):
        parts.append("…")
    return " · ".join(parts)
