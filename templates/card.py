"""The card, before any platform has shaped it. Every string in it is plain text that is safe to show.

To add a button: name it in `_buttons`, give it a label in words.j2, and handle it in `act` of
bot/usecases/dialogs.py. Anyone who sees the card can press it, so its handler must check their rights.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.comments import Comment
from bot.domain.approvals.policy import Verdict
from bot.domain.approvals.source import RelayState
from bot.domain.approvals.votes import Decision, Status, Vote
from bot.domain.common.texts import cut
from bot.domain.lifecycle.allowed import AllowedActions
from bot.domain.rights import awaited, grants
from bot.domain.rights.reassignment import lacks_a_manager, lacks_admins
from templates.budget import Layout, fit, fit_request
from templates.fields import Field, Style
from templates.view import ApprovalView, Mentions
from templates.words import say

# The rest of a card is kept for its state, so that an ending never pushes the request out.
_REQUEST_SHARE = 0.68
_STATE_SHARE = 0.22
_MINIMAL = 0.25  # of the usual size, for a platform that has refused the card
_RELAY_TROUBLE = (RelayState.LATE, RelayState.FAILED, RelayState.UNCONFIRMED, RelayState.LEFT)
_MOST_NAMED_AS_AWAY = 3

Times = tuple[tuple[str, datetime], ...]  # the labels are our own words


@dataclass(frozen=True, kw_only=True)
class PersonalView(ApprovalView):
    """The view for a card that one person has asked to be shown. That card has only the buttons which they can use."""

    allowed: AllowedActions


@dataclass(frozen=True)
class Card:
    uid: str
    summary: str  # for a lock screen
    request: list[Field]
    left_out: str  # empty if the request is whole
    state: Status
    status: list[Field]
    mentions: Mentions
    times: Times
    url: str | None
    buttons: tuple[str, ...]
    is_edited: bool

    def vouches_for_request(self, button: str) -> bool:
        """True if this button must tell us that its card held the whole request as it was asked.

        A one-click yes needs that. An edit that the card shows may be one that a restore has since undone.
        """
        return button == "approve" and not self.left_out and not self.is_edited


def card_for(view: ApprovalView, layout: Layout, *, minimal: bool = False) -> Card:
    """Lay an approval out within a platform's room. A `minimal` card is for a platform that refused the usual one."""
    approval = view.approval
    room = layout.card * _MINIMAL if minimal else layout.card
    request = fit_request(view, layout.cost, int(room * _REQUEST_SHARE), brief=True)
    status = fit(status_fields(view), layout.cost, int(max(room, layout.card / 2) * _STATE_SHARE))
    return Card(
        uid=approval.uid,
        summary=summary(view, say("label", "needed" if approval.pending else approval.status)),
        request=request.fields,
        left_out="" if request.is_whole else say("left_out_of_card", request),
        state=approval.status,
        status=status.fields,
        mentions=view.mentions,
        times=times(approval),
        url=view.url,
        buttons=tuple(_buttons(view, is_whole=request.is_whole and status.is_whole)),
        is_edited=approval.terms is not None,
    )


def summary(view: ApprovalView, news: str) -> str:
    """Return one line for a lock screen: what is wanted, and by whom."""
    return say("summary", cut(news, 200), cut(" ".join(view.title.split()), 150), cut(view.asked_by, 100))


def headline(view: ApprovalView, who: Callable[[str], str]) -> str:
    """Say who is awaited, or how the approval ended. `who` gives a person's name."""
    approval = view.approval
    if approval.pending:
        waited_for = {each: now for each, now in awaited.awaited(approval).items() if each not in view.exhausted_groups}
        return say("waiting_for", approval, waited_for, who)
    return say("status", approval, who)


def status_fields(view: ApprovalView) -> list[Field]:
    """Return how the approval stands: a headline, its progress, the notes, and any remarks."""
    approval, who = view.approval, view.who
    fields = [Field(Style.STATUS, "", headline(view, who), rank=-3)]
    if approval.pending and approval.policy.stages:
        for number, stage in enumerate(approval.policy.stages):
            progress = say("stage", approval, number, awaited.eligible(approval, stage.assignees), who)
            fields.append(Field(Style.REMARK, "", progress, rank=-2))
    elif approval.pending and approval.policy.quorum > 1:
        fields.append(Field(Style.REMARK, "", say("status", approval, who), rank=-2))
    remarks = (Field(Style.REMARK, "", remark, rank=-1) for remark in _remarks(view))
    return [*fields, *notes(view), *remarks, *_hand_over_notes(view), *comments(view)]


def comments(view: ApprovalView) -> list[Field]:
    """Return the questions and replies in their order. Where room is short, the oldest are dropped first."""
    written = view.approval.comments
    if written and view.approval.erasure:
        return [Field(Style.REMARK, "", say("comments_erased", len(written)))]
    return [comment_field(view, each, rank=len(written) - 2 - number) for number, each in enumerate(written)]


def comment_field(view: ApprovalView, comment: Comment, rank: int = 0) -> Field:
    label = say("comment_by", comment, view.who)
    return Field(Style.NOTE, label, view.document.mask(comment.text), rank=rank)


def _hand_over_notes(view: ApprovalView) -> Iterator[Field]:
    for each in view.approval.open_delegations if view.approval.pending else ():
        if each.note:
            yield Field(Style.NOTE, say("note_by", view.who(each.principal.name)), view.document.mask(each.note))


def notes(view: ApprovalView) -> list[Field]:
    """Return the notes, the latest first, so that the deciding note is the last to be dropped."""
    return [
        Field(Style.NOTE, say("note_by", say("actor", by, view.who)), view.document.mask(note), rank=2 * number - 2)
        for number, (by, note) in enumerate(written_notes(view.approval))
    ]


def written_notes(approval: Approval) -> list[tuple[str, str]]:
    """Return each note with its writer, the latest first, and not masked."""
    written: list[Vote | Decision] = list(reversed(approval.votes))
    is_withdrawn = approval.status is Status.CANCELLED and not approval.superseded_by  # whose status says it all
    ended_by_no_vote = is_withdrawn or approval.by_rule or (approval.source and approval.source.ended_there)
    if approval.decision and ended_by_no_vote:
        written.insert(0, approval.decision)
    return [(each.by, each.note) for each in written if each.note]


def times(approval: Approval) -> Times:
    """Return the deadline or the ending, and then the end of any grant, each with its label."""
    moments = {str(approval.status): approval.ended_at or approval.expires_at}
    grant = approval.grant
    if grant and (moment := grant.ended_at or grant.expires_at):
        moments[f"grant_{grant.state}"] = moment
    return tuple((say("label", name), moment) for name, moment in moments.items())


def _buttons(view: ApprovalView, *, is_whole: bool) -> Iterator[str]:
    approval = view.approval
    if isinstance(view, PersonalView):
        yield from _personal_buttons(approval, view.allowed)
    else:
        yield from _reviewers_buttons(approval)
    # A typed request is shown in its type's words, so its exact payload is only in Details.
    if not is_whole or approval.request.type or (approval.pending and view.document.can_be_revealed):
        yield "details"


def _reviewers_buttons(approval: Approval) -> list[str]:
    if approval.pending:
        return ["reject"] if approval.policy.reject_only else ["approve", "reject", "question"]
    return ["revoke"] if grants.offers_revoke(approval) else []


def _personal_buttons(approval: Approval, allowed: AllowedActions) -> Iterator[str]:
    """Yield the buttons that can work. Those that only a click can settle stay, such as during an outage."""
    is_unsettled = allowed.is_in_doubt or approval.covered_by is not None
    for name in _reviewers_buttons(approval):
        if name in allowed.actions or is_unsettled:
            yield name
    yield from (name for name in ("reply", "hand_over", "remind") if name in allowed.actions)
    if "cancel" in allowed.actions:
        yield "withdraw"


def _remarks(view: ApprovalView) -> Iterator[str]:
    approval, source, who, mask = view.approval, view.approval.source, view.who, view.document.mask
    is_overruled = source is not None and source.overruled is not None
    if is_overruled:
        yield say("overruled", approval, who)
    elif source and source.relay in _RELAY_TROUBLE:
        yield say("relay", approval)
    elif source and source.unplaced and approval.pending:
        yield mask(say("unplaced", approval, lacks_admins(approval)))
    for vote in approval.votes:
        if vote.override:
            yield say("override", say("actor", vote.by, who), vote.verdict)
    if approval.grant:
        yield mask(say("grant", approval, who))  # it names the action and the run
    elif not approval.pending and not is_overruled and any(vote.verdict is Verdict.APPROVE for vote in approval.votes):
        yield say("partial_quorum", approval, who)
    for vote in approval.votes:
        if vote.partly_shown:
            yield say("approved_unseen", who(vote.by))
    for vote in approval.votes:
        if vote.claimed_reviewer:
            yield say("claimed", say("actor", vote.by, who), mask(vote.claimed_reviewer))
    if approval.over_budget:
        yield say("over_budget", approval)
    if approval.pending:
        yield from _remarks_on_who_is_asked(view)
        yield from _remarks_on_who_is_away(view)
        if approval.open_question:
            yield say("question_open")
        if limit := grants.use_within(approval):
            yield say("use_within", limit)


def _remarks_on_who_is_asked(view: ApprovalView) -> Iterator[str]:
    approval = view.approval
    if approval.requester_unknown:
        yield say("nobody_barred", approval)
    if lacks_a_manager(approval):
        yield say("no_manager", approval)
    elif approval.reach.overriders_asked and not approval.policy.for_admins:
        yield say("overriders_asked", approval)
    if approval.policy.reject_only:
        yield say("reject_only")
    elif approval.reach.too_few:
        yield say("too_few")
    if approval.reach.has_failed:
        yield say("unreachable", approval)
    if escalated_to := awaited.escalated_to(approval):
        yield say("escalated", escalated_to, view.who)
    for schedule, assignment in approval.reach.on_call.items():
        if assignment.problem:
            yield say("fallback", schedule, assignment, awaited.eligible(approval, assignment.assignees), view.who)


def _remarks_on_who_is_away(view: ApprovalView) -> Iterator[str]:
    availability = view.approval.availability
    for name, last_day in list(availability.away.items())[:_MOST_NAMED_AS_AWAY]:
        yield say("is_away", name, last_day, view.who)
    for delegation in view.approval.open_delegations:
        yield say("stands_in", delegation, view.who)
    if availability.everyone_away:
        yield say("everyone_away")
