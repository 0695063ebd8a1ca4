"""A platform's word that one of our cards stands somewhere. It comes for every new card, and matters for a stray."""

import asyncio
from functools import partial

from bot.chat.clicks import Click
from bot.chat.replies import in_time
from bot.core.context import Core
from bot.domain.deliveries.delivery import Kind, Ref
from bot.domain.lifecycle import reach
from bot.usecases.adopt import adopt
from store import outbox

_UNTIL_THE_REPLY = 1.0  # seconds


async def posted(core: Core, uid: str, delivery_id: int, ref: Ref) -> None:
    """The platform has posted this delivery. It often says so before it replies to the post. It does not say so
    again once we return, so by then the card's place must be on disk."""
    if posting := core.posting.get(delivery_id):
        await asyncio.wait([posting], timeout=_UNTIL_THE_REPLY)
    if await _is_known(core, ref):
        return
    card = await core.database.look_up(lambda db: outbox.get(db, delivery_id))
    if card and card.kind is Kind.CARD and card.approval_uid == uid:
        await core.write(partial(adopt, uid, ref, card.target))


async def viewed(core: Core, view: Click) -> None:
    """Someone has a card on their screen. Anyone who reads the channel may say so, and it is only their word, so it
    counts only where a post of ours is in doubt."""

    async def adopt_if_stray() -> None:
        if not (ref := view.card) or not view.uid.isalnum() or await _is_known(core, ref):
            return
        sent = await core.database.look_up(lambda db: outbox.of(db, view.uid))
        names = (await core.identities.looked_up(await view.chat_user.actor(core))).names if view.in_dm else ()
        if card := reach.sent_to([row for row in sent if row.doubt_until or not row.ref], ref, names):
            await core.write(partial(adopt, view.uid, ref, card.target))

    await in_time(core, adopt_if_stray, view.chat_user)


async def _is_known(core: Core, ref: Ref) -> bool:
    return await core.database.look_up(lambda db: outbox.by_ref(db, ref)) is not None
