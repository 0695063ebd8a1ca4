"""Telling the caller, at its `callback_url`."""

from bot.core.ports import GiveUp
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import BadRequest
from bot.domain.common.urls import check_callback
from bot.domain.deliveries.delivery import Delivery, State
from store import outbox


async def send_callback(sender: Sender, callback: Delivery, approval: Approval, webhook_id: str | None) -> Finish:
    """Post a callback. Its URL is checked again, as `callbacks.allow` may have changed since it was asked."""
    url = approval.request.callback_url
    assert url
    assert callback.body
    try:
        check_callback(url, sender.core.callbacks_allow)
    except BadRequest:
        raise GiveUp("the URL is no longer under callbacks.allow") from None
    # A callback that an earlier release queued keeps the id under which that may have sent it.
    await sender.callbacks.send(url, webhook_id or f"msg_{approval.uid}_{callback.id}", callback.body)
    return lambda tx: outbox.settle(tx.db, callback, State.DONE, error=None)
