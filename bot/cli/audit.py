"""`sayso audit`."""

import asyncio
import re
import sys
from argparse import Namespace
from datetime import UTC, datetime
from typing import Any

from tqdm import tqdm

from bot.cli.common import opened
from bot.config.loading import load
from bot.domain.approvals.searches import AuditSearch
from bot.domain.audit.chain import Broken, Head
from bot.domain.common.errors import BadRequest, suggest
from bot.schemas import validation
from bot.schemas.filters import AuditFilter
from bot.usecases import audit, keys
from store.database import Database


def export(arguments: Namespace) -> None:
    dates = {"date_from": arguments.date_from, "date_to": arguments.date_to}
    wanted = validation.check(AuditFilter, dates).search(arguments.workspace)

    async def run(database: Database) -> None:
        # An empty export would read as "nothing happened".
        known = wanted.workspace in (None, *settings.all_workspaces)
        if not known and not await audit.count(database, AuditSearch(wanted.workspace)):
            raise BadRequest(
                "--workspace", f"there is none so named. {suggest(arguments.workspace, settings.all_workspaces)}"
            )
        entry = audit.export_entry(datetime.now(UTC), keys.operator(), wanted, arguments.format)
        await audit.append(database, entry)
        with await _bar(database, wanted) as bar:
            async for chunk in audit.export(database, wanted, arguments.format, bar.update):
                sys.stdout.buffer.write(chunk)

    with opened(settings := load(arguments.config)) as database:
        asyncio.run(run(database))


def verify(arguments: Namespace) -> int:
    kept = None
    if arguments.head is not None:
        if not (match := re.fullmatch("([0-9]+):([0-9a-f]{64})", arguments.head.strip())):
            raise BadRequest("--head", "give what an earlier `sayso audit verify` printed: NUMBER:HASH")
        kept = Head(int(match[1]), match[2])

    async def run(database: Database) -> Head:
        with await _bar(database, AuditSearch()) as bar:
            return await audit.verify(database, kept, bar.update)

    with opened(load(arguments.config)) as database:
        try:
            head = asyncio.run(run(database))
        except Broken as broken:
            print(f"The audit log is broken: {broken}.")
            return 1
    caveat = "" if kept else " Keep the head elsewhere: only --head can show that the end was cut off."
    print(f"The chain of {head.seq:,} entries is sound.{caveat}", file=sys.stderr)
    print(head)
    return 0


async def _bar(database: Database, wanted: AuditSearch) -> Any:
    shown = sys.stderr.isatty()
    total = await audit.count(database, wanted) if shown else None
    return tqdm(total=total, unit=" entries", unit_scale=True, leave=False, disable=not shown)
