"""`sayso deliveries`."""

import asyncio
from argparse import Namespace
from datetime import UTC, datetime

from bot.cli.common import opened_as_it_is, opened_to_change, print_table
from bot.config.loading import load
from bot.usecases import deliveries


def show(arguments: Namespace) -> None:
    with opened_as_it_is(load(arguments.config)) as database:
        found = asyncio.run(deliveries.stuck(database, datetime.now(UTC)))
    if not found:
        print("Nothing is stuck.")
        return
    rows = [("ID", "APPROVAL", "KIND", "TO", "STATE", "FAILURES", "NEXT TRY (UTC)", "ERROR")]
    for row in found:
        next_try = f"{row.due_at:%Y-%m-%d %H:%M:%S}" if row.due_at else "never"
        rows.append(
            (
                str(row.id),
                row.approval or "-",
                row.kind,
                row.target,
                row.state,
                str(row.failures),
                next_try,
                row.error or "held back, and not yet tried",
            )
        )
    print_table(rows)


def retry(arguments: Namespace) -> int:
    with opened_to_change(load(arguments.config)) as database:
        queued = asyncio.run(deliveries.retry(database, arguments.ids, datetime.now(UTC)))
        in_doubt = [] if arguments.ids else asyncio.run(deliveries.in_doubt(database))
    print(f"Queued {len(queued)} again. A running `sayso serve` sends them.")
    if in_doubt:
        print(
            f"In doubt, and so not queued: {', '.join(map(str, in_doubt))}. Look at each one's run. "
            f"If it still waits at the same step, give the id, as in `sayso deliveries retry {in_doubt[0]}`."
        )
    missed = sorted(set(arguments.ids) - set(queued))
    if missed:
        print(f"Not stuck, or being sent just now: {', '.join(map(str, missed))}. See `sayso deliveries list`.")
        return 1
    return 0


def dismiss(arguments: Namespace) -> int:
    with opened_to_change(load(arguments.config)) as database:
        dismissed = asyncio.run(deliveries.dismiss(database, arguments.ids))
    print(f"Dismissed {len(dismissed)}. They will not be sent again.")
    missed = sorted(set(arguments.ids) - set(dismissed))
    if missed:
        print(f"Not a callback or relay that has failed: {', '.join(map(str, missed))}. See `sayso deliveries list`.")
        return 1
    return 0
