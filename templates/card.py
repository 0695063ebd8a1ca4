"""The card, before any platform has shaped it. Every string in it is plain text that is safe to show."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from bot.domain.approvals.approval import Approval, Relay, Status
from bot.domain.common.texts import cut
from bot.domain.rights import grants
from templates.budget import Layout, fit, fit_request
from templates.fields import Field, Style
from templates.view import ApprovalView, Mentions
from templates.words import say

# The rest of a card is kept for its state, so that an ending never pushes the request out.
_REQUEST_SHARE = 0.68
_STATE_SHARE = 0.22
_MINIMAL = 0.25  # of the usual size, for a platform that has refused the card

Times = tuple[tuple[str, datetime], ...]  # the labels are our own words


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


def card_for(view: ApprovalView, layout: Layout, *, minimal: bool = False) -> Card:
    card: Card = view.drawn.get((layout, minimal)) or _lay_out(view, layout, minimal=minimal)
    view.drawn[layout, minimal] = card
    return card


def _lay_out(view: ApprovalView, layout: Layout, *, minimal: bool) -> Card:
    approval, room = view.approval, layout.card * (_MINIMAL if minimal else 1)
    request = fit_request(view, layout.cost, int(room * _REQUEST_SHARE), brief=True)
    status = fit(status_fields(view), layout.cost, int(max(room, layout.card / 2) * _STATE_SHARE))
    buttons = ["approve", "reject"] if approval.pending else ["revoke"] * grants.offers_revoke(approval)
    can_reveal = approval.pending and view.masks and view.masks.reveal and view.has_masks
    return Card(
        uid=approval.uid,
        summary=summary(view, say("label", "needed") if approval.pending else say("label", approval.status)),
        request=request.fields,
        left_out="" if request.is_whole else say("left_out_of_card", request),
        state=approval.status,
        status=status.fields,
        mentions=view.mentions,
        times=times(approval),
        url=view.url,
        buttons=(*buttons, *["details"] * bool(can_reveal or not (request.is_whole and status.is_whole))),
    )


def summary(view: ApprovalView, headline: str) -> str:
    """What is wanted, and by whom."""
    return say("summary", cut(headline, 200), cut(" ".join(view.title.split()), 150), cut(view.masked(view.asker), 100))


def status_fields(view: ApprovalView) -> list[Field]:
    approval, who = view.approval, view.who
    fields = [Field(Style.STATUS, "", say("waiting_for" if approval.pending else "status", approval, who), rank=-3)]
    if approval.pending and approval.policy.stages:
        stages = range(len(approval.policy.stages))
        fields += [Field(Style.REMARK, "", say("stage", approval, number, who), rank=-2) for number in stages]
    elif approval.pending and approval.policy.quorum > 1:
        fields.append(Field(Style.REMARK, "", say("status", approval, who), rank=-2))
    return [*fields, *notes(view), *(Field(Style.REMARK, "", remark, rank=-1) for remark in _remarks(view))]


def notes(view: ApprovalView) -> list[Field]:
    """The latest first, so that the deciding note is the last to be dropped."""
    written = written_notes(view.approval)
    return [
        Field(Style.NOTE, say("note_by", view.who(by)), view.masked(note), rank=2 * number - 2)
        for number, (by, note) in enumerate(written)
    ]


def written_notes(approval: Approval) -> list[tuple[str, str]]:
    is_withdrawn = approval.status is Status.CANCELLED and not approval.superseded_by  # whose status says it all
    not_by_vote = is_withdrawn or approval.by_rule or (approval.source and approval.source.ended_there)
    last = [approval.decision] if approval.decision and not_by_vote else []
    written = [(item.by, item.note) for item in last] + [(vote.by, vote.note) for vote in reversed(approval.votes)]
    return [(by, note) for by, note in written if note]


def times(approval: Approval) -> Times:
    moments = {str(approval.status): approval.ended_at or approval.expires_at}
    if (grant := approval.grant) and (moment := grant.ended_at or grant.expires_at):
        moments[f"grant_{grant.state}"] = moment
    return tuple((say("label", name), moment) for name, moment in moments.items())


def _remarks(view: ApprovalView) -> Iterator[str]:
    approval, source, who = view.approval, view.approval.source, view.who
    if source and source.overruled:
        yield say("overruled", approval, who)
    elif source and source.relay in (Relay.LATE, Relay.FAILED, Relay.UNCONFIRMED, Relay.LEFT):
        yield say("relay", approval)
    elif source and source.unplaced and approval.pending:
        yield view.masked(say("unplaced", approval))
    if approval.grant:
        yield say("grant", approval, who)
    elif not approval.pending and not (source and source.overruled) and any(vote.scope for vote in approval.votes):
        yield say("partial_quorum", approval, who)
    yield from (say("approved_unseen", who(vote.by)) for vote in approval.votes if vote.partly_shown)
    yield from (
        say("claimed", who(v.by), view.masked(v.claimed_reviewer)) for v in approval.votes if v.claimed_reviewer
    )
    if approval.pending:
        if approval.requester_unknown:
            yield say("nobody_barred", approval)
        if approval.admins_asked and not approval.policy.for_admins:
            yield say("admins_asked")
        if approval.out_of_reach:
            yield say("unreachable", approval)
        if approval.escalations:
            yield say("escalated", approval, who)
        yield from (say("fallback", name, each, who) for name, each in approval.on_call.items() if each.problem)
