"""Counting who could vote, and asking the admins if they are too few for the quorum."""

from itertools import chain

from bot.core import changes, jobs
from bot.core.context import Core, Transaction
from bot.core.ports import Failure, GiveUp, Incomplete, RetryLater
from bot.delivery.sender import Finish, Sender
from bot.domain.approvals.approval import Approval
from bot.domain.deliveries.delivery import FAILURES_BEFORE_UNREACHABLE, Delivery, State
from bot.domain.lifecycle import convergence
from bot.domain.people.actor import Actor
from bot.domain.people.names import is_email
from bot.domain.people.workspace import Workspace
from bot.domain.rights import reassignment
from bot.usecases import rights
from store import approvals, outbox


async def count_heads(sender: Sender, delivery: Delivery, approval: Approval) -> Finish:
    """Look up the open stages' members until they are enough. After several failures, doubt counts as too few."""
    if not approval.pending:
        return lambda tx: outbox.settle(tx.db, delivery, State.SKIPPED)
    core = sender.core
    workspace = core.workspace(approval.workspace)
    may_retry = delivery.failures < FAILURES_BEFORE_UNREACHABLE
    rechecked = await rights.recheck_people(core, approval)
    change = convergence.bring_up_to_date(workspace, approval, rechecked, core.now())
    today = change.approval if change else approval
    if may_retry and any(person.unchecked & workspace.people.platforms for person in today.barred_people):
        raise RetryLater("the requester could not be looked up")
    too_few = await _too_few(core, workspace, today, may_retry=may_retry)

    def finish(tx: Transaction) -> None:
        current = approvals.lock(tx.db, approval.uid)
        if current.pending and current.stages.open != approval.stages.open:  # the wrong stage was counted
            jobs.make_due(tx, delivery)
            return
        if current.pending:
            changes.bring_up_to_date(tx, current, rechecked, too_few=too_few)
        outbox.settle(tx.db, delivery, State.DONE, error=None)

    return finish


async def _too_few(core: Core, workspace: Workspace, approval: Approval, *, may_retry: bool) -> bool:
    members = reassignment.awaited_members(workspace, approval)
    found: dict[str, list[str]] = {}  # people, by member

    def too_few_so_far() -> bool:
        people = {stage: [each for name in names for each in found.get(name, ())] for stage, names in members.items()}
        return reassignment.too_few(workspace, approval, people)

    for member in dict.fromkeys(chain(*members.values())):
        if not too_few_so_far():
            return False
        try:
            found[member] = await _people_who_can_click(core, workspace, approval, member)
        except Incomplete as so_far:
            found[member] = workspace.people.owners(so_far.accounts)
            if too_few_so_far():
                raise
        except Failure as failure:
            if may_retry and not isinstance(failure, GiveUp):
                raise
    return too_few_so_far()


async def _people_who_can_click(core: Core, workspace: Workspace, approval: Approval, member: str) -> list[str]:
    # A DM that cannot be sent is noticed. In a channel, nothing else shows that someone has no account.
    if not is_email(member) or not workspace.has_channel(approval.assignees):
        return await core.memberships.people(workspace, [member])
    person = (await core.identities.with_all_names(Actor("sayso", member), hurried=True)).identity
    if person and (person.platforms or person.unchecked):
        return [person.name]
    return []
