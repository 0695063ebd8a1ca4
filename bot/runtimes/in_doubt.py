"""A decision that may or may not have reached its runtime, and that Sayso cannot safely send again by itself."""

from bot.core import changes
from bot.core.context import Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import RelayState
from bot.domain.deliveries.delivery import IN_DOUBT, Delivery
from bot.domain.lifecycle.events import Change
from bot.domain.people.actor import SAYSO, Actor
from store import outbox

_CHECK = f"{IN_DOUBT}, so check in the runtime whether it arrived"
_NOT_SENT_AGAIN = f"{IN_DOUBT}, and not sent again, as the runtime no longer waits for this request"


def save(tx: Transaction, before: Approval, change: Change, carrier: Delivery, actor: Actor = SAYSO) -> Approval:
    """Save how the delivery of a decision has ended, and return the approval as it then stands.

    If that is in doubt, the delivery is listed among the failed, where an operator can send it again or dismiss it.
    """
    assert before.source
    after = change.approval.source
    if not after or after.relay is not RelayState.UNCONFIRMED:
        return changes.save(tx, before, change, actor)
    if carrier.is_vouched_for or after.withdrawn or after.taken_over:
        outbox.give_up_in_doubt(tx.db, carrier, _NOT_SENT_AGAIN)
    else:
        outbox.give_up_in_doubt(tx.db, carrier, f"{_CHECK}: {carrier.error or 'Sayso stopped while sending it'}")
    if before.source.relay is RelayState.UNCONFIRMED:  # everyone has been told
        return before
    return changes.save(tx, before, change, actor)
