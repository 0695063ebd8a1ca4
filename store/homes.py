"""Who has Slack's Home tab in use. Each person's tab is one delivery for life, like a card."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from bot.domain.deliveries.delivery import Job, Priority
from bot.domain.deliveries.purposes import HomeTab
from store import outbox
from store.tables import homes

c = homes.c
_LANE = "slack:views.publish"

AudienceName = tuple[str, str]  # a workspace, and a name in its `audience` table


@dataclass(frozen=True)
class Home:
    account: str
    page: str  # a section and the name of a page


def visit(
    db: Connection, person: str, home: Home, audience_names: Collection[AudienceName], seq: int, now: datetime
) -> None:
    """Record that a person opened their Home tab, and queue its drawing. `seq` is the latest audit entry."""
    values = {"account": home.account, "page": home.page, "places": _as_json(audience_names), "opened_at": now}
    delivery_id = db.execute(homes.update().where(c.person == person).values(values).returning(c.delivery_id)).scalar()
    if delivery_id:
        outbox.repaint(db, [delivery_id], Priority.CLICKED, now)
        return
    delivery_id = outbox.add_one(db, Job(HomeTab(), person, Priority.CLICKED, _LANE), now)
    db.execute(homes.insert(), values | {"person": person, "delivery_id": delivery_id, "seen": seq})


def get(db: Connection, person: str) -> Home:
    return Home(*db.execute(select(c.account, c.page).where(c.person == person)).one())


def watch(db: Connection, person: str, audience_names: Collection[AudienceName]) -> None:
    """Record the audience names whose approvals this person's Home tab shows."""
    db.execute(homes.update().where(c.person == person).values(places=_as_json(audience_names)))


def behind(db: Connection, seq: int, opened_since: datetime) -> list[tuple[int, int, set[AudienceName]]]:
    """Return the Home tabs in use that have not been checked against audit entry `seq`.

    Each is given as its delivery's id, the last entry that it was checked against, and the names that it watches.
    """
    rows = db.execute(select(c.delivery_id, c.seen, c.places).where(c.opened_at >= opened_since, c.seen < seq))
    return [(row.delivery_id, row.seen, set(map(tuple, json.loads(row.places)))) for row in rows]


def catch_up(db: Connection, seq: int, stale_delivery_ids: list[int], now: datetime) -> None:
    """Mark every Home tab as checked up to audit entry `seq`, and queue the stale ones to be drawn again."""
    db.execute(homes.update().where(c.seen < seq).values(seen=seq))
    outbox.repaint(db, stale_delivery_ids, Priority.PROGRESS, now)


def _as_json(audience_names: Collection[AudienceName]) -> str:
    return json.dumps(sorted(audience_names))
