"""Telling the runtime."""

from bot.delivery.courier import Courier, Finish
from bot.domain.approval import Approval
from bot.domain.callbacks import check_allowed
from bot.domain.deliveries import Delivery, State
from bot.domain.errors import BadRequest
from bot.ports import GiveUp
from store import outbox


async def send_callback(courier: Courier, callback: Delivery, approval: Approval) -> Finish:
    url = approval.question.callback_url
    assert url
    assert callback.body
    try:
        check_allowed(url, courier.core.callbacks_allow)
    except BadRequest:
        raise GiveUp("the URL is no longer under callbacks.allow") from None
    await courier.callbacks.send(url, f"msg_{approval.uid}_{callback.id}", callback.body)
    return lambda tx: outbox.settle(tx.db, callback, State.DONE, error=None)
