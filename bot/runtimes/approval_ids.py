"""The ids of the approvals that stand for a runtime's gates.

An id is `RUNTIME:KEY`. A key can come back as a new request, whose id is then `RUNTIME:KEY~2`, and so on.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from sqlalchemy import Connection

from bot.core.runtime_port import Gate, Runtime
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.source import ASKED_AT, Source
from bot.domain.approvals.votes import Status
from bot.domain.common import payload
from store import approvals

# Later than this, asking a person twice is a smaller harm than handing out an old yes.
_REDELIVERED_WITHIN = timedelta(minutes=10)
_REFUSED = (Status.REJECTED, Status.EXPIRED, Status.CANCELLED)
_FIT_FOR_AN_ID = re.compile(r"[\w.:@-]{1,120}", re.ASCII)  # any other key is replaced by its digest

IsSameRequest = Callable[[Approval], bool]


def locate(
    db: Connection, runtime: Runtime, gate: Gate, seen_at: datetime, is_same: IsSameRequest | None = None
) -> tuple[str, Approval | None]:
    """Return the id for a gate's approval, and that approval if it exists already."""
    for approval_id in _ids_for(runtime, gate.key):
        found = approvals.by_id(db, runtime.workspace, approval_id)
        if not found or _stands_for_gate(found, runtime, gate, seen_at, is_same):
            return approval_id, found
    raise AssertionError("the ids never run out")


def latest_with_key(db: Connection, runtime: Runtime, key: str) -> Approval | None:
    """Return the newest approval that was made for a gate with this key."""
    latest = None
    for approval_id in _ids_for(runtime, key):
        found = approvals.by_id(db, runtime.workspace, approval_id)
        if not found:
            break
        if found.source:  # otherwise an API caller took this id
            latest = found
    return latest


def _ids_for(runtime: Runtime, key: str) -> Iterator[str]:
    """Yield, without end, the ids that a key's approvals take one after another."""
    if not _FIT_FOR_AN_ID.fullmatch(key):
        key = payload.digest(key)
    yield f"{runtime.name}:{key}"
    for number in itertools.count(2):
        yield f"{runtime.name}:{key}~{number}"


def _stands_for_gate(
    approval: Approval, runtime: Runtime, gate: Gate, seen_at: datetime, is_same: IsSameRequest | None
) -> bool:
    """True if an approval that has one of the gate's ids is this very gate's, and not an earlier request's."""
    source = approval.source
    if not source:
        return False  # an API caller took this id
    if _is_another_question(approval, source, gate):
        return False
    if gate.can_return and source.withdrawn:
        return False
    if gate.anonymous and approval.ended_at and seen_at - approval.ended_at > _REDELIVERED_WITHIN:
        return False
    if gate.resume_url and is_same and approval.status in _REFUSED and not is_same(approval):
        return False  # the workflow has come round to the same step, with a changed request
    if not gate.distinct and runtime.connector.lists and source.settled_at:
        # A gate that cannot be told from the last one, seen after that one was settled, is the next.
        return seen_at <= source.settled_at
    return True


def _is_another_question(approval: Approval, source: Source, gate: Gate) -> bool:
    """True if the runtime says that it asked this gate's question at another time than the approval's."""
    asked_at = gate.address.get(ASKED_AT)
    if approval.erasure and asked_at:  # its address is gone, but it was made after its own question
        return datetime.fromisoformat(asked_at) > approval.created_at
    return not approval.erasure and asked_at != source.address.get(ASKED_AT)
