"""The look-ups behind someone's rights: their other names, and their groups. They come before any transaction."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from bot.core.context import Core
from bot.domain.approvals.approval import Approval, Vote
from bot.domain.common.errors import BadRequest
from bot.domain.people.assignees import Workspace
from bot.domain.people.person import Person
from bot.domain.rights import access, quorum
from bot.domain.rights.access import Actor
from bot.domain.rights.quorum import LookedUp
from store import keys


async def look_up_for(core: Core, actor: Actor, approval: Approval, vote: Vote | None = None) -> Actor:
    """Only as much as this approval needs, or their earlier `vote` on it. The configuration settles most clicks."""
    workspace = core.workspace(approval.workspace)
    if not actor.person or actor.created(approval):
        return actor
    members = workspace.viewers([*approval.assignees, *approval.onlookers])

    def is_entitled(who: Actor) -> bool:
        if vote:
            return access.stages_kept(workspace, approval, vote, who) == vote.stages
        is_staged = approval.pending and approval.policy.stages
        return access.is_reviewer(workspace, approval, who) and bool(
            not is_staged or access.stages_for(workspace, approval, who)
        )

    async def with_groups(who: Actor) -> Actor:
        if approval.policy.stages or not is_entitled(who):  # it matters which stages they are in
            who = await core.memberships.look_up_groups(workspace, who, members)
        return replace(who, unsure=who.unsure and not is_entitled(who))

    # A quorum counts people, so it takes all of a voter's names.
    if approval.pending and (approval.policy.quorum > 1 or access.may_be_barred_or_have_voted(approval, actor)):
        return await with_groups(await core.identities.looked_up(actor))
    actor = await with_groups(actor)
    if actor.unsure or is_entitled(actor):
        return actor
    return await with_groups(await core.identities.looked_up(actor))


async def look_up_in(core: Core, actor: Actor, workspaces: Iterable[Workspace]) -> list[Actor]:
    """With all their names, and all their groups in each workspace."""
    actor = await core.identities.looked_up(actor, hurried=True)
    groups = (core.memberships.look_up_groups(w, actor, w.viewers(w.assignees)) for w in workspaces)
    return await asyncio.gather(*groups)


async def look_up_people(core: Core, approval: Approval) -> LookedUp:
    """Its requesters and voters, where what is stored and configured leaves a doubt about who or what they are."""
    workspace, platforms = core.workspace(approval.workspace), core.identities.people.platforms
    voters: dict[str, Actor] = {}
    askers: dict[str, Person] = {}

    async def look_up_voter(vote: Vote, voter: Person) -> None:
        actor = quorum.as_configured(workspace, vote)
        if approval.policy.quorum > 1 and voter.unchecked & platforms:
            actor = voters[vote.by] = replace(await core.identities.looked_up(actor, hurried=True), unsure=False)
        if access.stages_kept(workspace, approval, vote, actor) != vote.stages:
            voters[vote.by] = await look_up_for(core, actor, approval, vote)

    async def look_up_asker(asker: Person) -> None:
        with suppress(BadRequest):  # the name has become two people's, and goes on barring both
            if not (found := await core.identities.person(asker.name, "requester")).unchecked:
                askers[asker.name] = replace(found, names=found.names | asker.names)

    unchecked = [asker for asker in approval.askers if asker.unchecked & platforms and approval.pending]
    if calls := [*map(look_up_asker, unchecked), *(look_up_voter(v, v.voter) for v in approval.votes if v.voter)]:
        await asyncio.gather(*calls)
    by_keys = [vote for vote in approval.votes if not vote.voter]
    known = await core.database.read(keys.history) if by_keys else []
    revoked = (v.by for v in by_keys for key, _, at in known if v.by == f"key:{key.name}" and at and at >= v.at)
    return LookedUp(voters, askers, frozenset(revoked))


async def as_admin(core: Core, actor: Actor, workspaces: Iterable[Workspace]) -> Actor:
    """With all their names, if that could show them to be an admin of one of these."""
    is_settled = all(access.oversees(workspace, actor) or not workspace.admins for workspace in workspaces)
    return actor if is_settled else replace(await core.identities.looked_up(actor, hurried=True), unsure=False)
