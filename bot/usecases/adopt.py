"""Taking charge of a card that the worker has no record of posting, or that is behind."""

from bot.core import jobs
from bot.core.context import Transaction
from bot.domain.deliveries import ADOPTED, Job, Kind, Priority, Ref
from store import approvals, outbox


def adopt(uid: str, ref: Ref, tx: Transaction, dm_of: str | None = None) -> None:
    """Make the message at `ref` show this approval, now and from now on, unless it is known to be another."""
    approval = approvals.lock(tx.db, uid)
    known = outbox.by_ref(tx.db, ref)
    if known is None:
        place = f"{ref.platform}:{ref.conversation}"
        jobs.queue(tx, approval, [Job(Kind.CARD, dm_of or place, place, Priority.CLICKED, ADOPTED)], ref)
    elif known.kind is Kind.CARD and known.approval_uid == uid:
        outbox.repaint(tx.db, [known.id], Priority.CLICKED, tx.now)
        tx.queued = True
