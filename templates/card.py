"""The card, before any platform has shaped it. Every string in it is plain text that is safe to show."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from typing import TypeVar

from bot.domain import grants
from bot.domain.approval import MAX_NOTE, MAX_TITLE, Approval, Relay, Status
from templates.fields import FIRST, Field, first_fields
from templates.text import Truncator, cut
from templates.words import say

T = TypeVar("T")

# The shares of its full length that each text may take, tried in turn until the card fits.
_SHARES = (1.0, 0.6, 0.3, 0.1, 0.0)
_MOST_FIELDS = FIRST - 1  # one more shows that there are more
# The request gets this much of a card. The rest is kept for the ending, which then never pushes it out.
_REQUEST_SHARE = 0.62


@dataclass(frozen=True)
class Card:
    uid: str
    title: str
    facts: list[Field]
    reason: str
    fields: list[Field]
    abridged: bool
    state: Status = Status.PENDING
    summary: str = ""
    status: str = ""
    notes: tuple[Field, ...] = ()
    remarks: tuple[str, ...] = ()
    times: tuple[tuple[str, datetime], ...] = ()  # the labels are our own words
    buttons: tuple[str, ...] = ()


def draw(approval: Approval, build: Callable[[Card], T], budget: int, *, minimal: bool = False) -> T:
    """The fullest card whose JSON, as `build` makes it, takes at most `budget` bytes."""
    shares = _SHARES[-1:] if minimal else _SHARES
    fields = first_fields(approval.question)
    for share in shares:
        request = _request(approval, fields, share)
        drawn = build(_with_state(request, approval, shares[0]))
        if _size(drawn) <= budget * _REQUEST_SHARE:
            return drawn  # as nearly every card is
        if _size(build(request)) <= budget * _REQUEST_SHARE:
            break
    for share in shares:
        drawn = build(_with_state(request, approval, share))
        if _size(drawn) <= budget:
            break
    return drawn


def request_facts(approval: Approval) -> Iterator[Field]:
    question = approval.question
    run = question.run and " › ".join(filter(None, (question.run.id, question.run.step)))
    requester = question.requester or (approval.source.runtime if approval.source else f"key:{approval.creator.key}")
    facts = {
        "key_owner": approval.creator.person if approval.creator.person != requester else None,
        "requester": requester,
        "agent": question.agent,
        "action": question.action,
        "run": run,
        "payload": say("withheld") if question.payload_withheld else None,
    }
    return (Field(say("label", name), value) for name, value in facts.items() if value)


def notes(approval: Approval) -> list[Field]:
    """The latest first, so that the deciding note is the last to be dropped."""
    not_by_vote = approval.status is Status.CANCELLED or (approval.source and approval.source.ended_there)
    last = [approval.decision] if approval.decision and not_by_vote else []
    written = [(item.by, item.note) for item in last] + [(v.by, v.note) for v in reversed(approval.votes)]
    return [Field(say("note_by", by), note) for by, note in written if note]


def remarks(approval: Approval) -> Iterator[str]:
    source = approval.source
    if source and source.overruled:
        yield say("overruled", approval)
    elif source and source.relay in (Relay.LATE, Relay.FAILED, Relay.UNCONFIRMED):
        yield say("relay", approval)
    elif source and source.unplaced and approval.pending:
        yield say("unplaced", approval)
    if approval.grant:
        yield say("grant", approval)
    elif not approval.pending and not (source and source.overruled) and any(vote.scope for vote in approval.votes):
        yield say("partial_quorum", approval)
    if approval.pending:
        if approval.requester_unknown:
            yield say("nobody_barred", approval)
        if approval.admins_asked and not approval.policy.for_admins:
            yield say("admins_asked")
        if approval.unreachable:
            yield say("unreachable", approval)
        if approval.escalations:
            yield say("escalated", approval)
        yield from (
            say("fallback", name, assignment) for name, assignment in approval.on_call.items() if assignment.problem
        )


def times(approval: Approval) -> tuple[tuple[str, datetime], ...]:
    moments = {str(approval.status): approval.ended_at or approval.expires_at}
    if (grant := approval.grant) and (moment := grant.ended_at or grant.expires_at):
        moments[f"grant_{grant.state}"] = moment
    return tuple((say("label", name), moment) for name, moment in moments.items())


def _size(drawn: object) -> int:
    return len(json.dumps(drawn, separators=(",", ":")))


def _request(approval: Approval, fields: list[Field], share: float) -> Card:
    question, truncator = approval.question, Truncator()
    shown = fields[: round(_MOST_FIELDS * min(1, share * 1.5))]
    return Card(
        uid=approval.uid,
        title=truncator.cut(question.title, MAX_TITLE if share > 0.1 else 80),
        facts=[Field(label, truncator.cut(value, 40 + int(80 * share))) for label, value in request_facts(approval)],
        reason=truncator.cut((question.reason or "").strip(), 40 + int(760 * share), lines=10),
        fields=[
            Field(truncator.cut(label, 30 + int(70 * share)), truncator.cut(value, 30 + int(370 * share), lines=8))
            for label, value in shown
        ],
        abridged=truncator.used or len(shown) < len(fields),
    )


def _with_state(request: Card, approval: Approval, share: float) -> Card:
    truncator, length = Truncator(), 40 + int(560 * share)
    written = notes(approval)
    shown = written[: round(5 * share + 0.45)]
    card = replace(
        request,
        facts=[*request.facts, Field(say("label", "reviewers"), truncator.cut(say("reviewers", approval), length))],
        state=approval.status,
        summary=say("summary", approval, cut(approval.question.title, 150)),
        status=truncator.cut(say("status", approval), length),
        notes=tuple(
            Field(truncator.cut(label, 80), truncator.cut(note, int(MAX_NOTE * share), lines=12))
            for label, note in shown
        ),
        remarks=tuple(truncator.cut(remark, length) for remark in islice(remarks(approval), 4 if share else 1)),
        times=times(approval),
    )
    abridged = request.abridged or truncator.used or len(shown) < len(written) or not share
    return replace(card, abridged=abridged, buttons=(*_buttons(approval), *(["details"] if abridged else [])))


def _buttons(approval: Approval) -> list[str]:
    if approval.pending:
        return ["approve", "reject"]
    return ["revoke"] if grants.offers_revoke(approval) else []
