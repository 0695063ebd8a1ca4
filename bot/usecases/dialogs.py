"""What happens when someone presses a button on an approval, or submits its form: in Slack, in Teams or on the web."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from bot.core import views
from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.common.durations import parse_duration
from bot.domain.common.errors import BadInputs, BadRequest, Forbidden, NotFound, Outdated, SaysoError, Unavailable
from bot.domain.deliveries.delivery import Ref
from bot.domain.edits.terms import CHANGED_SINCE_OPENED
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import Actor
from bot.domain.rights import access
from bot.usecases import comment, decide, people_dialogs, read
from bot.usecases.reveal import reveal
from templates import caller_controls, forms
from templates.budget import Layout, json_length
from templates.details import details_dialog
from templates.dialog import Action, Dialog, Draft, Reply
from templates.queue import shortened, withdrawal_question
from templates.words import say


async def act(
    core: Core, actor: Actor, approval: Approval, action: Action, card: Ref | None, layout: Layout
) -> Dialog | Reply | None:
    """Do what a button in chat asks, and return what to show. None means that a vote is on disk and its form may close.

    `card` is the card that the button is on, if it is on one. Each handler must check the actor's rights.
    """
    draft = action.draft
    match action.name:
        case "approve" | "reject":
            return await _start_vote(core, actor, approval, action, card, layout)
        case "question" | "reply":
            return await people_dialogs.open_comment_form(core, actor, approval, layout)
        case "submit" if draft and draft.kind in ("question", "reply"):
            return await people_dialogs.submit_comment(core, actor, approval, draft)
        case "hand_over":
            return await people_dialogs.open_hand_over_form(core, actor, approval, draft)
        case "submit" if draft and draft.kind == "hand_over":
            return await people_dialogs.submit_hand_over(core, actor, approval, draft)
        case "remind":
            await comment.remind(core, actor, approval.uid)
            return Reply(say("reminded"))
        case "submit" if draft:
            return await _submit(core, actor, approval, draft, layout)
        case "details" | "next" | "first" | "reveal":
            return await _details(core, actor, approval, action, layout)
        case "back":
            draft = draft or Draft(Verdict.APPROVE, approval.uid, revision=approval.revision)
            return await _reopen_form(core, actor, approval, draft, layout)
        case "revoke":
            await decide.revoke(core, actor, approval.uid, card)
            return Reply(say("revoked"))
        case "withdraw":
            await decide.check_cancel(core, actor, approval)
            return withdrawal_question(await views.brief_view_of(core, approval))
        case "confirm_withdraw":
            return await withdraw(core, actor, approval)
        case "keep":
            return Reply(say("kept"))
    raise NotFound(say("unknown_card"))


async def vote(core: Core, actor: Actor, approval: Approval, draft: Draft, receipt: str | None = None) -> Approval:
    """Cast the vote that a submitted form holds. `receipt` is as for `decide.decide`."""
    return await decide.decide(core, actor, approval, _ballot(approval, draft), draft.card, receipt)


async def withdraw(core: Core, actor: Actor, approval: Approval) -> Reply:
    cancelled = await decide.cancel(core, actor, approval.uid)
    return Reply(say("cancelled", shortened((await views.brief_view_of(core, cancelled)).title)))


def explain(core: Core, refusal: SaysoError, person: str | None, platform: str | None = None) -> str:
    """Put a refusal in words for the person who met it."""
    match refusal:
        case AlreadyResolved(approval=approval):
            return say("too_late", approval, person, views.names_in(core, approval, platform).who)
        case BadInputs():
            return say("check_the_boxes")
        case BadRequest(reason=reason):
            return say("sentence", reason)
    return str(refusal)


def with_word_of_changes(words: str, draft: Draft, approval: Approval) -> str:
    """Return the words for a form that comes back. They begin by saying so if the request has changed meanwhile."""
    if draft.kind != Verdict.APPROVE or draft.revision == approval.revision:
        return words
    return f"{CHANGED_SINCE_OPENED} {words}".strip()


def errors_in(approval: Approval, refusal: SaysoError) -> dict[str, str]:
    """Return what a refusal says of each of the caller's controls, by slot."""
    return caller_controls.errors_by_slot(approval, refusal.reasons) if isinstance(refusal, BadInputs) else {}


async def _start_vote(
    core: Core, actor: Actor, approval: Approval, action: Action, card: Ref | None, layout: Layout
) -> Dialog | Reply:
    """Open the vote's form; or, where one click is enough and the card showed everything, approve."""
    verdict = Verdict(action.name)
    has_seen_it_all = card is not None and action.showed_all and not approval.terms
    if verdict is Verdict.APPROVE and approval.policy.one_click and has_seen_it_all:
        after = await decide.decide(core, actor, approval, Ballot(verdict), card)
        return Reply(say("counted", after, views.names_in(core, after, actor.via).who))
    await decide.check_vote(core, actor, approval, verdict)
    return forms.vote_form(await views.view_for_voter(core, approval, actor), verdict, layout, card)


async def _submit(core: Core, actor: Actor, approval: Approval, draft: Draft, layout: Layout) -> Dialog | Reply | None:
    # An early release's form showed only the title. It will do only beside a card that showed the whole request.
    if draft.kind == Verdict.APPROVE and draft.shows == "title" and not (draft.card and _fitted_any_card(approval)):
        return await _reopen_form(core, actor, approval, draft, layout, message=say("read_first"))
    if lost := forms.lost_entries(draft):
        return await _reopen_form(core, actor, approval, draft, layout, lost, say("check_the_boxes"))
    try:
        after = await vote(core, actor, approval, draft)
    except Outdated as outdated:
        current = await read.latest(core, approval.uid)
        return replace(await _reopen_form(core, actor, current, draft, layout), message=str(outdated))
    except BadRequest as wrong:
        words = explain(core, wrong, actor.person)
        errors = errors_in(approval, wrong)
        form = await _reopen_form(core, actor, approval, draft, layout, errors, words)
        is_about_our_control = not errors and any(control.id == wrong.field for control in form.controls)
        if is_about_our_control:  # the note, the tick or the grant: the error stands beside it
            errors, words = {wrong.field: words}, say("check_the_boxes")
            form = await _reopen_form(core, actor, approval, draft, layout, errors, words)
        asks_more = any(map(caller_controls.is_open_question, form.controls))
        if asks_more or draft.revision != approval.revision:  # so marking the open form would not do
            return form
        control = None if isinstance(wrong, BadInputs) else wrong.field  # the form marks each bad input itself
        return Reply(words, keeps_form_open=True, control=control, redrawn=form)
    if draft.card:  # which is redrawn first, and so says that the vote counted; a list does not change
        return None
    view = await views.brief_view_of(core, after, actor.via)
    return Reply(say("voted", after, shortened(view.title), view.who))


async def _reopen_form(
    core: Core,
    actor: Actor,
    approval: Approval,
    draft: Draft,
    layout: Layout,
    errors: Mapping[str, str] | None = None,
    message: str = "",
) -> Dialog:
    """Draw a form again, with all that was typed and chosen in it. It says so if the request has changed meanwhile."""
    verdict = Verdict(draft.kind)
    await decide.check_vote(core, actor, approval, verdict)  # a form shows the request, so it is for reviewers alone
    form = forms.vote_form(await views.view_for_voter(core, approval, actor), verdict, layout, draft.card)
    return replace(forms.redrawn(form, draft, errors), message=with_word_of_changes(message, draft, approval))


async def _details(core: Core, actor: Actor, approval: Approval, action: Action, layout: Layout) -> Dialog:
    workspace = core.workspace(approval.workspace)
    if not access.may_see(workspace, approval, actor):
        if actor.lookup_failed:
            raise Unavailable(say("not_identified"))
        raise Forbidden(say("no_details"))
    draft = action.draft
    if draft:
        draft = replace(draft, typed=caller_controls.without_unchanged(draft.typed), entered=())
        if layout.draft and json_length(draft.as_json()) > layout.draft:
            return await _reopen_form(core, actor, approval, draft, layout, message=say("too_much_to_keep"))
    if action.revealed or action.name == "reveal":
        view = await reveal(core, actor, approval)
    else:
        view = await views.view_of(core, approval, actor.via)
    draw = partial(details_dialog, may_reveal=access.may_reveal(workspace, approval, actor))
    return await off_loop(approval.request.size, draw, view, action.page, layout, draft)


def _ballot(approval: Approval, draft: Draft) -> Ballot:
    verdict, typed = Verdict(draft.kind), draft.typed
    partly_shown = verdict is Verdict.APPROVE and draft.shows in ("part", "pages")
    if partly_shown and typed.get("seen", "") in ("", "false"):
        raise BadRequest("seen", say("tick_needed", draft.shows))
    try:
        scope = Scope(typed["scope"]) if typed.get("scope") else None
        duration = parse_duration(typed["duration"]) if typed.get("duration") else None
    except ValueError:
        raise BadRequest("scope", "choose one of the options") from None
    wanted = caller_controls.wanted(approval, typed, draft.revision)
    return Ballot(verdict, typed.get("note"), scope, duration, partly_shown, wanted)


def _fitted_any_card(approval: Approval) -> bool:
    """True if the request is so small that every release's card showed it whole."""
    text = approval.payload + (approval.request.reason or "")
    return len(text) <= 400 and text.count("\n") + text.count("\\n") < 8 and text.count(",") < 14
