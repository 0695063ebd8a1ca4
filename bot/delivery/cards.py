"""Bringing one card up to date: it is drawn from the stored approval, so a retry is harmless."""

import asyncio

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.delivery.sender import Finish, Sender, or_minimal
from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Status
from bot.domain.deliveries import Delivery, State
from bot.domain.names import is_email
from bot.usecases import rights
from bot.usecases.adopt import adopt
from store import approvals, outbox
from templates.notices import Notice
from templates.words import say


async def send_card(sender: Sender, card: Delivery, approval: Approval) -> Finish:
    # An update that went unanswered may yet land on top of this one, so the last word must come after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > sender.core.now() else None
    withheld = await reader_has_left(sender.core, card, approval)
    if posted := card.ref:
        ref, message = posted, Notice(say("no_longer_yours"), Status.CANCELLED) if withheld else approval
        # Someone who has left hears nothing more of it. Their card loses its buttons when it ends.
        if not (withheld and approval.pending):
            await or_minimal(lambda minimal: sender.chat(posted.platform).update(posted, message, minimal=minimal))
    elif approval.pending and not withheld:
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
            adopt(
                approval.uid, ref, tx, card.target if is_email(card.target) else None
            )  # our lease ran out, so what we just sent may be a duplicate or old
        elif locked:
            changes.check_reach(tx, locked)

    return finish


async def reader_has_left(core: Core, card: Delivery, approval: Approval) -> bool:
    """Whether this is the DM of someone who may no longer see the approval. Whoever was on call still may."""
    workspace = core.workspace(approval.workspace)
    if not is_email(card.target) or not workspace.exists or card.body in workspace.fallbacks:
        return False
    reader = core.identities.as_configured(Actor("sayso", card.target))
    if access.may_see(workspace, approval, reader):
        return False
    reader = await rights.look_up_for(core, reader, approval)
    return not reader.unsure and not access.may_see(workspace, approval, reader)
