"""Counting who could vote on an approval, where that takes look-ups."""

from collections.abc import Callable
from itertools import chain

from bot.core.context import Core
from bot.core.ports import Failure, GiveUp, Incomplete, RetryLater
from bot.domain.approvals.approval import Approval
from bot.domain.people.actor import Actor
from bot.domain.people.names import is_email
from bot.domain.rights import reassignment


async def too_few(
    core: Core, approval: Approval, *, may_retry: bool, may_look_up: Callable[[str], bool] = lambda _: True
) -> bool:
    """True if the open stages' people are too few for the quorum. Members are looked up only until they are enough.

    With `may_retry`, a look-up that fails for now, or that `may_look_up` does not allow, raises a `Failure`.
    """
    workspace = core.workspace(approval.workspace)
    members = reassignment.awaited_members(workspace, approval)
    found: dict[str, list[str]] = {}  # people, by member
    # A DM that cannot be sent is noticed, but not beside a channel's card, or beside the DMs of another open stage.
    failed_dm_would_tell = len(members) == 1 and not workspace.has_channel(approval.assignees)

    def too_few_so_far() -> bool:
        people = {stage: [each for name in names for each in found.get(name, ())] for stage, names in members.items()}
        return reassignment.too_few(workspace, approval, people)

    async def people_who_can_click(member: str) -> list[str]:
        if is_email(member) and failed_dm_would_tell:
            return [member]
        if not may_look_up(member):
            raise RetryLater("it is not this look-up's turn")
        if not is_email(member):
            return await core.memberships.people(workspace, [member])
        person = (await core.identities.with_all_names(Actor("sayso", member), hurried=True)).identity
        return [person.name] if person and (person.platforms or person.unchecked) else []

    for member in dict.fromkeys(chain(*members.values())):
        if not too_few_so_far():
            return False
        try:
            found[member] = await people_who_can_click(member)
        except Incomplete as so_far:
            found[member] = workspace.people.owners(so_far.accounts)
            if too_few_so_far():
                raise
        except Failure as failure:
            if may_retry and not isinstance(failure, GiveUp):
                raise
    return too_few_so_far()
