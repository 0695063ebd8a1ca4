"""Passes lines between the client and the server, and stops each tool call until it may run."""

import asyncio
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from sayso_client import _json
from sayso_client._approval import Approval
from sayso_client._edits import describe_edits
from sayso_client._errors import SaysoError
from sayso_client._mcp import messages
from sayso_client._mcp.catalogue import Catalogue
from sayso_client._mcp.holds import Caller, Holds, is_by_person
from sayso_client._mcp.messages import CALL, CANCELLED, PROGRESS, Id, Message, RefusedLine, id_of, object_at, params_of
from sayso_client._mcp.refusals import NotRun, ServerAway
from sayso_client._mcp.tools import Tools, with_sorted_keys

_PROGRESS_INTERVAL_SECONDS = 5.0
# Progress must keep rising. The gate's stays below any real step of the server's, which can then pass unchanged.
_PROGRESS_INCREMENT = 1e-9
_INPUT_WAIT_SECONDS = 3600.0  # for the client to repeat a call with the input that the server asked for


@dataclass
class _AdmittedCall:
    """A tool call that has been approved, and whose grant is used."""

    digest: str  # of the tool's name and the client's own arguments
    edited_arguments: Any = None
    edit_notice: str = ""  # tells the model what a reviewer changed


@dataclass
class _AwaitingInput:
    """An admitted call that the server stopped, to ask the client for input. Its repeat needs no second approval."""

    admitted: _AdmittedCall
    request_state: object  # the server's `requestState`, which the repeat must carry
    deadline: float  # on the monotonic clock


@dataclass
class _SentRequest:
    """A request that the server has been sent, and has not answered yet."""

    method: str
    admitted: _AdmittedCall | None = None
    progress_token: Id | None = None


class Relay:
    """Handles every line in both directions, and tracks each of the client's requests until it is answered."""

    def __init__(
        self,
        tools: Tools,
        catalogue: Catalogue,
        holds: Holds,
        to_client: Callable[[bytes], None],
        to_server: Callable[[bytes, Message], None],
        *,
        server_is_remote: bool,
    ) -> None:
        """A remote server, unlike one that the gate started, can go away or be replaced without the gate noticing."""
        self._tools = tools
        self._catalogue = catalogue
        self._server_is_remote = server_is_remote
        self._holds = holds
        self._to_client = to_client
        self._to_server = to_server
        self._agent = "sayso-mcp"  # until the client names itself
        self._held: dict[Id, asyncio.Task[None]] = {}  # tool calls that wait for approval, by request id
        self._sent: dict[Id, _SentRequest] = {}  # by request id
        self._own_progress: dict[Id | None, float] = {}  # the latest progress that the gate reported, by token
        self._edited_tasks: dict[Id | None, _AdmittedCall] = {}  # edited calls that run as MCP tasks, by task id
        self._awaiting_input: list[_AwaitingInput] = []

    def from_client(self, line: bytes) -> None:
        """Refuse a client's line, hold it for approval, or pass it to the server."""
        try:
            message = messages.parse_strictly(line)
        except RefusedLine as refusal:
            self._tell_client(refusal.response)
            return
        line = messages.one_line(line)
        method = message.get("method")
        params = params_of(message)
        request_id = id_of(message) if method else None  # with no method, it is a response to the server's request

        if request_id in self._held or (method == CALL and request_id in self._sent):
            self._tell_client(RefusedLine(messages.INVALID_REQUEST, f"the id {request_id} is still in use").response)
            return
        self._record_client_name(message)

        if method == CANCELLED:
            cancelled_id = id_of(params, "requestId")
            if cancelled_id is not None and cancelled_id in self._held:
                self._held.pop(cancelled_id).cancel()
                return  # the server never saw that call
            self._pop_sent(cancelled_id)

        if request_id is None:
            self._to_server(line, message)
        elif method == CALL and self._tools.needs_approval(params["name"]):
            self._held[request_id] = asyncio.create_task(self._hold(request_id, line, message))
        else:
            sent = _SentRequest(str(method))
            if method in ("tasks/get", "tasks/result"):
                sent.admitted = self._edited_tasks.get(id_of(params, "taskId"))
            self._sent[request_id] = sent
            self._to_server(line, message)

    def from_server(self, line: bytes) -> None:
        """Pass a server's line to the client, and note what it says about the tools and the open requests."""
        message = messages.parse_leniently(line)
        method = message.get("method")
        if method == PROGRESS and self._is_behind_own_progress(params_of(message)):
            return
        if method == "notifications/tools/list_changed":
            self._catalogue.forget()
        elif method == "notifications/tasks":
            if edited := self._edited_tasks.get(id_of(params_of(message), "taskId")):
                line = _with_edit_notice(line, edited.edit_notice)
        elif method is None:
            if self._catalogue.take_response(message):
                return
            line = self._handle_response(line, message)
        self._to_client(line)

    async def fail_held(self, why: str) -> None:
        """Answer every held call with an error and withdraw its approval, so that none runs and no card waits."""
        held = self._held
        self._held = {}
        for request_id, task in held.items():
            task.cancel()
            self._fail_request(request_id, f"{why} The tool did not run.")
        await asyncio.gather(*held.values(), return_exceptions=True)
        await self._holds.close()

    def fail_sent(self, why: str) -> None:
        """Answer with an error every request that the server has left unanswered."""
        while self._sent:
            request_id, sent = self._sent.popitem()
            if sent.method == CALL:
                self._fail_request(request_id, f"{why} The tool may or may not have run.")
            else:
                self._fail_request(request_id, why)

    def _handle_response(self, line: bytes, response: Message) -> bytes:
        """Close the request that the server has answered. Return the line for the client, with any edit notice."""
        sent = self._pop_sent(id_of(response))
        if sent is None:
            return line
        result = object_at(response, "result")
        if sent.method == "tools/list":
            self._catalogue.record_listing(result)
        elif sent.method == CALL and sent.admitted and result.get("resultType") == "input_required":
            deadline = time.monotonic() + _INPUT_WAIT_SECONDS
            self._awaiting_input.append(_AwaitingInput(sent.admitted, result.get("requestState"), deadline))
        elif sent.admitted and sent.admitted.edit_notice:
            task_id = id_of(result, "taskId") or id_of(object_at(result, "task"), "taskId")  # by protocol version
            if task_id:  # the task's result is fetched later, and needs the notice too
                self._edited_tasks[task_id] = sent.admitted
            return _with_edit_notice(line, sent.admitted.edit_notice)
        return line

    async def _hold(self, request_id: Id, line: bytes, call: Message) -> None:
        """Send a tool call to the server once it is admitted, or tell the client why it did not run."""
        progress_token = id_of(messages.meta_of(call), "progressToken")
        reporting = asyncio.create_task(self._report_progress(progress_token))
        try:
            admitted = await self._admit(call)
            if self._held.get(request_id) is not asyncio.current_task():
                return  # the call was cancelled, and a library swallowed the cancellation
            if admitted.edited_arguments is not None:
                call = messages.with_arguments(call, admitted.edited_arguments)
                line = messages.line_of(call)
            self._sent[request_id] = _SentRequest(CALL, admitted, progress_token)
            self._to_server(line, call)
        except Exception as error:
            reason = str(error) if isinstance(error, NotRun | SaysoError) else f"sayso-mcp failed: {error!r}"
            self._tell_client(messages.not_run_response(call, f"The tool did not run. {reason}".strip()))
        finally:
            reporting.cancel()
            if self._held.get(request_id) is asyncio.current_task():
                del self._held[request_id]
            if request_id not in self._sent:
                self._own_progress.pop(progress_token, None)

    async def _admit(self, call: Message) -> _AdmittedCall:
        """Get a tool call approved, unless it continues a call that was. Raise `NotRun` if it may not run."""
        arrived_at = asyncio.get_running_loop().time()
        params = params_of(call)
        tool = params["name"]
        arguments = params.get("arguments") or {}
        digest = _json.digest(tool, with_sorted_keys(arguments))
        continued = self._pop_awaiting_input(digest, params)
        if continued is not None:
            return continued

        definition = await self._catalogue.check_before_asking(call)
        request = self._tools.request_for(tool, definition, arguments, self._agent)
        caller = Caller(digest, request, arrived_at, messages.asks_for_task(call), partial(self._check_again, call))
        approved_arguments, approval = await self._holds.admit(caller)
        if not approval.edits:
            return _AdmittedCall(digest)
        notice = f"Before this call ran, a reviewer changed {describe_edits(approval.edits)}."
        if approval.note:
            notice += f" Their note: {approval.note}"
        return _AdmittedCall(digest, approved_arguments, notice)

    async def _check_again(self, call: Message, approval: Approval) -> None:
        """Check a call as it was approved, just before its yes is used: people take time, and may have edited it."""
        if approval.edits:
            call = messages.with_arguments(call, approval.approved_payload)
        try:
            await self._catalogue.check(call, afresh=self._server_is_remote and is_by_person(approval))
        except ServerAway:
            raise
        except NotRun as misfit:
            if approval.edits:
                raise NotRun(f"A reviewer changed {describe_edits(approval.edits)}. {misfit}") from None
            raise

    def _pop_awaiting_input(self, digest: str, params: Message) -> _AdmittedCall | None:
        """Return the admitted call that this call continues, if any. Each request for input allows one repeat."""
        now = time.monotonic()
        self._awaiting_input = [waiting for waiting in self._awaiting_input if now < waiting.deadline]
        request_state = params.get("requestState")
        if request_state is None and "inputResponses" not in params:
            return None
        for index, waiting in enumerate(self._awaiting_input):
            if waiting.admitted.digest == digest and waiting.request_state == request_state:
                del self._awaiting_input[index]
                return waiting.admitted
        return None

    async def _report_progress(self, token: Id | None) -> None:
        """Send progress notifications until cancelled, since some clients keep waiting while they hear progress."""
        if token is None:
            return
        for count in itertools.count(1):
            await asyncio.sleep(_PROGRESS_INTERVAL_SECONDS)
            progress = count * _PROGRESS_INCREMENT
            self._own_progress[token] = progress
            params = {"progressToken": token, "progress": progress, "message": "Waiting for approval"}
            self._tell_client({"jsonrpc": "2.0", "method": PROGRESS, "params": params})

    def _is_behind_own_progress(self, params: Message) -> bool:
        """Return whether the server's progress fails to rise above what the gate reported for the same token."""
        ours = self._own_progress.get(id_of(params, "progressToken"))
        theirs = params.get("progress")
        return ours is not None and isinstance(theirs, int | float) and theirs <= ours

    def _record_client_name(self, message: Message) -> None:
        """Take the agent's name from `clientInfo`, which is in `_meta` or, in a handshake, among the params."""
        client_info = object_at(messages.meta_of(message), messages.CLIENT_INFO_KEY)
        if not client_info:
            client_info = object_at(params_of(message), "clientInfo")
        name = client_info.get("name")
        if isinstance(name, str) and name.strip() and name.isprintable():
            self._agent = name[:100]

    def _pop_sent(self, request_id: Id | None) -> _SentRequest | None:
        """Stop tracking a sent request and its progress. Return the request, or None if it is unknown."""
        if request_id is None or request_id not in self._sent:
            return None
        sent = self._sent.pop(request_id)
        self._own_progress.pop(sent.progress_token, None)
        return sent

    def _fail_request(self, request_id: Id, text: str) -> None:
        self._tell_client(messages.error_response(request_id, messages.INTERNAL_ERROR, text))

    def _tell_client(self, message: Message) -> None:
        self._to_client(messages.line_of(message))


def _with_edit_notice(line: bytes, notice: str) -> bytes:
    """Put the notice first in a tool's content or error. A line that cannot be rewritten is returned as it is."""
    with suppress(ValueError, SaysoError):
        message = _json.loads(line)
        outcome = message
        match message:
            case {"result": {"taskId": _, "status": _} as task} | {"params": {"taskId": _} as task}:
                outcome = task  # a task that has ended holds its own `result` or `error`
        match outcome:
            case {"result": {"content": list(content)}}:
                content.insert(0, {"type": "text", "text": notice})
            case {"error": {"message": str(text)} as error}:
                error["message"] = f"{notice} {text}"
        return messages.line_of(message)
    return line
