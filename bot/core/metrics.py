"""Prometheus metrics. Counters are this process's; gauges are read from the database, so replicas agree on them."""

import asyncio
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from bot.domain.common.errors import Unavailable
from store import backlog
from store.database import Database

_GAUGES = {
    "pending_approvals": "Approvals that wait for a decision.",
    "undelivered": "Cards, notices, callbacks and relays that are not yet delivered.",
    "oldest_undelivered_seconds": "How long the oldest of them has waited.",
    "failed_deliveries": "Deliveries that Sayso has given up on, or of which it cannot tell whether they arrived.",
    "unreadable_approvals": "Stored approvals that this process has failed to load.",
    "failing_lookups": "User groups and on-call schedules whose last look-up by this process failed.",
    "most_overdue_deadline_seconds": "How late the sweep is for an expiry, escalation, reminder or grant's end.",
}


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.events = Counter("sayso_events", "Audit entries written.", ["event"], registry=registry)
        self.attempts = Counter(
            "sayso_delivery_attempts", "Tries at a delivery.", ["kind", "result"], registry=registry
        )
        self.refused_messages = Counter(
            "sayso_refused_messages",
            "Cards and notices that a platform refused as built.",
            ["platform"],
            registry=registry,
        )
        self.refused_requests = Counter(
            "sayso_refused_requests", "Requests that Sayso turned away.", ["route", "status"], registry=registry
        )
        self._database_up = Gauge("sayso_database_up", "1 if the database answered this scrape.", registry=registry)
        self._gauges = {name: Gauge(f"sayso_{name}", meaning, registry=registry) for name, meaning in _GAUGES.items()}

    async def scrape(self, database: Database, now: datetime, failing_lookups: int) -> bytes:
        """Refresh the gauges, and return every metric in Prometheus's text format."""
        try:
            values = await asyncio.wait_for(database.scan(lambda db: backlog.gauge_values(db, now)), timeout=5)
        except (Unavailable, TimeoutError):
            values = {}
        self._database_up.set(bool(values))
        values["unreadable_approvals"] = len(database.unreadable)
        values["failing_lookups"] = failing_lookups
        for name, gauge in self._gauges.items():
            gauge.set(values.get(name, float("nan")))  # not 0, which would read as all being well
        return generate_latest(self._registry)
