"""Which approvals and runs a list holds, for a key or a person."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import ARRAY, Connection, Select, Text, and_, case, cast, func, literal_column, or_, select

from bot.domain.approvals.runs import WAITING
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import GrantState
from store import paging
from store.paging import Condition, Place, Query, Sieve, any_row
from store.tables import approval_words, approvals, audience, runs

_other = approvals.alias("other")
_IN_A_RUN = func.length(_other.c.run_id) > 0  # IS NOT NULL would draw the planner to the index of all runs


@dataclass(frozen=True)
class Viewer:
    """Limits a list to a workspace and, unless `standing` is None, to what this key or person may see."""

    workspace: str
    key: str | None = None
    standing: Collection[str] | None = None


def approvals_page(db: Connection, viewer: Viewer, wanted: Search) -> list[Place]:
    query = _approvals(db, viewer, wanted)
    return paging.page(db, query, wanted.limit, wanted.offset, oldest_first=wanted.order == "oldest")


def approval_uids(db: Connection, viewer: Viewer, wanted: Search) -> list[str]:
    return [place.key for place in approvals_page(db, viewer, wanted)]


def count_approvals(db: Connection, viewer: Viewer, wanted: Search) -> int:
    return paging.count(db, _approvals(db, viewer, wanted))


def visible_among(db: Connection, viewer: Viewer, uids: list[str]) -> set[str]:
    c = approvals.c
    if viewer.standing is None:
        return set(uids)
    return set(db.execute(select(c.uid).where(c.uid.in_(uids), _sees(viewer, c))).scalars())


def run_ids(db: Connection, viewer: Viewer, wanted: RunSearch) -> list[str]:
    """Newest first. A run shows to whoever may see one of its approvals."""
    return [place.key for place in paging.page(db, _runs(viewer, wanted), wanted.limit, wanted.offset)]


def count_runs(db: Connection, viewer: Viewer, wanted: RunSearch) -> int:
    return paging.count(db, _runs(viewer, wanted))


def _approvals(db: Connection, viewer: Viewer, wanted: Search) -> Query:
    c, sieves = approvals.c, []
    filters = [*_equal(c, wanted, "id", "status", "action", "agent", "requester", "run_id"), *_between(c, wanted)]
    if viewer.standing:
        sieves.append(Sieve(lambda row: _sees(viewer, row), _seen(viewer, "approval_uid", "uid"), is_exact=True))
    elif viewer.standing is not None:
        filters.append(c.key_name == viewer.key)
    if words := (wanted.words or "").casefold().split()[:10]:
        sieves.append(_holding(db, words))
    if wanted.assignee:
        assigned = Viewer(viewer.workspace, standing=[wanted.assignee])
        sieves.append(Sieve(partial(_listed, assigned), [_under(assigned, "approval_uid")], is_exact=True))
    if wanted.grant_state:
        sieves.append(_with_grant(viewer.workspace, wanted.grant_state, wanted.now))
    read = ["words"] * bool(wanted.words) + ["grant_state", "wake_at", "covered_by"] * bool(wanted.grant_state)
    return Query(approvals, ("uid", "key_name", *read), viewer.workspace, filters, sieves)


def _with_grant(workspace: str, state: GrantState, now: datetime | None) -> Sieve:
    """A grant is stored with the approval that earned it, whose next timer is the grant's end."""
    a = _other.c

    def state_in(row: Any) -> Any:
        has_lapsed = and_(row.grant_state == GrantState.ACTIVE.value, row.wake_at <= now)
        return case((has_lapsed, GrantState.EXPIRED.value), else_=row.grant_state)

    def holds(row: Any) -> Condition:
        # No grant there means that a runtime overruled that approval.
        earlier = a.uid == row.covered_by, func.coalesce(state_in(a), GrantState.REVOKED.value) == state.value
        return or_(state_in(row) == state.value, any_row(select(a.uid).where(*earlier).correlate_except(_other)))

    ours = select(a.uid).where(a.workspace == workspace)
    lapsed = [select(a.uid).where(a.wake_at <= now)] * (state is GrantState.EXPIRED)
    return Sieve(holds, [ours.where(a.grant_state == state.value), ours.where(a.covered_by.is_not(None)), *lapsed])


def _runs(viewer: Viewer, wanted: RunSearch) -> Query:
    c, a, sieves = runs.c, _other.c, []
    filters = [*_equal(c, wanted, "id", "status", "source"), *_between(c, wanted)]
    if wanted.needs_approval is not None:
        filters.append(c.status == WAITING if wanted.needs_approval else c.status != WAITING)
    if wanted.has_incident is not None:
        filters.append(c.incident.is_not(None) if wanted.has_incident else c.incident.is_(None))
    is_limited, ours = viewer.standing is not None, a.workspace == viewer.workspace

    def one_of_its_approvals(run: Any, condition: Condition) -> Condition:
        # Inside a function, the condition cannot draw the planner to an index other than the run's.
        its = select(a.uid).where(ours, a.run_id == run.id, func.coalesce(condition, False))
        return any_row(its.correlate_except(_other))

    if is_limited:

        def holds(run: Any) -> Condition:
            shown = any_row(_under(viewer, "run_id").where(audience.c.run_id == run.id).correlate_except(audience))
            return or_(shown, one_of_its_approvals(run, a.key_name == viewer.key)) if viewer.key else shown

        sieves.append(Sieve(holds, _seen(viewer, "run_id", "run_id"), is_exact=True))
    if wanted.action_slug:
        does = a.action == wanted.action_slug
        match = does & _sees(viewer, a) if is_limited else does
        keys = [select(a.run_id).where(ours, does, _IN_A_RUN)]
        sieves.append(Sieve(lambda run: one_of_its_approvals(run, match), keys, is_exact=not is_limited))
    # `outcome` is in no index. Without it, SQLite reads all of `runs_by_age` rather than look up a few ids.
    return Query(runs, ("id", "outcome"), viewer.workspace, filters, sieves)


def _sees(viewer: Viewer, row: Any) -> Condition:
    return or_(row.key_name == viewer.key, _listed(viewer, row))


def _listed(viewer: Viewer, row: Any) -> Condition:
    c = audience.c
    shown = select(c.name).where(c.approval_uid == row.uid, c.name.in_(sorted(viewer.standing or ())))
    return any_row(shown.correlate_except(audience))


def _seen(viewer: Viewer, in_audience: str, in_approvals: str) -> list[Select[Any]]:
    """One column of all that a viewer may see."""
    a = _other.c
    own = select(a[in_approvals]).where(a.workspace == viewer.workspace, a.key_name == viewer.key)
    own = own.where(_IN_A_RUN) if in_approvals == "run_id" else own
    return [_under(viewer, in_audience), *([own] if viewer.key else [])]


def _under(viewer: Viewer, column: str) -> Select[Any]:
    c = audience.c
    named = select(c[column]).where(c.workspace == viewer.workspace, c.name.in_(sorted(viewer.standing or ())))
    return named.where(c[column].is_not(None)) if c[column].nullable else named


def indexed_under(db: Connection, words: list[str]) -> Condition | None:
    """The rows of `approval_words` that may hold them all. None if they are too short for its index."""
    if not (trigrams := sorted({word[at : at + 3] for word in words for at in range(len(word) - 2)})):
        return None
    if db.dialect.name == "sqlite":
        return literal_column(approval_words.name).match(
            " ".join('"{}"'.format(each.replace('"', '""')) for each in trigrams)
        )
    return func.sayso_trigrams(approval_words.c.words).collate("C").bool_op("@>")(cast(trigrams, ARRAY(Text)))


def _holding(db: Connection, words: list[str]) -> Sieve:
    indexed = indexed_under(db, words)
    keys = [] if indexed is None else [select(approval_words.c.uid).where(indexed)]
    return Sieve(lambda row: and_(*(row.words.contains(word, autoescape=True) for word in words)), keys)


def _equal(c: Any, wanted: Search | RunSearch, *names: str) -> Iterator[Condition]:
    return (c[name] == str(value) for name in names if (value := getattr(wanted, name)) is not None)


def _between(c: Any, wanted: Search | RunSearch) -> Iterator[Condition]:
    if wanted.date_from:
        yield c.created_at >= wanted.date_from
    if wanted.date_to:
        yield c.created_at <= wanted.date_to
