"""What happens when someone clicks a card or submits its form, the same on every platform."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from bot.chat.replies import Reply, in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Scope, Verdict
from bot.domain.deliveries import Ref, State
from bot.domain.durations import parse_duration
from bot.domain.errors import BadRequest, Forbidden, NotFound, Unavailable
from bot.domain.lifecycle import Ballot
from bot.usecases import decide, read
from bot.usecases.adopt import adopt
from store import approvals, outbox
from templates.form import Form, form_for
from templates.words import say

T = TypeVar("T")


@dataclass(frozen=True)
class Click:
    chat_user: ChatUser
    uid: str
    card: Ref | None  # None for a button in a queue


async def press(core: Core, click: Click, button: str) -> Form | Reply:
    """Approve, Reject, Revoke or Withdraw."""

    async def respond(approval: Approval, actor: Actor) -> Form | Reply:
        if button == "revoke":
            await decide.revoke(core, actor, approval.uid, click.card)
            return Reply(say("revoked"))
        if button == "withdraw":
            return Reply(say("cancelled", await decide.cancel(core, actor, approval.uid)))
        verdict = Verdict(button)
        # A queue shows too little for one click to be enough.
        if verdict is Verdict.APPROVE and approval.policy.one_click and click.card:
            after = await decide.decide(core, actor, approval.uid, Ballot(verdict), click.card)
            return Reply(say("counted", after))
        await decide.check_vote(core, actor, approval, verdict)
        return form_for(approval, verdict)

    return await _answer(core, click, respond)


async def submit(
    core: Core, click: Click, verdict: Verdict, note: str | None, scope: str | None, duration: str | None
) -> Reply | None:
    """None means that the vote is on disk, and the form may close."""

    async def respond(approval: Approval, actor: Actor) -> None:
        try:
            ballot = Ballot(
                verdict, note, Scope(scope) if scope else None, parse_duration(duration) if duration else None
            )
        except ValueError:
            raise BadRequest("scope", "choose one of the options") from None
        await decide.decide(core, actor, approval.uid, ballot, click.card)

    # A form's word for which card was clicked may put that card first, but is not enough to adopt one.
    return await _answer(core, replace(click, card=None), respond)


async def details(core: Core, click: Click) -> Approval | Reply:
    async def respond(approval: Approval, actor: Actor) -> Approval:
        if not access.may_see(core.workspace(approval.workspace), approval, actor):
            raise Unavailable(say("not_identified")) if actor.unsure else Forbidden(say("no_details"))
        return approval

    return await _answer(core, click, respond)


async def _answer(core: Core, click: Click, respond: Callable[[Approval, Actor], Awaitable[T]]) -> T | Reply:
    async def placed() -> T:
        approval, actor = await _clicked_approval(core, click), await click.chat_user.actor()
        return await respond(approval, await read.look_up_groups(core, actor, approval))

    return await in_time(placed, click.chat_user)


async def _clicked_approval(core: Core, click: Click) -> Approval:
    """Also takes charge of the clicked card, if it is a stray copy or is known to be behind."""
    ref = click.card
    if not click.uid.isalnum():
        raise NotFound(say("unknown_card"))
    recording = ref in core.just_posted
    approval, card = await core.database.look_up(
        lambda db: (approvals.get(db, click.uid), outbox.by_ref(db, ref) if ref else None)
    )
    if approval is None:
        raise NotFound(say("unknown_card"))
    if ref and not recording and (card is None or (card.state is not State.DONE and card.shown < approval.version)):
        await core.write(partial(adopt, approval.uid, ref))
    return approval
