"""What every use case is given, and the transaction that it works in."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, TypeVar

from sqlalchemy import Connection

from bot.core.clocks import Clock
from bot.core.documents import Documents
from bot.core.identities import Identities
from bot.core.memberships import Memberships
from bot.core.metrics import Metrics
from bot.core.runtime_port import Runtime
from bot.core.waiters import Waiters
from bot.domain.approvals.approval import Approval
from bot.domain.audit.chain import Entry
from bot.domain.deliveries.delivery import Ref
from bot.domain.masking.masks import Masks
from bot.domain.people.workspace import Workspace
from bot.domain.rules.matching import Rule
from store import audit, tallies
from store.database import Database, at_commit
from store.readiness import Readiness
from store.signals import Signals
from store.tallies import Tally

T = TypeVar("T")
log = logging.getLogger(__name__)

_LOGGED = ("approval_id", "workspace", "actor", "via")  # never a title, a note or a payload


@dataclass
class Transaction:
    core: "Core"
    db: Connection
    queued: bool = False  # whether the worker has something new to do
    ended: list[Approval] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)  # for the audit log
    tallies: Counter[Tally] = field(default_factory=Counter)

    @property
    def now(self) -> datetime:
        """Read afresh each time: a wait for a lock must not carry a click past the deadline."""
        return self.core.now()


@dataclass
class Core:
    database: Database
    workspaces: Mapping[str, Workspace]
    rules: Mapping[str, Sequence[Rule]]
    identities: Identities
    memberships: Memberships
    callbacks_allow: Sequence[str]
    now: Clock
    runtimes: dict[str, Runtime] = field(default_factory=dict)
    public_url: str | None = None
    links_allow: Sequence[str] = ()
    keep_payloads: timedelta | None = None
    work_queued: asyncio.Event = field(default_factory=asyncio.Event)

    def __post_init__(self) -> None:
        self.waiters = Waiters(self.database)
        self.posting: dict[int, asyncio.Task[Any]] = {}  # the cards that this process is posting, by delivery
        self.just_posted: set[Ref] = set()  # cards whose rows are about to say so
        self.documents = Documents()
        self.metrics = Metrics()
        self.readiness = Readiness(self.database)
        self._signals = Signals(self.database)

    def workspace(self, name: str) -> Workspace:
        """One that left the configuration has no people, so its approvals can only expire. What it masked is no
        longer known, so all is."""
        return self.workspaces.get(name) or Workspace(name, masks=Masks(hide=("*",), reveal=False), exists=False)

    async def write(self, work: Callable[[Transaction], T], *, urgent: bool = False, size: int = 0) -> T:
        """Runs to its end even if the caller stops waiting. `size` is that of any request that it stores."""

        def transact(db: Connection) -> tuple[Transaction, T]:
            tx = Transaction(self, db)
            at_commit(db, self._close, tx, last=True)
            return tx, work(tx)

        async def commit() -> T:
            tx, result = await self.database.write(transact, urgent=urgent, weight=1 + size // 20_000)
            if tx.queued:
                self.work_queued.set()
            for approval in tx.ended:
                self.waiters.announce(approval)
            for entry in tx.entries:
                self.metrics.events.labels(entry["event"]).inc()
                facts = {name: entry[name] for name in _LOGGED}
                log.info(entry["event"], extra=facts)
                if entry["event"] == "approval.reassigned" and "void" in entry:
                    log.warning("votes are void, as they may no longer decide: %s", entry["void"], extra=facts)
            return result

        return await asyncio.shield(commit())

    def _close(self, db: Connection, transactions: list[Transaction]) -> None:
        """Transactions that share a commit share one signal, and one turn at the audit chain."""
        if any(tx.queued for tx in transactions):
            self._signals.send(db, [approval.uid for tx in transactions for approval in tx.ended])
        if entries := [entry for tx in transactions for entry in tx.entries]:
            audit.append(db, entries)
            tallies.add(db, [tx.tallies for tx in transactions])

    async def abandon(self, call: str) -> None:
        """Ends the waits that were begun under this name, on every replica."""
        self.waiters.abandon([call])
        if not self.database.is_sqlite:
            await self.database.write(lambda db: self._signals.send(db, [call]))

    async def follow_other_replicas(self) -> None:
        async for ended in self._signals.receive():
            self.work_queued.set()
            self.waiters.abandon(ended)
            await self.waiters.check(ended)
