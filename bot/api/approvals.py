"""The routes under /api/v1/approvals."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BeforeValidator

from bot.api.authentication import Caller, KeyedRoute, check_key_again
from bot.core.context import Core
from bot.core.threads import off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.policy import Verdict
from bot.domain.people.actor import CREATE, DECIDE, Actor
from bot.domain.rights.access import is_creator
from bot.http.bodies import wait_for_disconnect
from bot.http.dependencies import TheCore
from bot.http.json_responses import json_list_response, json_response
from bot.schemas import filters, requests, responses, serializers
from bot.usecases import attempts, comment, decide, delegate, read
from bot.usecases.ask import ask

router = APIRouter(prefix="/api/v1/approvals", tags=["approvals"], route_class=KeyedRoute)

_LONGEST_WAIT = 60


@router.post("", status_code=201, response_model=responses.Approval, responses={200: {"model": responses.Approval}})
async def request_approval(
    core: TheCore,
    actor: Caller,
    request: Request,
    body: requests.Ask,
    idempotency_key: Annotated[str | None, Header(max_length=255)] = None,
) -> Response:
    """Answers 201 for a new approval, and 200 for one that was already asked for."""
    asked = await off_loop(len(await request.body()), body.to_request)
    approval, created = await ask(core, actor, asked, body.id, (idempotency_key or "").strip('"'))
    return _answer(core, actor, approval, 201 if created else 200)


@router.get("", response_model=responses.Approvals)
async def list_approvals(core: TheCore, actor: Caller, wanted: Annotated[filters.ApprovalFilter, Query()]) -> Response:
    search = wanted.search()
    listed, total = await read.search(core, actor, search)
    shown = (serializers.approval(each, core, actor) async for each in listed)
    return await json_list_response("approvals", shown, lambda: serializers.page(total, search, listed.unreadable))


@router.get("/{approval_id}", response_model=responses.Approval)
async def get_approval(
    core: TheCore,
    actor: Caller,
    request: Request,
    approval_id: str,
    wait: Annotated[float, Query(ge=0, examples=[30]), BeforeValidator(lambda text: text or 0)] = 0,
) -> Response:
    """`wait` holds the call until the approval ends, for that many seconds but at most 60.

    For the key that asked with `answers_questions`, it also ends while a question is open.
    """
    approval = await read.get(core, actor, approval_id)
    if not (wait and approval.pending):
        return _answer(core, actor, approval)
    uid, caller_left = approval.uid, asyncio.create_task(wait_for_disconnect(request))
    answers = is_creator(approval, actor)
    del approval  # it may be large, and hundreds may wait
    try:
        approval = await core.waiters.wait(uid, min(wait, _LONGEST_WAIT), caller_left, answers=answers)
    finally:
        caller_left.cancel()
    await check_key_again(request)
    return _answer(core, actor, approval)


@router.get("/{approval_id}/deliveries", response_model=responses.Deliveries)
async def list_deliveries(core: TheCore, actor: Caller, approval_id: str) -> Response:
    """Where each card, notice and callback stands."""
    approval = await read.get(core, actor, approval_id)
    rows = await read.deliveries(core, approval)
    return json_response({"deliveries": [serializers.delivery(row) for row in rows]})


@router.post("/{approval_id}/approve", response_model=responses.Approval)
async def approve(core: TheCore, actor: Caller, approval_id: str, body: requests.Decide | None = None) -> Response:
    """Under a quorum, the approval stays pending until enough people have approved."""
    return await _vote(core, actor, approval_id, body, Verdict.APPROVE)


@router.post("/{approval_id}/reject", response_model=responses.Approval)
async def reject(core: TheCore, actor: Caller, approval_id: str, body: requests.Decide | None = None) -> Response:
    return await _vote(core, actor, approval_id, body, Verdict.REJECT)


@router.post("/{approval_id}/cancel", response_model=responses.Approval)
async def cancel(core: TheCore, actor: Caller, approval_id: str, body: requests.Noted | None = None) -> Response:
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "cancel", CREATE, DECIDE)
    return _answer(core, actor, await decide.cancel(core, actor, approval.uid, body.note if body else None))


@router.post("/{approval_id}/comments", response_model=responses.Approval)
async def add_comment(core: TheCore, actor: Caller, approval_id: str, body: requests.NewComment) -> Response:
    """A reviewer's question, or a reply from the requester or the key that asked."""
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "comment", CREATE, DECIDE)
    return _answer(core, actor, await comment.comment(core, actor, approval.uid, body.text))


@router.post("/{approval_id}/hand-over", response_model=responses.Approval)
async def hand_over(core: TheCore, actor: Caller, approval_id: str, body: requests.HandOver) -> Response:
    """A reviewer lets someone stand in for them on this approval."""
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "hand_over", DECIDE)
    return _answer(core, actor, await delegate.hand_over(core, actor, approval, body.to, body.note))


@router.post("/{approval_id}/remind", response_model=responses.Approval)
async def remind(core: TheCore, actor: Caller, approval_id: str) -> Response:
    """The requester reminds those who are awaited, at most once an hour."""
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "remind", CREATE, DECIDE)
    return _answer(core, actor, await comment.remind(core, actor, approval.uid))


@router.post("/{approval_id}/consume", response_model=responses.Approval)
async def consume(
    core: TheCore, actor: Caller, request: Request, approval_id: str, body: requests.Consume | None = None
) -> Response:
    """Use the grant, just before acting. A `once` grant works a single time, and only for the approved payload."""
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "consume", CREATE)
    body = body or requests.Consume()
    payload_hash = await off_loop(len(await request.body()), body.hash)
    return _answer(core, actor, await decide.consume(core, actor, approval, payload_hash, body.tool_call()))


@router.post("/{approval_id}/revoke", response_model=responses.Approval)
async def revoke(core: TheCore, actor: Caller, approval_id: str) -> Response:
    """End the grant early."""
    approval, actor = await attempts.find_to_act(core, actor, approval_id, "revoke", CREATE, DECIDE)
    return _answer(core, actor, await decide.revoke(core, actor, approval.uid))


async def _vote(core: Core, actor: Actor, approval_id: str, body: requests.Decide | None, verdict: Verdict) -> Response:
    ballot = (body or requests.Decide()).ballot(verdict)
    approval, actor = await attempts.find_to_act(core, actor, approval_id, verdict, DECIDE)
    return _answer(core, actor, await decide.decide(core, actor, approval, ballot))


def _answer(core: Core, actor: Actor, approval: Approval, status: int = 200) -> Response:
    return json_response(serializers.approval(approval, core, actor), status)
