"""Links that sign a person in to the web pages, and the sessions that they start. The bot hands links out privately."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from datetime import timedelta

from sqlalchemy import Connection

from bot.core.context import Core
from bot.core.ports import Chat, Failure
from bot.domain.access import Actor
from bot.domain.errors import Forbidden, Unauthorized, Unavailable
from bot.usecases.keys import digest
from store import sessions
from templates.words import say

log = logging.getLogger(__name__)

LINK_LASTS = timedelta(minutes=10)
SESSION_LASTS = timedelta(hours=10)
_PATIENCE = 4  # seconds, for each platform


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


async def start(core: Core, chats: Mapping[str, Chat], link: str, replacing: str) -> str:
    """Uses the link up, and gives the new session's token."""
    actor, token = await invited(core, link), secrets.token_urlsafe(32)
    await _check_active(chats, actor)  # first, so that an outage does not cost the link

    def exchange(db: Connection) -> None:
        sessions.prune(db, now := core.now())
        if not sessions.remove(db, digest(link), "link"):
            raise SpentLink
        sessions.remove(db, digest(replacing), "session")
        sessions.add(db, digest(token), "session", actor, now + SESSION_LASTS)

    await core.database.write(exchange)
    return token


async def resume(core: Core, chats: Mapping[str, Chat], token: str) -> Actor:
    actor = await core.database.read(lambda db: sessions.holder(db, digest(token), "session", core.now()))
    if not actor:
        raise Unauthorized
    await _check_active(chats, actor)
    return actor


async def end(core: Core, token: str) -> None:
    await core.database.write(lambda db: sessions.remove(db, digest(token), "session"))


async def _check_active(chats: Mapping[str, Chat], actor: Actor) -> None:
    """Asks the platform that gave the link first: a look-up in Teams opens a chat, which may be refused."""
    assert actor.person
    home, unsure = (actor.account or "").partition(":")[0], False
    for platform in sorted(chats, key=lambda name: name != home):
        try:
            if await asyncio.wait_for(chats[platform].find(actor.person), _PATIENCE):
                return
        except (Failure, TimeoutError) as failure:
            log.warning("could not look up %s in %s: %r", actor.person, platform, failure)
            unsure = True
    raise Unavailable(say("not_identified")) if unsure else Unauthorized
