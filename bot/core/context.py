"""What every use case is given, and the transaction that it works in."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Protocol, TypeVar

from cachetools import LRUCache
from sqlalchemy import Connection

from bot.core.documents import Documents
from bot.core.judging_context import JudgingContext
from bot.core.metrics import Metrics
from bot.core.runtime_port import Runtime
from bot.core.waiters import Waiters
from bot.domain.approvals.approval import Approval
from bot.domain.audit.chain import Entry
from bot.domain.deliveries.delivery import Ref
from store import audit, configuration, outbox, tallies
from store.database import Database, at_commit
from store.outbox import Lease
from store.readiness import Readiness
from store.restores import Restores
from store.signals import Signals
from store.tallies import Tally

T = TypeVar("T")
log = logging.getLogger(__name__)

_LOGGED = ("approval_id", "workspace", "actor", "via")  # never a title, a note or a payload
_MOST_LEASED = 24  # deliveries of one approval, in the commit that queues them
_CHARACTERS_A_WEIGHT = 20_000  # a transaction that stores this many counts for one more in a shared commit


class LocalWorker(Protocol):
    """This process's worker, as far as a commit needs it."""

    @property
    def is_idle(self) -> bool:
        """True if nothing waits to be sent, so that new work would jump no queue. It is read on the writer's thread."""

    def start_leased(self, leases: Sequence[tuple[Lease, Approval]]) -> None:
        """Start deliveries that a commit has already leased to this worker."""


@dataclass
class Transaction:
    core: "Core"
    db: Connection
    queued_for: set[str] = field(default_factory=set)  # the uids of approvals that have new deliveries due
    wake_worker: bool = False  # other deliveries are due, which the worker must look for
    latest: dict[str, Approval] = field(default_factory=dict)  # by uid, as this transaction leaves them
    for_waiters: list[Approval] = field(default_factory=list)  # those that have ended, or have a question for a caller
    entries: list[Entry] = field(default_factory=list)  # for the audit log
    tallies: Counter[Tally] = field(default_factory=Counter)
    posted: list[Ref] = field(default_factory=list)  # the cards whose place this transaction records
    leased: list[tuple[Lease, Approval]] = field(default_factory=list)  # filled as the commit closes

    @property
    def now(self) -> datetime:
        """The time, read afresh: a wait for a lock must not carry a click past the deadline."""
        return self.core.now()


@dataclass
class Core(JudgingContext):
    database: Database
    callbacks_allow: Sequence[str]
    runtimes: dict[str, Runtime] = field(default_factory=dict)
    public_url: str | None = None
    links_allow: Sequence[str] = ()
    keep_payloads: timedelta | None = None
    work_queued: asyncio.Event = field(default_factory=asyncio.Event)  # wakes the worker to look for what is due
    worker: LocalWorker | None = None  # while it runs
    configuration: str | None = None  # the digest of ours, once it is announced; see bot/usecases/replicas.py

    def __post_init__(self) -> None:
        self.waiters = Waiters(self.database)
        self.posting: dict[int, asyncio.Task[Any]] = {}  # the cards that this process is posting, by delivery
        # The cards that this process has posted lately, each with whether its place is on disk yet.
        self.recent_posts = LRUCache[Ref, bool](1000)
        self.documents = Documents()
        self.metrics = Metrics()
        self.readiness = Readiness(self.database)
        self.restores = Restores(self.database)
        self._signals = Signals(self.database)

    def is_behind(self, db: Connection) -> bool:
        """True if another replica has loaded a different configuration since this one loaded its own."""
        return self.configuration is not None and configuration.newest(db) not in (None, self.configuration)

    async def write(self, work: Callable[[Transaction], T], *, urgent: bool = False, size: int = 0) -> T:
        """Run `work` in a transaction, and return once that is on disk. It goes on even if the caller stops waiting.

        `urgent` says that a person is waiting. `size` is that of any request that `work` stores.
        """

        def transact(db: Connection) -> tuple[Transaction, T]:
            tx = Transaction(self, db)
            at_commit(db, self._before_commit, tx, last=True)
            return tx, work(tx)

        committed = self.database.submit(transact, urgent=urgent, weight=1 + size // _CHARACTERS_A_WEIGHT)
        committed.add_done_callback(self._after_commit)
        _, result = await asyncio.shield(committed)
        return result

    async def abandon(self, call: str) -> None:
        """End the waits that were begun under this name, on every replica."""
        self.waiters.abandon([call])
        if not self.database.is_sqlite:
            await self.database.write(lambda db: self._signals.send(db, [call]))

    async def follow_other_replicas(self) -> None:
        """Wake the worker and the waiters whenever another replica commits. Runs until cancelled."""
        async for ended in self._signals.receive():
            self.work_queued.set()
            self.waiters.abandon(ended)
            await self.waiters.check(ended)

    def _before_commit(self, db: Connection, transactions: list[Transaction]) -> None:
        """Finish the transactions that share a commit. They share one signal, and lock the audit chain once."""
        self._lease_new_deliveries(db, transactions)
        to_wake = [approval.uid for tx in transactions for approval in tx.for_waiters]
        if to_wake or any(tx.wake_worker for tx in transactions):
            self._signals.send(db, to_wake)
        if entries := [entry for tx in transactions for entry in tx.entries]:
            self.restores.note_head(audit.append(db, entries))
            tallies.add(db, [tx.tallies for tx in transactions])

    def _lease_new_deliveries(self, db: Connection, transactions: list[Transaction]) -> None:
        """Lease what these transactions queued to an idle worker, which saves it a query and a commit."""
        latest = {uid: approval for tx in transactions for uid, approval in tx.latest.items()}
        may_lease = self.worker is not None and self.worker.is_idle and not any(tx.wake_worker for tx in transactions)
        for tx in transactions:
            for uid in tx.queued_for:
                leases = outbox.lease_due(db, uid, self.now(), _MOST_LEASED) if may_lease else []
                tx.leased += [(lease, latest[uid]) for lease in leases]
                if not may_lease or len(leases) == _MOST_LEASED:
                    tx.wake_worker = True

    def _after_commit(self, committed: asyncio.Future[tuple[Transaction, Any]]) -> None:
        """Tell this process's worker, waiters, metrics and log what a transaction has done."""
        if committed.cancelled() or committed.exception():
            return
        tx, _ = committed.result()
        if tx.leased and self.worker:
            self.worker.start_leased(tx.leased)
        if tx.wake_worker:
            self.work_queued.set()
        for ref in tx.posted:
            self.recent_posts[ref] = True
        for approval in tx.for_waiters:
            self.waiters.announce(approval)
        for entry in tx.entries:
            self.metrics.events.labels(entry["event"]).inc()
            facts = {name: entry[name] for name in _LOGGED}
            log.info(entry["event"], extra=facts)
            if entry["event"] == "approval.reassigned" and "void" in entry:
                log.warning("votes are void, as they may no longer decide: %s", entry["void"], extra=facts)
