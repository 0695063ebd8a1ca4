"""Bringing one card up to date: it is drawn from the stored approval, so a retry is harmless."""

import asyncio

from bot.core import changes
from bot.core.context import Transaction
from bot.delivery.sender import Finish, Sender, or_minimal
from bot.domain.approval import Approval
from bot.domain.deliveries import Delivery, State
from bot.usecases.adopt import adopt
from store import approvals, outbox


async def send_card(sender: Sender, card: Delivery, approval: Approval) -> Finish:
    # An update that went unanswered may yet land on top of this one, so the last word must come after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > sender.core.now() else None
    if posted := card.ref:
        ref = posted
        await or_minimal(lambda minimal: sender.chat(posted.platform).update(posted, approval, minimal=minimal))
    elif approval.pending:
        ref = await sender.post(card.target, approval, card.failures)
        sender.core.just_posted.add(ref)
        if task := asyncio.current_task():
            task.add_done_callback(lambda _: sender.core.just_posted.discard(ref))
    else:
        return lambda tx: outbox.settle(tx.db, card, State.SKIPPED)
    lane = sender.chat(ref.platform).update_lane(ref)

    def finish(tx: Transaction) -> None:
        locked = approvals.lock(tx.db, approval.uid) if approval.unreachable else None
        if not outbox.show(tx.db, card, ref, lane, approval.version, tx.now, again_at):
            adopt(approval.uid, ref, tx)  # our lease ran out, so what we just sent may be a duplicate or old
        elif locked:
            changes.check_reach(tx, locked)

    return finish
