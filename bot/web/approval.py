"""An approval's page, and the forms that post to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.core import audit_entries
from bot.core.context import Core, Transaction
from bot.core.views import view_of
from bot.domain.approvals.approval import Approval, Verdict
from bot.domain.approvals.searches import AuditSearch
from bot.domain.common.errors import AlreadyResolved, BadInputs, BadRequest, NotFound, SaysoError
from bot.domain.people.assignees import is_channel
from bot.domain.rights.access import Actor
from bot.http.dependencies import TheCore
from bot.http.statuses import STATUSES
from bot.schemas import requests, validation
from bot.schemas.paging import offset_of
from bot.usecases import decide, queues
from bot.usecases.reveal import reveal
from bot.web import content, forms
from bot.web.allowed_actions import allowed_actions
from bot.web.guard import SignedIn, identify, page_router
from bot.web.render import for_page, page
from store import approvals, audit, outbox
from templates import boxes
from templates.view import ApprovalView
from templates.words import say

router = page_router()
_MOST_EVENTS = 200


@dataclass(frozen=True)
class Refused:
    """A form that comes back, with what was typed in it."""

    form: Mapping[str, str]
    why: str
    status: int
    errors: Mapping[str, str]  # by the slot of a box


@router.get("/approvals/")
async def none_named() -> Response:
    return RedirectResponse("/search", 303)


@router.get("/approvals/{name}")
async def show(request: Request, core: TheCore, me: SignedIn, name: str) -> Response:
    """By its uid, or by the id that the API knows it by."""
    approval, actor = await queues.find(core, me.actor, name)
    if approval.uid != name:
        return RedirectResponse(f"/approvals/{approval.uid}", 303)
    return await _page(request, core, approval, actor)


@router.post("/approvals/{uid}")
async def act(request: Request, core: TheCore, uid: str) -> Response:
    form = await forms.read_form(request, forms.SESSION)
    actor, action = (await identify(request, core)).actor, form.get("do", "")
    if action not in (*Verdict, "cancel", "revoke", "reveal"):
        raise BadRequest("do", "choose one of the buttons")
    try:
        approval, actor = await _find(core, actor, uid)
    except NotFound:
        await _audit_refusal(core, actor, uid, action)
        raise
    if action == "reveal":
        return await _page(request, core, approval, actor, view=await reveal(core, actor, approval))
    try:
        in_parts = offset_of(request.query_params.get("part", ""), 1) > 0
        await _apply(core, actor, approval, action, form, in_parts=in_parts)
    except SaysoError as refusal:
        errors = boxes.errors_by_slot(approval, refusal.reasons) if isinstance(refusal, BadInputs) else {}
        why = say("check_the_boxes") if errors else _explain(core, refusal, actor)
        refused = Refused(form, why, STATUSES[refusal.code], errors)
        return await _page(request, core, *await _find(core, actor, uid), refused)
    return RedirectResponse(f"/queue?done={uid}" if form.get("from") == "queue" else f"/approvals/{uid}", 303)


async def _find(core: Core, actor: Actor, uid: str) -> tuple[Approval, Actor]:
    approval, placed = await queues.find(core, actor, uid)
    if approval.uid != uid:  # callers choose ids, and two workspaces may share one
        raise NotFound
    return approval, placed


async def _audit_refusal(core: Core, actor: Actor, uid: str, action: str) -> None:
    """They are not told that the approval exists, but the audit log is told that they tried."""

    def audit_it(tx: Transaction) -> None:
        if uid.isalnum() and (approval := approvals.get(tx.db, uid)):
            audit_entries.add(tx, approval, "attempt.refused", actor, attempt=action, code=NotFound.code)

    await core.write(audit_it)


async def _apply(
    core: Core, actor: Actor, approval: Approval, action: str, form: Mapping[str, str], *, in_parts: bool
) -> None:
    note = form.get("note", "").replace("\r\n", "\n")  # browsers send every line break as two characters
    if action == "revoke":
        await decide.revoke(core, actor, approval.uid)
    elif action == "cancel":
        await decide.cancel(core, actor, approval.uid, note)
    else:
        choice = {"note": note, "scope": form.get("scope"), "duration": form.get("duration")}
        ballot = validation.check(requests.Decide, choice).ballot(Verdict(action))
        revision = form.get("revision", "0")[:9]
        ballot = replace(ballot, wanted=boxes.wanted(approval, form, int(revision) if revision.isdecimal() else 0))
        if in_parts and ballot.verdict is Verdict.APPROVE:
            if not form.get("seen"):
                raise BadRequest("seen", "tick the box to approve the earlier parts too")
            ballot = replace(ballot, partly_shown=True)
        await decide.decide(core, actor, approval, ballot)


def _explain(core: Core, refusal: SaysoError, actor: Actor) -> str:
    if isinstance(refusal, AlreadyResolved):
        return say("too_late", refusal.approval, actor.person, view_of(core, refusal.approval).who)
    return say("sentence", refusal.reason) if isinstance(refusal, BadRequest) else str(refusal)


async def _page(
    request: Request,
    core: Core,
    approval: Approval,
    actor: Actor,
    refused: Refused | None = None,
    view: ApprovalView | None = None,
) -> Response:
    view, workspace = view or view_of(core, approval), core.workspace(approval.workspace)
    number = offset_of(request.query_params.get("part", ""), 1) + 1
    # A refresh leaves out what never changes. It is a header, so that no link leads to Approve without the payload.
    refreshing = "sayso-refresh" in request.headers
    shown = None if refreshing else await for_page(lambda: content.part(view, number))
    history = AuditSearch(approval.workspace, approval.id)
    events, deliveries = await core.database.read(
        lambda db: (audit.newest(db, history, _MOST_EVENTS + 1, 0), outbox.of(db, approval.uid))
    )
    return await page(
        request,
        "approval",
        refused.status if refused else 200,
        a=approval,
        v=view,
        channels={
            channel: name for name in approval.assignees for channel in filter(is_channel, workspace.targets([name]))
        },
        content=shown,
        part=number,
        may=allowed_actions(workspace, approval, actor, core.now()),
        refused=refused,
        events=events[:_MOST_EVENTS][::-1],
        earlier_events=len(events) > _MOST_EVENTS,
        deliveries=deliveries,
    )
