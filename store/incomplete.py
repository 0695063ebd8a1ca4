"""The list of approvals that the first release stored, and that have yet to be completed."""

from sqlalchemy import Connection, select

from store.tables import incomplete_approvals

c = incomplete_approvals.c


def next_batch(db: Connection, after: str, most: int) -> dict[str, bool]:
    """Return the uids that follow `after`, each with whether its policy lacks who chose its assignees."""
    rows = db.execute(select(c.uid, c.lacks_policy_origin).where(c.uid > after).order_by(c.uid).limit(most))
    return {row.uid: row.lacks_policy_origin for row in rows}


def remove(db: Connection, uid: str) -> bool:
    """Take an approval off the list. Of several replicas that race, only one is told True."""
    return bool(db.execute(incomplete_approvals.delete().where(c.uid == uid)).rowcount)
