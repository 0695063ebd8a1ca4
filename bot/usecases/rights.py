"""The look-ups behind someone's rights: their other names, and their groups. They come before any transaction."""

import asyncio
from collections.abc import Iterable
from dataclasses import replace

from bot.core.context import Core
from bot.domain import access, quorum
from bot.domain.access import Actor
from bot.domain.approval import Approval
from bot.domain.assignees import Workspace
from bot.domain.quorum import Voters


async def look_up_for(core: Core, actor: Actor, approval: Approval) -> Actor:
    """Only as much as this approval needs: most clicks are settled by the configuration alone."""
    workspace = core.workspace(approval.workspace)
    if not actor.person or actor.created(approval):
        return actor
    members = workspace.viewers(approval.assignees)

    async def with_groups(who: Actor) -> Actor:
        if not access.is_reviewer(workspace, approval, who):
            who = await core.directory.look_up_groups(workspace, who, members)
        return replace(who, unsure=who.unsure and not access.is_reviewer(workspace, approval, who))

    # A quorum counts people, so it takes all of a voter's names.
    if approval.pending and (approval.policy.quorum > 1 or access.may_be_barred_or_have_voted(approval, actor)):
        return await with_groups(await core.identities.looked_up(actor))
    actor = await with_groups(actor)
    if actor.unsure or access.is_reviewer(workspace, approval, actor):
        return actor
    return await with_groups(await core.identities.looked_up(actor))


async def look_up_in(core: Core, actor: Actor, workspaces: Iterable[Workspace]) -> list[Actor]:
    """With all their names, and all their groups in each workspace."""
    actor = await core.identities.looked_up(actor)
    groups = (core.directory.look_up_groups(w, actor, w.viewers(w.assignees)) for w in workspaces)
    return await asyncio.gather(*groups)


async def look_up_voters(core: Core, approval: Approval) -> Voters:
    """Those who have voted, and whom the configuration alone does not show to be entitled still."""
    workspace, voters = core.workspace(approval.workspace), {}

    async def look_up(by: str, voter: Actor) -> None:
        voters[by] = await look_up_for(core, voter, approval)

    as_configured = {vote.by: quorum.as_configured(workspace, vote) for vote in approval.votes if vote.voter}
    await asyncio.gather(
        *(
            look_up(by, voter)
            for by, voter in as_configured.items()
            if not access.is_reviewer(workspace, approval, voter)
        )
    )
    return voters
