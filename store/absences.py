"""Who is away, by workspace."""

from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import Connection, bindparam, select

from bot.domain.people.absence import Absence
from bot.domain.people.person import Person
from store.prepared import Prepared
from store.tables import absences

c = absences.c
_ABSENCE = TypeAdapter(Absence)
_NOT_OVER = select(c.absence).where(c.workspace == bindparam("workspace"), c.ends_at > bindparam("now"))
_ALL = Prepared(_NOT_OVER.order_by(c.person))
_FIRST = Prepared(_NOT_OVER.limit(bindparam("most")))


def any_in(db: Connection, workspace: str, now: datetime) -> bool:
    """True if anyone is away, or is going to be."""
    return bool(_FIRST.run(db, {"workspace": workspace, "now": now, "most": 1}).rows)


def holding_now(db: Connection, workspace: str, now: datetime) -> list[Absence]:
    return [absence for absence in _not_over(db, workspace, now) if absence.holds_at(now)]


def of(db: Connection, workspace: str, person: Person, now: datetime) -> Absence | None:
    """Return a person's absence, also one that is yet to start."""
    return next((each for each in _not_over(db, workspace, now) if each.person.names & person.names), None)


def put(db: Connection, workspace: str, absence: Absence) -> None:
    """Store an absence, in place of any that the person had."""
    remove(db, workspace, absence.person)
    row = {"workspace": workspace, "person": absence.person.name, "ends_at": absence.ends_at}
    db.execute(absences.insert(), row | {"absence": _ABSENCE.dump_json(absence).decode()})


def remove(db: Connection, workspace: str, person: Person) -> None:
    db.execute(absences.delete().where(c.workspace == workspace, c.person.in_(sorted(person.names))))


def prune(db: Connection, now: datetime) -> None:
    db.execute(absences.delete().where(c.ends_at <= now))


def _not_over(db: Connection, workspace: str, now: datetime) -> list[Absence]:
    return [_ABSENCE.validate_json(text) for (text,) in _ALL.run(db, {"workspace": workspace, "now": now}).rows]
