"""The MCP tools. Each is an API route by another name."""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any, NamedTuple

from mcp import types
from mcp.server.context import ServerRequestContext
from mcp.server.lowlevel import Server
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core import CoreSchema
from simplejson import RawJSON

from bot.api.authentication import check_key_again
from bot.api.mcp import Handler
from bot.api.problems import as_problem
from bot.core.context import Core
from bot.core.threads import off_loop, semaphore_for, working_for
from bot.domain.approvals.approval import AlreadyResolved, Approval
from bot.domain.approvals.comments import CommentKind
from bot.domain.approvals.votes import GrantState, Status
from bot.domain.common import payload
from bot.domain.common.errors import Forbidden, GrantUnavailable, NotFound, SaysoError, TooLarge, suggest
from bot.domain.common.payload import LARGE
from bot.domain.people.actor import CREATE, Actor
from bot.domain.rights import grants
from bot.domain.rights.access import is_creator
from bot.schemas import filters, requests, serializers, validation
from bot.usecases import attempts, comment, decide, read, runs
from bot.usecases.ask import ask

Context = ServerRequestContext[Any, Any]
Seconds = Annotated[float, Field(ge=0, le=3600, description="How many seconds to wait for a decision.")]

_PROGRESS_EVERY = 5.0  # seconds
_LARGEST_LIST = 10 << 20  # characters of payloads
_MESSAGES = {
    Status.APPROVED: "APPROVED. You may do exactly what was described, and nothing else.",
    Status.PENDING: "NOT APPROVED: nobody has decided yet. Do not act. Call get_approval with this id to wait longer.",
    Status.REJECTED: "NOT APPROVED: this was rejected; see `decision`. Do not act, and do not try another way.",
    Status.EXPIRED: "NOT APPROVED: nobody decided in time. Do not act.",
    Status.CANCELLED: "NOT APPROVED: the request was withdrawn. Do not act.",
}
_INTERRUPTED = "NOT APPROVED YET: this wait was cancelled. Do not act. Call get_approval with this id to go on waiting."
_QUESTION = (
    "NOT APPROVED YET: a reviewer has a question for you, in `open_question`. Do not act. "
    "Call answer_question with this id and a truthful reply, which says what it answers."
)
_SEVERAL_QUESTIONS = (
    "NOT APPROVED YET: several questions were open. Do not act. Read `comments`, and call answer_question for any "
    "that you have not answered, saying which. Otherwise call get_approval with this id to wait longer."
)
_EDITED = "APPROVED WITH CHANGES. Do exactly what `approved_payload` says, and not what you sent. See `edits`."
_SPENT = "NOT USABLE: this was approved, but that yes has been used or has ended. To act again, ask with a new id."
_NOT_YOURS = (
    "APPROVED FOR ANOTHER CALLER: the yes is kept for the program that asked, so do not act on it yourself. "
    "If a tool call was waiting for it, repeat that exact call."
)
_HAS_ANSWERS = " The reviewer's answers are in `values`."

_AN_OBJECT = WithJsonSchema({"type": "object"})

# In JSON text, matches an escaped backslash, a pair of escaped surrogates, or (as group 1) a surrogate by itself.
_SURROGATE_ESCAPE = re.compile(r"\\\\|\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)")


class _PlainSchema(GenerateJsonSchema):
    """Writes input schemas that every model API takes. They may be looser than ours, as calls are checked anyway.

    google-genai fails on a boolean `additionalProperties`, and on a list of types.
    """

    def generate(self, schema: CoreSchema, mode: JsonSchemaMode = "validation") -> JsonSchemaValue:
        text = json.dumps(super().generate(schema, mode))
        plain: JsonSchemaValue = json.loads(text, object_hook=self._simplify)  # the hook visits every nested object
        plain.pop("anyOf", None)  # model APIs refuse one at the top
        return plain

    def _simplify(self, part: dict[str, Any]) -> dict[str, Any]:
        if isinstance(part.get("additionalProperties"), bool):
            del part["additionalProperties"]
        if isinstance(part.get("type"), list):
            part["anyOf"] = [{"type": name} for name in part.pop("type")]
        return part


def _description_of(name: str) -> str | None:
    return requests.Ask.model_fields[name].description


class RequestApproval(requests.Ask):
    # Any JSON is still taken. But given no type, clients and models send an object as text.
    payload: Annotated[requests.Json, _AN_OBJECT] = Field(None, description=_description_of("payload"))
    context: Annotated[requests.Json, _AN_OBJECT] = Field(None, description=_description_of("context"))
    wait: Seconds = 45  # many clients give up on a call after 60


class GetApproval(validation.Request):
    id: requests.Id
    wait: Seconds = 0


class AnswerQuestion(requests.NewComment):
    model_config = ConfigDict(json_schema_extra=None)

    id: requests.Id
    wait: Seconds = 45


class ApproveRun(requests.DecideRun):
    run_id: requests.Name


@dataclass(frozen=True)
class Call:
    """What every tool is given, besides its arguments."""

    core: Core
    actor: Actor
    context: Context
    abandoned: asyncio.Event  # set if the caller cancels the call, or disconnects
    size: int  # of the body, in bytes


class Wait(NamedTuple):
    """What a tool returns in order to wait, so that its arguments and the approval need not be held meanwhile."""

    uid: str
    seconds: float
    assignees: tuple[str, ...]
    answers: bool  # a question ends the wait

    @classmethod
    def on(cls, call: Call, approval: Approval, seconds: float) -> "Wait":
        answers = is_creator(approval, call.actor)
        return cls(approval.uid, seconds if approval.pending else 0, approval.assignees, answers)


async def request_approval(call: Call, arguments: RequestApproval) -> Wait:
    """Ask a person to approve a risky step before you take it, and wait for the answer. Put exactly what you will do
    in `payload`. Act only if the result has `approved: true`; a pending result is not a yes. Give an `id` of your own
    so that calling again does not ask twice. Send `answers_questions: true` to let reviewers question you."""
    request = await off_loop(call.size, arguments.to_request)
    approval, _ = await ask(call.core, call.actor, request, arguments.id)
    return Wait.on(call, approval, arguments.wait)


async def get_approval(call: Call, arguments: GetApproval) -> Wait:
    """Read an approval, and optionally wait for it to end. Act only if the result has `approved: true`,
    which whoever asked with request_approval is told once."""
    approval = await read.get(call.core, call.actor, arguments.id)
    return Wait.on(call, approval, arguments.wait)


async def answer_question(call: Call, arguments: AnswerQuestion) -> Wait:
    """Reply to a reviewer's question about an approval that you asked for with `answers_questions`, and go on waiting.
    The reply changes nothing that is approved. Act only if the result has `approved: true`."""
    approval, actor = await attempts.find_to_act(call.core, call.actor, arguments.id, "comment", CREATE)
    if not is_creator(approval, actor):
        raise Forbidden("Only the key that asked can answer a question with this tool.")
    with suppress(AlreadyResolved):  # the reviewers did not wait for the answer, and the result says how it ended
        approval = await comment.comment(call.core, actor, approval.uid, arguments.text)
    return Wait.on(call, approval, 0 if _may_have_missed_a_question(approval) else arguments.wait)


def _may_have_missed_a_question(approval: Approval) -> bool:
    """True if the latest comment is one reply to several questions. The last may have come while it was written."""
    kinds = [each.kind for each in approval.comments[-3:]]
    return approval.pending and kinds == [CommentKind.QUESTION, CommentKind.QUESTION, CommentKind.REPLY]


async def list_approvals(call: Call, arguments: filters.ApprovalFilter) -> Mapping[str, Any]:
    """List the approvals that this key may see. For a queue, use status `pending` and order `oldest`."""
    search = arguments.search()
    listed, total = await read.search(call.core, call.actor, search)
    shown: list[object] = []
    size = 0
    async for approval in listed:
        size += approval.request.size
        if shown and size > _LARGEST_LIST:
            raise TooLarge(f"These approvals are too large for one result. Ask again with `limit: {len(shown)}`.")
        shown.append(serializers.approval(approval, call.core, call.actor))
    return {"approvals": shown} | serializers.page(total, search, listed.unreadable)


async def list_runs(call: Call, arguments: filters.RunFilter) -> Mapping[str, Any]:
    """List runs, newest first. `needs_approval: true` gives those that wait for a decision."""
    search = arguments.search()
    found, total = await runs.search(call.core, call.actor, search)
    return serializers.runs(found, total, search)


async def approve_run(call: Call, arguments: ApproveRun) -> Mapping[str, Any]:
    """Approve or reject what a run waits on. A key cannot decide an approval that it asked for."""
    ballot = arguments.ballot(arguments.decision)
    run, approval = await runs.decide_run(call.core, call.actor, arguments.run_id, ballot, arguments.approval_id)
    return serializers.run_decision(run, approval)


_TOOLS: dict[str, tuple[Callable[[Call, Any], Awaitable[Mapping[str, Any] | Wait]], type[BaseModel]]] = {
    "request_approval": (request_approval, RequestApproval),
    "get_approval": (get_approval, GetApproval),
    "answer_question": (answer_question, AnswerQuestion),
    "list_approvals": (list_approvals, filters.ApprovalFilter),
    "list_runs": (list_runs, filters.RunFilter),
    "approve_run": (approve_run, ApproveRun),
}


async def serve(handler: "asyncio.Future[Handler]") -> None:
    """Start the SDK's server, give its handler of requests to the future `handler`, and run until cancelled.

    The server is stateless, so that any replica can take any call.
    """
    server: Server[Any] = Server("sayso", version=version("sayso"), on_list_tools=_list_tools, on_call_tool=_call_tool)
    manager = StreamableHTTPSessionManager(server, stateless=True)
    async with manager.run():
        handler.set_result(manager.handle_request)
        await asyncio.Event().wait()


async def _wait_for_ending(call: Call, wait: Wait) -> None:
    """Return when the approval ends, the time is up, the caller goes or we shut down. Report progress meanwhile."""
    waiters = call.core.waiters
    waited = 0.0
    while waited < wait.seconds and not waiters.closed and not call.abandoned.is_set():
        await call.context.session.report_progress(waited, wait.seconds, f"Waiting for {', '.join(wait.assignees)}")
        approval = await waiters.wait(wait.uid, min(_PROGRESS_EVERY, wait.seconds - waited), answers=wait.answers)
        if not approval.pending or (wait.answers and approval.awaits_agents_answer):
            return
        del approval  # it may be large
        waited += _PROGRESS_EVERY


async def _use_grant_and_report(call: Call, uid: str) -> Mapping[str, Any]:
    """Return the approval, and whether the model may act on it. Telling the model that asked uses the grant."""
    core = call.core
    approval = await read.latest(core, uid)
    if call.abandoned.is_set():  # nobody may hear the answer, so the yes is kept for the next call
        return {"approved": False, "message": _INTERRUPTED, **serializers.approval(approval, core, call.actor)}
    grant = approval.grant
    may_act = grant is not None and grants.state_of(grant, core.now()) is GrantState.ACTIVE
    if may_act and is_creator(approval, call.actor):
        if approval.creator.via not in ("mcp", None):  # such as a gate that shares the key, and will use the yes itself
            return {"approved": False, "message": _NOT_YOURS, **serializers.approval(approval, core, call.actor)}
        # A model that retries must not be told yes twice for one `once`.
        try:
            approval = await decide.consume(core, call.actor, approval, approval.payload_hash)
        except (GrantUnavailable, Forbidden):
            may_act = False
    message = _message_for(approval, may_act=may_act)
    if approval.awaits_agents_answer and is_creator(approval, call.actor):
        message = _QUESTION
    elif _may_have_missed_a_question(approval) and is_creator(approval, call.actor):
        message = _SEVERAL_QUESTIONS
    return {"approved": may_act, "message": message, **serializers.approval(approval, core, call.actor)}


def _message_for(approval: Approval, *, may_act: bool) -> str:
    """Return the sentences that tell a model what it may do."""
    if approval.status is Status.APPROVED and not may_act:
        return _SPENT
    message = _MESSAGES[approval.status]
    if may_act and approval.terms:
        if approval.terms.edits:
            message = _EDITED
        if approval.request.form:
            message += _HAS_ANSWERS
    return message


async def _list_tools(context: Context, params: types.PaginatedRequestParams | None) -> types.ListToolsResult:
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


async def _call_tool(context: Context, params: types.CallToolRequestParams) -> types.CallToolResult:
    assert context.request
    state = context.request.state
    call = Call(context.request.app.state.core, state.actor, context, state.abandoned, state.size)
    working_for.set(state.actor.key.name)  # the SDK runs this in a task of its own
    try:
        if params.name not in _TOOLS:
            raise NotFound(f"There is no such tool. {suggest(params.name[:80], _TOOLS)}")
        run, model = _TOOLS[params.name]
        answer = await run(call, await off_loop(call.size, validation.check, model, state.arguments))
        # The arguments may be large, and the wait long, so the call lets go of them first.
        del state.arguments
        await state.memory_held.aclose()
        if isinstance(answer, Wait):
            await _wait_for_ending(call, answer)
            if answer.seconds:
                await check_key_again(context.request)
            answer = await _use_grant_and_report(call, answer.uid)
        return await _result_within_memory_limit(call, answer)
    except SaysoError as error:
        return await _result_within_memory_limit(call, as_problem(error, call.core, call.actor), is_error=True)


async def _result_within_memory_limit(
    call: Call, value: Mapping[str, Any], *, is_error: bool = False
) -> types.CallToolResult:
    """Build a tool's result. A key gets one large result at a time, as each is copied several times, not streamed."""
    size = _size_of_raw_json(value)
    if size > LARGE:
        assert call.context.request
        semaphore = semaphore_for(("results", working_for.get()))
        await semaphore.acquire()
        call.context.request.state.answered.add_done_callback(lambda _: semaphore.release())
    return await off_loop(size, partial(_result, value, is_error=is_error))


def _size_of_raw_json(value: object) -> int:
    """Return how many characters the payloads and contexts in a result take."""
    if isinstance(value, RawJSON):
        return len(value.encoded_json)
    if isinstance(value, dict):
        return sum(map(_size_of_raw_json, value.values()))
    if isinstance(value, list):
        return sum(map(_size_of_raw_json, value))
    return 0


def _result(value: Mapping[str, Any], *, is_error: bool) -> types.CallToolResult:
    """Return the value both as exact JSON text and as structured content.

    In structured content the SDK can carry only doubles and valid Unicode, so there anything else becomes a string.
    """
    text = payload.dump(value)
    valid_unicode = _SURROGATE_ESCAPE.sub(_spell_out_lone_surrogate, text)
    structured = json.loads(valid_unicode, parse_float=_float_or_text, parse_int=_int_or_text)
    return types.CallToolResult(
        content=[types.TextContent(text=text)], structured_content=structured, is_error=is_error
    )


def _spell_out_lone_surrogate(escape: re.Match[str]) -> str:
    lone_surrogate = escape[1]
    return "\\" + lone_surrogate if lone_surrogate else escape[0]


def _float_or_text(digits: str) -> float | str:
    number = float(digits)
    return number if Decimal(repr(number)) == Decimal(digits) else digits


def _int_or_text(digits: str) -> int | str:
    return int(digits) if len(digits) < 100 else digits
