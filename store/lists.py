"""Which approvals and runs a list holds, for a key or a person."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import ARRAY, Connection, Select, Text, and_, case, cast, func, literal_column, or_, select

from bot.domain.approvals.runs import WAITING
from bot.domain.approvals.searches import RunSearch, Search
from bot.domain.approvals.votes import GrantState
from store import paging
from store.paging import Condition, Match, Query, UnorderedFilter, any_row
from store.tables import approval_words, approvals, audience, runs

_other = approvals.alias("other")  # for subqueries
_IN_A_RUN = func.length(_other.c.run_id) > 0  # IS NOT NULL would draw the planner to the index of all runs
_MOST_WORDS = 10  # of a search; the rest are ignored


@dataclass(frozen=True)
class Viewer:
    """Limits a list to one workspace, and to what a key or a person may see there."""

    workspace: str
    key: str | None = None  # the name of a key, which sees the approvals that it created
    audience_names: Collection[str] | None = None  # see bot/domain/rights/audience.py; None sees the whole workspace


def approvals_page(
    db: Connection, viewer: Viewer, wanted: Search, names: Mapping[str, str] | None = None
) -> list[Match]:
    """Return one page of matches. Words are also looked for in `names`, which says how each requester is shown."""
    query = _approvals_query(db, viewer, wanted, names)
    return paging.page(db, query, wanted.limit, wanted.offset, oldest_first=wanted.order == "oldest")


def approval_uids(db: Connection, viewer: Viewer, wanted: Search) -> list[str]:
    return [match.key for match in approvals_page(db, viewer, wanted)]


def count_approvals(db: Connection, viewer: Viewer, wanted: Search) -> int:
    return paging.count(db, _approvals_query(db, viewer, wanted))


def visible_among(db: Connection, viewer: Viewer, uids: list[str]) -> set[str]:
    """Return the uids, among these, of the approvals that the viewer may see."""
    c = approvals.c
    if viewer.audience_names is None:
        return set(uids)
    return set(db.execute(select(c.uid).where(c.uid.in_(uids), _may_see(viewer, c))).scalars())


def run_ids(db: Connection, viewer: Viewer, wanted: RunSearch) -> list[str]:
    """Return one page of run ids, newest first. A run shows to whoever may see one of its approvals."""
    return [match.key for match in paging.page(db, _runs_query(viewer, wanted), wanted.limit, wanted.offset)]


def count_runs(db: Connection, viewer: Viewer, wanted: RunSearch) -> int:
    return paging.count(db, _runs_query(viewer, wanted))


def indexed_under(db: Connection, words: list[str]) -> Condition | None:
    """Return a condition for the rows of `approval_words` that may hold all these words.

    Returns None if every word is too short for the index, which holds runs of three characters.
    """
    trigrams = sorted({word[at : at + 3] for word in words for at in range(len(word) - 2)})
    if not trigrams:
        return None
    if db.dialect.name == "sqlite":
        quoted = ('"' + trigram.replace('"', '""') + '"' for trigram in trigrams)
        return literal_column(approval_words.name).match(" ".join(quoted))
    return func.sayso_trigrams(approval_words.c.words).collate("C").bool_op("@>")(cast(trigrams, ARRAY(Text)))


def _approvals_query(db: Connection, viewer: Viewer, wanted: Search, names: Mapping[str, str] | None = None) -> Query:
    c = approvals.c
    ordered = _equal_to(c, wanted, "id", "status", "action", "agent", "requester", "run_id") + _in_dates(c, wanted)
    unordered = []
    if viewer.audience_names:
        unordered.append(_visible_approvals(viewer))
    elif viewer.audience_names is not None:
        ordered.append(c.key_name == viewer.key)
    if words := (wanted.words or "").casefold().split():
        unordered.append(_with_words(db, viewer.workspace, words[:_MOST_WORDS], names or {}))
    if wanted.assignee:
        unordered.append(_assigned_to(viewer.workspace, wanted.assignee))
    if wanted.grant_state:
        unordered.append(_with_grant(viewer.workspace, wanted.grant_state, wanted.now))

    columns = ["uid", "key_name"]
    if wanted.words:
        columns += ["words", "requester"]
    if wanted.grant_state:
        columns += ["grant_state", "wake_at", "covered_by"]
    return Query(approvals, columns, viewer.workspace, ordered, unordered)


def _visible_approvals(viewer: Viewer) -> UnorderedFilter:
    candidates = [_select_from_audience(viewer, "approval_uid")]
    if viewer.key:
        candidates.append(_select_from_own_approvals(viewer, "uid"))
    return UnorderedFilter(partial(_may_see, viewer), candidates, is_exact=True)


def _with_words(db: Connection, workspace: str, words: list[str], names: Mapping[str, str]) -> UnorderedFilter:
    """Return a filter for the approvals that have each word, in their own words or in their requester's name."""
    requesters_by_rest: dict[tuple[str, ...], list[str]] = {}  # by the words that their approvals must still hold
    for requester, name in names.items():
        only_in_name = [word for word in words if word in name.casefold() and word not in requester.casefold()]
        if only_in_name:
            rest = tuple(word for word in words if word not in only_in_name)
            requesters_by_rest.setdefault(rest, []).append(requester)

    def holds(row: Any, wanted: Collection[str]) -> list[Condition]:
        return [row.words.contains(word, autoescape=True) for word in wanted]

    def has_all_words(row: Any) -> Condition:
        by_name = [and_(row.requester.in_(people), *holds(row, rest)) for rest, people in requesters_by_rest.items()]
        return or_(and_(*holds(row, words)), *by_name)

    indexed = indexed_under(db, words)
    if indexed is None:
        return UnorderedFilter(has_all_words, [])
    candidates = [select(approval_words.c.uid).where(indexed)]
    for rest, people in requesters_by_rest.items():
        if (indexed := indexed_under(db, list(rest))) is not None:
            candidates.append(select(approval_words.c.uid).where(indexed))
        else:
            candidates.append(
                select(_other.c.uid).where(_other.c.workspace == workspace, _other.c.requester.in_(people))
            )
    return UnorderedFilter(has_all_words, candidates)


def _assigned_to(workspace: str, assignee: str) -> UnorderedFilter:
    as_viewer = Viewer(workspace, audience_names=[assignee])
    candidates = [_select_from_audience(as_viewer, "approval_uid")]
    return UnorderedFilter(partial(_is_in_audience, as_viewer), candidates, is_exact=True)


def _with_grant(workspace: str, state: GrantState, now: datetime | None) -> UnorderedFilter:
    """Return a filter for the approvals whose own grant, or the grant that covered them, is in this state.

    A grant is stored with the approval that earned it, whose next timer (`wake_at`) is the grant's end.
    """
    a = _other.c

    def grant_state_of(row: Any) -> Any:
        has_lapsed = and_(row.grant_state == GrantState.ACTIVE.value, row.wake_at <= now)
        return case((has_lapsed, GrantState.EXPIRED.value), else_=row.grant_state)

    def has_state(row: Any) -> Condition:
        # If the covering approval has no grant, a runtime overruled it.
        covering_state = func.coalesce(grant_state_of(a), GrantState.REVOKED.value)
        covering = select(a.uid).where(a.uid == row.covered_by, covering_state == state.value)
        return or_(grant_state_of(row) == state.value, any_row(covering.correlate_except(_other)))

    in_workspace = select(a.uid).where(a.workspace == workspace)
    candidates = [in_workspace.where(a.grant_state == state.value), in_workspace.where(a.covered_by.is_not(None))]
    if state is GrantState.EXPIRED:
        candidates.append(select(a.uid).where(a.wake_at <= now))  # lapsed, and not yet swept
    return UnorderedFilter(has_state, candidates)


def _runs_query(viewer: Viewer, wanted: RunSearch) -> Query:
    c = runs.c
    ordered = _equal_to(c, wanted, "id", "status", "source") + _in_dates(c, wanted)
    if wanted.needs_approval is not None:
        ordered.append(c.status == WAITING if wanted.needs_approval else c.status != WAITING)
    if wanted.has_incident is not None:
        ordered.append(c.incident.is_not(None) if wanted.has_incident else c.incident.is_(None))
    in_workspace = _other.c.workspace == viewer.workspace  # for the subqueries on a run's approvals
    unordered = []
    if viewer.audience_names is not None:
        unordered.append(_visible_runs(viewer, in_workspace))
    if wanted.action_slug:
        unordered.append(_runs_with_action(viewer, in_workspace, wanted.action_slug))
    # `outcome` is in no index. Without it, SQLite reads all of `runs_by_age` rather than look up a few ids.
    return Query(runs, ("id", "outcome"), viewer.workspace, ordered, unordered)


def _visible_runs(viewer: Viewer, in_workspace: Condition) -> UnorderedFilter:
    in_audience = _select_from_audience(viewer, "run_id")

    def may_see_run(run: Any) -> Condition:
        is_in_audience = any_row(in_audience.where(audience.c.run_id == run.id).correlate_except(audience))
        if not viewer.key:
            return is_in_audience
        return or_(is_in_audience, _has_approval(in_workspace, _other.c.key_name == viewer.key, run))

    candidates = [in_audience]
    if viewer.key:
        candidates.append(_select_from_own_approvals(viewer, "run_id").where(_IN_A_RUN))
    return UnorderedFilter(may_see_run, candidates, is_exact=True)


def _runs_with_action(viewer: Viewer, in_workspace: Condition, action: str) -> UnorderedFilter:
    """Return a filter for the runs in which the viewer may see an approval of this action."""
    a = _other.c
    sees_everything = viewer.audience_names is None
    has_action = a.action == action
    condition = has_action if sees_everything else has_action & _may_see(viewer, a)
    candidates = [select(a.run_id).where(in_workspace, has_action, _IN_A_RUN)]
    return UnorderedFilter(partial(_has_approval, in_workspace, condition), candidates, is_exact=sees_everything)


def _has_approval(in_workspace: Condition, condition: Condition, run: Any) -> Condition:
    """True in SQL if one of the run's approvals meets `condition`, which is written on `_other`."""
    a = _other.c
    # Inside a function, the condition cannot draw the planner to an index other than the run's.
    found = select(a.uid).where(in_workspace, a.run_id == run.id, func.coalesce(condition, False))
    return any_row(found.correlate_except(_other))


def _may_see(viewer: Viewer, approval: Any) -> Condition:
    return or_(approval.key_name == viewer.key, _is_in_audience(viewer, approval))


def _is_in_audience(viewer: Viewer, approval: Any) -> Condition:
    c = audience.c
    found = select(c.name).where(c.approval_uid == approval.uid, c.name.in_(sorted(viewer.audience_names or ())))
    return any_row(found.correlate_except(audience))


def _select_from_audience(viewer: Viewer, column: str) -> Select[Any]:
    """Select one column, without nulls, of the `audience` rows that have one of the viewer's names."""
    c = audience.c
    rows = select(c[column]).where(c.workspace == viewer.workspace, c.name.in_(sorted(viewer.audience_names or ())))
    if c[column].nullable:
        rows = rows.where(c[column].is_not(None))
    return rows


def _select_from_own_approvals(viewer: Viewer, column: str) -> Select[Any]:
    """Select one column of the approvals that the viewer's key created."""
    a = _other.c
    return select(a[column]).where(a.workspace == viewer.workspace, a.key_name == viewer.key)


def _equal_to(c: Any, wanted: Search | RunSearch, *names: str) -> list[Condition]:
    """Return a condition for each of these fields that the search sets, on the column of the same name."""
    conditions = []
    for name in names:
        value = getattr(wanted, name)
        if value is not None:
            conditions.append(c[name] == str(value))
    return conditions


def _in_dates(c: Any, wanted: Search | RunSearch) -> list[Condition]:
    conditions = []
    if wanted.date_from:
        conditions.append(c.created_at >= wanted.date_from)
    if wanted.date_to:
        conditions.append(c.created_at <= wanted.date_to)
    return conditions
