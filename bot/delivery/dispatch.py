"""Which function makes each kind of delivery."""

from functools import partial

from bot.delivery.absence_checks import check_absences
from bot.delivery.callbacks import send_callback
from bot.delivery.cards import send_card
from bot.delivery.head_counts import count_heads
from bot.delivery.homes import send_home
from bot.delivery.notices import send_alert, send_notice, send_reminder, send_stale_card_notice
from bot.delivery.relays import send_relay
from bot.delivery.routes import send_route
from bot.delivery.sender import Finish, Sender
from bot.delivery.summaries import send_summary
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import Delivery
from bot.domain.deliveries.purposes import (
    AbsenceCheck,
    Alert,
    AssigneeCard,
    Callback,
    FailureSummary,
    GroupRoute,
    HeadCount,
    HomeTab,
    LastResortCard,
    PersonalNotice,
    Relay,
    Reminder,
    RequestedCard,
    StaleCardNotice,
    StrayCard,
)
from bot.runtimes import stale_yeses


async def send(sender: Sender, delivery: Delivery, approval: Approval | None) -> Finish:
    """Make the delivery's network calls, and return the transaction that records them."""
    about = delivery.about
    if isinstance(about, Alert):
        return await send_alert(sender, delivery, about.text)
    if isinstance(about, FailureSummary):
        return await send_summary(sender, delivery, about.workspace)
    if isinstance(about, HomeTab):
        return await send_home(sender, delivery)
    assert approval
    if stale_yeses.is_stale_yes(delivery, approval):
        return partial(stale_yeses.drop_leased, delivery)
    match about:
        case AssigneeCard() | LastResortCard() | RequestedCard() | StrayCard():
            return await send_card(sender, delivery, approval)
        case GroupRoute():
            return await send_route(sender, delivery, approval)
        case HeadCount():
            return await count_heads(sender, delivery, approval)
        case AbsenceCheck():
            return await check_absences(sender, delivery, approval)
        case PersonalNotice():
            return await send_notice(sender, delivery, approval, about)
        case StaleCardNotice(card_id):
            return await send_stale_card_notice(sender, delivery, approval, card_id)
        case Reminder():
            return await send_reminder(sender, delivery, approval, about)
        case Callback(webhook_id):
            return await send_callback(sender, delivery, approval, webhook_id)
        case Relay():
            return await send_relay(sender, delivery, approval)
