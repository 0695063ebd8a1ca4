"""What happens when someone clicks a card or submits its form, the same on every platform."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from bot import decide, queries
from bot.core import Core
from bot.delivery.cards import adopt
from bot.domain import access
from bot.domain.access import Actor
from bot.domain.approval import Approval, Scope, Verdict
from bot.domain.deliveries import Ref, State
from bot.domain.durations import parse_duration
from bot.domain.errors import AlreadyResolved, BadRequest, Forbidden, NotFound, SaysoError, Unavailable
from bot.domain.lifecycle import Ballot
from bot.ports import Failure
from store import approvals, outbox
from templates.form import Form, form_for
from templates.words import say

T = TypeVar("T")
log = logging.getLogger(__name__)

# Slack gives 3 s from when it sent the click, and the modal must still be opened within them.
_IDENTIFY_WITHIN = 1.8
_ANSWER_WITHIN = 2.4


@dataclass
class Visitor:
    """A chat account, not yet known to be anybody."""

    platform: str
    account: str
    identify: Callable[[], Awaitable[str | None]]  # its e-mail, if it is one of our people
    person: str | None = None

    async def actor(self) -> Actor:
        try:
            async with asyncio.timeout(_IDENTIFY_WITHIN):
                self.person = await self.identify()
        except (Failure, TimeoutError) as failure:
            log.warning("could not identify %s:%s: %r", self.platform, self.account, failure)
            raise Unavailable(say("not_identified")) from None
        return Actor(self.platform, self.person, account=f"{self.platform}:{self.account}")


@dataclass(frozen=True)
class Click:
    visitor: Visitor
    uid: str
    card: Ref | None  # None for a button in a queue


@dataclass(frozen=True)
class Reply:
    """Words for the clicker alone. With `field`, the form stays open and shows them there."""

    text: str
    field: str | None = None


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


async def in_time(respond: Callable[[], Awaitable[T]], visitor: Visitor) -> T | Reply:
    """Always answers, in time. Whatever might work on a second try leaves the form open, with what was typed."""
    try:
        async with asyncio.timeout(_ANSWER_WITHIN):
            return await respond()
    except AlreadyResolved as late:
        return Reply(say("too_late", late.approval, visitor.person))
    except BadRequest as wrong:
        return Reply(say("sentence", wrong.reason), wrong.field)
    except Unavailable as outage:
        return Reply(say("not_recorded", str(outage)), "note")
    except SaysoError as refusal:
        return Reply(str(refusal))
    except TimeoutError:
        return Reply(say("not_confirmed"), "note")
    except Exception:
        log.exception("could not answer %s:%s", visitor.platform, visitor.account)
        return Reply(say("not_confirmed"), "note")


async def _answer(core: Core, click: Click, respond: Callable[[Approval, Actor], Awaitable[T]]) -> T | Reply:
    async def placed() -> T:
        approval, actor = await _clicked_approval(core, click), await click.visitor.actor()
        return await respond(approval, await queries.place(core, actor, approval))

    return await in_time(placed, click.visitor)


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
