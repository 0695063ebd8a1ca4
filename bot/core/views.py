"""Getting an approval's view: its masked document, and the names of its people."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.common.payload import digest
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import users_among
from bot.domain.people.names import is_email
from bot.domain.rights.awaited import exhausted_groups
from bot.domain.rights.reviewers import principal_of
from templates.document import Display, Document, build_document
from templates.view import ApprovalView, Names

_MOST_LOOKED_UP = 10  # names, for one message


def display_for(core: Core, approval: Approval) -> Display:
    """Return the settings under which this approval is shown today."""
    workspace = core.workspace(approval.workspace)
    display = Display(workspace.masks, tuple(core.links_allow), core.public_url)
    # Only a type reads the locale, so a new one redraws no other card.
    return replace(display, locale=workspace.locale) if approval.request.type else display


def drawn_with(core: Core, approval: Approval) -> str:
    """Return a digest of all that decides which values a card shows. Each card stores the one it was drawn with."""
    return digest(display_for(core, approval), approval.revision)


async def load_document(core: Core, approval: Approval) -> None:
    """Have the approval's document ready for a transaction that will log its title or a note, masked."""
    await core.documents.brief(approval, display_for(core, approval))


async def view_of(core: Core, approval: Approval, platform: str | None = None) -> ApprovalView:
    """Return the view that a form or the approval's own page is drawn from. It looks nobody up."""
    document = await core.documents.whole(approval, display_for(core, approval))
    return _view(core, approval, document, platform)


async def view_for_voter(core: Core, approval: Approval, actor: Actor) -> ApprovalView:
    """Return the view for someone's own forms, which knows in whose seat they would vote."""
    view = await view_of(core, approval, actor.via)
    principal = principal_of(core.workspace(approval.workspace), approval, actor)
    return replace(view, on_behalf_of=principal.name) if principal else view


async def view_for_message(core: Core, approval: Approval, platform: str) -> ApprovalView:
    """Return the view for a card or a notice, with the names of its people looked up where they are not known.

    A slow platform costs only the name.
    """
    view = await view_of(core, approval, platform)
    unnamed = [email for email, name in view.names.by_email.items() if not name]
    if not unnamed:
        return view
    await core.identities.recent_accounts(unnamed[:_MOST_LOOKED_UP], platform)
    return replace(view, names=names_in(core, approval, platform))


async def brief_view_of(core: Core, approval: Approval, platform: str | None = None) -> ApprovalView:
    """Return the view for a row of a list. It may hold only the start of a large payload."""
    document = await core.documents.brief(approval, display_for(core, approval))
    return _view(core, approval, document, platform)


async def brief_views_of(core: Core, approvals: Sequence[Approval], within: float | None = None) -> list[ApprovalView]:
    """Return the views for a list, without those that are not ready `within` so many seconds.

    The rest are still built, for the next time. That goes one by one, so that it leaves threads for clicks.
    """
    ready: dict[str, ApprovalView] = {}

    async def build_smallest_first() -> None:
        for approval in sorted(approvals, key=lambda each: each.request.size):
            ready[approval.uid] = await brief_view_of(core, approval)

    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.shield(build_smallest_first()), within)
    return [ready[approval.uid] for approval in approvals if approval.uid in ready]


async def revealed_view_of(core: Core, approval: Approval, platform: str) -> ApprovalView:
    """Return a view with nothing masked. It is never kept. Only the use case `reveal` may call this."""
    unmasked = replace(display_for(core, approval), masks=None)
    document = await off_loop(approval.request.size, build_document, approval, unmasked)
    return _view(core, approval, document, platform)


def _view(core: Core, approval: Approval, document: Document, platform: str | None) -> ApprovalView:
    exhausted = exhausted_groups(core.workspace(approval.workspace), approval)
    return ApprovalView(approval, document, names_in(core, approval, platform), exhausted_groups=exhausted)


def names_in(core: Core, approval: Approval, platform: str | None = None) -> Names:
    """Return the names of the approval's people, as `platform` last gave them or as they were stored. No look-up."""
    people = [*approval.requesters.people, *(person for vote in approval.votes for person in vote.people)]
    names = {person.email: person.display_name for person in people if person.email}
    for email in _emails_shown(approval):
        names[email] = core.identities.display_name(email, platform) or names.get(email, "")
    return Names(names)


def _emails_shown(approval: Approval) -> list[str]:
    standing_in = approval.reach.standing_in_for(approval.reach.on_call)
    names = [*approval.requesters.names, *approval.voters]
    names += users_among([*approval.assignees, *standing_in, *approval.onlookers])
    names += [vote.on_behalf_of.name for vote in approval.votes if vote.on_behalf_of]
    names += [each.principal.name for each in approval.availability.delegations]
    names += [*approval.availability.away, *(comment.by for comment in approval.comments)]
    if approval.decision:
        names.append(approval.decision.by)
    if approval.grant and approval.grant.ended_by:
        names.append(approval.grant.ended_by)
    return [name for name in dict.fromkeys(names) if is_email(name)]
