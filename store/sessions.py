"""Sign-in links, the web sessions that they are exchanged for, and receipts for forms that have just taken effect.

Only a hash of each token or form is kept.
"""

from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, select

from bot.domain.people.actor import Actor
from store.tables import sessions

Kind = Literal["link", "session", "receipt"]
c = sessions.c


def add(db: Connection, digest: str, kind: Kind, actor: Actor, expires_at: datetime) -> None:
    row = {"digest": digest, "kind": kind, "person": actor.person, "account": actor.account, "expires_at": expires_at}
    db.execute(sessions.insert(), row)


def person_for(db: Connection, digest: str, kind: Kind, now: datetime) -> Actor | None:
    """Return the person whom a link, a session or a receipt was given to, unless it has expired."""
    query = select(c.person, c.account).where(c.digest == digest, c.kind == kind, c.expires_at > now)
    row = db.execute(query).first()
    return Actor("web", row.person, account=row.account) if row else None


def remove(db: Connection, digest: str, kind: Kind) -> bool:
    """Delete one row. True if it existed; of several callers who race, only one is told so."""
    return bool(db.execute(sessions.delete().where(c.digest == digest, c.kind == kind)).rowcount)


def prune(db: Connection, now: datetime) -> None:
    """Delete all that has expired."""
    db.execute(sessions.delete().where(c.expires_at <= now))
