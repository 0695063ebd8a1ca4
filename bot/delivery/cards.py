"""Bringing one card up to date. It is drawn from the stored approval, so a retry is harmless."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from bot.core import changes, jobs, views
from bot.core.context import Core, Transaction
from bot.delivery.mentions import assigned_in, mentions_for
from bot.delivery.sender import Finish, Sender, put_off
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.votes import Status
from bot.domain.deliveries.copies import is_spare, may_stay_as_it_is, strays_of
from bot.domain.deliveries.delivery import WITHHELD, Delivery, Ref, State
from bot.domain.deliveries.purposes import Kind, RequestedCard, StrayCard
from bot.domain.lifecycle import reach
from bot.domain.people.actor import Actor
from bot.domain.people.members import is_channel
from bot.domain.people.names import is_email
from bot.usecases import queues, replicas, rights
from bot.usecases.adopt import adopt
from store import approvals, outbox
from templates.notices import plain_notice
from templates.view import ApprovalView
from templates.words import say


async def send_card(sender: Sender, card: Delivery, approval: Approval) -> Finish:
    """Post a card, or update one that is posted. One not yet posted when the approval ends is never posted."""
    core = sender.core
    withheld = await rights.reader_has_left(core, card, approval)
    drawn_with = views.drawn_with(core, approval)
    if (withheld or (card.ref and card.drawn_with != drawn_with)) and await replicas.is_behind(core):
        return put_off(card)  # a replica with the newer configuration may know this reader, or mask more
    beside: Sequence[Delivery] = ()  # the other deliveries to its target, where one of them may be its twin
    if isinstance(card.about, StrayCard) or (card.doubt_until and not card.ref):
        beside = await core.database.read(lambda db: outbox.of(db, approval.uid, card.target))
    up_to_date = replace(card, shown=approval.version, drawn_with=drawn_with)
    if card.ref:
        return await _update(sender, card, up_to_date, approval, beside, withheld=withheld)
    if not approval.pending or withheld:
        return lambda tx: outbox.settle(tx.db, card, State.SKIPPED)
    strays = strays_of(card.target, beside)
    if strays and strays[0].ref:  # an earlier try has turned up, and serves as the card
        return _shown(sender, card, replace(card, ref=strays[0].ref), approval, again_at=core.now())
    return _shown(sender, card, replace(up_to_date, ref=await _post(sender, card, approval)), approval)


async def _post(sender: Sender, card: Delivery, approval: Approval) -> Ref:
    core, task = sender.core, asyncio.current_task()
    assert task

    async def compose(platform: str) -> ApprovalView:
        viewing = views.view_for_message(core, approval, platform)
        if not is_channel(card.target):
            return replace(await viewing, delivery=card.id)
        assignees = assigned_in(core.workspace(approval.workspace), approval, card.target, approval.assignees)
        view, mentions = await asyncio.gather(viewing, mentions_for(core, approval, card.target, assignees))
        return replace(view, mentions=mentions, delivery=card.id)

    core.posting[card.id] = task
    task.add_done_callback(lambda _: core.posting.pop(card.id, None))
    ref = await sender.post(card.target, compose, card.failures)
    core.recent_posts[ref] = False
    task.add_done_callback(lambda _: _forget_if_unrecorded(core, ref))
    return ref


def _forget_if_unrecorded(core: Core, ref: Ref) -> None:
    """Let a card whose post could not be recorded be adopted like any other stray."""
    if not core.recent_posts.get(ref):
        core.recent_posts.pop(ref, None)


async def _update(
    sender: Sender,
    card: Delivery,
    up_to_date: Delivery,
    approval: Approval,
    beside: Sequence[Delivery],
    *,
    withheld: bool,
) -> Finish:
    core, ref = sender.core, card.ref
    assert ref
    if any(row.kind is Kind.CARD and row.claim and not row.ref for row in beside):
        return put_off(card)  # what looks like a stray may be the very post whose reply is still to come
    lane = sender.chat(ref.platform).update_lane(ref)
    if card.lane != lane:  # it has just been adopted
        return lambda tx: jobs.make_due(tx, card, lane=lane)
    # An update that went unanswered may yet land on top of this one, so the card is drawn once more after that.
    again_at = card.doubt_until if card.doubt_until and card.doubt_until > core.now() else None
    if approval.pending and is_spare(card, beside):
        await sender.update(ref, plain_notice(say("posted_twice"), Status.CANCELLED))
    elif not withheld:
        await sender.update(ref, await _view_for_update(core, card, approval, ref.platform))
    elif approval.pending and may_stay_as_it_is(card, up_to_date.drawn_with):
        return _shown(sender, card, card, approval, again_at)
    else:
        await sender.update(ref, plain_notice(say("no_longer_yours", approval.pending), Status.CANCELLED))
        return _shown(sender, card, replace(up_to_date, drawn_with=WITHHELD), approval, again_at)
    return _shown(sender, card, up_to_date, approval, again_at)


async def _view_for_update(core: Core, card: Delivery, approval: Approval, platform: str) -> ApprovalView:
    """Return the view to redraw a card from, which mentions nobody. The answer to `show` keeps its reader's buttons."""
    view = await views.view_for_message(core, approval, platform)
    if not isinstance(card.about, RequestedCard) or not is_email(card.target):
        return view
    reader = core.identities.as_configured(Actor("sayso", card.target))
    return queues.personal_view(core, view, await rights.look_up_for(core, reader, approval))


def _shown(
    sender: Sender, before: Delivery, after: Delivery, approval: Approval, again_at: datetime | None = None
) -> Finish:
    """Return the transaction that records where a card stands now, and what it shows."""
    ref = after.ref
    assert ref
    after = replace(after, lane=sender.chat(ref.platform).update_lane(ref))

    def finish(tx: Transaction) -> None:
        was_missed = approval.reach.unreachable or reach.is_late(approval, before, tx.now)
        locked = approvals.lock(tx.db, approval.uid) if was_missed else None  # first: locks are taken in one order
        if not jobs.mark_shown(tx, after, again_at, is_new=not before.ref):
            adopt(tx, approval.uid, ref, after.target)  # our lease ran out, so what we sent may be a duplicate, or old
            return
        if not before.ref:
            tx.posted.append(ref)
        if locked:
            changes.check_reach(tx, locked)

    return finish
