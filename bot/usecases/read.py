"""Reading approvals, limited to what the caller may see."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from functools import partial

from sqlalchemy import Connection

from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.searches import AuditSearch, Search
from bot.domain.audit.chain import Entry
from bot.domain.common.errors import NotFound, Unavailable
from bot.domain.deliveries.delivery import Delivery
from bot.domain.people.actor import CREATE, READ, Actor
from bot.domain.rights import access, reviewers
from bot.domain.rights.audience import audience_names
from bot.usecases import rights
from store import approvals, audit, lists, outbox
from store.lists import Viewer


class LazyApprovals:
    """A list of approvals that are loaded a few at a time, during iteration, so that few are in memory at once."""

    def __init__(self, core: Core, db: Connection, uids: Sequence[str]) -> None:
        self._database = core.database
        self._parts = approvals.in_parts(db, uids)
        self.unreadable: list[str] = []  # the ids of the approvals that had to be left out so far

    async def __aiter__(self) -> AsyncIterator[Approval]:
        for uids in self._parts:
            found = await self._database.scan(partial(approvals.get_many, uids=uids))
            if missing := set(uids) - found.keys():
                self.unreadable += await self._database.scan(partial(approvals.ids_of, uids=missing))
            for uid in uids:
                if uid in found:
                    yield found[uid]


async def get(core: Core, actor: Actor, approval_id: str) -> Approval:
    actor.require_scope(READ, CREATE)
    approval, _ = await find(core, actor, approval_id, [READ])
    return approval


async def find(core: Core, actor: Actor, approval_id: str, scopes: Sequence[str]) -> tuple[Approval, Actor]:
    """Return an approval that the key created or sees through one of `scopes`, and the actor as looked up for it."""
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    approval = None
    if approval_id.isprintable():
        approval = await core.database.look_up(lambda db: approvals.by_id(db, workspace.name, approval_id))
    if approval:
        if actor.has_scope(*scopes):
            actor = await rights.look_up_for(core, actor, approval)
        if access.may_see(workspace, approval, actor, scopes):
            return approval, actor
    if actor.lookup_failed:
        raise Unavailable("Your groups could not be looked up. Try again in a moment.")
    if actor.unchecked_groups:
        raise Unavailable(actor.unchecked_groups_refusal)
    raise NotFound("There is no such approval, or this key may not see it. Check the id and the key.")


async def latest(core: Core, uid: str) -> Approval:
    """Read again an approval that the caller has already been allowed to see."""
    approval = await core.database.look_up(lambda db: approvals.get(db, uid), urgent=True)
    assert approval  # approvals are never removed
    return approval


async def deliveries(core: Core, approval: Approval) -> list[Delivery]:
    return await core.database.read(lambda db: outbox.of(db, approval.uid))


async def history(core: Core, approval: Approval, most: int) -> list[Entry]:
    """Return the approval's latest audit entries, newest first."""
    wanted = AuditSearch(approval.workspace, approval.id)
    return await core.database.read(lambda db: audit.newest(db, wanted, most, 0))


async def search(core: Core, actor: Actor, wanted: Search) -> tuple[LazyApprovals, int]:
    """Return one page of the approvals that match, and how many match in all."""
    actor.require_scope(READ, CREATE)
    who = await viewer(core, actor, READ)
    wanted = replace(wanted, now=core.now())
    if wanted.assignee:
        wanted = replace(wanted, assignee=core.workspace(who.workspace).main_assignee(wanted.assignee))

    def query(db: Connection) -> tuple[LazyApprovals, int]:
        page = LazyApprovals(core, db, lists.approval_uids(db, who, wanted))
        return page, lists.count_approvals(db, who, wanted)

    return await core.database.scan(query)


async def viewer(core: Core, actor: Actor, scope: str) -> Viewer:
    """Return `access.may_see` in the form that a query needs. Without `scope`, a key sees only what it created."""
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    if not actor.has_scope(scope):
        return Viewer(workspace.name, actor.key.name, audience_names=())
    if reviewers.acts_as_admin(workspace, actor):
        return Viewer(workspace.name)
    (looked_up,) = await rights.look_up_in(core, actor, [workspace])
    return Viewer(workspace.name, actor.key.name, audience_names(workspace, looked_up))
