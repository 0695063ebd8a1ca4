"""`manager:N`: the requester's manager, so many levels up."""

from collections.abc import Iterable

from bot.domain.approvals.approval import Requesters
from bot.domain.people.assignees import Assignee, AssigneeKind


def resolve_managers(assignees: Iterable[Assignee], requesters: Requesters) -> tuple[Assignee, ...]:
    """Replace each `manager:` by that person. One who cannot be found stays as it is, and stands for nobody."""
    found = _up_to_any_circle(requesters)
    resolved = []
    for assignee in assignees:
        if assignee.kind is AssigneeKind.MANAGER and int(assignee.name) <= len(found):
            resolved.append(Assignee.user(found[int(assignee.name) - 1]))
        else:
            resolved.append(assignee)
    return tuple(resolved)


def why_not_found(requesters: Requesters) -> str:
    """Return why the requester's managers end where they do, as words that go on a card."""
    requester, found = requesters.main, _up_to_any_circle(requesters)
    if not requester:
        return "the request names no requester, so there is no manager to ask"
    if found != requesters.managers:
        return f"the requester's managers go in a circle, back to {requesters.managers[-1]}"
    return f"Sayso knows no manager for {found[-1] if found else 'the requester'}"


def _up_to_any_circle(requesters: Requesters) -> tuple[str, ...]:
    chain = requesters.managers
    if chain and requesters.main and chain[-1] in (*requesters.main.names, *chain[:-1]):
        return chain[:-1]
    return chain
