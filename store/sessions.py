"""Sign-in links, and the web sessions that they are exchanged for. Only a hash of each token is kept."""

from datetime import datetime

from sqlalchemy import Connection

from bot.domain.access import Actor
from store.tables import sessions


def add(db: Connection, digest: str, kind: str, actor: Actor, expires_at: datetime) -> None:
    row = {"digest": digest, "kind": kind, "person": actor.person, "account": actor.account, "expires_at": expires_at}
    db.execute(sessions.insert(), row)


def prune(db: Connection, now: datetime) -> None:
    db.execute(sessions.delete().where(sessions.c.expires_at <= now))
