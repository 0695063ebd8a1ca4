"""Creating, revoking and checking API keys."""

import getpass
import hashlib
import re
import secrets
from collections.abc import Collection, Iterable
from datetime import datetime

from sqlalchemy import Connection

from bot.core.context import Core
from bot.domain.common.errors import BadRequest, Conflict, NotFound, Unauthorized, suggest
from bot.domain.people.actor import SCOPES, Actor, Key
from bot.domain.people.names import parse_email
from store import audit, keys
from store.database import Database


def create(
    db: Connection,
    now: datetime,
    workspaces: Collection[str],
    name: str,
    scopes: Iterable[str],
    workspace: str = "default",
    person: str | None = None,
) -> str:
    """Create a key, and return its secret, which is never shown again."""
    if not re.fullmatch(r"[A-Za-z0-9][\w.@-]{0,63}", name, re.ASCII):
        raise BadRequest("NAME", "use up to 64 letters, digits, dots, dashes and underscores")
    wanted = _parse_scopes(scopes)
    if workspace not in workspaces:
        raise BadRequest("--workspace", f"{workspace} is not configured. {suggest(workspace, workspaces)}")
    try:
        email = None if person is None else parse_email(person)
    except ValueError as error:
        raise BadRequest("--person", str(error)) from None
    key = Key(secrets.token_hex(8), name, workspace, wanted, email)
    if name in keys.active(db):
        raise Conflict(f"There is already a key named {name}. Revoke it first, or choose another name.")
    secret = f"sayso_{secrets.token_urlsafe(32)}"
    keys.add(db, key, digest(secret), now)
    facts = {"name": name, "scopes": sorted(wanted), "person": key.person}
    audit.append(db, [audit.entry(now, workspace, "key.created", operator(), None, **facts)])
    return secret


def revoke(db: Connection, now: datetime, name: str) -> None:
    known = keys.active(db)
    if name not in known:
        raise NotFound(f"There is no active key named {name}. {suggest(name, known)}")
    keys.revoke(db, known[name], now)
    audit.append(db, [audit.entry(now, known[name].workspace, "key.revoked", operator(), None, name=name)])


async def active(database: Database) -> dict[str, Key]:
    """Return the keys that have not been revoked, by name."""
    return await database.read(keys.active)


async def history(database: Database) -> list[tuple[Key, datetime, datetime | None]]:
    """Return every key there has been, with when it was created and revoked."""
    return await database.read(keys.history)


async def authenticate(core: Core, secret: str) -> Key:
    """Return the key that has this secret. Nothing is cached, so a revoked key stops at once on every replica."""
    key = None
    if secret:
        key = await core.database.look_up(lambda db: keys.by_hash(db, digest(secret)))
    if key is None or key.workspace not in core.workspaces:
        raise Unauthorized("Send a valid key as `Authorization: Bearer KEY`. `sayso keys create` makes one.")
    return key


def operator() -> Actor:
    """Return whoever runs this command, for the audit log."""
    try:
        return Actor(via="cli", account=f"cli:{getpass.getuser()}")
    except (KeyError, OSError):  # a container's user may have no name
        return Actor(via="cli", account="cli:unknown")


def digest(secret: str) -> str:
    """Return the hash under which a secret is stored. A slow hash would add nothing to 256 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _parse_scopes(scopes: Iterable[str]) -> frozenset[str]:
    """Return the scopes as they are stored. Raises `BadRequest` if one is unknown, or if there are none."""
    wanted = frozenset(scope.strip().lower() for scope in scopes) - {""}
    unknown = wanted.difference(SCOPES)
    if unknown or not wanted:
        scope = next(iter(unknown), "")
        raise BadRequest("--scopes", f"{scope!r} is not a scope. {suggest(scope, SCOPES)}")
    return wanted
