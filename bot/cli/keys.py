"""`sayso keys`."""

import asyncio
import sys
from argparse import Namespace
from datetime import UTC, datetime

from sqlalchemy import Connection

from bot.cli.common import opened_as_it_is, opened_to_change, print_table
from bot.config.loading import load
from bot.domain.people.names import fold_email
from bot.usecases import keys


def create(arguments: Namespace) -> None:
    settings = load(arguments.config)
    scopes = arguments.scopes.split(",")

    person = arguments.person
    if person:  # the key stays that person's, even if the alias that named them moves to someone else
        person = settings.known_people().main_name(fold_email(person))

    def create_key(db: Connection) -> str:
        now = datetime.now(UTC)
        return keys.create(db, now, settings.all_workspaces, arguments.name, scopes, arguments.workspace, person)

    with opened_to_change(settings, may_create=True) as database:
        print(asyncio.run(database.write(create_key)))


def show(arguments: Namespace) -> None:
    with opened_as_it_is(load(arguments.config)) as database:
        history = asyncio.run(keys.history(database))
    rows = [("NAME", "WORKSPACE", "SCOPES", "PERSON", "CREATED", "STATE")]
    for key, created_at, revoked_at in history:
        state = f"revoked {revoked_at:%Y-%m-%d}" if revoked_at else "active"
        scopes = ",".join(sorted(key.scopes))
        rows.append((key.name, key.workspace, scopes, key.person or "-", f"{created_at:%Y-%m-%d}", state))
    print_table(rows)


def revoke(arguments: Namespace) -> None:
    with opened_to_change(load(arguments.config)) as database:
        asyncio.run(database.write(lambda db: keys.revoke(db, datetime.now(UTC), arguments.name)))
    print(f"Revoked {arguments.name}.", file=sys.stderr)
