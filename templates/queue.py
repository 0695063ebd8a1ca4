"""A person's queue, the ask form and a sign-in link, before any platform has shaped them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from bot.domain.common.texts import cut
from bot.domain.rights.access import Section
from templates import card
from templates.fields import Style
from templates.view import ApprovalView
from templates.words import say


@dataclass(frozen=True)
class QueuePage:
    """One page of one section."""

    section: Section
    views: Sequence[ApprovalView]
    offset: int
    size: int
    more: bool
    unsure: bool = False  # a group could not be looked up, so something may be missing

    @property
    def turns(self) -> list[tuple[str, str]]:
        """The buttons that turn the page, each with the command that it stands for."""
        page = self.offset // self.size + 1
        turns = [("previous", page - 1)] * (page > 1) + [("more", page + 1)] * self.more
        return [(name, f"{self.section} {number}") for name, number in turns]


@dataclass(frozen=True)
class Item:
    uid: str
    warning: str  # goes above the title, where no caller can write
    title: str
    lines: list[str]
    time: tuple[str, datetime]
    buttons: tuple[str, ...]


@dataclass(frozen=True)
class AskForm:
    nonce: str  # makes a repeated submission one approval
    assignees: dict[str, str]  # labels by value
    timeouts: tuple[str, ...] = ("1h", "4h", "1d", "7d")
    timeout: str = "1d"


@dataclass(frozen=True)
class SignIn:
    url: str


def item(view: ApprovalView, section: Section, longest: int = 130) -> Item:
    """Small enough that five fit in a Slack message. The form and Details have the rest."""
    approval = view.approval
    warning = say("warning_line", cut(approval.policy.warning, 130)) if approval.policy.warning else ""
    lines = [each.value for each in view.head() if each.style is Style.REASON]
    if not view.is_slow_to_read:
        values = [each for each in view.payload.fields if each.style is not Style.HEADING or each.of_list]
        first = sorted(sorted(range(len(values)), key=lambda at: values[at].rank)[:3])
        about = " · ".join(f"{cut(values[at].label, 24)}: {cut(values[at].value, 36)}" for at in first)
        lines.append(about + (" · …" if len(values) > 3 else ""))
    lines.append(view.masked(say("queue_line", approval, view.asker)))
    if approval.votes or not approval.pending:
        lines.append(say("status", approval, view.who))
    actions = {Section.WAITING: ("approve", "reject"), Section.MINE: ("withdraw",)}.get(section, ())
    lines = [cut(line, longest) for line in lines if line]
    return Item(
        approval.uid,
        warning * approval.pending,
        cut(view.title, longest),
        lines,
        card.times(approval)[0],
        (*actions, "details"),
    )
