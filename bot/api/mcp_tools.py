"""The MCP tools. Each is an API route by another name."""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any, NamedTuple

from mcp import types
from mcp.server.context import ServerRequestContext
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from pydantic import BaseModel, Field, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core import CoreSchema
from simplejson import RawJSON

from bot.api.mcp import Handler
from bot.api.problems import as_problem
from bot.core.context import Core
from bot.core.threads import off_loop, semaphore_for, working_for
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.common import payload
from bot.domain.common.errors import Forbidden, GrantUnavailable, NotFound, SaysoError, TooLarge, suggest
from bot.domain.common.payload import LARGE
from bot.domain.people.actor import Actor
from bot.domain.rights import grants
from bot.domain.rights.access import is_creator
from bot.schemas import filters, requests, serializers, validation
from bot.usecases import decide, read, runs
from bot.usecases.ask import ask

Context = ServerRequestContext[Any, Any]
Seconds = Annotated[float, Field(ge=0, le=3600, description="How many seconds to wait for a decision.")]

_PROGRESS_EVERY = 5.0
_LARGEST_LIST = 10 << 20  # characters of payloads
_VERDICTS = {
    Status.APPROVED: "APPROVED. You may do exactly what was described, and nothing else.",
    Status.PENDING: "NOT APPROVED: nobody has decided yet. Do not act. Call get_approval with this id to wait longer.",
    Status.REJECTED: "NOT APPROVED: this was rejected; see `decision`. Do not act, and do not try another way.",
    Status.EXPIRED: "NOT APPROVED: nobody decided in time. Do not act.",
    Status.CANCELLED: "NOT APPROVED: the request was withdrawn. Do not act.",
}


_INTERRUPTED = "NOT APPROVED YET: this wait was cancelled. Do not act. Call get_approval with this id to go on waiting."
_EDITED = "APPROVED WITH CHANGES. Do exactly what `approved_payload` says, and not what you sent. See `edits`."
_SPENT = "NOT USABLE: this was approved, but that yes has been used or has ended. To act again, ask with a new id."


_AN_OBJECT = WithJsonSchema({"type": "object"})


class _PlainSchema(GenerateJsonSchema):
    """google-genai fails on a boolean `additionalProperties`, and on a list of types. Calls are checked anyway."""

    def generate(self, schema: CoreSchema, mode: JsonSchemaMode = "validation") -> JsonSchemaValue:
        plain: JsonSchemaValue = json.loads(json.dumps(super().generate(schema, mode)), object_hook=self._plain)
        plain.pop("anyOf", None)  # model APIs refuse one at the top
        return plain

    def _plain(self, part: dict[str, Any]) -> dict[str, Any]:
        if isinstance(part.get("additionalProperties"), bool):
            del part["additionalProperties"]
        if isinstance(part.get("type"), list):
            part["anyOf"] = [{"type": name} for name in part.pop("type")]
        return part


def _described(name: str) -> str | None:
    return requests.Ask.model_fields[name].description


class RequestApproval(requests.Ask):
    # Any JSON is still taken. But given no type, clients and models send an object as text.
    payload: Annotated[requests.Json, _AN_OBJECT] = Field(None, description=_described("payload"))
    context: Annotated[requests.Json, _AN_OBJECT] = Field(None, description=_described("context"))
    wait: Seconds = 45  # many clients give up on a call after 60


class GetApproval(validation.Request):
    id: requests.Id
    wait: Seconds = 0


class ApproveRun(requests.DecideRun):
    run_id: requests.Name


@dataclass(frozen=True)
class Call:
    core: Core
    actor: Actor
    context: Context
    abandoned: asyncio.Event
    size: int


class Wait(NamedTuple):
    """What a tool returns in order to wait, so that its arguments and the approval need not be held meanwhile."""

    uid: str
    seconds: float
    assignees: tuple[str, ...]


async def request_approval(call: Call, arguments: RequestApproval) -> Wait:
    """Ask a person to approve a risky step before you take it, and wait for the answer. Put exactly what you will do
    in `payload`. Act only if the result has `approved: true`; a pending result is not a yes. Give an `id` of your own
    so that calling again does not ask twice."""
    request = await off_loop(call.size, arguments.to_request)
    approval, _ = await ask(call.core, call.actor, request, arguments.id)
    return Wait(approval.uid, arguments.wait * approval.pending, approval.assignees)


async def get_approval(call: Call, arguments: GetApproval) -> Wait:
    """Read an approval, and optionally wait for it to end. Act only if the result has `approved: true`,
    which the key that asked is told once."""
    approval = await read.get(call.core, call.actor, arguments.id)
    return Wait(approval.uid, arguments.wait * approval.pending, approval.assignees)


async def list_approvals(call: Call, arguments: filters.ApprovalFilter) -> Mapping[str, Any]:
    """List the approvals that this key may see. For a queue, use status `pending` and order `oldest`."""
    search = arguments.search()
    listed, total = await read.search(call.core, call.actor, search)
    shown, size = list[object](), 0
    async for approval in listed:
        if (size := size + approval.request.size) > _LARGEST_LIST and shown:
            raise TooLarge(f"These approvals are too large for one result. Ask again with `limit: {len(shown)}`.")
        shown.append(serializers.approval(approval, call.core, call.actor))
    return {"approvals": shown} | serializers.page(total, search, listed.unreadable)


async def list_runs(call: Call, arguments: filters.RunFilter) -> Mapping[str, Any]:
    """List runs, newest first. `needs_approval: true` gives those that wait for a decision."""
    search = arguments.search()
    return serializers.runs(*await runs.search(call.core, call.actor, search), search)


async def approve_run(call: Call, arguments: ApproveRun) -> Mapping[str, Any]:
    """Approve or reject what a run waits on. A key cannot decide an approval that it asked for."""
    ballot = arguments.ballot(arguments.decision)
    decided = await runs.decide_run(call.core, call.actor, arguments.run_id, ballot, arguments.approval_id)
    return serializers.run_decision(*decided)


_TOOLS: dict[str, tuple[Callable[[Call, Any], Awaitable[Mapping[str, Any] | Wait]], type[BaseModel]]] = {
    "request_approval": (request_approval, RequestApproval),
    "get_approval": (get_approval, GetApproval),
    "list_approvals": (list_approvals, filters.ApprovalFilter),
    "list_runs": (list_runs, filters.RunFilter),
    "approve_run": (approve_run, ApproveRun),
}


async def serve(handler: "asyncio.Future[Handler]") -> None:
    """Sets `handler`, then runs until cancelled. Stateless, so that any replica can take any call."""
    server: Server[Any] = Server("sayso", version=version("sayso"), on_list_tools=_list, on_call_tool=_call)
    manager = StreamableHTTPSessionManager(server, stateless=True)
    async with manager.run():
        handler.set_result(manager.handle_request)
        await asyncio.Event().wait()


async def _outcome(call: Call, wait: Wait) -> Mapping[str, Any]:
    core, waited = call.core, 0.0
    while waited < wait.seconds and not core.waiters.closed and not call.abandoned.is_set():
        await call.context.session.report_progress(waited, wait.seconds, f"Waiting for {', '.join(wait.assignees)}")
        if not (await core.waiters.wait(wait.uid, min(_PROGRESS_EVERY, wait.seconds - waited))).pending:
            break
        waited += _PROGRESS_EVERY
    approval = await read.latest(core, wait.uid)
    if call.abandoned.is_set():  # nobody may hear the answer, so the yes is kept for the next call
        return {"approved": False, "message": _INTERRUPTED, **serializers.approval(approval, core, call.actor)}
    grant = approval.grant
    usable = bool(grant and grants.state_of(grant, core.now()) is GrantState.ACTIVE)
    if usable and is_creator(approval, call.actor):
        # A model that retries must not be told yes twice for one `once`.
        try:
            approval = await decide.consume(core, call.actor, approval, approval.payload_hash)
        except (GrantUnavailable, Forbidden):
            usable = False
    message = _SPENT if approval.status is Status.APPROVED and not usable else _VERDICTS[approval.status]
    if usable and approval.terms:
        message = _EDITED if approval.terms.edits else message
        message += " The reviewer's answers are in `values`." * bool(approval.request.form)
    return {"approved": usable, "message": message, **serializers.approval(approval, core, call.actor)}


async def _list(context: Context, params: types.PaginatedRequestParams | None) -> types.ListToolsResult:
    tools = [
        types.Tool(
            name=name,
            description=" ".join((run.__doc__ or "").split()),
            input_schema=model.model_json_schema(schema_generator=_PlainSchema),
            annotations=types.ToolAnnotations(read_only_hint=name.startswith("list")),
        )
        for name, (run, model) in _TOOLS.items()
    ]
    return types.ListToolsResult(tools=tools)


async def _call(context: Context, params: types.CallToolRequestParams) -> types.CallToolResult:
    assert context.request
    state = context.request.state
    call = Call(context.request.app.state.core, state.actor, context, state.abandoned, state.size)
    working_for.set(state.actor.key.name)  # the SDK runs this in a task of its own
    try:
        if params.name not in _TOOLS:
            raise NotFound(f"There is no such tool. {suggest(params.name[:80], _TOOLS)}")
        run, model = _TOOLS[params.name]
        answer = await run(call, await off_loop(call.size, validation.check, model, state.arguments))
        del state.arguments
        await state.turn.aclose()
        return await _in_turn(call, await _outcome(call, answer) if isinstance(answer, Wait) else answer)
    except SaysoError as error:
        return await _in_turn(call, as_problem(error, call.core, call.actor), is_error=True)


async def _in_turn(call: Call, value: Mapping[str, Any], *, is_error: bool = False) -> types.CallToolResult:
    """A result cannot be streamed, and is copied several times, so a key is sent one large one at a time."""
    if (size := _size(value)) > LARGE:
        assert call.context.request
        await (sending := semaphore_for(("results", working_for.get()))).acquire()
        call.context.request.state.answered.add_done_callback(lambda _: sending.release())
    return await off_loop(size, partial(_result, value, is_error=is_error))


def _size(value: object) -> int:
    """Of the payloads and contexts in it."""
    if isinstance(value, RawJSON):
        return len(value.encoded_json)
    return sum(map(_size, value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()))


def _result(value: Mapping[str, Any], *, is_error: bool) -> types.CallToolResult:
    """The text is exact. The SDK can carry only doubles and valid Unicode, so there anything else becomes a string."""
    text = payload.dump(value)
    carried = re.sub(r"\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)", lambda m: f"\\{m[1]}" if m[1] else m[0], text)
    structured = json.loads(
        carried,
        parse_float=lambda digits: float(digits) if Decimal(repr(float(digits))) == Decimal(digits) else digits,
        parse_int=lambda digits: int(digits) if len(digits) < 100 else digits,
    )
    return types.CallToolResult(
        content=[types.TextContent(text=text)], structured_content=structured, is_error=is_error
    )
