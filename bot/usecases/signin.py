"""Links that sign a person in to the web pages, and the sessions that they start. The bot hands links out privately."""

import asyncio
import hmac
import logging
import secrets
from dataclasses import replace
from datetime import timedelta

from bot.core import audit_entries
from bot.core.context import Core, Transaction
from bot.core.ports import Failure
from bot.domain.common.errors import Forbidden, Unauthorized, Unavailable
from bot.domain.people.actor import Actor
from bot.domain.people.person import Account
from bot.usecases.keys import digest
from store import sessions
from templates.words import say

log = logging.getLogger(__name__)

LINK_LASTS = timedelta(minutes=10)
SESSION_LASTS = timedelta(hours=10)
_LOOK_UP_TIMEOUT = 4  # seconds


class SpentLink(Unauthorized):
    """A sign-in link that has been used, is too old, or was never ours."""


async def new_link(core: Core, actor: Actor) -> str:
    """Return a URL that signs this person in, once."""
    if not core.public_url:
        raise Forbidden(say("no_public_url"))
    token = secrets.token_urlsafe(32)
    expires_at = core.now() + LINK_LASTS
    await core.database.write(lambda db: sessions.add(db, digest(token), "link", actor, expires_at))
    return f"{core.public_url}/signin?token={token}"


async def invited(core: Core, link: str) -> Actor:
    """Return the person whom a link's token would sign in. The link stays usable."""
    if actor := await core.database.read(lambda db: sessions.person_for(db, digest(link), "link", core.now())):
        return actor
    raise SpentLink


def session_token(link: str, browser_secret: str) -> str:
    """Return the token of the session that a link starts in one browser.

    A browser drops the answer to the first half of a double click, so the second must come to the same session. No
    other browser has the secret.
    """
    return hmac.new(browser_secret.encode(errors="replace"), f"session {digest(link)}".encode(), "sha256").hexdigest()


async def start(core: Core, actor: Actor, link: str, replacing: str, token: str | None = None) -> str:
    """Use up the link that `invited` this actor, end the session `replacing`, and return a new session's token."""
    token = token or secrets.token_urlsafe(32)
    await _recheck_account(core, actor)  # first, so that an outage does not cost the link

    def exchange(tx: Transaction) -> None:
        db = tx.db
        now = tx.now
        sessions.prune(db, now)
        if not sessions.remove(db, digest(link), "link"):
            raise SpentLink
        sessions.remove(db, digest(replacing), "session")
        sessions.add(db, digest(token), "session", actor, now + SESSION_LASTS)
        audit_entries.add_general(tx, "person.signed_in", actor)

    await core.write(exchange)
    return token


async def has_started(core: Core, token: str) -> bool:
    """True if a session has this token, and is not over."""
    return bool(await core.database.read(lambda db: sessions.person_for(db, digest(token), "session", core.now())))


async def resume(core: Core, token: str) -> Actor:
    """Return the person whose session has this token. Raises `Unauthorized` if the session is over."""
    actor = await core.database.read(lambda db: sessions.person_for(db, digest(token), "session", core.now()))
    if not actor:
        raise Unauthorized
    return await _recheck_account(core, actor)


async def end(core: Core, token: str) -> None:
    await core.database.write(lambda db: sessions.remove(db, digest(token), "session"))


async def _recheck_account(core: Core, actor: Actor) -> Actor:
    """Return the actor as their chat account now shows them.

    A session lasts only while the account that it was given to is active, and is still this person's.
    """
    assert actor.person
    try:
        async with asyncio.timeout(_LOOK_UP_TIMEOUT):
            account = await _look_up_account(core, actor.person, actor.account or "")
    except (Failure, TimeoutError) as failure:
        log.warning("could not look up %s: %r", actor.account, failure)
        # While the account's platform is down, an account on the other platform will do.
        found = await core.identities.with_all_names(actor)
        if not found.known_as or not found.known_as.platforms:
            raise Unavailable(say("not_identified")) from None
        return replace(found, lookup_failed=False)
    if not account:
        raise Unauthorized
    current = core.identities.as_configured(replace(actor, chat_account=account))
    if current.person != core.identities.people.main_name(actor.person):
        raise Unauthorized
    return current


async def _look_up_account(core: Core, person: str, account_name: str) -> Account | None:
    """Return the account that is written `platform:id`, if it is still active."""
    platform, _, account_id = account_name.partition(":")
    account = await core.identities.account(person, platform)
    if account and account.id == account_id.lower():
        return account
    return await core.identities.account_by_id(platform, account_id)
