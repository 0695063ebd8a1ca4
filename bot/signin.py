"""Links that sign a person in to the web pages. The bot hands them out, privately."""

import secrets
from datetime import timedelta

from bot.core import Core
from bot.domain.access import Actor
from bot.domain.errors import Forbidden
from bot.keys import digest
from store import sessions
from templates.words import say

LINK_LASTS = timedelta(minutes=10)


async def new_link(core: Core, actor: Actor) -> str:
    if not core.public_url:
        raise Forbidden(say("no_public_url"))
    token, now = secrets.token_urlsafe(32), core.now()
    await core.database.write(lambda db: sessions.add(db, digest(token), "link", actor, now + LINK_LASTS))
    return f"{core.public_url}/signin?token={token}"
