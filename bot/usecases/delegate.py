"""Handing one approval over to a delegate."""

from collections.abc import Sequence
from dataclasses import replace

from bot.core import changes, views
from bot.core.context import Core, Transaction
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Policy
from bot.domain.common.errors import BadRequest, Unavailable
from bot.domain.lifecycle import handing_over
from bot.domain.people.actor import Actor
from bot.domain.people.workspace import Workspace
from bot.domain.rights import reviewers
from bot.usecases.attempts import attempt_change, check_first
from store import absences


async def check_hand_over(core: Core, actor: Actor, approval: Approval) -> None:
    """Refuse now someone who has nothing to hand over, so that they fill in no form in vain."""
    workspace = core.workspace(approval.workspace)
    await check_first(
        core, actor, approval, "hand_over", lambda it: handing_over.check_hand_over(workspace, it, actor, core.now())
    )


async def hand_over(core: Core, actor: Actor, approval: Approval, to: str, note: str | None) -> Approval:
    """Let the person named `to` vote in the actor's seat."""
    await check_hand_over(core, actor, approval)
    workspace = core.workspace(approval.workspace)
    actor = replace(await core.identities.with_all_names(actor, hurried=True), lookup_failed=False)
    delegate = await with_delegates_groups(core, workspace, await find_person(core, to, "to"), [approval.policy])
    if note:
        await views.load_document(core, approval)

    def change(tx: Transaction, current: Approval) -> Approval:
        handed_over = handing_over.hand_over(workspace, current, actor, delegate, note, tx.now)
        for absence in absences.holding_now(tx.db, current.workspace, tx.now):
            if delegate.is_one_of([absence.person]):
                raise BadRequest("to", f"{delegate.name} is away until {absence.last_day}; choose someone else")
        return changes.save(tx, current, handed_over, actor)

    return await attempt_change(core, actor, approval.uid, "hand_over", change)


async def find_person(core: Core, name: str, field: str) -> Actor:
    """Return the person whom an e-mail, an alias or a picker's account id names. Raises BadRequest if nobody."""
    if not name.strip() or "," in name:
        raise BadRequest(field, "choose one person")
    person = await core.identities.person(name.strip(), field)
    if person.unchecked and not person.platforms and person.names.isdisjoint(core.identities.people.mentioned):
        raise Unavailable("That person could not be looked up. Try again in a moment.")
    if not person.known or not person.email:
        raise BadRequest(field, "Sayso cannot find this person among our people; check the e-mail address")
    return Actor("sayso", person.email, known_as=person)


async def with_delegates_groups(core: Core, workspace: Workspace, person: Actor, policies: Sequence[Policy]) -> Actor:
    """Return a person with the user groups that it takes to tell whether any of these policies lets them stand in."""
    if any(reviewers.may_stand_in(workspace, policy, person) for policy in policies):
        return person
    members = {member for policy in policies for member in reviewers.delegates_members(workspace, policy)}
    person = await core.memberships.look_up_groups(workspace, person, members)
    if person.lookup_failed and not person.groups:
        raise Unavailable("That person's groups could not be looked up. Try again in a moment.")
    return person
