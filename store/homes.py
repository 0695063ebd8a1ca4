"""Who has Slack's Home tab in use. Each is one delivery for life, like a card."""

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


@dataclass(frozen=True)
class Home:
    account: str
    page: str  # a section and a page number


def visit(
    db: Connection, person: str, home: Home, places: Collection[tuple[str, str]], seq: int, now: datetime
) -> None:
    values = {"account": home.account, "page": home.page, "places": json.dumps(sorted(places)), "opened_at": now}
    delivery = db.execute(homes.update().where(c.person == person).values(values).returning(c.delivery_id)).scalar()
    if delivery:
        outbox.repaint(db, [delivery], Priority.CLICKED, now)
        return
    delivery = outbox.add_one(db, Job(HomeTab(), person, Priority.CLICKED, _LANE), now)
    db.execute(homes.insert(), values | {"person": person, "delivery_id": delivery, "seen": seq})


def get(db: Connection, person: str) -> Home:
    return Home(*db.execute(select(c.account, c.page).where(c.person == person)).one())


def watch(db: Connection, person: str, places: Collection[tuple[str, str]]) -> None:
    db.execute(homes.update().where(c.person == person).values(places=json.dumps(sorted(places))))


def behind(db: Connection, seq: int, since: datetime) -> list[tuple[int, int, set[tuple[str, str]]]]:
    """For each Home in use that has not seen audit entry `seq`: its delivery, the last it saw, and what it watches."""
    rows = db.execute(select(c.delivery_id, c.seen, c.places).where(c.opened_at >= since, c.seen < seq))
    return [(row.delivery_id, row.seen, set(map(tuple, json.loads(row.places)))) for row in rows]


def catch_up(db: Connection, seq: int, stale: list[int], now: datetime) -> None:
    db.execute(homes.update().where(c.seen < seq).values(seen=seq))
    outbox.repaint(db, stale, Priority.PROGRESS, now)
