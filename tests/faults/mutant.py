"""`sayso`, with one safeguard taken out, to show that the fault run notices."""

import sys

from sqlalchemy import bindparam

from bot.cli.main import main
from bot.core.ports import Failure
from bot.delivery import failures
from bot.domain.lifecycle import endings
from bot.domain.rights import access, reviewers
from store import approvals
from store.prepared import Prepared

match sys.argv.pop(1):
    case "condition":  # the write no longer depends on the approval being pending
        endings.check_open = lambda approval, now: None
        # nor on its stage still being open
        access.stages_for = reviewers.stages_for = lambda workspace, approval, actor: (0,)
    case "lock":  # it depends only on what was read, which another transaction may since have changed
        approvals._LOCK = approvals._BY_UID
        whatever = approvals.c.version >= bindparam("where_version")
        unconditional = approvals.approvals.update().where(approvals.c.uid == bindparam("where_uid"), whatever)
        approvals._UPDATE = Prepared(unconditional)
    case "retry":
        failures.PayloadRefused = Failure  # every failure is final
main()
