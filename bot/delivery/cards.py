"""Bringing one card up to date: it is drawn from the stored approval, so a retry is harmless."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.core.ports import RetryLater
from bot.delivery.mentions import assigned_in, mentions_for
from bot.delivery.sender import Finish, Sender, put_off
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.copies import is_spare, strays_of
from bot.domain.deliveries.delivery import Delivery, Ref, State
from bot.domain.deliveries.purposes import StrayCard
from bot.domain.lifecycle import reach
from bot.domain.people.actor import Actor
from bot.domain.people.members import is_channel
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.rights import access
from bot.usecases import rights
from bot.usecases.adopt import adopt
from store import approvals, outbox
from templates.notices import Notice, plain_notice
from templates.view import ApprovalView, Mentions
from templates.words import say


async def send_card(sender: Sender, card: Delivery, approval: Approval) -> Finish:
    core = sender.core
    withheld = await reader_has_left(core, card, approval)
    has_copies = isinstance(card.about, StrayCard) or (card.doubt_until and not card.ref)
    copies = await core.database.read(lambda db: outbox.of(db, approval.uid, card.target)) if has_copies else []
    if card.ref:
        return await _update(sender, card, card.ref, approval, copies, withheld=withheld)
    if not approval.pending or withheld:
        return lambda tx: outbox.settle(tx.db, card, State.SKIPPED)
    if (strays := strays_of(card.target, copies)) and strays[0].ref:
        return _shown(sender, card, strays[0].ref, approval, version=0, again_at=core.now())
    return _shown(sender, card, await _post(sender, card, approval), approval, approval.version)


async def _post(sender: Sender, card: Delivery, approval: Approval) -> Ref:
    core, task = sender.core, asyncio.current_task()
    assert task

    async def compose(platform: str) -> ApprovalView:
        learning, mentions = views.learn_names(core, approval, platform), Mentions()
        if is_channel(card.target):
            assignees = assigned_in(core.workspace(approval.workspace), approval, card.target, approval.assignees)
            mentions, _ = await asyncio.gather(mentions_for(core, approval, card.target, assignees), learning)
        else:
            await learning
        return replace(await views.view_of(core, approval, platform), mentions=mentions, delivery=card.id)

    core.posting[card.id] = task
    task.add_done_callback(lambda _: core.posting.pop(card.id, None))
    ref = await sender.post(card.target, compose, card.failures)
    core.just_posted.add(ref)
    task.add_done_callback(lambda _: core.just_posted.discard(ref))
    return ref


async def _update(
    sender: Sender, card: Delivery, ref: Ref, approval: Approval, copies: Sequence[Delivery], *, withheld: bool
) -> Finish:
    core, chat = sender.core, sender.chat(ref.platform)
    if any(row.claim and not row.ref and (row.kind, row.target) == (card.kind, card.target) for row in copies):
        return put_off(card)  # what looks like a stray may be the very post whose reply is still to come
    if card.lane != chat.update_lane(ref):  # it has just been adopted
        return lambda tx: outbox.settle(tx.db, card, State.WAITING, tx.now, lane=chat.update_lane(ref))
    # An update that went unanswered may yet land on top of this one, so the last word must come after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > core.now() else None
    message: ApprovalView | Notice
    if approval.pending and is_spare(card, copies):
        message = plain_notice(say("posted_twice"), Status.CANCELLED)
    elif withheld and approval.pending:  # they hear nothing more of it, until their card loses its buttons
        return _shown(sender, card, ref, approval, approval.version, again_at)
    elif withheld:
        message = plain_notice(say("no_longer_yours"), Status.CANCELLED)
    else:
        await views.learn_names(core, approval, ref.platform)
        message = await views.view_of(core, approval, ref.platform)  # an update mentions nobody
    await sender.update(ref, message)
    return _shown(sender, card, ref, approval, approval.version, again_at)


def _shown(
    sender: Sender, card: Delivery, ref: Ref, approval: Approval, version: int, again_at: datetime | None = None
) -> Finish:
    lane = sender.chat(ref.platform).update_lane(ref)

    def finish(tx: Transaction) -> None:
        was_missed = approval.reach.unreachable or reach.is_late(approval, card, tx.now)
        locked = approvals.lock(tx.db, approval.uid) if was_missed else None
        if not outbox.show(tx.db, card, ref, lane, version, tx.now, again_at):
            adopt(tx, approval.uid, ref, card.target)  # our lease ran out, so what we sent may be a duplicate, or old
        elif locked:
            changes.check_reach(tx, locked)

    return finish


async def reader_has_left(core: Core, card: Delivery, approval: Approval) -> bool:
    """Whether this is the DM of someone who may no longer see the approval. Whoever was on call still may."""
    workspace = core.workspace(approval.workspace)
    if not is_email(card.target) or not workspace.exists:
        return False
    if access.may_be_on_call(workspace, card.through, Person.named(card.target)):
        return False
    reader = core.identities.as_configured(Actor("sayso", card.target))
    if access.may_see(workspace, approval, reader):
        return False
    reader = await rights.look_up_for(core, reader, approval)
    if access.may_see(workspace, approval, reader) or (reader.lookup_failed and not card.ref):  # it was meant for them
        return False
    if reader.lookup_failed:
        raise RetryLater("could not check that its reader may still see it")
    return True
