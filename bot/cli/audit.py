"""`sayso audit`."""

import asyncio
import re
import sys
from argparse import Namespace
from datetime import UTC, datetime
from typing import Any

from tqdm import tqdm

from bot.cli.common import opened_as_it_is
from bot.config.loading import load
from bot.config.settings import Settings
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
    settings = load(arguments.config)

    async def run(database: Database) -> None:
        if wanted.workspace is not None:
            await _check_workspace_exists(settings, database, wanted.workspace)
        entry = audit.export_entry(datetime.now(UTC), keys.operator(), wanted, arguments.format)
        await audit.append(database, entry)
        with await _progress_bar(database, wanted) as bar:
            async for chunk in audit.export(database, wanted, arguments.format, bar.update):
                sys.stdout.buffer.write(chunk)

    with opened_as_it_is(settings, read_only=False) as database:  # the log records the export
        asyncio.run(run(database))


def verify(arguments: Namespace) -> int:
    kept = None if arguments.head is None else _parse_head(arguments.head)

    async def run(database: Database) -> Head:
        with await _progress_bar(database, AuditSearch()) as bar:
            return await audit.verify(database, kept, bar.update)

    with opened_as_it_is(load(arguments.config)) as database:
        try:
            head = asyncio.run(run(database))
        except Broken as broken:
            print(f"The audit log is broken: {broken}.")
            return 1
    caveat = "" if kept else " Keep the head elsewhere: only --head can show that the end was cut off."
    print(f"The chain of {head.seq:,} entries is sound.{caveat}", file=sys.stderr)
    print(head)
    return 0


async def _check_workspace_exists(settings: Settings, database: Database, name: str) -> None:
    """Refuse a workspace that is neither configured nor in the log. An empty export reads as "nothing happened"."""
    if name not in settings.all_workspaces and not await audit.count(database, AuditSearch(name)):
        raise BadRequest("--workspace", f"there is none so named. {suggest(name, settings.all_workspaces)}")


def _parse_head(text: str) -> Head:
    match = re.fullmatch("([0-9]+):([0-9a-f]{64})", text.strip())
    if not match:
        raise BadRequest("--head", "give what an earlier `sayso audit verify` printed: NUMBER:HASH")
    return Head(int(match[1]), match[2])


async def _progress_bar(database: Database, wanted: AuditSearch) -> Any:
    """Return a progress bar, which is shown only on a terminal."""
    is_shown = sys.stderr.isatty()
    total = await audit.count(database, wanted) if is_shown else None
    return tqdm(total=total, unit=" entries", unit_scale=True, leave=False, disable=not is_shown)
