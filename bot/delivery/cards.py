"""Bringing one card up to date: it is drawn from the stored approval, so a retry is harmless."""

import asyncio
from dataclasses import replace
from functools import partial

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.ports import RetryLater
from bot.delivery.mentions import assigned_in, mentions_for
from bot.delivery.sender import Finish, Sender, or_minimal
from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Status
from bot.domain.assignees import is_channel
from bot.domain.deliveries import Delivery, State
from bot.domain.names import is_email
from bot.domain.people import Person
from bot.usecases import rights
from bot.usecases.adopt import adopt
from store import approvals, outbox
from templates.notices import plain_notice
from templates.view import ApprovalView
from templates.words import say


async def send_card(sender: Sender, card: Delivery, approval: Approval) -> Finish:
    # An update that went unanswered may yet land on top of this one, so the last word must come after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > sender.core.now() else None
    withheld = await reader_has_left(sender.core, card, approval)
    if posted := card.ref:
        ref = posted
        # Someone who has left hears nothing more of it. Their card loses its buttons when it ends.
        if not (withheld and approval.pending):
            closed = plain_notice(say("no_longer_yours"), Status.CANCELLED) if withheld else None
            message = closed or await _view(sender.core, approval, None, posted.platform)  # an update mentions nobody
            await or_minimal(lambda minimal: sender.chat(posted.platform).update(posted, message, minimal=minimal))
    elif approval.pending and not withheld:
        channel = card.target if is_channel(card.target) else None
        ref = await sender.post(card.target, partial(_view, sender.core, approval, channel), card.failures)
        sender.core.just_posted.add(ref)
        if task := asyncio.current_task():
            task.add_done_callback(lambda _: sender.core.just_posted.discard(ref))
    else:
        return lambda tx: outbox.settle(tx.db, card, State.SKIPPED)
    lane = sender.chat(ref.platform).update_lane(ref)

    def finish(tx: Transaction) -> None:
        locked = approvals.lock(tx.db, approval.uid) if approval.unreachable else None
        if not outbox.show(tx.db, card, ref, lane, approval.version, tx.now, again_at):
            # Our lease ran out, so what we just sent may be a duplicate or old.
            adopt(approval.uid, ref, tx, card.target if is_email(card.target) else None)
        elif locked:
            changes.check_reach(tx, locked)

    return finish


async def _view(core: Core, approval: Approval, channel: str | None, platform: str) -> ApprovalView:
    if not channel:
        await views.learn_names(core, approval, platform)
        return await views.read_view(core, approval, platform)
    assignees = assigned_in(core.workspace(approval.workspace), approval, channel)
    mentions, _ = await asyncio.gather(
        mentions_for(core, approval, channel, assignees), views.learn_names(core, approval, platform)
    )
    return replace(await views.read_view(core, approval, platform), mentions=mentions)


async def reader_has_left(core: Core, card: Delivery, approval: Approval) -> bool:
    """Whether this is the DM of someone who may no longer see the approval. Whoever was on call still may."""
    workspace = core.workspace(approval.workspace)
    if not is_email(card.target) or not workspace.exists:
        return False
    if access.may_be_on_call(workspace, card.body, Person.named(card.target)):
        return False
    reader = core.identities.as_configured(Actor("sayso", card.target))
    if access.may_see(workspace, approval, reader):
        return False
    reader = await rights.look_up_for(core, reader, approval)
    if access.may_see(workspace, approval, reader) or (reader.unsure and not card.ref):  # it was meant for them
        return False
    if reader.unsure:
        raise RetryLater("could not check that its reader may still see it")
    return True
