"""After a restore, cards may show votes, edits and endings that the database no longer holds."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from bot.core.context import Core, Transaction
from bot.domain.common.errors import Unavailable
from store import approvals, outbox, restores
from store.restores import Restored

log = logging.getLogger(__name__)

_BATCH = 200


async def redraw_if_restored(core: Core) -> None:
    """Draw the cards of every pending approval and lasting grant again, if the database may have gone back in time.

    If it surely has, also record when, so that bot/delivery/relays.py holds back the decisions of older approvals.
    """
    restored = await core.database.read(core.restores.check)
    if restored is Restored.NO:
        return
    if restored is Restored.SURELY:
        await core.database.write(partial(restores.note, now=core.now()))
    uids = await core.database.scan(approvals.with_a_timer)
    if uids:
        log.warning("the database may have been restored or moved, so the cards of %d approvals are redrawn", len(uids))
    for start in range(0, len(uids), _BATCH):
        await core.write(partial(_redraw, uids[start : start + _BATCH]))
    await core.database.write(core.restores.mark_dealt_with)  # last, so that a stop before it loses nothing


async def redraw_after_failover(core: Core) -> None:
    """Do as `redraw_if_restored` while serving. Only PostgreSQL can be replaced under a running Sayso."""
    with suppress(Unavailable):
        await redraw_if_restored(core)


def _redraw(uids: Sequence[str], tx: Transaction) -> None:
    outbox.forget_what_cards_show(tx.db, uids, tx.now)
    tx.wake_worker = True
