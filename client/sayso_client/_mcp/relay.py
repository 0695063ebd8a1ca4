"""Passes lines between the client and the server, and stops each tool call until it may run."""

import asyncio
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sayso_client import _json
from sayso_client._edits import describe_edits
from sayso_client._errors import SaysoError
from sayso_client._mcp import messages
from sayso_client._mcp.holds import Holds, NotRun
from sayso_client._mcp.messages import CALL, CANCELLED, PROGRESS, Id, Message, RefusedLine, id_of, object_at, params_of
from sayso_client._mcp.tools import Tools

_PROGRESS_EVERY = 5.0
# Ours stay below any real step of the server's, so that progress still rises and theirs can pass as it is.
_PROGRESS_STEP = 1e-9
_TO_GIVE_INPUT = 3600.0


@dataclass
class _Admitted:
    """A call that may run. The server may stop it to ask the client for input, and it then comes again."""

    digest: str
    arguments: Any = None  # only if they were edited
    edit_notice: str = ""


@dataclass
class _Sent:
    method: str
    admitted: _Admitted | None = None
    progress_token: Id | None = None


class Relay:
    def __init__(
        self,
        tools: Tools,
        holds: Holds,
        to_client: Callable[[bytes], None],
        to_server: Callable[[bytes, Message], None],
    ) -> None:
        self._tools, self._holds, self._to_client, self._to_server = tools, holds, to_client, to_server
        self._agent = "sayso-mcp"
        self._held: dict[Id, asyncio.Task[None]] = {}
        self._sent: dict[Id, _Sent] = {}
        self._progress: dict[Id | None, float] = {}  # how far we have counted, by token
        self._edited_tasks: dict[Id | None, _Admitted] = {}
        self._may_go_on: list[tuple[_Admitted, object, float]] = []  # with the server's `requestState`, and until when

    def from_client(self, line: bytes) -> None:
        try:
            message = messages.parse_strictly(line)
        except RefusedLine as refusal:
            self._answer(refusal.response)
            return
        line, method, params = messages.one_line(line), message.get("method"), params_of(message)
        request_id = id_of(message) if method else None
        if request_id in self._held or (method == CALL and request_id in self._sent):
            self._answer(RefusedLine(messages.INVALID_REQUEST, f"the id {request_id} is still in use").response)
            return
        self._note_client(message)
        if method == CANCELLED and (cancelled := id_of(params, "requestId")) is not None:
            if cancelled in self._held:
                self._held.pop(cancelled).cancel()
                return
            self._forget(cancelled)
        if method == CALL and request_id is not None and self._tools.needs_approval(params["name"]):
            self._held[request_id] = asyncio.create_task(self._hold(request_id, line, message))
            return
        if request_id is not None:
            task = self._edited_tasks.get(id_of(params, "taskId")) if method == "tasks/result" else None
            self._sent[request_id] = _Sent(str(method), task)
        self._to_server(line, message)

    def from_server(self, line: bytes) -> None:
        message = messages.parse_leniently(line)
        method, params, result = message.get("method"), params_of(message), object_at(message, "result")
        if method == "notifications/tools/list_changed":
            self._tools.listed.clear()
        elif method == PROGRESS and (ours := self._progress.get(id_of(params, "progressToken"))):
            if isinstance(theirs := params.get("progress"), int | float) and theirs <= ours:
                return
        elif method is None and (sent := self._forget(id_of(message))):
            if sent.method == "tools/list":
                self._tools.record_listing(result)
            elif sent.admitted and result.get("resultType") == "input_required":
                self._may_go_on.append((sent.admitted, result.get("requestState"), time.monotonic() + _TO_GIVE_INPUT))
            elif sent.admitted and sent.admitted.edit_notice:
                if task := id_of(object_at(result, "task"), "taskId"):  # its result is fetched later
                    self._edited_tasks[task] = sent.admitted
                line = _with_notice(line, sent.admitted.edit_notice)
        self._to_client(line)

    async def drop_held(self, why: str) -> None:
        """Nothing more goes to the server, and no card is left waiting."""
        held, self._held = self._held, {}
        for request_id, task in held.items():
            task.cancel()
            self._answer(messages.error_response(request_id, messages.INTERNAL_ERROR, f"{why} The tool did not run."))
        await asyncio.gather(*held.values(), return_exceptions=True)
        await self._holds.withdraw_all()

    def fail_sent(self, why: str) -> None:
        while self._sent:
            request_id, sent = self._sent.popitem()
            doubt = " The tool may or may not have run." * (sent.method == CALL)
            self._answer(messages.error_response(request_id, messages.INTERNAL_ERROR, why + doubt))

    async def _hold(self, request_id: Id, line: bytes, call: Message) -> None:
        params, token = params_of(call), id_of(messages.meta_of(call), "progressToken")
        counting = asyncio.create_task(self._count(token))
        try:
            admitted = await self._admit(params)
            if self._held.get(request_id) is not asyncio.current_task():
                return  # a library swallowed the cancellation
            if admitted.arguments is not None:
                call = call | {"params": params | {"arguments": admitted.arguments}}
                line = messages.line_of(call)
            self._sent[request_id] = _Sent(CALL, admitted, token)
            self._to_server(line, call)
        except Exception as why:
            reason = str(why) if isinstance(why, NotRun | SaysoError) else f"sayso-mcp failed: {why!r}"
            self._answer(messages.tool_error_response(request_id, f"The tool did not run. {reason}".strip()))
        finally:
            counting.cancel()
            if self._held.get(request_id) is asyncio.current_task():
                del self._held[request_id]
            if request_id not in self._sent:
                self._progress.pop(token, None)

    async def _admit(self, params: Message) -> _Admitted:
        tool, arguments = params["name"], params.get("arguments") or {}
        digest = _json.digest(tool, _sorted(arguments))
        self._may_go_on = [each for each in self._may_go_on if time.monotonic() < each[2]]
        for number, (admitted, state, _) in enumerate(self._may_go_on):
            goes_on = state is not None or "inputResponses" in params
            if goes_on and (admitted.digest, state) == (digest, params.get("requestState")):
                return self._may_go_on.pop(number)[0]
        approved, approval = await self._holds.admit(
            digest, lambda: self._tools.approval_request(tool, arguments, self._agent)
        )
        if not approval.edits:
            return _Admitted(digest)
        note = f" Their note: {approval.note}" if approval.note else ""
        return _Admitted(
            digest, approved, f"Before this call ran, a reviewer changed {describe_edits(approval.edits)}.{note}"
        )

    async def _count(self, token: Id | None) -> None:
        """Some clients wait longer for as long as they hear progress."""
        for count in itertools.count(1) if token is not None else ():
            await asyncio.sleep(_PROGRESS_EVERY)
            self._progress[token] = progress = count * _PROGRESS_STEP
            params = {"progressToken": token, "progress": progress, "message": "Waiting for approval"}
            self._answer({"jsonrpc": "2.0", "method": PROGRESS, "params": params})

    def _note_client(self, message: Message) -> None:
        about = object_at(messages.meta_of(message), "io.modelcontextprotocol/clientInfo")
        name = (about or object_at(params_of(message), "clientInfo")).get("name")
        if isinstance(name, str) and name.strip() and name.isprintable():
            self._agent = name[:100]

    def _forget(self, request_id: Id | None) -> _Sent | None:
        if sent := self._sent.pop(request_id, None) if request_id is not None else None:
            self._progress.pop(sent.progress_token, None)
        return sent

    def _answer(self, message: Message) -> None:
        self._to_client(messages.line_of(message))


def _sorted(value: Any) -> Any:
    """A model that repeats a call may order its arguments otherwise."""
    if isinstance(value, dict):
        return {key: _sorted(value[key]) for key in sorted(value)}
    return [_sorted(item) for item in value] if isinstance(value, list) else value


def _with_notice(line: bytes, notice: str) -> bytes:
    with suppress(ValueError, SaysoError):
        match message := _json.loads(line):
            case {"result": {"content": list(content)}}:
                content.insert(0, {"type": "text", "text": notice})
            case {"error": {"message": str(text)}}:
                message["error"]["message"] = f"{notice} {text}"
        return messages.line_of(message)
    return line
