"""Messages that are not cards: outcomes, warnings and reminders."""

from bot.delivery.courier import Courier, Finish
from bot.domain.approval import Approval
from bot.domain.assignees import is_channel
from bot.domain.deliveries import LAST_RESORT, Delivery, Ref, State
from bot.ports import Failure, Incomplete
from store import outbox
from templates.notices import Notice, notice_about

_MOST_MENTIONS = 10


async def send_notice(courier: Courier, notice: Delivery, approval: Approval) -> Finish:
    topic = notice.body or ""
    if topic == "unreachable" and not (approval.pending and approval.unreachable):
        return _finish(notice, None)
    if topic.isdigit():  # a card that can no longer be edited
        card = await _card(courier, notice)
        assert card.ref
        return _finish(notice, await courier.chat(card.ref.platform).reply(card.ref, notice_about("stale", approval)))
    return _finish(notice, await courier.post(notice.target, notice_about(topic, approval), notice.failures))


async def send_alert(courier: Courier, alert: Delivery) -> Finish:
    return _finish(alert, await courier.post(alert.target, Notice(alert.body or ""), alert.failures))


async def send_reminder(courier: Courier, reminder: Delivery, approval: Approval) -> Finish:
    """Goes under a card, if someone who reads it there has yet to vote."""
    card = await _card(courier, reminder)
    awaited = await _awaited(courier, card, approval) if approval.pending else []
    if not awaited or not card.ref:
        return _finish(reminder, None)
    mention = awaited[:_MOST_MENTIONS] if is_channel(card.target) else []
    notice = notice_about("reminder", approval, mention)
    return _finish(reminder, await courier.chat(card.ref.platform).reply(card.ref, notice))


async def _awaited(courier: Courier, card: Delivery, approval: Approval) -> list[str]:
    workspace = courier.core.workspace(approval.workspace)
    assignees = [*approval.assignees, *(name for cast in approval.on_call.values() for name in cast.assignees)]
    if is_channel(card.target):
        assignees = [assignee for assignee in assignees if card.target in workspace.targets([assignee])]
    people = [card.target] if card.body == LAST_RESORT else []
    for member in workspace.deciders(assignees):
        try:
            people += await courier.core.directory.people(workspace, [member])
        except Failure as failure:  # a group that cannot be read must not silence the reminder for the others
            people += failure.people if isinstance(failure, Incomplete) else []
    done = approval.voters | approval.barred
    return [p for p in dict.fromkeys(people) if p not in done and (is_channel(card.target) or p == card.target)]


async def _card(courier: Courier, about: Delivery) -> Delivery:
    rows = await courier.core.database.read(lambda db: outbox.of(db, about.approval_uid or ""))
    return next((row for row in rows if str(row.id) == about.body), about)


def _finish(notice: Delivery, ref: Ref | None) -> Finish:
    # The ref is kept so that a click which names the wrong message cannot turn a notice into a card.
    return lambda tx: outbox.settle(
        tx.db, notice, State.DONE if ref else State.SKIPPED, ref=outbox.ref_text(ref), error=None
    )
