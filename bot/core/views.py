"""An approval's view, from the settings and what is known of its people."""

from weakref import WeakValueDictionary

from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.people.names import is_email
from templates.notices import Notice, notice_about
from templates.view import ApprovalView

_MOST_NAMES = 10
_in_use: WeakValueDictionary[tuple[int, str | None], ApprovalView] = WeakValueDictionary()


def view_of(core: Core, approval: Approval, platform: str | None = None, *, revealed: bool = False) -> ApprovalView:
    """Looks nobody up. Names are as `platform` last gave them, or else as they were stored."""
    people = [*approval.askers, *(vote.voter for vote in approval.votes if vote.voter)]
    names = {person.email: person.display_name for person in people if person.email}
    for email in _named(approval):
        names[email] = core.identities.display_name(email, platform) or names.get(email, "")
    masks = None if revealed else core.workspace(approval.workspace).masks
    return ApprovalView(approval, masks, names, core.links_allow, core.public_url)


async def read_view(core: Core, approval: Approval, platform: str | None = None) -> ApprovalView:
    """Copies of a card that are updated together get the same view, and are laid out once."""
    key = id(approval), platform  # the view holds the approval, so the id is not reused meanwhile
    return await read(_in_use.get(key) or _in_use.setdefault(key, view_of(core, approval, platform)))


async def read(view: ApprovalView) -> ApprovalView:
    """With its payload already read, so that drawing it does not hold the event loop. `replace` would undo this."""
    if view.is_slow_to_read:
        await off_loop(view.size_to_read, lambda: (view.payload, view.title))
    return view


async def read_notice(core: Core, topic: str, approval: Approval, platform: str) -> Notice:
    view = view_of(core, approval, platform)
    return await off_loop(view.size_to_read, notice_about, topic, view)


async def learn_names(core: Core, approval: Approval, platform: str) -> None:
    """Of those that `view_of` would show by e-mail alone. A slow platform costs the name."""
    unnamed = [email for email, name in view_of(core, approval, platform).names.items() if not name]
    if unnamed:
        await core.identities.recent_accounts(unnamed[:_MOST_NAMES], platform)


def _named(approval: Approval) -> list[str]:
    standing_in = (name for each in approval.on_call.values() for name in each.assignees)
    assignees = [*approval.assignees, *standing_in, *approval.onlookers]
    names = [*approval.requesters, *approval.voters, *(name.removeprefix("user:") for name in assignees)]
    names += [approval.decision.by] if approval.decision else []
    names += [approval.grant.ended_by or ""] if approval.grant else []
    return [name for name in dict.fromkeys(names) if is_email(name)]
