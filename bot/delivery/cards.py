"""Bringing one card up to date: it is drawn from the stored approval, so a retry is harmless."""

import asyncio

from bot import changes
from bot.core import Transaction
from bot.delivery.courier import Courier, Finish, or_minimal
from bot.domain.approval import Approval
from bot.domain.deliveries import ADOPTED, Delivery, Job, Kind, Priority, Ref, State
from store import approvals, outbox


async def send_card(courier: Courier, card: Delivery, approval: Approval) -> Finish:
    # An update that went unanswered may yet land on top of this one, so the last word must come after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > courier.core.now() else None
    if posted := card.ref:
        ref = posted
        await or_minimal(lambda minimal: courier.chat(posted.platform).update(posted, approval, minimal=minimal))
    elif approval.pending:
        ref = await courier.post(card.target, approval, card.failures)
        courier.core.just_posted.add(ref)
        if task := asyncio.current_task():
            task.add_done_callback(lambda _: courier.core.just_posted.discard(ref))
    else:
        return lambda tx: outbox.settle(tx.db, card, State.SKIPPED)
    lane = courier.chat(ref.platform).update_lane(ref)

    def finish(tx: Transaction) -> None:
        locked = approvals.lock(tx.db, approval.uid) if approval.unreachable else None
        if not outbox.show(tx.db, card, ref, lane, approval.version, tx.now, again_at):
            adopt(approval.uid, ref, tx)  # our lease ran out, so what we just sent may be a duplicate or old
        elif locked:
            changes.check_reach(tx, locked)

    return finish


def adopt(uid: str, ref: Ref, tx: Transaction) -> None:
    """Make the message at `ref` show this approval, now and from now on, unless it is known to be another."""
    approval = approvals.lock(tx.db, uid)
    known = outbox.by_ref(tx.db, ref)
    if known is None:
        place = f"{ref.platform}:{ref.conversation}"
        changes.queue(tx, approval, [Job(Kind.CARD, place, place, Priority.CLICKED, ADOPTED)], ref)
    elif known.kind is Kind.CARD and known.approval_uid == uid:
        outbox.repaint(tx.db, [known.id], Priority.CLICKED, tx.now)
        tx.queued = True
