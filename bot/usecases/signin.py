"""Links that sign a person in to the web pages, and the sessions that they start. The bot hands links out privately."""

import asyncio
import logging
import secrets
from dataclasses import replace
from datetime import timedelta

from bot.core import audit_entries
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.domain.common.errors import Forbidden, Unauthorized, Unavailable
from bot.domain.people.actor import Actor
from bot.usecases.keys import digest
from store import sessions
from templates.words import say

log = logging.getLogger(__name__)

LINK_LASTS = timedelta(minutes=10)
SESSION_LASTS = timedelta(hours=10)
_PATIENCE = 4  # seconds


class SpentLink(Unauthorized):
    """Used, too old, or never ours."""


async def new_link(core: Core, actor: Actor) -> str:
    if not core.public_url:
        raise Forbidden(say("no_public_url"))
    token, now = secrets.token_urlsafe(32), core.now()
    await core.database.write(lambda db: sessions.add(db, digest(token), "link", actor, now + LINK_LASTS))
    return f"{core.public_url}/signin?token={token}"


async def invited(core: Core, link: str) -> Actor:
    """Whom the link would sign in. It stays usable."""
    if actor := await core.database.read(lambda db: sessions.holder(db, digest(link), "link", core.now())):
        return actor
    raise SpentLink


async def start(core: Core, actor: Actor, link: str, replacing: str) -> str:
    """Uses up the link that `invited` this actor, and gives the new session's token."""
    token = secrets.token_urlsafe(32)
    await _as_today(core, actor)  # first, so that an outage does not cost the link

    def exchange(tx: Transaction) -> None:
        db, now = tx.db, tx.now
        sessions.prune(db, now)
        if not sessions.remove(db, digest(link), "link"):
            raise SpentLink
        sessions.remove(db, digest(replacing), "session")
        sessions.add(db, digest(token), "session", actor, now + SESSION_LASTS)
        audit_entries.add_general(tx, "person.signed_in", actor)

    await core.write(exchange)
    return token


async def resume(core: Core, token: str) -> Actor:
    actor = await core.database.read(lambda db: sessions.holder(db, digest(token), "session", core.now()))
    if not actor:
        raise Unauthorized
    return await _as_today(core, actor)


async def end(core: Core, token: str) -> None:
    await core.database.write(lambda db: sessions.remove(db, digest(token), "session"))


async def _as_today(core: Core, actor: Actor) -> Actor:
    """A session lasts only while the chat account that it was given to is active, and is still this person's."""
    assert actor.person
    home, _, account_id = (actor.account or "").partition(":")
    try:
        async with asyncio.timeout(_PATIENCE):
            account = await core.identities.account(actor.person, home)
            if not account or account.id != account_id.lower():
                account = await core.identities.holder(home, account_id)
    except (Failure, TimeoutError) as failure:
        log.warning("could not look up %s: %r", actor.account, failure)
        # While that platform is down, an account on the other will do.
        found = await core.identities.with_all_names(actor)
        if not found.known_as or not found.known_as.platforms:
            raise Unavailable(say("not_identified")) from None
        return replace(found, lookup_failed=False)
    today = core.identities.as_configured(replace(actor, chat_account=account)) if account else None
    if not today or core.identities.people.main_name(actor.person) != today.person:
        raise Unauthorized
    return today
