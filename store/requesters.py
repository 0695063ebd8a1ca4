"""Everyone who has asked for an approval. Listing them costs the same however often each has asked."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, cast, func, literal, select

from store.tables import approvals

_MOST = 20_000  # callers may name anyone, and a search sends each match back as a parameter
c = approvals.c
_IN_WORKSPACE = (c.workspace == bindparam("workspace"), c.requester.is_not(None))

# Each step jumps to the next requester in the index, where DISTINCT would read every approval.
_first = select(cast(literal(""), Text).label("requester")).cte("requesters", recursive=True)
_next = select(func.min(c.requester)).where(*_IN_WORKSPACE, c.requester > _first.c.requester).scalar_subquery()
_each = _first.union_all(select(_next).where(_first.c.requester.is_not(None)))
_latest = select(c.state).where(*_IN_WORKSPACE, c.requester == _each.c.requester).order_by(c.created_at.desc())
_WITH_LATEST_STATE = select(_each.c.requester, _latest.limit(1).scalar_subquery()).limit(_MOST)


class Requester(NamedTuple):
    as_sent: str  # an e-mail, a login or an account's id
    email: str
    display_name: str


def all_in(db: Connection, workspace: str) -> Iterator[Requester]:
    """Yield each requester who has an e-mail, as the latest of their approvals recorded them."""
    for as_sent, state in db.execute(_WITH_LATEST_STATE, {"workspace": workspace}):
        try:
            person = json.loads(state)["requesters"]["named"]
            found = Requester(as_sent, person["email"], person.get("display_name", ""))
        except (ValueError, TypeError, LookupError):  # the first and last steps find nobody, and a row may be damaged
            continue
        if found.email:
            yield found
