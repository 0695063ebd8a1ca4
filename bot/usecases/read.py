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
from bot.domain.rights import access
from bot.domain.rights.audience import audience_names
from bot.usecases import rights
from store import approvals, audit, lists, outbox
from store.lists import Viewer


class Listed:
    """Approvals that are loaded a part at a time, as they are gone through."""

    def __init__(self, core: Core, db: Connection, uids: Sequence[str]) -> None:
        self._database = core.database
        self._parts = approvals.in_parts(db, uids)
        self.unreadable: list[str] = []  # the ids of those that had to be left out so far

    async def __aiter__(self) -> AsyncIterator[Approval]:
        for uids in self._parts:
            found = await self._database.scan(partial(approvals.get_many, uids=uids))
            if missing := set(uids) - found.keys():
                self.unreadable += await self._database.scan(partial(approvals.ids_of, uids=missing))
            for uid in filter(found.__contains__, uids):
                yield found[uid]


async def get(core: Core, actor: Actor, approval_id: str) -> Approval:
    actor.require_scope(READ, CREATE)
    return (await find(core, actor, approval_id, [READ]))[0]


async def find(core: Core, actor: Actor, approval_id: str, scopes: Sequence[str]) -> tuple[Approval, Actor]:
    """An approval that the key asked for, or sees through one of `scopes`. Also the actor, as looked up for it."""
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    if approval_id.isprintable() and (
        approval := await core.database.look_up(lambda db: approvals.by_id(db, workspace.name, approval_id))
    ):
        actor = await rights.look_up_for(core, actor, approval) if actor.has_scope(*scopes) else actor
        if access.may_see(workspace, approval, actor, scopes):
            return approval, actor
    if actor.lookup_failed:
        raise Unavailable("Your groups could not be looked up. Try again in a moment.")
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


async def search(core: Core, actor: Actor, wanted: Search) -> tuple[Listed, int]:
    """A page, and how many match."""
    actor.require_scope(READ, CREATE)
    who = await viewer(core, actor, READ)
    assignee = wanted.assignee and core.workspace(who.workspace).main_assignee(wanted.assignee)
    wanted = replace(wanted, assignee=assignee, now=core.now())
    return await core.database.scan(
        lambda db: (Listed(core, db, lists.approval_uids(db, who, wanted)), lists.count_approvals(db, who, wanted))
    )


async def viewer(core: Core, actor: Actor, scope: str) -> Viewer:
    """`access.may_see`, in the form that a query needs. Without `scope`, a key sees only its own."""
    assert actor.key
    workspace = core.workspace(actor.key.workspace)
    if not actor.has_scope(scope):
        return Viewer(workspace.name, actor.key.name, ())
    if access.acts_as_admin(workspace, actor):
        return Viewer(workspace.name)
    placed = (await rights.look_up_in(core, actor, [workspace]))[0]
    return Viewer(workspace.name, actor.key.name, audience_names(workspace, placed))
