"""What happens when someone clicks a card or submits its form, the same on every platform."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from bot.chat import replies
from bot.chat.replies import Reply, in_time
from bot.chat.users import ChatUser
from bot.core.context import Core
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, Scope, Verdict
from bot.domain.common.durations import parse_duration
from bot.domain.common.errors import BadInputs, BadRequest, Forbidden, NotFound, Outdated, Unavailable
from bot.domain.deliveries.delivery import Kind, Ref, State
from bot.domain.lifecycle import reach
from bot.domain.lifecycle.lifecycle import Ballot
from bot.domain.people.assignees import is_channel
from bot.domain.people.person import Person
from bot.domain.rights import access
from bot.domain.rights.access import Actor
from bot.usecases import decide, rights
from bot.usecases.adopt import adopt
from bot.usecases.reveal import reveal
from store import approvals, outbox
from templates import boxes
from templates.budget import Layout
from templates.details import Cursor, Page, details_page
from templates.form import Answers, Form, form_for, with_answers
from templates.words import say

T = TypeVar("T")


@dataclass(frozen=True)
class Click:
    chat_user: ChatUser
    uid: str
    card: Ref | None  # None for a button in a queue
    in_dm: bool = False
    showed_all: bool = False  # the button says that its card holds the whole request


@dataclass(frozen=True)
class Details:
    page: Page
    revealed: bool
    can_reveal: bool


async def press(core: Core, click: Click, button: str, layout: Layout) -> Form | Reply:
    """Approve, Reject, Revoke or Withdraw."""

    async def respond(approval: Approval, actor: Actor) -> Form | Reply:
        if button == "revoke":
            await decide.revoke(core, actor, approval.uid, click.card)
            return Reply(say("revoked"))
        if button == "withdraw":
            return await replies.cancelled(core, await decide.cancel(core, actor, approval.uid))
        verdict = Verdict(button)
        is_enough = approval.policy.one_click and click.showed_all and not approval.terms
        if verdict is Verdict.APPROVE and is_enough and click.card:
            after = await decide.decide(core, actor, approval, Ballot(verdict), click.card)
            return Reply(say("counted", after, view_of(core, after, actor.via).who))
        await decide.check_vote(core, actor, approval, verdict)
        return await _form(core, approval, actor, verdict, layout)

    return await _answer(core, click, respond)


async def submit(core: Core, click: Click, answers: Answers, layout: Layout) -> Reply | None:
    """None means that the vote is on disk, and the form may close."""

    async def respond(approval: Approval, actor: Actor) -> Reply | None:
        if answers.verdict is Verdict.APPROVE and answers.shows == "title":
            # A form from before forms showed the request. It will do only beside a card that showed it all.
            await decide.check_vote(core, actor, approval, answers.verdict)
            if not (click.card and _is_small(approval)):
                form = await _form(core, approval, actor, answers.verdict, layout)
                return Reply(say("read_first"), "note", with_answers(form, answers), is_new_form=True)
        try:
            await decide.decide(core, actor, approval, _ballot(approval, answers), click.card)
        except Outdated as outdated:
            current = await core.database.look_up(lambda db: approvals.get(db, approval.uid), urgent=True) or approval
            form = await _form(core, current, actor, answers.verdict, layout)
            return Reply(str(outdated), "note", with_answers(form, answers), is_new_form=True)
        except BadRequest as wrong:
            await decide.check_vote(core, actor, approval, answers.verdict)  # the form is for reviewers alone
            form = await _form(core, approval, actor, answers.verdict, layout)
            if isinstance(wrong, BadInputs):
                errors = boxes.errors_by_slot(approval, wrong.reasons)
                return Reply(say("check_the_boxes"), "note", with_answers(form, answers, errors))
            return Reply(say("sentence", wrong.reason), wrong.field, with_answers(form, answers))
        return None

    # A form's word for which card was clicked may put that card first, but is not enough to adopt one.
    return await _answer(core, click, respond, adopting=False)


async def details(core: Core, click: Click, start: Cursor, layout: Layout, *, revealed: bool) -> Details | Reply:
    async def respond(approval: Approval, actor: Actor) -> Details:
        workspace = core.workspace(approval.workspace)
        if not access.may_see(workspace, approval, actor):
            raise Unavailable(say("not_identified")) if actor.unsure else Forbidden(say("no_details"))
        view = await reveal(core, actor, approval) if revealed else view_of(core, approval, actor.via)
        may_reveal = not revealed and access.may_reveal(workspace, approval, actor)
        return await asyncio.to_thread(
            lambda: Details(
                details_page(view, start, layout.cost, layout.form), revealed, may_reveal and view.has_masks
            )
        )

    return await _answer(core, click, respond)


async def _form(core: Core, approval: Approval, actor: Actor, verdict: Verdict, layout: Layout) -> Form:
    view = view_of(core, approval, actor.via)
    return (
        await asyncio.to_thread(form_for, view, verdict, layout)
        if view.is_slow_to_read
        else form_for(view, verdict, layout)
    )


def _ballot(approval: Approval, answers: Answers) -> Ballot:
    partly_shown = answers.verdict is Verdict.APPROVE and answers.shows == "part"
    if partly_shown and not answers.ticked:
        raise BadRequest("seen", say("tick_needed"))
    try:
        scope = Scope(answers.scope) if answers.scope else None
        duration = parse_duration(answers.duration) if answers.duration else None
    except ValueError:
        raise BadRequest("scope", "choose one of the options") from None
    wanted = boxes.wanted(approval, answers.typed, answers.revision)
    return Ballot(answers.verdict, answers.note, scope, duration, partly_shown, wanted)


def _is_small(approval: Approval) -> bool:
    text = approval.payload + (approval.request.reason or "")
    return len(text) <= 400 and text.count("\n") + text.count("\\n") < 8 and text.count(",") < 14


async def _answer(
    core: Core, click: Click, respond: Callable[[Approval, Actor], Awaitable[T]], *, adopting: bool = True
) -> T | Reply:
    async def answer() -> T:
        ref, recording = click.card, click.card in core.just_posted
        if not click.uid.isalnum():
            raise NotFound(say("unknown_card"))
        approval, card = await core.database.look_up(lambda db: outbox.with_approval(db, click.uid, ref), urgent=True)
        if approval is None:
            raise NotFound(say("unknown_card"))
        ours = card if card and card.kind is Kind.CARD and card.approval_uid == approval.uid else None
        if adopting and ref and ours and ours.state is not State.DONE and ours.shown < approval.version:
            await core.write(
                partial(adopt, approval.uid, ref, ours.target), urgent=True
            )  # it is behind, so it goes first
        actor = await rights.look_up_for(core, await click.chat_user.actor(core), approval)
        if adopting and ref and not card and not recording:
            await _adopt_if_ours(core, click, ref, approval, actor)
        if ours:  # a DM is not kept up to date for someone who has left the configuration
            workspace, is_theirs = core.workspace(approval.workspace), ours.target in actor.names
            on_call = is_theirs and access.may_be_on_call(workspace, ours.body, Person.named(ours.target))
            actor = replace(actor, sees_card=is_channel(ours.target), was_on_call=on_call)
        return await respond(approval, actor)

    return await in_time(core, answer, click.chat_user)


async def _adopt_if_ours(core: Core, click: Click, ref: Ref, approval: Approval, actor: Actor) -> None:
    """Which message was clicked, and for which approval, is only the client's word in Teams."""
    if access.may_see(core.workspace(approval.workspace), approval, actor):
        sent = await core.database.read(lambda db: outbox.of(db, approval.uid))
        names = (await core.identities.looked_up(actor)).names if click.in_dm else ()
        if card := reach.sent_to(sent, ref, names):
            await core.write(partial(adopt, approval.uid, ref, card.target), urgent=True)
