"""A platform's word that one of our cards stands somewhere. It comes for every new card, and matters for a stray."""

import asyncio
from collections.abc import Collection

from bot.chat.clicks import Click
from bot.chat.replies import in_time
from bot.core.context import Core
from bot.domain.deliveries.delivery import Ref
from bot.usecases import adopt

_WAIT_FOR_THE_POST = 1.0  # seconds


async def posted(core: Core, uid: str, delivery_id: int, ref: Ref) -> None:
    """Take the platform's word that it has posted this delivery.

    It does not say so again once we return, so by then the card's place must be on disk. It often says so before it
    has replied to the post itself, so a post that is under way here is given a moment to be recorded.
    """
    if posting := core.posting.get(delivery_id):
        await asyncio.wait([posting], timeout=_WAIT_FOR_THE_POST)
    await adopt.adopt_posted(core, uid, delivery_id, ref)


async def channel_moved(core: Core, platform: str, old_id: str, new_id: str) -> None:
    """Take the platform's word that all the cards of a channel now stand under another id."""
    await adopt.follow_channel(core, platform, old_id, new_id)


async def viewed(core: Core, uid: str, viewer: Click) -> None:
    """Take someone's word that they have this approval's card on their screen.

    Anyone who reads the channel may say so, so it counts only where a post of ours is in doubt.
    """

    async def adopt_if_stray() -> None:
        ref = viewer.card
        if not ref or not uid.isalnum() or await adopt.is_known(core, ref):
            return
        dm_of: Collection[str] = ()
        if viewer.in_dm:
            dm_of = (await core.identities.with_all_names(await viewer.chat_user.actor(core))).names
        await adopt.adopt_if_sent_there(core, uid, ref, dm_of, only_in_doubt=True)

    await in_time(core, adopt_if_stray, viewer.chat_user)
