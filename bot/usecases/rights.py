"""The look-ups behind someone's rights: their other names, and their groups. They come before any transaction."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from bot.core.context import Core
from bot.core.judging_context import JudgingContext
from bot.core.ports import Failure, RetryLater
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.approvals.votes import Vote
from bot.domain.common.errors import BadRequest
from bot.domain.deliveries.delivery import Delivery
from bot.domain.people.actor import Actor
from bot.domain.people.names import is_email
from bot.domain.people.person import Person
from bot.domain.people.workspace import Workspace
from bot.domain.rights import access, quorum, reviewers
from bot.domain.rights.quorum import Rechecked
from store import keys

_ACCOUNT_TIMEOUT = 0.8  # seconds; a click or an ask may be waiting


async def look_up_for(core: JudgingContext, actor: Actor, approval: Approval) -> Actor:
    """Return the actor with all that their right to decide this approval turns on, as themselves or as a delegate."""
    actor = await _look_up_own_right(core, actor, approval)
    if approval.pending and approval.availability.delegations and actor.person:
        return await _with_principal(core, actor, approval)
    return actor


async def _with_principal(core: JudgingContext, actor: Actor, approval: Approval) -> Actor:
    """Return the actor with the reviewer in whose seat they can vote, if they have no seat of their own."""
    workspace = core.workspace(approval.workspace)
    theirs = [each for each in approval.open_delegations if actor.among(each.delegate.names)]
    if not theirs or reviewers.own_stages(workspace, approval, actor):
        return actor
    actor = await core.identities.with_all_names(replace(actor, lookup_failed=False), hurried=True)
    if not reviewers.may_stand_in(workspace, approval.policy, actor):
        members = reviewers.delegates_members(workspace, approval.policy)
        actor = await core.memberships.look_up_groups(workspace, actor, members)
    for delegation in theirs:
        person = workspace.people.today(delegation.principal)
        principal = Actor(actor.via, person.name, known_as=person)
        principal = await core.memberships.look_up_groups(workspace, principal, workspace.deciders(approval.assignees))
        as_delegate = replace(actor, principal=principal, lookup_failed=False, unchecked_groups=frozenset())
        if reviewers.principal_of(workspace, approval, as_delegate):
            return as_delegate
        actor = replace(actor, lookup_failed=actor.lookup_failed or principal.lookup_failed)
    return actor


async def _look_up_own_right(core: JudgingContext, actor: Actor, approval: Approval, vote: Vote | None = None) -> Actor:
    """Look up the actor's groups and other names until their right to decide this approval is settled.

    Returns the actor with whatever was found. The configuration alone settles most clicks, with no look-up. With
    `vote`, what must be settled is whether that earlier vote of theirs still counts.
    """
    workspace = core.workspace(approval.workspace)
    if not actor.person or access.is_creator(approval, actor):
        return actor

    def is_entitled(who: Actor) -> bool:
        if vote:
            return reviewers.stages_kept(workspace, approval, vote, who) == vote.stages
        if not reviewers.is_reviewer(workspace, approval, who):
            return False
        return not approval.pending or bool(reviewers.stages_for(workspace, approval, who))

    def would_override(who: Actor) -> bool:
        """True if their yes would be marked as an override, unless a look-up shows them to be an assignee."""
        if vote or not approval.pending or not reviewers.may_override(workspace, approval.policy, who):
            return False
        return reviewers.is_override(workspace, approval, who, Verdict.APPROVE)

    async def with_groups(who: Actor) -> tuple[Actor, bool]:
        """Return the actor with their groups, and whether they are entitled."""
        entitled = is_entitled(who)
        if approval.policy.stages or not entitled or would_override(who):  # with stages, it matters which they are in
            assignees = [*approval.assignees, *approval.onlookers]
            for schedule in vote.fallback_for if vote else ():
                assignees += workspace.fallback_of(schedule)
            members = workspace.viewers(assignees)
            who = await core.memberships.look_up_groups(workspace, who, members)
            entitled = is_entitled(who)
        if entitled and (who.lookup_failed or who.unchecked_groups):  # whatever failed, they did not need it
            who = replace(who, lookup_failed=False, unchecked_groups=frozenset())
        return who, entitled

    # A quorum counts people, so it takes all of a voter's names.
    needs_all_names = approval.pending and (
        approval.policy.quorum > 1
        or reviewers.may_be_barred_or_have_voted(approval, actor)
        or actor.is_one_of(approval.barred_people)  # a doubtful name bars only until accounts show two people
    )
    is_only_for_the_mark = not needs_all_names and would_override(actor)
    if not needs_all_names and not is_only_for_the_mark:
        actor, entitled = await with_groups(actor)
        if entitled or actor.lookup_failed:
            return actor
    actor, _ = await with_groups(await core.identities.with_all_names(actor, hurried=is_only_for_the_mark))
    return actor


async def look_up_in(core: Core, actor: Actor, workspaces: Iterable[Workspace]) -> list[Actor]:
    """Return the actor once for each workspace, with all their names and all their groups there."""
    actor = await core.identities.with_all_names(actor, hurried=True)
    lookups = (core.memberships.look_up_groups(each, actor, each.viewers(each.assignees)) for each in workspaces)
    return await asyncio.gather(*lookups)


async def recheck_people(
    core: Core, approval: Approval, may_look_up: Callable[[str], bool] = lambda _: True
) -> Rechecked:
    """Look up an approval's requesters and voters, where what is stored and configured leaves a doubt about them.

    A voter's account is checked only if `may_look_up` allows their name.
    """
    workspace = core.workspace(approval.workspace)
    platforms = core.identities.people.platforms
    voters: dict[str, Actor] = {}
    requesters: dict[str, Person] = {}
    void: set[str] = set()

    async def recheck_voter(vote: Vote, voter: Person) -> None:
        actor = quorum.as_configured(workspace, vote)
        if approval.policy.quorum > 1 and voter.unchecked & platforms:
            actor = await core.identities.with_all_names(actor, hurried=True)
            actor = voters[vote.by] = replace(actor, lookup_failed=False)
        if reviewers.stages_kept(workspace, approval, vote, actor) != vote.stages:
            voters[vote.by] = await _look_up_own_right(core, actor, approval, vote)

    async def recheck_account(vote: Vote, voter: Person) -> None:
        if voter.platforms & platforms and may_look_up(voter.name) and await _has_no_account_left(core, voter):
            void.add(vote.by)

    async def recheck_delegate(vote: Vote, delegate: Person) -> None:
        actor = Actor(vote.via, vote.by, known_as=workspace.people.today(delegate))
        if not reviewers.may_stand_in(workspace, approval.policy, actor):
            members = reviewers.delegates_members(workspace, approval.policy)
            actor = await core.memberships.look_up_groups(workspace, actor, members)
            if not actor.lookup_failed and not reviewers.may_stand_in(workspace, approval.policy, actor):
                void.add(vote.by)

    async def recheck_requester(stored: Person) -> None:
        with suppress(BadRequest):  # the name has become two people's, and goes on barring both
            found = await core.identities.person(stored.name, "requester")
            if not found.unchecked:
                requesters[stored.name] = replace(found, names=found.names | workspace.people.today(stored).names)

    lookups = [recheck_voter(vote, vote.seat) for vote in approval.votes if vote.seat]
    lookups += [recheck_account(vote, person) for vote in approval.votes for person in vote.people]
    lookups += [recheck_delegate(vote, vote.person) for vote in approval.votes if vote.person and vote.on_behalf_of]
    if approval.pending:
        lookups += [recheck_requester(each) for each in approval.requesters.people if each.unchecked & platforms]
    if lookups:
        await asyncio.gather(*lookups)
    return Rechecked(voters, requesters, await _revoked_keys(core, approval), frozenset(void))


async def reader_has_left(core: Core, card: Delivery, approval: Approval) -> bool:
    """True if this is the DM of someone who may no longer see the approval. Whoever was on call still may.

    Raises `RetryLater` if that cannot be told of a card that is posted.
    """
    workspace = core.workspace(approval.workspace)
    if not is_email(card.target) or not workspace.exists or reviewers.keeps_card_after_shift(workspace, card):
        return False
    reader = core.identities.as_configured(Actor("sayso", card.target))
    if access.may_see(workspace, approval, reader):
        return False
    reader = await look_up_for(core, reader, approval)
    if access.may_see(workspace, approval, reader):
        return False
    if not reader.lookup_failed:
        return True
    if card.ref:
        raise RetryLater("could not check that its reader may still see it")
    return False  # a new card was meant for them only a moment ago


async def as_admin(core: Core, actor: Actor, workspaces: Iterable[Workspace]) -> Actor:
    """Return the actor with all their names, if that could show them to be an admin of one of these workspaces."""
    if all(reviewers.acts_as_admin(workspace, actor) or not workspace.admins for workspace in workspaces):
        return actor
    return replace(await core.identities.with_all_names(actor, hurried=True), lookup_failed=False)


async def _has_no_account_left(core: Core, voter: Person) -> bool:
    """True if every platform says that it has no active account of theirs. An outage voids nothing."""
    with suppress(Failure, TimeoutError):
        async with asyncio.timeout(_ACCOUNT_TIMEOUT):
            for platform in (*sorted(voter.platforms), *sorted(core.identities.people.platforms - voter.platforms)):
                if await core.identities.account(voter.name, platform):
                    return False
            return True
    return False


async def _revoked_keys(core: Core, approval: Approval) -> frozenset[str]:
    """Return the `Vote.by` of each key that has voted on the approval, and has been revoked since."""
    voted_at = {vote.by: vote.at for vote in approval.votes if not vote.person}
    if not voted_at:
        return frozenset()
    revoked = set()
    for record in await core.database.read(keys.history):
        by = f"key:{record.key.name}"
        if by in voted_at and record.revoked_at and record.revoked_at >= voted_at[by]:
            revoked.add(by)
    return frozenset(revoked)
