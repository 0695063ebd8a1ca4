"""An approval's page, and the forms that post to it."""

from collections.abc import Mapping
from dataclasses import replace

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.core import views
from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.comments import CommentKind
from bot.domain.approvals.policy import Verdict
from bot.domain.common.errors import BadRequest, NotFound, Outdated, SaysoError
from bot.domain.common.payload import digest
from bot.domain.lifecycle.allowed import allowed_actions
from bot.domain.people.actor import Actor
from bot.domain.people.members import is_channel
from bot.http.dependencies import TheCore
from bot.http.statuses import STATUSES
from bot.schemas.paging import offset_of
from bot.usecases import attempts, comment, decide, delegate, dialogs, queues, read
from bot.usecases.reveal import reveal
from bot.web import content, cookies
from bot.web.allowed_actions import ReturnedForm, page_form
from bot.web.guard import SignedIn, identify, page_router
from bot.web.render import page
from templates.dialog import Draft
from templates.forms import still_typed
from templates.view import ApprovalView

router = page_router()
_MOST_EVENTS = 200
_ACTIONS = (*Verdict, *CommentKind, "hand_over", "remind", "cancel", "revoke", "reveal")


@router.get("/approvals/")
async def none_named() -> Response:
    return RedirectResponse("/search", 303)


@router.get("/approvals/{name}")
async def show(request: Request, core: TheCore, me: SignedIn, name: str) -> Response:
    """Show an approval, named by its uid or by the id that the API knows it by."""
    approval, actor = await queues.find(core, me.actor, name)
    if approval.uid != name:
        return RedirectResponse(f"/approvals/{approval.uid}", 303)
    return await _page(request, core, approval, actor)


@router.post("/approvals/{uid}")
async def act(request: Request, core: TheCore, uid: str) -> Response:
    typed = await cookies.read_form(request, cookies.SESSION)
    actor = (await identify(request, core)).actor
    action = typed.get("do", "")
    if action not in _ACTIONS:
        raise BadRequest("do", "choose one of the buttons")
    try:
        approval, actor = await _find(core, actor, uid)
    except NotFound:
        await attempts.audit_not_found(core, actor, uid, action)
        raise
    for name in ("note", "text"):
        typed[name] = typed.get(name, "").replace("\r\n", "\n")  # browsers send every line break as two characters
    if action == "reveal" or "reveal" in typed:  # the button on the page, or that in one of its forms
        revealed = await reveal(core, actor, approval)
        returned = None if action == "reveal" else _returned(request, approval, typed)
        return await _page(request, core, approval, actor, returned=returned, revealed=revealed)
    receipt = digest(uid, sorted(typed.items()))  # the same for both halves of a double click, and for no other session
    try:
        if action == "revoke":
            await decide.revoke(core, actor, uid, receipt=receipt)
        elif action == "cancel":
            await decide.cancel(core, actor, uid, typed["note"], receipt)
        elif action in tuple(CommentKind):
            await comment.comment(core, actor, uid, typed["text"])
        elif action == "hand_over":
            await delegate.hand_over(core, actor, approval, typed.get("to", ""), typed["note"])
        elif action == "remind":
            await comment.remind(core, actor, uid, receipt)
        else:
            await dialogs.vote(core, actor, approval, _draft(request, uid, typed), receipt)
    except SaysoError as refusal:
        approval, actor = await _find(core, actor, uid)
        why = dialogs.explain(core, refusal, actor.person)
        returned = _returned(request, approval, typed, why, dialogs.errors_in(approval, refusal))
        if isinstance(refusal, Outdated):  # which says so itself
            returned = replace(returned, message=why)
        return await _page(request, core, approval, actor, status=STATUSES[refusal.code], returned=returned)
    if typed.get("from") == "queue":
        return RedirectResponse(f"/queue?done={uid}", 303)
    return RedirectResponse(f"/approvals/{uid}", 303)


async def _find(core: Core, actor: Actor, uid: str) -> tuple[Approval, Actor]:
    approval, placed = await queues.find(core, actor, uid)
    if approval.uid != uid:  # callers choose ids, and two workspaces may share one
        raise NotFound
    return approval, placed


def _returned(
    request: Request,
    approval: Approval,
    typed: Mapping[str, str],
    why: str = "",
    errors: Mapping[str, str] | None = None,
) -> ReturnedForm:
    """Return a posted form to be drawn again. A form for a yes says so if the request has changed meanwhile."""
    if typed["do"] == Verdict.APPROVE and approval.pending:
        draft = _draft(request, approval.uid, typed)
        typed = still_typed(draft, approval.revision)
        why = dialogs.with_word_of_changes(why, draft, approval)
    return ReturnedForm(typed["do"], typed, why, errors or {})


def _draft(request: Request, uid: str, typed: Mapping[str, str]) -> Draft:
    revision = typed.get("revision", "")[:9]
    return Draft(
        kind=Verdict(typed["do"]),
        subject=uid,
        shows="pages" if _part_number(request) > 1 else "all",
        revision=int(revision) if revision.isdecimal() else 0,
        typed=typed,
    )


def _part_number(request: Request) -> int:
    return offset_of(request.query_params.get("part", ""), 1) + 1


async def _page(
    request: Request,
    core: Core,
    approval: Approval,
    actor: Actor,
    *,
    status: int = 200,
    returned: ReturnedForm | None = None,
    revealed: ApprovalView | None = None,
) -> Response:
    workspace = core.workspace(approval.workspace)
    masked = await views.view_for_voter(core, approval, actor)  # for the forms: what is revealed cannot be edited
    view = revealed or masked
    number = _part_number(request)
    # A refresh leaves out what never changes. It is a header, so that no link leads to Approve without the payload.
    shown = exact = None
    if "sayso-refresh" not in request.headers:
        shown = await off_loop(approval.request.size, content.part, view, number)
        if approval.request.type and not approval.erasure and number == 1:
            exact = await off_loop(approval.request.size, content.exact_payload, view)
    events = await read.history(core, approval, _MOST_EVENTS + 1)
    channels = {each: name for name in approval.assignees for each in workspace.targets([name]) if is_channel(each)}
    may = allowed_actions(workspace, approval, actor, core.now())
    actions = [name for name in may.actions if not (name == Verdict.APPROVE and shown and shown.more)]
    return await page(
        request,
        "approval",
        status,
        a=approval,
        v=view,
        channels=channels,
        content=shown,
        exact=exact,
        part=number,
        may=may,
        forms=[page_form(masked, name, returned, needs_tick=number > 1) for name in actions],
        returned=returned if returned and returned.action not in actions else None,
        events=events[:_MOST_EVENTS][::-1],
        earlier_events=len(events) > _MOST_EVENTS,
        deliveries=await read.deliveries(core, approval),
    )
