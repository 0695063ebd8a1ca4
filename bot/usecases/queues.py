"""One person's view across all workspaces: what waits for them, what they asked, and what has ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from bot.core.context import Core, Transaction
from bot.core.views import brief_view_of
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.searches import Search
from bot.domain.common.errors import Conflict, NotFound, Unavailable
from bot.domain.people.actor import Actor
from bot.domain.rights import access
from bot.domain.rights.audience import Listing, Section, audience_names, listings
from bot.usecases import rights
from store import approvals, audience, audit, homes, lists
from store.homes import Home
from store.lists import Viewer
from templates.queue import QueuePage
from templates.view import ApprovalView
from templates.words import say


@dataclass(frozen=True)
class QueueReader:
    """A person, with their groups looked up in each workspace."""

    core: Core
    person: str
    placed: Mapping[str, Actor]

    @property
    def lookup_failed(self) -> bool:
        return any(actor.lookup_failed for actor in self.placed.values())

    def listings(self, section: Section) -> list[Listing]:
        workspace = self.core.workspace
        return [each for name, actor in self.placed.items() for each in listings(workspace(name), actor, section)]

    @property
    def audience_names(self) -> set[tuple[str, str]]:
        """Each workspace and name under which something could come into this queue."""
        return {(each.workspace, each.name) for each in self.listings(Section.RECENT)}  # the widest section

    async def pages(self, wanted: Sequence[tuple[Section, int, int]]) -> list[QueuePage]:
        """Return one page of each section, given its offset and its size."""

        def read_page(db: Connection, section: Section, offset: int, size: int) -> tuple[list[Approval], bool]:
            uids = audience.first(db, self.listings(section), offset + size + 1, pending=section is not Section.RECENT)
            return approvals.in_order(db, uids[offset : offset + size]), len(uids) > offset + size

        found = await self.core.database.scan(lambda db: [read_page(db, *each) for each in wanted])
        pages = []
        for (section, offset, size), (listed, more) in zip(wanted, found, strict=True):
            views = [await brief_view_of(self.core, approval) for approval in listed]
            pages.append(QueuePage(section, views, offset, size, more, self.lookup_failed))
        return pages

    async def search(self, wanted: Search, offset: int, size: int) -> tuple[list[ApprovalView], bool]:
        """Return one page of the matches in all workspaces, newest first, and whether there are more."""
        viewers = [self._viewer(name) for name in self.placed]
        wanted = replace(wanted, limit=offset + size + 1)

        def read_page(db: Connection) -> tuple[list[Approval], bool]:
            places = sorted(
                (place for each in viewers for place in lists.approvals_page(db, each, wanted)), reverse=True
            )
            uids = [place.key for place in places[offset : offset + size]]
            return approvals.in_order(db, uids), len(places) > offset + size

        found, more = await self.core.database.scan(read_page)
        return [await brief_view_of(self.core, approval) for approval in found], more

    def _viewer(self, name: str) -> Viewer:
        workspace, actor = self.core.workspace(name), self.placed[name]
        if access.acts_as_admin(workspace, actor):
            return Viewer(name)
        return Viewer(name, standing=audience_names(workspace, actor))


async def reader(core: Core, actor: Actor) -> QueueReader:
    assert actor.person
    placed = await rights.look_up_in(core, actor, core.workspaces.values())
    return QueueReader(core, actor.person, dict(zip(core.workspaces, placed, strict=True)))


async def open_home(core: Core, actor: Actor, account: str, page: str) -> None:
    """Has the worker draw this person's Home tab, and keep it fresh."""
    queue = await reader(core, actor)

    def transaction(tx: Transaction) -> None:
        homes.visit(tx.db, queue.person, Home(account, page), queue.audience_names, audit.head(tx.db).seq, tx.now)
        tx.queued = True

    await core.write(transaction)


async def find(core: Core, actor: Actor, name: str, *, own: bool = False) -> tuple[Approval, Actor]:
    """By its uid, or by its id in any workspace, if this person may see it. Also the actor as placed for it."""

    def candidates(db: Connection) -> list[Approval | None]:
        by_uid = approvals.get(db, name)  # first and alone, or a caller could choose an id that shadows a link
        return [by_uid] if by_uid else [approvals.by_id(db, workspace, name) for workspace in core.workspaces]

    found, lookup_failed = [], False
    for approval in filter(None, await core.database.read(candidates) if name.isprintable() else ()):
        placed = await rights.look_up_for(core, actor, approval)
        lookup_failed |= placed.lookup_failed
        if (
            any(placed.among(person.names) for person in approval.requesters.people)
            if own
            else access.may_see(core.workspace(approval.workspace), approval, placed)
        ):
            found.append((approval, placed))
    if len(found) > 1:
        raise Conflict(say("which_one", [approval for approval, _ in found]))
    if not found:
        raise (
            Unavailable(say("not_identified")) if lookup_failed and not own else NotFound(say("no_such_approval", own))
        )
    return found[0]
