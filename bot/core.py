"""What every use case is given, and the transaction that it works in."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from sqlalchemy import Connection

from bot.directory import Directory
from bot.domain.assignees import Workspace
from bot.domain.rules import Rule
from bot.ports import Clock
from store.database import Database

T = TypeVar("T")


@dataclass
class Transaction:
    core: "Core"
    db: Connection
    queued: bool = False  # whether the worker has something new to do

    @property
    def now(self) -> datetime:
        """Read afresh each time: a wait for a lock must not carry a click past the deadline."""
        return self.core.now()


@dataclass
class Core:
    database: Database
    workspaces: Mapping[str, Workspace]
    rules: Mapping[str, Sequence[Rule]]
    directory: Directory
    callbacks_allow: Sequence[str]
    now: Clock
    work_queued: asyncio.Event = field(default_factory=asyncio.Event)

    def workspace(self, name: str) -> Workspace:
        """One that left the configuration has no people, so its approvals can only expire."""
        return self.workspaces.get(name) or Workspace(name)

    async def write(self, work: Callable[[Transaction], T]) -> T:
        """Runs to its end even if the caller stops waiting."""

        def transact(db: Connection) -> tuple[Transaction, T]:
            tx = Transaction(self, db)
            return tx, work(tx)

        async def commit() -> T:
            tx, result = await self.database.write(transact)
            if tx.queued:
                self.work_queued.set()
            return result

        return await asyncio.shield(commit())
