"""Messages that are not cards: outcomes, warnings and reminders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bot.core import views
from bot.core.context import Core
from bot.core.ports import RetryLater
from bot.delivery.cards import reader_has_left
from bot.delivery.mentions import assigned_in, members_of, mentions_for, not_awaited
from bot.delivery.sender import Finish, Sender, always, put_off
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import LAST_RESORT, TURN, Delivery, Kind, Ref, State
from bot.domain.people.assignees import is_channel
from store import outbox
from templates.notices import Notice, plain_notice
from templates.view import Mentions


async def send_notice(sender: Sender, notice: Delivery, approval: Approval) -> Finish:
    core, topic = sender.core, notice.body or ""
    if topic in ("unreachable", "delayed") and not (approval.pending and approval.unreachable):
        return _finish(notice, None)
    if not topic.isdigit():
        return _finish(
            notice, await sender.post(notice.target, partial(_about, core, topic, approval), notice.failures)
        )
    # A card that can no longer be edited.
    card = next((row for row in await _beside(core, notice, approval) if str(row.id) == topic), None)
    if not card or not card.ref or await reader_has_left(core, card, approval):
        return _finish(notice, None)
    stale = await _about(core, "stale", approval, card.ref.platform)
    return _finish(notice, await sender.chat(card.ref.platform).reply(card.ref, stale))


async def send_alert(sender: Sender, alert: Delivery) -> Finish:
    return _finish(alert, await sender.post(alert.target, always(plain_notice(alert.body or "")), alert.failures))


async def send_reminder(sender: Sender, reminder: Delivery, approval: Approval) -> Finish:
    """Goes under a card, if someone who reads it there has yet to vote. So does word of an escalation,
    whose `why` is its step, of a change of shift, whose `why` is its schedule, and of a stage's turn."""
    core, workspace = sender.core, sender.core.workspace(approval.workspace)
    card_id, _, why = (reminder.body or "").partition(" ")
    rows = await _beside(core, reminder, approval)
    card = next((row for row in rows if str(row.id) == card_id), None)
    if card and not card.ref and card.state is State.WAITING and approval.pending:
        return put_off(reminder)  # its card is still on its way
    if not card or not card.ref or not approval.pending:
        return _finish(reminder, None)
    topic, assignees = "reminder", approval.assignees
    if why.isdecimal():
        topic, assignees = "escalated", tuple(to for to in approval.policy.escalate[int(why)].to if to in assignees)
    elif why == TURN:
        topic = TURN
    elif why:
        topic, assignees = "shift_changed", approval.on_call[why].assignees if why in approval.on_call else ()
    mentions = Mentions()
    if is_channel(card.target):
        assignees = tuple(assigned_in(workspace, approval, card.target, assignees))
        sent = sum(row.body == card_id and row.kind is Kind.REMINDER and row.ref is not None for row in rows)
        turn = 0 if why else 1 + sent  # the card had the first
        mentions = await mentions_for(core, approval, card.target, assignees, turn)
        if why and mentions == Mentions() and any(map(workspace.mentions, assignees)) and reminder.failures < 2:
            raise RetryLater("nobody was found to mention")  # and no later message may come
    if not (mentions.accounts or mentions.groups or await _is_awaited(core, approval, card, assignees)):
        return _finish(reminder, None)
    notice = await _about(core, topic, approval, card.ref.platform)
    return _finish(reminder, await sender.chat(card.ref.platform).reply(card.ref, replace(notice, mentions=mentions)))


async def _is_awaited(core: Core, approval: Approval, card: Delivery, assignees: Sequence[str]) -> bool:
    """Whether anyone who reads this card has yet to vote."""
    workspace = core.workspace(approval.workspace)
    people = {card.target} if card.body == LAST_RESORT and card.target in workspace.admins else set()
    for member in workspace.deciders(assignees):
        people.update(await members_of(core, workspace, member))
    people -= not_awaited(approval)
    return bool(people) if is_channel(card.target) else workspace.people.main_name(card.target) in people


async def _about(core: Core, topic: str, approval: Approval, platform: str) -> Notice:
    await views.learn_names(core, approval, platform)
    return await views.read_notice(core, topic, approval, platform)


async def _beside(core: Core, notice: Delivery, approval: Approval) -> list[Delivery]:
    return await core.database.read(lambda db: outbox.of(db, approval.uid, notice.target))


def _finish(notice: Delivery, ref: Ref | None) -> Finish:
    # The ref is kept so that a click which names the wrong message cannot turn a notice into a card.
    return lambda tx: outbox.settle(
        tx.db, notice, State.DONE if ref else State.SKIPPED, ref=outbox.ref_text(ref), error=None
    )
