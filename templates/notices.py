"""Messages that are not cards."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.comments import Comment, CommentKind
from bot.domain.approvals.votes import Status
from bot.domain.common.texts import CUT, cut, visible
from bot.domain.deliveries.purposes import Topic
from bot.domain.edits.terms import ValueChange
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
    reply_to: str | None = None  # the uid of the approval for which the notice has a Reply button


def plain_notice(words: str, state: Status = Status.PENDING) -> Notice:
    return Notice(cut(words, 400), [Field(Style.STATUS, "", words)], state)


def notice_about(topic: Topic, view: ApprovalView) -> Notice:
    approval = view.approval
    headline = say(f"notice_{topic}", approval, view.who)
    fields = [Field(Style.STATUS, "", headline, rank=-3), Field(Style.REMARK, "", view.title, rank=-3)]
    if topic in (Topic.ENDED, Topic.EDITED):
        fields += view.terms()
    if topic in (Topic.ENDED, Topic.STALE_CARD):
        fields += card.notes(view)[:3]
    summary = card.summary(view, headline.removesuffix("."))
    return Notice(summary, fields, approval.status, card.times(approval), view.mentions, view.url)


def comment_notice(view: ApprovalView, comment: Comment) -> Notice:
    """Return the word to the requester of a question, or to a reviewer of its reply."""
    is_question = comment.kind is CommentKind.QUESTION
    notice = notice_about(Topic.QUESTION if is_question else Topic.REPLY, view)
    fields = [*notice.fields, card.comment_field(view, comment)]
    return replace(notice, fields=fields, reply_to=view.approval.uid if is_question else None)


def edit_notice(view: ApprovalView, by: str, changes: Sequence[ValueChange]) -> Notice:
    """Return the word to an earlier voter that someone has changed what they approved."""
    notice = notice_about(Topic.EDITED, view)
    editor = Field(Style.HEADING, say("label", "edited"), view.who(by), rank=-2)
    return replace(notice, fields=[*notice.fields[:2], editor, *map(view.document.write_value.change, changes)])


def failure_summary(count: int, latest: Sequence[tuple[Topic, ApprovalView]]) -> Notice:
    """Return the admins' one message about many decisions that did not reach those who wait for them."""
    headline = say("undelivered", count)
    fields = [Field(Style.STATUS, "", headline, rank=-3), Field(Style.REMARK, "", say("see_deliveries"), rank=-3)]
    for topic, view in latest:
        what_happened = say(f"notice_{topic}", view.approval, view.who)
        fields.append(Field(Style.REMARK, "", say("undelivered_one", cut(view.title, 150), what_happened)))
    if count > len(latest):
        fields.append(Field(Style.REMARK, "", say("and_more", count - len(latest))))
    return Notice(headline, fields, Status.EXPIRED)


def relay_note(approval: Approval, longest: int) -> str:
    """Return the note that a runtime gets with a decision, in at most `longest` UTF-16 units, as JavaScript counts.

    Who decided comes first, so that a cut takes only from the reviewers' notes.
    """
    notes = (visible(note, multiline=True) for _, note in card.written_notes(approval))
    text = " ".join([say("relay_note", approval, str), *notes])
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * longest:
        return text
    return encoded[: 2 * (longest - len(CUT))].decode("utf-16-le", "ignore") + CUT
