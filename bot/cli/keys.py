"""`sayso keys`."""

import asyncio
import re
import sys
from argparse import Namespace
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection

from bot.cli.common import opened_as_it_is, opened_to_change, print_table
from bot.config.loading import load
from bot.config.settings import Settings
from bot.domain.common.durations import parse_duration
from bot.domain.common.errors import BadRequest
from bot.domain.people.actor import Key, KeyRecord
from bot.domain.people.names import fold_email
from bot.usecases import keys

_LONGEST = timedelta(days=3660)


def create(arguments: Namespace) -> None:
    settings = load(arguments.config)
    scopes, lasts = arguments.scopes.split(","), _duration("--expires", arguments.expires)

    person = arguments.person
    if person:  # the key stays that person's, even if the alias that named them moves to someone else
        person = settings.known_people().main_name(fold_email(person))

    def create_key(db: Connection) -> str:
        now = datetime.now(UTC)
        return keys.create(db, now, settings.all_workspaces, arguments.name, scopes, arguments.workspace, person, lasts)

    with opened_to_change(settings, may_create=True) as database:
        print(asyncio.run(database.write(create_key)))


def show(arguments: Namespace) -> None:
    with opened_as_it_is(load(arguments.config)) as database:
        history = asyncio.run(keys.history(database))
    rows = [("NAME", "WORKSPACE", "SCOPES", "PERSON", "CREATED", "STATE", "EXPIRES", "LAST USED")]
    for record in history:
        key, scopes = record.key, ",".join(sorted(record.key.scopes))
        times = _time(record.expires_at), _time(record.last_used_at)
        rows.append(
            (
                key.name,
                key.workspace,
                scopes,
                key.person or "-",
                f"{record.created_at:%Y-%m-%d}",
                _state(record),
                *times,
            )
        )
    print_table(rows)


def rotate(arguments: Namespace) -> None:
    lasts = _duration("--expires", arguments.expires)
    overlap = None if re.fullmatch("0[smhd]?", arguments.overlap) else _duration("--overlap", arguments.overlap)

    def rotate_key(db: Connection) -> tuple[str, KeyRecord]:
        return keys.rotate(db, datetime.now(UTC), arguments.name, overlap or timedelta(), lasts)

    with opened_to_change(load(arguments.config)) as database:
        secret, record = asyncio.run(database.write(rotate_key))
    print(secret)
    old = f"works until {_time(record.previous_until)}" if overlap else "has stopped working"
    new = f"expires at {_time(record.expires_at)}; --expires changes that" if record.expires_at else "does not expire"
    print(f"The old secret of {arguments.name} {old}. The new one {new}.", file=sys.stderr)


def revoke(arguments: Namespace) -> None:
    settings = load(arguments.config)

    def revoke_key(db: Connection) -> Key:
        return keys.revoke(db, datetime.now(UTC), arguments.name, to_cancel_pending=arguments.cancel_pending)

    with opened_to_change(settings) as database:
        key = asyncio.run(database.write(revoke_key))
        pending = len(asyncio.run(keys.pending_of(database, key)))
    print(f"Revoked {key.name}.", file=sys.stderr)
    if arguments.cancel_pending:
        print(f"Pending approvals cancelled: {asyncio.run(_cancel_pending(settings, key))}.", file=sys.stderr)
    elif pending:
        advice = "To cancel them, run this again with --cancel-pending"
        print(
            f"Its pending approvals, which can still get a yes that nobody can use: {pending}. {advice}.",
            file=sys.stderr,
        )


async def _cancel_pending(settings: Settings, key: Key) -> int:
    from bot.app import assembled  # it is slow to import, and the other commands do without

    async with assembled(settings) as app:
        return await keys.cancel_pending(app.core, key)


def _state(record: KeyRecord) -> str:
    now = datetime.now(UTC)
    if record.revoked_at:
        return f"revoked {record.revoked_at:%Y-%m-%d}"
    if record.expires_at and record.expires_at <= now:
        return "expired"
    if record.previous_until and record.previous_until > now:
        return f"active, with its old secret until {_time(record.previous_until)}"
    return "active"


def _time(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%dT%H:%MZ}" if moment else "-"


def _duration(flag: str, text: str | None) -> timedelta | None:
    try:
        return None if text is None else parse_duration(text, _LONGEST)
    except ValueError as error:
        raise BadRequest(flag, str(error)) from None
