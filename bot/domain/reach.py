"""Whether an approval's cards have reached enough of the people who should decide it."""

from collections.abc import Collection, Sequence
from datetime import datetime

from bot.domain import lifecycle
from bot.domain.approval import Approval
from bot.domain.assignees import Workspace
from bot.domain.deliveries import ADOPTED, HEAD_COUNT, LAST_RESORT, Delivery, Kind, Ref
from bot.domain.names import is_email


def next_event(
    workspace: Workspace, approval: Approval, deliveries: Sequence[Delivery], now: datetime
) -> tuple[str, Approval] | None:
    """What follows if too few assignees can get a card, or if they have one after all."""
    rows = [row for row in deliveries if _reaches_an_assignee(workspace, approval, row)]
    # Once a DM has failed, a quorum needs that many others. Otherwise it is for the rule to bring them in.
    needed = approval.policy.quorum if any(row.error and not row.stands for row in rows) else 1

    def enough(targets: set[str]) -> bool:
        return not all(map(is_email, targets)) or len(targets | approval.voters) >= needed

    if approval.unreachable:
        if enough({row.target for row in rows if row.stands}):
            return "approval.reached", lifecycle.reached(approval)
        return None
    if enough({row.target for row in rows if row.stands or row.under_way}):
        return None
    failures = "; ".join(f"{row.target}: {row.error}" for row in rows if row.error)[:1000]
    return lifecycle.nobody_reached(approval, failures or "nobody but the requester is assigned", now)


def cards_to_remind_under(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """The first card in each place, unless the last reminder there has yet to go out."""
    unsent = {row.target for row in deliveries if row.kind is Kind.REMINDER and row.due_at}
    cards = {row.target: row for row in reversed(deliveries) if row.kind is Kind.CARD and row.stands}
    return [card for target, card in cards.items() if target not in unsent]


def was_sent_to(deliveries: Sequence[Delivery], card: Ref, dm_of: Collection[str]) -> bool:
    """Whether we have tried to post this approval where `card` stands, so that it can be a stray copy of ours.

    `dm_of` holds the names of the person in whose DM it stands, if it is in one.
    """
    places = {f"{card.platform}:{card.conversation.partition(';')[0]}", *dm_of}
    return any(row.kind is Kind.CARD and row.target in places for row in deliveries)


def _reaches_an_assignee(workspace: Workspace, approval: Approval, row: Delivery) -> bool:
    if row.kind not in (Kind.CARD, Kind.ROUTE) or row.body in (LAST_RESORT, ADOPTED) or row.target == HEAD_COUNT:
        return False
    on_call = approval.on_call.get(row.body or "")
    return on_call is None or row.target in workspace.targets(on_call.assignees)  # not so after a handover
