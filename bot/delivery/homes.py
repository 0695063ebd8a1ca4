"""Keeping Slack's Home tab fresh for those who use it. The audit log is the feed, so a decision pays nothing for it."""

from contextlib import suppress
from datetime import timedelta

from sqlalchemy import Connection

from bot import commands, queues
from bot.cache import FRESH_FOR
from bot.core import Core, Transaction
from bot.delivery.courier import Courier, Finish
from bot.domain.access import Actor, Section
from bot.domain.deliveries import Delivery
from bot.domain.errors import Unavailable
from bot.ports import GiveUp
from store import audience, audit, homes, outbox
from store.homes import Home

_IN_USE_FOR = timedelta(days=14)
# With four blocks each, these stay under Slack's hundred.
_SIZES = {Section.WAITING: 10, Section.MINE: 4, Section.OTHERS: 3, Section.RECENT: 4}


async def open_home(core: Core, actor: Actor, account: str, page: str) -> None:
    reader = await queues.reader(core, actor)

    def transaction(tx: Transaction) -> None:
        homes.visit(tx.db, reader.person, Home(account, page), _places(reader), audit.head(tx.db).seq, tx.now)
        tx.queued = True

    await core.write(transaction)


async def send_home(courier: Courier, delivery: Delivery) -> Finish:
    core, person = courier.core, delivery.target
    if not courier.homes:
        raise GiveUp("slack is not configured")
    home = await core.database.read(lambda db: homes.get(db, person))
    reader = await queues.reader(core, Actor("slack", person))
    turned, _, page = home.page.partition(" ")
    pages = [
        (section, commands.offset_of(page if section == turned else "", size), size) for section, size in _SIZES.items()
    ]
    await courier.homes.publish(home.account, await reader.shelves(pages), has_web=bool(core.public_url))

    def finish(tx: Transaction) -> None:
        homes.watch(tx.db, person, _places(reader))
        outbox.show(tx.db, delivery, None, delivery.lane, 1, tx.now, tx.now + FRESH_FOR if reader.unsure else None)

    return finish


async def refresh_homes(core: Core) -> None:
    def look(db: Connection) -> tuple[int, list[int]] | None:
        seq = audit.head(db).seq
        if not (behind := homes.behind(db, seq, core.now() - _IN_USE_FOR)):
            return None
        touched = audience.touched(db, min(seen for _, seen, _ in behind), seq)
        return seq, [delivery for delivery, _, places in behind if places & touched]

    with suppress(Unavailable):
        if found := await core.database.read(look):
            await core.database.write(lambda db: homes.catch_up(db, *found, core.now()))
            core.work_queued.set()


def _places(reader: queues.Reader) -> set[tuple[str, str]]:
    return {(each.workspace, each.name) for each in reader.listings(Section.RECENT)}  # the widest section
