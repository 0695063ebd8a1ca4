"""A page of a table, when some conditions have an index but not in the page's order.

"Whatever this person may see" is true of most rows for one person, and of five in a million for another. Walking the
table in order suits the first person, and sorting those five rows suits the second. So we try both ways a little, then
eight times as far, and the cost follows whichever is cheaper. Left to themselves, both databases plan for the whole
history.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Table, and_, func, select, true, type_coerce, union
from sqlalchemy.types import NullType

Condition = ColumnElement[bool]
_Rows = Select[*tuple[Any, ...]]

_FIRST_REACH = 300  # how many rows the first attempt at a page looks at
_FEW = 2000  # with fewer candidates than this, a count looks each one up
_KEYS_A_QUERY = 5000


@dataclass(frozen=True)
class UnorderedFilter:
    """A condition that has no index in the page's order."""

    condition: Callable[[Any], Condition]  # given one row's columns
    candidates: Sequence[Select[Any]]  # together they select the key of every match; empty if no index can
    is_exact: bool = False  # true if every candidate is a match


class Match(NamedTuple):
    """A row that a query found. Matches sort from oldest to newest."""

    created_at: Any  # as the database stores it, not parsed
    key: str


@dataclass(frozen=True)
class Query:
    table: Table
    columns: Sequence[str]  # the key, and then whatever the unordered filters read
    workspace: str
    ordered_filters: Sequence[Condition]  # each has an index in the page's order
    unordered_filters: Sequence[UnorderedFilter]

    def unordered_conditions(self, row: Any) -> list[Condition]:
        return [each.condition(row) for each in self.unordered_filters]


def page(db: Connection, query: Query, limit: int, offset: int, *, oldest_first: bool = False) -> list[Match]:
    """Return one page of the rows that match, by default newest first."""

    def in_order(rows: _Rows) -> _Rows:
        created_at, key, *_ = rows.selected_columns
        if oldest_first:
            return rows.order_by(created_at, key)
        return rows.order_by(created_at.desc(), key.desc())

    c = query.table.c
    rows = select(_created_at(c), *c[*query.columns]).where(c.workspace == query.workspace, *query.ordered_filters)
    rows = in_order(rows)
    if not query.unordered_filters:
        return _fetch(db, rows.limit(limit).offset(offset))

    needed = offset + limit
    reach = max(_FIRST_REACH, 2 * needed)
    while True:
        # The first way: walk the table in order. That is enough if it fills the page, or gets to the last row.
        window = rows.limit(reach).subquery()
        matching = select(window.c.created_at, window.c[1]).where(*query.unordered_conditions(window.c))
        found = _fetch(db, in_order(matching).limit(needed))
        if len(found) == needed or not db.execute(rows.limit(1).offset(reach)).first():
            return found[offset:]
        # The second way: find every match through a filter's own index, and sort them here.
        all_matches = _all_matches_if_few(db, query, reach)
        if all_matches is not None:
            return sorted(all_matches, reverse=not oldest_first)[offset:needed]
        reach *= 8


def count(db: Connection, query: Query) -> int:
    """Return how many rows match."""
    c = query.table.c
    match query.unordered_filters:
        case [UnorderedFilter(candidates=candidates, is_exact=True)] if candidates and not query.ordered_filters:
            distinct = union(*candidates) if len(candidates) > 1 else candidates[0].distinct()
            return db.execute(select(func.count()).select_from(distinct.subquery())).scalar_one()
    all_matches = _all_matches_if_few(db, query, _FEW)
    if all_matches is not None:
        return len(all_matches)
    conditions = (c.workspace == query.workspace, *query.ordered_filters, *query.unordered_conditions(c))
    return db.execute(select(func.count()).select_from(query.table).where(*conditions)).scalar_one()


def any_row(rows: Select[Any]) -> Condition:
    """Return EXISTS, in a form that PostgreSQL cannot turn into reading all of the other table."""
    return rows.limit(1).scalar_subquery().is_not(None)


def _created_at(c: Any) -> ColumnElement[Any]:
    """Return the `created_at` column unparsed. It is only for sorting, and a damaged value must not fail a page."""
    return type_coerce(c.created_at, NullType()).label("created_at")


def _fetch(db: Connection, rows: _Rows) -> list[Match]:
    return [Match(row[0], row[1]) for row in db.execute(rows)]


def _all_matches_if_few(db: Connection, query: Query, most: int) -> list[Match] | None:
    """Return every match if some unordered filter has fewer than `most` candidates, and otherwise None."""
    for unordered in query.unordered_filters:
        keys: list[str] = []
        for candidates in unordered.candidates:
            keys += db.execute(candidates.limit(most)).scalars()
        if unordered.candidates and len(keys) < most:
            return _matches_among(db, query, sorted(set(keys)))
    return None


def _matches_among(db: Connection, query: Query, keys: list[str]) -> list[Match]:
    """Look these rows up by their primary key, and return those that pass every filter."""
    c = query.table.c
    key = c[query.columns[0]]
    in_workspace = c.workspace == query.workspace
    # The filters are selected as a column, since in WHERE they could tempt the planner away from the primary key.
    is_match = and_(true(), in_workspace, *query.ordered_filters, *query.unordered_conditions(c))
    rows = select(_created_at(c), key, is_match, *(c[name] for name in query.columns[1:]))
    if c.workspace.primary_key:
        rows = rows.where(in_workspace)
    matches = []
    for start in range(0, len(keys), _KEYS_A_QUERY):
        batch = keys[start : start + _KEYS_A_QUERY]
        matches += [Match(row[0], row[1]) for row in db.execute(rows.where(key.in_(batch))) if row[2]]
    return matches
