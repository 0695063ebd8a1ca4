"""What each tick does: expiries, escalations, reminders, the end of grants, and late cards. Any replica may sweep."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.domain.common.errors import Unavailable, Unreadable
from bot.domain.lifecycle import timers
from store import approvals, outbox

log = logging.getLogger(__name__)

RETRY_UNREADABLE = timedelta(minutes=1)
_BATCH = 100


async def sweep(core: Core) -> None:
    """Fire every timer that is due."""
    with suppress(Unavailable):  # deadlines live in rows, so the next tick finds them
        while due := await core.database.read(lambda db: approvals.due(db, core.now(), _BATCH)):
            fired = [await _advance(core, uid, _fire, _postpone) for uid in due]
            if len(due) < _BATCH or not any(fired):
                return


async def report_late_cards(core: Core) -> None:
    """Tell the requesters whose cards should have been posted by now."""
    with suppress(Unavailable):
        while late := await core.database.read(lambda db: outbox.late(db, core.now(), _BATCH)):
            if not any([await _advance(core, uid, _report, _dismiss) for uid in late]):
                return


async def _advance(
    core: Core, uid: str, step: Callable[[str, Transaction], bool], set_aside: Callable[[str, Transaction], None]
) -> bool:
    """Run `step` for one approval, or `set_aside` if that breaks. False if another transaction has the approval."""
    try:
        return await core.write(partial(step, uid))
    except Unavailable:
        raise
    except Exception as error:  # one bad row must not keep the others from expiring
        if not isinstance(error, Unreadable):
            log.exception("could not advance approval %s", uid)
        await core.write(partial(set_aside, uid))
        return True


def _fire(uid: str, tx: Transaction) -> bool:
    if not (approval := approvals.lock_if_free(tx.db, uid)):  # if someone else has it, the next tick will do
        return False
    while change := timers.advance(approval, tx.now):
        approval = changes.save(tx, approval, change)
    return True


def _postpone(uid: str, tx: Transaction) -> None:
    approvals.postpone(tx.db, uid, tx.now + RETRY_UNREADABLE)


def _report(uid: str, tx: Transaction) -> bool:
    if approval := approvals.lock_if_free(tx.db, uid):
        _dismiss(uid, tx)
        changes.check_reach(tx, approval)
    return approval is not None


def _dismiss(uid: str, tx: Transaction) -> None:
    outbox.dismiss_late(tx.db, uid, tx.now)
