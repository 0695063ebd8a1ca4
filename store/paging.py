"""A page of a table, when some conditions have an index but not in the page's order.

"Whatever this person may see" holds of most rows for one person, and of five in a million for another. Walking the
table in order suits the first, and sorting those five the second. So we try both ways a little, then eight times as
far, and the cost follows whichever is cheaper. Left to themselves, both databases plan for the whole history.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Table, and_, func, select, true, type_coerce, union
from sqlalchemy.types import NullType

Condition = ColumnElement[bool]
_Rows = Select[*tuple[Any, ...]]

_FIRST_REACH = 300
_FEW = 2000
_KEYS_A_QUERY = 5000


@dataclass(frozen=True)
class Sieve:
    holds: Callable[[Any], Condition]  # given one row's columns
    keys: Sequence[Select[Any]]  # together, those of at least all the rows that it holds of; empty if no index knows
    is_exact: bool = False  # and of no others


class Place(NamedTuple):
    created_at: Any  # as the database has it
    key: str


@dataclass(frozen=True)
class Query:
    table: Table
    columns: Sequence[str]  # the key, and then whatever the sieves read
    workspace: str
    filters: Sequence[Condition]  # each has an index in the page's order
    sieves: Sequence[Sieve]


def page(db: Connection, query: Query, limit: int, offset: int, *, oldest_first: bool = False) -> list[Place]:
    def in_order(rows: _Rows) -> _Rows:
        at, key, *_ = rows.selected_columns
        return rows.order_by(*((at, key) if oldest_first else (at.desc(), key.desc())))

    c, wanted = query.table.c, offset + limit
    rows = in_order(select(_created_at(c), *c[*query.columns]).where(c.workspace == query.workspace, *query.filters))
    if not query.sieves:
        return _places(db, rows.limit(limit).offset(offset))
    reach = max(_FIRST_REACH, 2 * wanted)
    while True:
        window = rows.limit(reach).subquery()
        sifted = select(window.c.created_at, window.c[1]).where(*(sieve.holds(window.c) for sieve in query.sieves))
        found = _places(db, in_order(sifted).limit(wanted))
        if len(found) == wanted or not db.execute(rows.limit(1).offset(reach)).first():
            return found[offset:]
        if (few := _few(db, query, reach)) is not None:
            return sorted(few, reverse=not oldest_first)[offset:wanted]
        reach *= 8


def count(db: Connection, query: Query) -> int:
    c = query.table.c
    match query.sieves:
        case [Sieve(keys=keys, is_exact=True)] if keys and not query.filters:
            distinct = union(*keys) if len(keys) > 1 else keys[0].distinct()
            return db.execute(select(func.count()).select_from(distinct.subquery())).scalar_one()
    if (found := _few(db, query, _FEW)) is not None:
        return len(found)
    where = c.workspace == query.workspace, *query.filters, *(sieve.holds(c) for sieve in query.sieves)
    return db.execute(select(func.count()).select_from(query.table).where(*where)).scalar_one()


def any_row(rows: Select[Any]) -> Condition:
    """EXISTS, in a form that PostgreSQL cannot turn into reading all of the other table."""
    return rows.limit(1).scalar_subquery().is_not(None)


def _created_at(c: Any) -> ColumnElement[Any]:
    """Only for sorting, so it is not parsed, and a damaged one fails no page."""
    return type_coerce(c.created_at, NullType()).label("created_at")


def _places(db: Connection, rows: _Rows) -> list[Place]:
    return [Place(row[0], row[1]) for row in db.execute(rows)]


def _few(db: Connection, query: Query, most: int) -> list[Place] | None:
    """All that match, if a sieve leaves fewer than `most` to look at."""
    for sieve in query.sieves:
        keys = [key for each in sieve.keys for key in db.execute(each.limit(most)).scalars()]
        if sieve.keys and len(keys) < most:
            return _matching(db, query, sorted(set(keys)))
    return None


def _matching(db: Connection, query: Query, keys: list[str]) -> list[Place]:
    c = query.table.c
    key, ours = c[query.columns[0]], c.workspace == query.workspace
    # As a condition, a filter could tempt the planner away from the primary key.
    matches = and_(true(), ours, *query.filters, *(sieve.holds(c) for sieve in query.sieves))
    rows = select(_created_at(c), key, matches, *(c[name] for name in query.columns[1:])).where(
        *[ours] * c.workspace.primary_key
    )
    parts = (keys[at : at + _KEYS_A_QUERY] for at in range(0, len(keys), _KEYS_A_QUERY))
    return [Place(row[0], row[1]) for part in parts for row in db.execute(rows.where(key.in_(part))) if row[2]]
