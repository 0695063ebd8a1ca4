"""Messages that are not cards."""

from dataclasses import dataclass, field

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
from bot.domain.common.texts import CUT, cut, visible
from bot.domain.deliveries.purposes import Topic
from templates import card
from templates.fields import Field, Style
from templates.view import ApprovalView, Mentions
from templates.words import say


@dataclass(frozen=True)
class Notice:
    summary: str  # for a lock screen
    fields: list[Field]  # of any length: they are fitted when they are drawn
    state: Status = Status.PENDING
    times: card.Times = ()
    mentions: Mentions = field(default_factory=Mentions)
    url: str | None = None


def plain_notice(words: str, state: Status = Status.PENDING) -> Notice:
    return Notice(cut(words, 400), [Field(Style.STATUS, "", words)], state)


def notice_about(topic: Topic, view: ApprovalView) -> Notice:
    approval = view.approval
    headline = say(f"notice_{topic}", approval, view.who)
    fields = [Field(Style.STATUS, "", headline, rank=-3), Field(Style.REMARK, "", view.title, rank=-3)]
    fields += view.terms() if topic in (Topic.ENDED, Topic.EDITED) else []
    fields += card.notes(view)[:3] if topic in (Topic.ENDED, Topic.STALE_CARD) else []
    summary = card.summary(view, headline.removesuffix("."))
    return Notice(summary, fields, approval.status, card.times(approval), view.mentions, view.url)


def relay_note(approval: Approval, longest: int) -> str:
    """Names first, so that a cut takes only from the note. `longest` counts UTF-16 units, as JavaScript does."""
    notes = (visible(note, multiline=True) for _, note in card.written_notes(approval))
    words = " ".join([say("relay_note", approval, str), *notes])
    units = words.encode("utf-16-le")
    if len(units) <= 2 * longest:
        return words
    return units[: 2 * (longest - len(CUT))].decode("utf-16-le", "ignore") + CUT
