"""Finding out which card someone has before them, and taking charge of one that is unknown to us or behind."""

import logging
from collections.abc import Collection

from bot.core import jobs
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries import copies
from bot.domain.deliveries.delivery import Delivery, Job, Priority, Ref
from bot.domain.deliveries.purposes import Kind, RequestedCard, StrayCard
from store import approvals, outbox

log = logging.getLogger(__name__)


async def find_clicked(core: Core, uid: str, ref: Ref | None) -> tuple[Approval | None, Delivery | None]:
    """Return the approval that a button names, and our record of the message that the button is on."""
    if not uid.isalnum():
        return None, None
    return await core.database.look_up(lambda db: outbox.with_approval(db, uid, ref), urgent=True)


async def adopt_card(core: Core, uid: str, ref: Ref, target: str, *, requested: bool = False) -> None:
    """Do as `adopt`, in a transaction of its own."""
    await core.write(lambda tx: adopt(tx, uid, ref, target, requested=requested), urgent=True)


async def is_known(core: Core, ref: Ref) -> bool:
    """True if the message at `ref` is on record, as a card or as anything else."""
    if core.recent_posts.get(ref):
        return True
    return await core.database.look_up(lambda db: outbox.by_ref(db, ref)) is not None


async def adopt_posted(core: Core, uid: str, delivery_id: int, ref: Ref) -> None:
    """Adopt a message that the platform itself says is the post of this delivery, unless it is on record."""
    if await is_known(core, ref):
        return
    card = await core.database.look_up(lambda db: outbox.get(db, delivery_id))
    if card and card.kind is Kind.CARD and card.approval_uid == uid:
        await adopt_card(core, uid, ref, card.target)


async def adopt_if_sent_there(core: Core, uid: str, ref: Ref, dm_of: Collection[str], *, only_in_doubt: bool) -> None:
    """Adopt a message on a client's word, but only if we did try to post this approval in that conversation.

    `dm_of` holds the names of the person in whose DM the message stands. With `only_in_doubt`, that try must also be
    one whose result we do not know.
    """
    sent = await core.database.read(lambda db: outbox.of(db, uid))
    if old_id := copies.earlier_id_of(ref, sent):
        await follow_channel(core, ref.platform, old_id, ref.conversation)
        return
    if only_in_doubt:
        sent = [row for row in sent if row.doubt_until or not row.ref]
    if card := copies.sent_to(sent, ref, dm_of):
        await adopt_card(core, uid, ref, card.target)


async def follow_channel(core: Core, platform: str, old_id: str, new_id: str) -> None:
    """Keep updating the cards of a channel whose id has changed.

    New cards do not follow, since the id changes when outsiders are let in. That choice is the operator's.
    """

    def move(tx: Transaction) -> int:
        tx.wake_worker = True
        return outbox.move_conversation(tx.db, platform, old_id, new_id, tx.now)

    if await core.write(move):
        old, new = f"{platform}:{old_id}", f"{platform}:{new_id}"
        log.error("the channel %s is now %s; it gets no new cards until the configuration names that", old, new)


def adopt(tx: Transaction, uid: str, ref: Ref, target: str, *, requested: bool = False) -> None:
    """Make the message at `ref` show this approval, now and from now on, unless it is known to be something else.

    A card that we did not know of is a stray, unless someone `requested` it with `show`.
    """
    approval = approvals.lock(tx.db, uid)
    known = outbox.by_ref(tx.db, ref)
    if known:
        if known.kind is Kind.CARD and known.approval_uid == uid:
            outbox.repaint(tx.db, [known.id], Priority.CLICKED, tx.now)
            tx.wake_worker = True
        return
    if approval.pending and not requested:
        # Redrawing the other copies shows whether someone, seeing two, has deleted one.
        others = copies.copies_of(target, outbox.of(tx.db, uid, target))
        outbox.repaint(tx.db, [row.id for row in others], Priority.PROGRESS, tx.now)
    about = RequestedCard() if requested else StrayCard()
    jobs.queue(tx, approval, [Job(about, target, Priority.CLICKED, lane=f"{ref.platform}:{ref.conversation}")], ref)
