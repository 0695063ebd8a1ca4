"""Telling the caller, at its `callback_url`."""

from bot.core import changes
from bot.core.context import Transaction
from bot.core.ports import GiveUp
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import BadRequest
from bot.domain.common.urls import check_callback
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.lifecycle import grant_use
from bot.domain.lifecycle.events import Change
from bot.domain.rights import grants
from bot.runtimes.stale_yeses import is_yes_callback
from store import approvals, outbox


async def send_callback(sender: Sender, callback: Delivery, approval: Approval, webhook_id: str | None) -> Finish:
    """Post a callback. Its URL is checked again, as `callbacks.allow` may have changed since it was asked."""
    url = approval.request.callback_url
    assert url
    assert callback.body
    try:
        check_callback(url, sender.core.callbacks_allow)
    except BadRequest:
        raise GiveUp("the URL is no longer under callbacks.allow") from None
    is_yes = is_yes_callback(callback)
    if is_yes and grants.has_lapsed_unused(approval, sender.core.now()):
        raise GiveUp("the yes lapsed before it could be delivered")
    # A callback that an earlier release queued keeps the id under which that may have sent it.
    await sender.callbacks.send(url, webhook_id or f"msg_{approval.uid}_{callback.id}", callback.body)

    def finish(tx: Transaction) -> None:
        if is_yes and grants.use_within(approval) and grant_use.is_delivered_by_callback(approval):
            before = approvals.lock(tx.db, approval.uid)
            changes.save(tx, before, Change(grant_use.delivered(before, tx.now)))
        outbox.settle(tx.db, callback, State.DONE, error=None)

    return finish
