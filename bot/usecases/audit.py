"""Reading, exporting and verifying the audit log, a batch at a time."""

import asyncio
import codecs
import csv
import io
import json
import re
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import asdict
from datetime import datetime
from functools import partial
from typing import Literal

from bot.core.context import Core
from bot.core.views import brief_view_of
from bot.domain.approvals.searches import AuditSearch
from bot.domain.audit import chain
from bot.domain.audit.chain import Entry, Head
from bot.domain.common.texts import visible
from bot.domain.people.actor import Actor
from store import approvals, audit
from store.database import Database
from templates.view import ApprovalView

Format = Literal["csv", "jsonl"]
Progress = Callable[[int], object]  # given the number of entries just dealt with

MEDIA_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/x-ndjson"}
CSV_COLUMNS = (
    *("seq", "at", "workspace", "event", "actor", "approval_id", "run", "step", "decision", "note", "via"),
    *("account", "key", "ip", "user_agent", "payload_hash", "details", "previous", "hash"),
)
_BATCH = 1000
# Matches the start of a cell that a spreadsheet would run as a formula: one that begins with a tab, or with = + - or @,
# in ASCII or full width. Where Excel splits at semicolons it ignores our quotes, and so starts a cell after any
# semicolon or line break too.
_FORMULA_START = re.compile(r"(^|[;\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20]|\t)")


async def newest(database: Database, wanted: AuditSearch, limit: int, offset: int) -> list[Entry]:
    return await database.scan(lambda db: audit.newest(db, wanted, limit, offset))


async def count(database: Database, wanted: AuditSearch) -> int:
    return await database.scan(lambda db: audit.count(db, wanted))


async def views_of(core: Core, workspace: str, entries: Sequence[Entry]) -> dict[str, ApprovalView]:
    """Return a view of each approval that these entries are about, by its id."""
    ids = {entry["approval_id"] for entry in entries} - {None}
    found = await core.database.scan(lambda db: approvals.by_ids(db, workspace, ids))
    return {name: await brief_view_of(core, approval) for name, approval in found.items()}


def export_entry(now: datetime, actor: Actor, wanted: AuditSearch, form: Format) -> Entry:
    """Return the entry that records an export. It must be committed before anything is sent."""
    filters = {name: str(value) for name, value in asdict(wanted).items() if value}
    return audit.entry(now, wanted.workspace or "default", "audit.exported", actor, None, format=form, filters=filters)


async def append(database: Database, entry: Entry) -> None:
    """Add an entry from a command, which has no `Core`."""
    await database.write(lambda db: audit.append(db, [entry]))


async def export(
    database: Database, wanted: AuditSearch, form: Format, progress: Progress | None = None
) -> AsyncIterator[bytes]:
    """Yield the entries that match as a file, oldest first.

    JSON Lines is exact, and can be verified by itself. CSV is for spreadsheets.
    """
    if form == "csv":
        yield codecs.BOM_UTF8 + _csv([CSV_COLUMNS])  # without the mark, Excel reads UTF-8 as a legacy code page
    encode = _as_csv if form == "csv" else _as_json_lines
    async for batch in _batches(database, wanted):
        yield await asyncio.to_thread(encode, batch)
        if progress:
            progress(len(batch))


async def verify(database: Database, kept: Head | None, progress: Progress) -> Head:
    """Check the whole hash chain, and return its head. Raises `chain.Broken`.

    `kept` is a head from an earlier check, which the chain must still contain.
    """
    head = Head()
    async for batch in _batches(database, AuditSearch()):
        for entry in batch:
            head = chain.verify_next(head, entry, kept)
        progress(len(batch))
    chain.check_reaches(head, kept)
    return head


async def _batches(database: Database, wanted: AuditSearch) -> AsyncIterator[list[Entry]]:
    """Yield the entries, oldest first. No transaction stays open between batches, so a slow reader holds nothing."""
    first, last = await database.scan(partial(audit.span, wanted=wanted))
    while first is not None and last is not None:
        batch, first = await database.scan(partial(audit.scan, wanted=wanted, first=first, last=last, limit=_BATCH))
        yield batch


def _as_json_lines(batch: list[Entry]) -> bytes:
    return "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in batch).encode()


def _as_csv(batch: list[Entry]) -> bytes:
    rows = []
    for entry in batch:
        details = {name: value for name, value in entry.items() if name not in CSV_COLUMNS}
        cells = entry | {"details": json.dumps(details, ensure_ascii=False) if details else None}
        rows.append([_cell(cells.get(name)) for name in CSV_COLUMNS])
    return _csv(rows)


def _cell(value: object) -> str:
    """Return a value as the text of a CSV cell, with an apostrophe before anything that could start a formula."""
    text = "" if value is None else str(value)
    if text.isascii() and text.isalnum():
        return text
    return _FORMULA_START.sub(r"\1'", visible(text, multiline=True))


def _csv(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
