"""What happens when someone clicks a card or submits its form, the same on every platform."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from bot.chat.replies import Reply, in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.domain import access, reach
from bot.domain.access import Actor
from bot.domain.approval import Approval, Scope, Verdict
from bot.domain.assignees import is_channel
from bot.domain.deliveries import Kind, Ref, State
from bot.domain.durations import parse_duration
from bot.domain.errors import BadRequest, Forbidden, NotFound, Unavailable
from bot.domain.lifecycle import Ballot
from bot.usecases import decide, rights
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
    in_dm: bool = False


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
            after = await decide.decide(core, actor, approval, Ballot(verdict), click.card)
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
        await decide.decide(core, actor, approval, ballot, click.card)

    # A form's word for which card was clicked may put that card first, but is not enough to adopt one.
    return await _answer(core, click, respond, adopting=False)


async def details(core: Core, click: Click) -> Approval | Reply:
    async def respond(approval: Approval, actor: Actor) -> Approval:
        if not access.may_see(core.workspace(approval.workspace), approval, actor):
            raise Unavailable(say("not_identified")) if actor.unsure else Forbidden(say("no_details"))
        return approval

    return await _answer(core, click, respond)


async def _answer(
    core: Core, click: Click, respond: Callable[[Approval, Actor], Awaitable[T]], *, adopting: bool = True
) -> T | Reply:
    async def answer() -> T:
        ref, recording = click.card, click.card in core.just_posted
        if not click.uid.isalnum():
            raise NotFound(say("unknown_card"))
        approval, card = await core.database.look_up(
            lambda db: (approvals.get(db, click.uid), outbox.by_ref(db, ref) if ref else None)
        )
        if approval is None:
            raise NotFound(say("unknown_card"))
        ours = card if card and card.kind is Kind.CARD and card.approval_uid == approval.uid else None
        if adopting and ref and ours and ours.state is not State.DONE and ours.shown < approval.version:
            await core.write(partial(adopt, approval.uid, ref))  # it is behind, so it goes first
        actor = await rights.look_up_for(core, await click.chat_user.actor(core), approval)
        if adopting and ref and not card and not recording:
            await _adopt_if_ours(core, click, ref, approval, actor)
        if ours:  # a DM is not kept up to date for someone who has left the configuration
            on_call = ours.target in actor.names and ours.body in core.workspace(approval.workspace).fallbacks
            actor = replace(actor, sees_card=is_channel(ours.target), was_on_call=on_call)
        return await respond(approval, actor)

    return await in_time(answer, click.chat_user)


async def _adopt_if_ours(core: Core, click: Click, ref: Ref, approval: Approval, actor: Actor) -> None:
    """Which message was clicked, and for which approval, is only the client's word in Teams."""
    if access.may_see(core.workspace(approval.workspace), approval, actor):
        sent = await core.database.read(lambda db: outbox.of(db, approval.uid))
        names = (await core.identities.looked_up(actor)).names if click.in_dm else ()
        if reach.was_sent_to(sent, ref, names):
            await core.write(partial(adopt, approval.uid, ref, dm_of=actor.person if click.in_dm else None))
