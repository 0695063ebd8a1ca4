"""Messages that are not cards: outcomes, warnings and reminders."""

from contextlib import suppress

from bot.core.ports import Failure, Incomplete
from bot.delivery.cards import reader_has_left
from bot.delivery.sender import Finish, Sender
from bot.domain.approval import Approval
from bot.domain.assignees import is_channel
from bot.domain.deliveries import LAST_RESORT, Delivery, Ref, State
from bot.domain.people import Account
from store import outbox
from templates.notices import Notice, notice_about

_MOST_MENTIONS = 10


async def send_notice(sender: Sender, notice: Delivery, approval: Approval) -> Finish:
    topic = notice.body or ""
    if topic == "unreachable" and not (approval.pending and approval.unreachable):
        return _finish(notice, None)
    if topic.isdigit():  # a card that can no longer be edited
        card = await _card(sender, notice)
        assert card.ref
        if await reader_has_left(sender.core, card, approval):
            return _finish(notice, None)
        return _finish(notice, await sender.chat(card.ref.platform).reply(card.ref, notice_about("stale", approval)))
    return _finish(notice, await sender.post(notice.target, notice_about(topic, approval), notice.failures))


async def send_alert(sender: Sender, alert: Delivery) -> Finish:
    return _finish(alert, await sender.post(alert.target, Notice(alert.body or ""), alert.failures))


async def send_reminder(sender: Sender, reminder: Delivery, approval: Approval) -> Finish:
    """Goes under a card, if someone who reads it there has yet to vote."""
    card = await _card(sender, reminder)
    awaited = await _awaited(sender, card, approval) if approval.pending else []
    if not awaited or not card.ref:
        return _finish(reminder, None)
    mention: list[Account] = []
    for person in awaited[:_MOST_MENTIONS] if is_channel(card.target) else ():
        with suppress(Failure):
            mention += filter(None, [await sender.core.identities.account(person, card.ref.platform)])
    notice = notice_about("reminder", approval)
    return _finish(reminder, await sender.chat(card.ref.platform).reply(card.ref, notice, mention))


async def _awaited(sender: Sender, card: Delivery, approval: Approval) -> list[str]:
    workspace = sender.core.workspace(approval.workspace)
    assignees = [
        *approval.assignees,
        *(name for assignment in approval.on_call.values() for name in assignment.assignees),
    ]
    if is_channel(card.target):
        assignees = [assignee for assignee in assignees if card.target in workspace.targets([assignee])]
    people = [card.target] if card.body == LAST_RESORT and card.target in workspace.admins else []
    for member in workspace.deciders(assignees):
        try:
            people += await sender.core.directory.people(workspace, [member])
        except Failure as failure:  # a group that cannot be read must not silence the reminder for the others
            people += workspace.people.owners(failure.accounts) if isinstance(failure, Incomplete) else []
    done = approval.barred.union(*(vote.voter.names for vote in approval.votes if vote.voter))
    return [p for p in dict.fromkeys(people) if p not in done and (is_channel(card.target) or p == card.target)]


async def _card(sender: Sender, about: Delivery) -> Delivery:
    rows = await sender.core.database.read(lambda db: outbox.of(db, about.approval_uid or ""))
    return next((row for row in rows if str(row.id) == about.body), about)


def _finish(notice: Delivery, ref: Ref | None) -> Finish:
    # The ref is kept so that a click which names the wrong message cannot turn a notice into a card.
    return lambda tx: outbox.settle(
        tx.db, notice, State.DONE if ref else State.SKIPPED, ref=outbox.ref_text(ref), error=None
    )
