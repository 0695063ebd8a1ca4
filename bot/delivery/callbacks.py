"""Telling the runtime."""

from bot.core.ports import GiveUp
from bot.delivery.sender import Finish, Sender
from bot.domain.approval import Approval
from bot.domain.deliveries import Delivery, State
from bot.domain.errors import BadRequest
from bot.domain.urls import check_callback
from store import outbox


async def send_callback(sender: Sender, callback: Delivery, approval: Approval) -> Finish:
    url = approval.question.callback_url
    assert url
    assert callback.body
    try:
        check_callback(url, sender.core.callbacks_allow)
    except BadRequest:
        raise GiveUp("the URL is no longer under callbacks.allow") from None
    await sender.callbacks.send(url, f"msg_{approval.uid}_{callback.id}", callback.body)
    return lambda tx: outbox.settle(tx.db, callback, State.DONE, error=None)
