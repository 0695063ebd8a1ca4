"""Keeping Slack's Home tab fresh for those who use it. The audit log is the feed, so a decision pays nothing for it."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import Connection

from bot.core import jobs
from bot.core.cache import FRESH_FOR
from bot.core.context import Core, Transaction
from bot.core.ports import GiveUp
from bot.delivery.sender import Finish, Sender
from bot.domain.common.errors import Unavailable
from bot.domain.deliveries.delivery import Delivery, State
from bot.domain.people.actor import Actor
from bot.domain.rights.audience import Section
from bot.usecases import queues
from store import audience, audit, homes, outbox

_IN_USE_FOR = timedelta(days=14)
# With four blocks each, and three for each section, these stay under Slack's hundred.
_SIZES = {Section.WAITING: 10, Section.MINE: 4, Section.OTHERS: 3, Section.RECENT: 4}


async def send_home(sender: Sender, delivery: Delivery) -> Finish:
    """Draw one person's queue in their Home tab."""
    core, person = sender.core, delivery.target
    if not sender.homes:
        raise GiveUp("slack is not configured")
    home = await core.database.read(lambda db: homes.get(db, person))
    account = await core.identities.account_by_id("slack", home.account)
    actor = core.identities.as_configured(Actor("slack", chat_account=account))
    if actor.person != person:  # the account has been closed, or given to someone else
        if account:
            await sender.homes.publish(home.account, [], has_web=False)
        return lambda tx: outbox.settle(tx.db, delivery, State.SKIPPED)
    reader = await queues.reader(core, actor)
    paged_section, _, page = home.page.partition(" ")
    pages = [(section, page if section == paged_section else "", size) for section, size in _SIZES.items()]
    await sender.homes.publish(home.account, await reader.pages(pages), has_web=bool(core.public_url))

    def finish(tx: Transaction) -> None:
        homes.watch(tx.db, person, reader.audience_names)
        again_at = tx.now + FRESH_FOR if reader.lookup_failed else None
        jobs.mark_shown(tx, replace(delivery, shown=1), again_at)

    return finish


async def refresh_homes(core: Core) -> None:
    """Queue the Home tabs that show an approval which has changed since they were last checked."""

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
