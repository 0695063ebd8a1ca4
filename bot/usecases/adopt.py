"""Taking charge of a card that the worker has no record of posting, or that is behind."""

from bot.core import jobs
from bot.core.context import Transaction
from bot.domain.deliveries.delivery import STRAY, Job, Kind, Priority, Ref
from bot.domain.lifecycle import reach
from store import approvals, outbox


def adopt(uid: str, ref: Ref, target: str, tx: Transaction, why: str = STRAY) -> None:
    """Make the message at `ref` show this approval, now and from now on, unless it is known to be another."""
    approval = approvals.lock(tx.db, uid)
    known = outbox.by_ref(tx.db, ref)
    if known is None:
        if why == STRAY and approval.pending:  # which shows whether someone, seeing two, has deleted the other
            others = reach.copies_of(target, outbox.of(tx.db, uid, target))
            outbox.repaint(tx.db, [row.id for row in others], Priority.PROGRESS, tx.now)
        jobs.queue(
            tx, approval, [Job(Kind.CARD, target, f"{ref.platform}:{ref.conversation}", Priority.CLICKED, why)], ref
        )
    elif known.kind is Kind.CARD and known.approval_uid == uid:
        outbox.repaint(tx.db, [known.id], Priority.CLICKED, tx.now)
        tx.queued = True
