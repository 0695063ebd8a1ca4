"""One person's view across all workspaces: what waits for them, what they asked, and what has ended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

from sqlalchemy import Connection

from bot.core.context import Core, Transaction
from bot.core.views import brief_views_of
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.searches import Search
from bot.domain.common.errors import Conflict, NotFound, Unavailable
from bot.domain.lifecycle.allowed import allowed_actions
from bot.domain.people.actor import Actor
from bot.domain.rights import access, reviewers
from bot.domain.rights.audience import MOST_COUNTED, Listing, Section, audience_names, listings
from bot.schemas.paging import offset_of, page_after, position_before
from bot.usecases import rights
from store import approvals, audience, audit, homes, lists, requesters
from store.homes import Home
from store.lists import Viewer
from templates.card import PersonalView
from templates.queue import QueuePage
from templates.view import ApprovalView, Names
from templates.words import say

_FARTHEST_ROW = 10_000  # that a page can start at, since all before it are read


@dataclass(frozen=True)
class QueueReader:
    """A person, with their groups looked up in each workspace."""

    core: Core
    person: str
    actor_by_workspace: Mapping[str, Actor]  # by workspace: the person with their groups there

    @property
    def lookup_failed(self) -> bool:
        return any(actor.lookup_failed for actor in self.actor_by_workspace.values())

    def listings(self, section: Section) -> list[Listing]:
        workspace = self.core.workspace
        return [
            each
            for name, actor in self.actor_by_workspace.items()
            for each in listings(workspace(name), actor, section)
        ]

    @property
    def audience_names(self) -> set[tuple[str, str]]:
        """Return each workspace and name under which something could come into this queue."""
        return {(each.workspace, each.name) for each in self.listings(Section.RECENT)}  # the widest section

    async def pages(self, wanted: Sequence[tuple[Section, str, int]], within: float | None = None) -> list[QueuePage]:
        """Return one page of each section, given the page's name or number, and its size.

        Large requests take long to mask, once after each start. Those that are not ready `within` so many seconds are
        left out, and counted.
        """
        found = await self.core.database.scan(lambda db: [self._read_page(db, *each) for each in wanted])
        pages = []
        for page, listed in found:
            views = await brief_views_of(self.core, listed, within)
            pages.append(replace(page, views=views, not_ready=len(listed) - len(views)))
        return pages

    async def search(self, wanted: Search, offset: int, size: int) -> tuple[list[ApprovalView], bool]:
        """Return one page of the matches in all workspaces, newest first, and whether there are more."""
        viewers = [self._viewer(name) for name in self.actor_by_workspace]
        wanted = replace(wanted, limit=offset + size + 1)

        def read_page(db: Connection) -> tuple[list[Approval], bool]:
            matches = []
            for viewer in viewers:
                names = self._requesters_names(db, viewer.workspace) if wanted.words else {}
                matches += lists.approvals_page(db, viewer, wanted, names)
            matches.sort(reverse=True)
            uids = [match.key for match in matches[offset : offset + size]]
            return approvals.in_order(db, uids), len(matches) > offset + size

        found, more = await self.core.database.scan(read_page)
        views = await brief_views_of(self.core, found)
        return [view for view in views if not _matches_under_a_mask(view, wanted.words or "")], more

    def _read_page(self, db: Connection, section: Section, name: str, size: int) -> tuple[QueuePage, list[Approval]]:
        """Return a page that has no views yet, and its approvals. A page past the end gives way to the last rows."""
        listed, pending = self.listings(section), section is not Section.RECENT
        if before := position_before(name):
            offset = audience.count(db, listed, _FARTHEST_ROW, pending=pending, up_to=before)
        else:
            offset = offset_of(name, size)
        rows = audience.first(db, listed, offset + size + 1, pending=pending)
        if offset >= len(rows):
            offset = max(len(rows) - size, 0)
        end = offset + size
        more = len(rows) > end
        total = None
        if pending:
            total = audience.count(db, listed, MOST_COUNTED, pending=True) if more else len(rows)
        page = QueuePage(
            section,
            (),
            offset,
            size,
            more,
            total=total,
            previous_page=page_after(rows[offset - size - 1]) if offset > size else "1",
            next_page=page_after(rows[end - 1]) if more else "",
            readers_names=frozenset(name for actor in self.actor_by_workspace.values() for name in actor.names),
            lookup_failed=self.lookup_failed,
        )
        return page, approvals.in_order(db, [row.uid for row in rows[offset:end]])

    def _requesters_names(self, db: Connection, workspace: str) -> dict[str, str]:
        """Return how lists show each requester, by what callers send for them. The index of words has only that."""
        shown = {}
        for requester, email, stored_name in requesters.all_in(db, workspace):
            name = self.core.identities.display_name(email, None) or stored_name
            shown[requester] = Names({email: name}).who(email)
        return shown

    def _viewer(self, name: str) -> Viewer:
        workspace = self.core.workspace(name)
        actor = self.actor_by_workspace[name]
        if reviewers.acts_as_admin(workspace, actor):
            return Viewer(name)
        return Viewer(name, audience_names=audience_names(workspace, actor))


def _matches_under_a_mask(view: ApprovalView, words: str) -> bool:
    """True if a word is found only in a masked part of the title, which searches could spell out letter by letter."""
    approval = view.approval
    stored = approvals.words_of(approval)
    masked_titles = f"{view.document.mask(approval.request.title)} {view.document.title}"
    shown = approvals.words_of(
        replace(approval, request=replace(approval.request, title=masked_titles, payload="null"))
    )
    return any(word in stored and word not in shown for word in words.casefold().split())


async def reader(core: Core, actor: Actor) -> QueueReader:
    """Look up a person's groups in every workspace, and return the reader of their queue."""
    assert actor.person
    placed = await rights.look_up_in(core, actor, core.workspaces.values())
    return QueueReader(core, actor.person, dict(zip(core.workspaces, placed, strict=True)))


async def open_home(core: Core, actor: Actor, account: str, page: str) -> None:
    """Have the worker draw this person's Home tab, and keep it fresh."""
    queue = await reader(core, actor)

    def transaction(tx: Transaction) -> None:
        homes.visit(tx.db, queue.person, Home(account, page), queue.audience_names, audit.head(tx.db).seq, tx.now)
        tx.wake_worker = True

    await core.write(transaction)


async def find(core: Core, actor: Actor, *names: str, own: bool = False) -> tuple[Approval, Actor]:
    """Return the approval that has this uid, or this id in any workspace, and the actor as looked up for it.

    Of several names, the first that finds anything counts. Only approvals that the person may see are found. With
    `own`, only those that they requested are.
    """
    for name in names:
        found = []
        lookup_failed = False
        for approval in await _approvals_named(core, name):
            looked_up = await rights.look_up_for(core, actor, approval)
            lookup_failed |= looked_up.lookup_failed or bool(looked_up.unchecked_groups)
            workspace = core.workspace(approval.workspace)
            if own:
                is_allowed = access.is_requester(workspace, approval, looked_up)
            else:
                is_allowed = access.may_see(workspace, approval, looked_up)
            if is_allowed:
                found.append((approval, looked_up))
        if len(found) > 1:
            raise Conflict(say("which_one", [approval for approval, _ in found]))
        if found:
            return found[0]
        if lookup_failed and not own:
            raise Unavailable(say("not_identified"))
    raise NotFound(say("no_such_approval", own))


def personal_view(core: Core, view: ApprovalView, actor: Actor) -> PersonalView:
    """Return a view with what this actor may do. The actor has been through `rights.look_up_for`."""
    approval = view.approval
    allowed = allowed_actions(core.workspace(approval.workspace), approval, actor, core.now())
    return PersonalView(**{each.name: getattr(view, each.name) for each in fields(view)}, allowed=allowed)


async def _approvals_named(core: Core, name: str) -> list[Approval]:
    """Return the approval that has this uid, or else each workspace's approval that has this id."""
    if not name.isprintable():
        return []

    def query(db: Connection) -> list[Approval]:
        if by_uid := approvals.get(db, name):  # first and alone, or a caller could choose an id that shadows a link
            return [by_uid]
        by_id = (approvals.by_id(db, workspace, name) for workspace in core.workspaces)
        return [approval for approval in by_id if approval]

    return await core.database.read(query)
