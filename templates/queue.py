"""A person's queue, the ask form and a sign-in link, before any platform has shaped them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from bot.domain.access import Section
from bot.domain.approval import Approval
from templates import card
from templates.fields import first_fields
from templates.text import within
from templates.words import say


@dataclass(frozen=True)
class QueuePage:
    """One page of one section."""

    section: Section
    approvals: Sequence[Approval]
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


def item(approval: Approval, section: Section) -> Item:
    """Small enough that five fit in a Slack message. Details has the rest."""
    fields = first_fields(approval.question)
    about = " · ".join(f"{within(label, 40)}: {within(value, 60)}" for label, value in fields[:3])
    lines = [say("queue_line", approval), about + (" · …" if len(fields) > 3 else "")]
    if approval.votes or not approval.pending:
        lines.append(say("status", approval))
    actions = {Section.WAITING: ("approve", "reject"), Section.MINE: ("withdraw",)}.get(section, ())
    lines = [within(line, 150) for line in lines if line]
    return Item(
        approval.uid, within(approval.question.title, 200), lines, card.times(approval)[0], (*actions, "details")
    )
