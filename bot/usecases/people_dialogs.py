"""The buttons and forms for a question, a reply, a hand-over and an absence, in chat."""

from contextlib import suppress

from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import SaysoError
from bot.domain.lifecycle import commenting, handing_over
from bot.domain.lifecycle.commenting import NobodyCanAnswer
from bot.domain.people.actor import Actor
from bot.usecases import away, comment, delegate
from bot.usecases.attempts import check_first
from templates import people_forms
from templates.budget import Layout
from templates.dialog import TICKED, Button, Dialog, Draft, Reply
from templates.words import say


async def open_comment_form(core: Core, actor: Actor, approval: Approval, layout: Layout) -> Dialog:
    """Return the form for a question or, for the requester, a reply. A reviewer can also hand over from it."""
    workspace = core.workspace(approval.workspace)
    may_hand_over = False
    with suppress(SaysoError):
        handing_over.check_hand_over(workspace, approval, actor, core.now())
        may_hand_over = True
    try:
        kind = commenting.check_comment(workspace, approval, actor, core.now())
    except NobodyCanAnswer as nobody:
        if not may_hand_over:
            raise
        return Dialog("question", approval.uid, title=str(nobody), buttons=(Button("hand_over"),))
    except SaysoError:
        await check_first(
            core, actor, approval, "comment", lambda it: commenting.check_comment(workspace, it, actor, core.now())
        )
        raise
    view = await views.view_of(core, approval, actor.via)
    return people_forms.comment_form(view, kind, layout, offers_hand_over=may_hand_over)


async def submit_comment(core: Core, actor: Actor, approval: Approval, draft: Draft) -> Reply:
    after = await comment.comment(core, actor, approval.uid, draft.typed.get("text", ""))
    return Reply(say("commented", after.comments[-1].kind))


async def open_hand_over_form(core: Core, actor: Actor, approval: Approval, earlier: Draft | None) -> Dialog:
    """Return the form for a hand-over. A question that was begun in the `earlier` form becomes its note."""
    await delegate.check_hand_over(core, actor, approval)
    view = await views.brief_view_of(core, approval, actor.via)
    return people_forms.hand_over_form(view, earlier.typed.get("text", "") if earlier else "")


async def submit_hand_over(core: Core, actor: Actor, approval: Approval, draft: Draft) -> Reply:
    after = await delegate.hand_over(core, actor, approval, draft.typed.get("to", ""), draft.typed.get("note"))
    theirs = next(each for each in after.availability.delegations if actor.is_one_of([each.principal]))
    return Reply(say("handed_over", theirs.delegate.name, views.names_in(core, after, actor.via).who))


async def away_form(core: Core, actor: Actor, timezone: str | None = None) -> Dialog:
    """Return the form for a person's own absence. `timezone` is the one that their client gave, if any."""
    whose = await away.own(core, actor)
    absence = await away.absence_of(core, whose)
    timezone = timezone or await away.timezone_of(core, whose.person) or "UTC"
    message = say("absence", absence, core.now()) if absence else ""
    return people_forms.away_form(away.allowed_delegates(core, whose), timezone, absence, message)


async def submit_away(core: Core, actor: Actor, draft: Draft) -> str:
    """Set a person's own absence from their form, and return it in words."""
    typed = {name: text.strip() for name, text in draft.typed.items()}
    whose, stand_in = await away.own(core, actor), typed.get("delegate")
    if not stand_in and typed.get("keep") == TICKED and (earlier := await away.absence_of(core, whose)):
        stand_in = earlier.delegate.name if earlier.delegate else None
    wanted = away.Wanted(typed.get("until", ""), typed.get("from"), stand_in, typed.get("timezone"))
    return say("absence", await away.go_away(core, actor, whose, wanted), core.now())
