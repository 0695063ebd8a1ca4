"""Bringing one pending approval and its cards into line with the configuration and the directories.

A vote checks the voters' rights for itself. This keeps cards and queues true in between, gets new reviewers their
cards, and notices when nobody is left. It compares what is with what should be, so it does not matter what changed, or
when. It writes only if they differ.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bot.core import changes, jobs, views
from bot.core.context import Core, Transaction
from bot.core.ports import RetryLater
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries import copies
from bot.domain.deliveries.delivery import Delivery, Job, Priority, State
from bot.domain.deliveries.purposes import GroupRoute, Kind
from bot.domain.lifecycle import card_holders, convergence, reach
from bot.domain.lifecycle.card_holders import Directories
from bot.domain.lifecycle.events import Change
from bot.domain.rights.quorum import Rechecked
from bot.usecases import rights
from bot.usecases.directories import DirectoryReader
from store import approvals, outbox


@dataclass(frozen=True)
class _Findings:
    """All that was looked up about an approval before its transaction."""

    people: Rechecked
    directories: Directories
    too_few: bool
    stale_cards: list[int]
    lags_behind_absences: bool


async def recheck(core: Core, reader: DirectoryReader, approval: Approval, sent: Sequence[Delivery]) -> None:
    """Recheck an approval, as it was read a moment ago with its deliveries. What is mended is read again first."""
    if not core.workspace(approval.workspace).exists:
        await _redraw_stale_cards(core, approval, sent)
        return
    if not approval.pending or core.now() >= approval.expires_at:
        return
    found = _Findings(
        await rights.recheck_people(core, approval, reader.may_look_up),
        await reader.read(approval, sent),
        await reader.too_few(approval),
        await _stale_cards(core, approval, sent),
        await reader.lags_behind_absences(approval),
    )
    if _differs(core, approval, sent, found):
        await core.write(partial(_mend, approval, found))


async def _redraw_stale_cards(core: Core, approval: Approval, sent: Sequence[Delivery]) -> None:
    """Recheck only an approval's cards. That is all there is to do once its workspace has been removed."""
    if not (stale := await _stale_cards(core, approval, sent)):
        return

    def repaint(tx: Transaction) -> None:
        approvals.lock(tx.db, approval.uid)  # first: locks are taken in one order
        outbox.repaint(tx.db, stale, Priority.PROGRESS, tx.now)
        tx.wake_worker = True

    await core.write(repaint)


async def _stale_cards(core: Core, approval: Approval, sent: Sequence[Delivery]) -> list[int]:
    """Return the cards that show something else than they should, and are not about to be drawn anyway."""
    drawn_with = views.drawn_with(core, approval)
    stale = []
    for card in sent:
        is_true = (card.shown, card.drawn_with) == (approval.version, drawn_with)
        if card.kind is not Kind.CARD or card.state is not State.DONE or is_true:
            continue
        with suppress(RetryLater):
            if not copies.may_stay_as_it_is(card, drawn_with) or not await rights.reader_has_left(core, card, approval):
                stale.append(card.id)
    return stale


def _differs(core: Core, approval: Approval, sent: Sequence[Delivery], found: _Findings) -> bool:
    workspace = core.workspace(approval.workspace)
    targets = reach.current_targets(workspace, approval)
    if approval.reach.has_failed and approval.policy.may_override.admins:
        targets += workspace.admins
    return bool(
        found.stale_cards
        or found.lags_behind_absences
        or convergence.bring_up_to_date(workspace, approval, found.people, core.now(), too_few=found.too_few)
        or card_holders.lost_cards(workspace, approval, sent, found.directories) != approval.reach.lost_cards
        or card_holders.without_a_card(workspace, approval, targets, sent)
        or card_holders.groups_to_read_again(workspace, approval, sent, found.directories)
    )


def _mend(as_read: Approval, found: _Findings, tx: Transaction) -> None:
    approval = approvals.lock(tx.db, as_read.uid)
    if not approval.pending or tx.now >= approval.expires_at or tx.core.is_behind(tx.db):
        return
    too_few = found.too_few and approval.stages.open == as_read.stages.open  # or the wrong stage was counted
    approval = changes.bring_up_to_date(tx, approval, found.people, too_few=too_few)
    workspace = tx.core.workspace(approval.workspace)
    sent = outbox.of(tx.db, approval.uid)
    lost = card_holders.lost_cards(workspace, approval, sent, found.directories)
    if lost != approval.reach.lost_cards:
        approval = changes.save(tx, approval, Change(replace(approval, reach=replace(approval.reach, lost_cards=lost))))
    _queue_missing_cards(tx, approval, sent, found.directories)
    if found.lags_behind_absences:
        jobs.queue_absence_check(tx, approval)
    outbox.repaint(tx.db, found.stale_cards, Priority.PROGRESS, tx.now)
    tx.wake_worker = True
    changes.check_reach(tx, approval)


def _queue_missing_cards(tx: Transaction, approval: Approval, sent: Sequence[Delivery], found: Directories) -> None:
    workspace = tx.core.workspace(approval.workspace)
    groups = card_holders.groups_to_read_again(workspace, approval, sent, found)
    jobs.queue(tx, approval, [Job(GroupRoute(), group) for group in groups])
    jobs.queue_assignees_cards(tx, approval)
    for schedule, assignment in approval.reach.on_call.items():
        if schedule in approval.assignees:
            jobs.queue_members_cards(tx, approval, schedule, workspace.targets(assignment.assignees))
    if approval.reach.has_failed:
        jobs.queue_last_resort_cards(tx, approval)
