"""Creating, rotating, revoking and checking API keys."""

import getpass
import hashlib
import re
import secrets
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from sqlalchemy import Connection

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.domain.common.durations import timestamp
from bot.domain.common.errors import BadRequest, Conflict, NotFound, Unauthorized, Unavailable, suggest
from bot.domain.lifecycle import endings
from bot.domain.people.actor import SCOPES, Actor, Key, KeyRecord
from bot.domain.people.names import parse_email
from store import approvals, audit, keys
from store.database import Database

_NOTE_USE_EVERY = timedelta(minutes=1)  # so that a call does not cost a write


def create(
    db: Connection,
    now: datetime,
    workspaces: Collection[str],
    name: str,
    scopes: Iterable[str],
    workspace: str = "default",
    person: str | None = None,
    lasts: timedelta | None = None,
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
    secret, expires_at = _new_secret(), now + lasts if lasts else None
    keys.add(db, key, digest(secret), now, expires_at)
    facts = {
        "name": name,
        "scopes": sorted(wanted),
        "person": key.person,
        "expires": expires_at and timestamp(expires_at),
    }
    audit.append(db, [audit.entry(now, workspace, "key.created", operator(), None, **facts)])
    return secret


def rotate(
    db: Connection, now: datetime, name: str, overlap: timedelta, lasts: timedelta | None
) -> tuple[str, KeyRecord]:
    """Give a key a new secret, and return both. The old one works for `overlap`, and any before that stops at once.

    It stays the same key, so what it has asked and been granted stays its own. Without `lasts`, so does its expiry.
    """
    record = _named(db, name)
    if record.revoked_at:
        raise Conflict(f"The key {name} is revoked. Make a new one with `sayso keys create`.")
    has_expired = record.expires_at is not None and record.expires_at <= now
    if has_expired and not lasts:
        raise BadRequest("--expires", f"the key {name} has expired, so say how long it is to last from now")
    expires_at = now + lasts if lasts else record.expires_at
    previous_until = min(filter(None, (now + overlap, record.expires_at, expires_at)))  # the old secret gains no time
    secret = _new_secret()
    keys.rotate(db, record.key, digest(secret), previous_until, expires_at)
    facts = {"name": name, "until": timestamp(previous_until), "expires": expires_at and timestamp(expires_at)}
    audit.append(db, [audit.entry(now, record.key.workspace, "key.rotated", operator(), None, **facts)])
    return secret, _named(db, name)


def revoke(db: Connection, now: datetime, name: str, *, to_cancel_pending: bool = False) -> Key:
    """Stop a key from working, and return it. To cancel what it has pending, it may have been revoked already."""
    key, created_at, revoked_at, *_ = _named(db, name)
    if to_cancel_pending and not revoked_at and approvals.pending_of_key(db, key.workspace, name, before=created_at):
        raise Conflict(
            f"An earlier key named {name} has pending approvals, and this would revoke the key that replaced it. "
            "The new key can cancel them through the API. To revoke it as well, first leave out --cancel-pending."
        )
    if revoked_at and not to_cancel_pending:
        raise NotFound(f"There is no active key named {name}. It was revoked on {revoked_at:%Y-%m-%d}.")
    if not revoked_at:
        keys.revoke(db, key, now)
        audit.append(db, [audit.entry(now, key.workspace, "key.revoked", operator(), None, name=name)])
    return key


async def pending_of(database: Database, key: Key) -> list[str]:
    """Return the uids of what is pending under a key's name."""
    return await database.read(lambda db: approvals.pending_of_key(db, key.workspace, key.name))


async def cancel_pending(core: Core, key: Key) -> int:
    """Cancel what a revoked key has pending, since nobody could use a yes to it. Returns how many that were."""

    def cancel(uid: str, tx: Transaction) -> bool:
        approval, actor = approvals.lock(tx.db, uid), operator()
        if not approval.pending:
            return False
        changes.save(
            tx, approval, endings.cancel_unchecked(approval, actor, "The key that asked was revoked.", tx.now), actor
        )
        return True

    cancelled = 0
    for uid in await pending_of(core.database, key):
        if approval := await core.database.look_up(partial(approvals.get, uid=uid)):
            await views.load_document(core, approval)
            cancelled += await core.write(partial(cancel, uid))
    return cancelled


def _named(db: Connection, name: str) -> KeyRecord:
    """Return the latest key of this name, which is the active one if there is one."""
    by_name = {record.key.name: record for record in sorted(keys.history(db), key=lambda each: not each.revoked_at)}
    if name not in by_name:
        raise NotFound(f"There is no active key named {name}. {suggest(name, keys.active(db))}")
    return by_name[name]


def _new_secret() -> str:
    return f"sayso_{secrets.token_urlsafe(32)}"


async def active(database: Database) -> dict[str, Key]:
    """Return the keys that have not been revoked, by name."""
    return await database.read(keys.active)


async def history(database: Database) -> list[KeyRecord]:
    """Return every key there has been, oldest first."""
    return await database.read(keys.history_in_any_schema)


async def authenticate(core: Core, secret: str) -> Key:
    """Return the key that has this secret. Nothing is cached, so a revoked key stops at once on every replica."""
    found = None
    if secret:
        found = await core.database.look_up(lambda db: keys.by_hash(db, digest(secret)))
    if found is None or found[0].key.workspace not in core.workspaces:
        raise Unauthorized("Send a valid key as `Authorization: Bearer KEY`. `sayso keys create` makes one.")
    (record, is_previous_secret), now = found, core.now()
    if record.expires_at and now >= record.expires_at:
        raise Unauthorized("This key has expired. `sayso keys rotate --expires` gives it a new secret.")
    if is_previous_secret and not (record.previous_until and now < record.previous_until):
        raise Unauthorized("This secret has been replaced. Send the one that `sayso keys rotate` printed.")
    if not record.last_used_at or now >= record.last_used_at + _NOTE_USE_EVERY:
        _note_use(core, record.key, now)
    return record.key


def _note_use(core: Core, key: Key, now: datetime) -> None:
    """Store when a key was used. The call does not wait for that, and does not fail with it."""
    with suppress(Unavailable):
        stored = core.database.submit(lambda db: keys.note_use(db, key, now), urgent=False, weight=1)
        stored.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio would log a failure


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
