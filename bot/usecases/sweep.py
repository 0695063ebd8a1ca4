"""Fires whatever is due: expiries, escalations, reminders and the end of grants. Any replica may."""

import logging
from functools import partial

from bot.core import changes
from bot.core.context import Core, Transaction
from bot.domain import lifecycle
from bot.domain.errors import Unavailable
from store import approvals

log = logging.getLogger(__name__)
_BATCH = 100


async def sweep(core: Core) -> None:
    try:
        while due := await core.database.read(lambda db: approvals.due(db, core.now(), _BATCH)):
            fired = [await _advance(core, uid) for uid in due]
            if len(due) < _BATCH or not any(fired):
                return
    except Unavailable:
        return  # deadlines live in rows, so the next tick finds them


async def _advance(core: Core, uid: str) -> bool:
    try:
        return await core.write(partial(_fire, uid))
    except Unavailable:
        raise
    except Exception:  # one bad row must not keep the others from expiring
        log.exception("could not advance approval %s", uid)
        return False


def _fire(uid: str, tx: Transaction) -> bool:
    approval = approvals.lock_if_free(tx.db, uid)  # if someone else has it, the next tick will do
    while approval and (step := lifecycle.advance(approval, tx.now)):
        approval = changes.save(tx, approval, step[1], step[0])
    return approval is not None
