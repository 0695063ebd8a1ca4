"""Asking the requester a question, and replying. Neither changes what is approved, or the deadline."""

from datetime import datetime

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.comments import MAX_COMMENT, MAX_COMMENTS, Comment, CommentKind
from bot.domain.common.errors import BadRequest, Conflict, Forbidden
from bot.domain.lifecycle import endings
from bot.domain.lifecycle.events import Change, Commented, next_version
from bot.domain.lifecycle.notes import visible_length
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, reviewers

_SPARE_REPLIES = 2  # beyond one for each question; more could push a question off the card, or use up the room


class NobodyCanAnswer(Conflict):
    def __init__(self) -> None:
        super().__init__(
            "Nobody could answer a question: this request names no requester whom Sayso can reach, and the program "
            "that sent it takes none. If you are unsure, reject it with a note."
        )


def check_comment(workspace: Workspace, approval: Approval, actor: Actor, now: datetime) -> CommentKind:
    """Return which kind of comment the actor would write now, or raise a refusal. Who they are decides that."""
    access.check_may_see(workspace, approval, actor)
    endings.check_open(approval, now)
    if access.owns(workspace, approval, actor):
        _check_reply(approval)
        return CommentKind.REPLY
    if not reviewers.is_reviewer(workspace, approval, actor):
        raise Forbidden("Only those who may decide this now can ask a question about it.")
    if not approval.requesters.can_be_told and not approval.request.answers_questions:
        raise NobodyCanAnswer
    if len(approval.comments) >= MAX_COMMENTS - 1:  # the last place is kept for a reply
        raise Conflict(f"A request can have {MAX_COMMENTS} comments, and this has no room for another question.")
    return CommentKind.QUESTION


def comment(workspace: Workspace, approval: Approval, actor: Actor, text: str, now: datetime) -> Change:
    """Add a question or a reply. Sending the last comment again changes nothing, so a retry is harmless."""
    # A reply with the key that asked is the program's, also if that key stands for a person.
    by = f"key:{approval.creator.key}" if access.is_creator(approval, actor) else actor.name
    text = text.strip().encode(errors="backslashreplace").decode()
    if approval.comments and (approval.comments[-1].by, approval.comments[-1].text) == (by, text):
        return Change(approval)
    kind = check_comment(workspace, approval, actor, now)
    if not visible_length(text):
        raise BadRequest("text", f"write your {kind}")
    if len(text) > MAX_COMMENT:
        raise BadRequest("text", f"write at most {MAX_COMMENT:,} characters; this has {len(text):,}")
    comments = (*approval.comments, Comment(kind, by, now, actor.via, text))
    return Change(next_version(approval, comments=comments), [Commented(comments[-1], len(comments))])


def questioners(approval: Approval) -> set[str]:
    """Return who has asked a question. Each hears of every reply, since a reply does not say which it answers."""
    return {each.by for each in approval.comments if each.kind is CommentKind.QUESTION}


def _check_reply(approval: Approval) -> None:
    if not approval.comments:
        raise Conflict("This is your own request, and no reviewer has asked a question that you could reply to.")
    if len(approval.comments) >= MAX_COMMENTS:
        raise Conflict(f"A request can have {MAX_COMMENTS} comments, and this has no room for another.")
    replies = sum(each.kind is CommentKind.REPLY for each in approval.comments)
    if replies >= len(approval.comments) - replies + _SPARE_REPLIES:
        raise Conflict("Every question has had its reply, and more. Wait for the next one.")
