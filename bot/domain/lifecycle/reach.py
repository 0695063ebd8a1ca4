"""Whether an approval's cards have reached enough of the people who should decide it."""

from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import chain

from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import (
    ADOPTED,
    HEAD_COUNT,
    LAST_RESORT,
    REACHING,
    STRAY,
    Delivery,
    Kind,
    Ref,
    late_at,
    without_quote,
)
from bot.domain.lifecycle import lifecycle
from bot.domain.people.assignees import Workspace
from bot.domain.people.names import is_email

_WAITING = "still waiting for its turn, or for an answer"


def next_event(
    workspace: Workspace, approval: Approval, deliveries: Sequence[Delivery], now: datetime
) -> tuple[str, Approval] | None:
    """What follows if too few assignees can get a card, if their cards are late, or if they have one after all."""
    rows = [row for row in deliveries if _reaches_an_assignee(workspace, approval, row)]
    # Once a DM has failed, a quorum needs that many others. Otherwise it is for the rule to bring them in.
    has_failures = any(row.error and not row.stands for row in rows)
    needed = approval.votes_awaited if has_failures else int(not approval.votes or bool(approval.stage_began_at))

    def enough(targets: set[str]) -> bool:
        return not all(map(is_email, targets)) or len(targets - approval.voters) >= needed

    strays = {row.target for row in deliveries if row.body == STRAY and row.stands}
    standing = {row.target for row in rows if row.stands or row.target in strays}
    coming = [row for row in rows if row.under_way]
    if enough(standing):
        return ("approval.reached", lifecycle.reached(approval)) if approval.unreachable else None
    if approval.out_of_reach:
        return None
    if not enough(standing | {row.target for row in coming}):
        failures = "; ".join(f"{row.target}: {without_quote(row.error)}" for row in rows if row.error)[:1000]
        return lifecycle.nobody_reached(approval, failures or "nobody but the requester is assigned", now)
    late = [row for row in coming if is_late(approval, row, now)]
    if approval.unreachable or not late or len(late) < len(coming):
        return None
    why = "; ".join(f"{row.target}: {without_quote(row.error or _WAITING)}" for row in late)
    return "approval.delayed", lifecycle.delayed(approval, why[:1000], now)


def places(workspace: Workspace, approval: Approval) -> list[str]:
    """The targets of those who are asked now, and of whoever stands for a schedule among them."""
    standing_in = (approval.on_call[name].assignees for name in approval.assignees if name in approval.on_call)
    return workspace.targets(chain(approval.assignees, *standing_in))


def is_late(approval: Approval, card: Delivery, now: datetime) -> bool:
    return not card.ref and late_at(card.since, approval.expires_at) <= now < approval.expires_at


def is_spare(card: Delivery, deliveries: Sequence[Delivery]) -> bool:
    """Whether this is a stray, and the same people have another copy to use."""
    others = copies_of(card.target, deliveries)
    return card.body == STRAY and any(row.body not in (STRAY, ADOPTED) or row.id < card.id for row in others)


def copies_of(target: str, deliveries: Sequence[Delivery]) -> list[Delivery]:
    """The cards that stand for these same people."""
    return [row for row in deliveries if row.kind is Kind.CARD and row.target == target and row.stands]


def stray_of(card: Delivery, deliveries: Sequence[Delivery]) -> Ref | None:
    """Where an earlier try at posting this card has turned up."""
    return next((row.ref for row in copies_of(card.target, deliveries) if row.body == STRAY), None)


def cards_to_remind_under(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """The first card in each place, unless the last reminder there has yet to go out."""
    unsent = {row.target for row in deliveries if row.kind is Kind.REMINDER and row.due_at}
    cards = {row.target: row for row in reversed(deliveries) if row.kind is Kind.CARD and row.stands}
    return [card for target, card in cards.items() if target not in unsent]


def sent_to(deliveries: Sequence[Delivery], card: Ref, dm_of: Collection[str]) -> Delivery | None:
    """Our try at posting this approval where `card` stands, of which it can be a stray copy.

    `dm_of` holds the names of the person in whose DM it stands, if it is in one.
    """
    places = {f"{card.platform}:{card.conversation.partition(';')[0]}", *dm_of}
    return next((row for row in deliveries if row.kind is Kind.CARD and row.target in places), None)


def _reaches_an_assignee(workspace: Workspace, approval: Approval, row: Delivery) -> bool:
    if row.kind not in REACHING or row.body in (LAST_RESORT, ADOPTED, STRAY) or row.target == HEAD_COUNT:
        return False
    on_call = approval.on_call.get(row.body or "")
    return on_call is None or row.target in workspace.targets(on_call.assignees)  # not so after a change of shift
