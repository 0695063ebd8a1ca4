"""An MCP server behind streamable HTTP, in the handshake versions of the protocol and in the stateless one."""

import asyncio
import base64
import json
import re
import uuid
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from typing import Any

import httpx2

from sayso_client import _json
from sayso_client._api import RETRYABLE_STATUSES
from sayso_client._mcp import messages
from sayso_client._mcp.messages import CALL, CANCELLED, Id, Message, id_of, object_at, params_of
from sayso_client._network import transport_options
from sayso_client._tool_servers import origin_of

_SESSION_HEADER = "Mcp-Session-Id"
_INITIALIZED = "notifications/initialized"
_NAME_PARAM_BY_METHOD = {  # for the Mcp-Name header
    CALL: "name",
    "prompts/get": "name",
    "resources/read": "uri",
    "tasks/get": "taskId",
    "tasks/update": "taskId",
    "tasks/cancel": "taskId",
}
_RENEWAL_SECONDS = 15.0
_SHORTEST_RETRY_MS, _LONGEST_RETRY_MS = 10, 3_600_000
_MAX_FRUITLESS_RESUMES = 3  # in a row


class _SessionEnded(ValueError):
    """The server no longer knows the session, and so did not act on the message."""


@dataclass
class _Stream:
    """What the server has sent for one message. A server may end its stream early, to be asked for the rest."""

    request_id: Id | None  # None if no answer is expected
    session_headers: dict[str, str] = field(default_factory=dict)  # of the session that it belongs to
    opens_session: bool = False
    is_own: bool = False  # the request is the gate's, so the answer is not for the client
    last_event_id: str | None = None
    event_count: int = 0  # of the events that brought data or a new id
    retry_seconds: float = 1.0
    answer: Message | None = None
    may_have_arrived: bool = True
    last_failure: str = "it ended its stream without an answer"


class HttpServer:
    def __init__(self, url: str, headers: Mapping[str, str], tools: Mapping[str, Message]) -> None:
        """`tools` is the live mapping of listed tools, whose schemas say which arguments go in headers too."""
        self._url = httpx2.URL(url)
        self._tools = tools
        self._http = httpx2.AsyncClient(
            headers={"Accept": "application/json, text/event-stream", **headers},
            timeout=httpx2.Timeout(None, connect=10),
            transport=httpx2.AsyncHTTPTransport(
                limits=httpx2.Limits(max_connections=None), **transport_options(self._url)
            ),
        )
        self._session_headers: dict[str, str] = {}  # as the handshake settled them
        self._tasks: set[asyncio.Task[None]] = set()
        self._open_requests: dict[asyncio.Task[None], Message] = {}  # queued or under way
        self._last_notification: asyncio.Task[None] | None = None  # a later message must not overtake it
        self._receive: Callable[[bytes], None] = lambda line: None
        self._handshake: Message = {}  # the client's `initialize`, with which a new session is opened
        self._renewing = asyncio.Lock()
        self._listening: asyncio.Task[None] | None = None
        self._closed = asyncio.Event()

    def send(self, line: bytes, message: Message) -> None:
        """Post a message in the background. What the server sends back goes to the `receive` given to `serve`."""
        method = message.get("method")
        if method == "initialize":
            self._handshake = message
        elif method == CANCELLED:
            cancelled_id = id_of(params_of(message), "requestId")
            for task, request in self._open_requests.items():
                if id_of(request) == cancelled_id:
                    task.cancel()
                    if messages.is_stateless(request):
                        return  # in the stateless version, closing the stream is the cancellation
        task = self._start_task(self._post(line, message, after=self._last_notification))
        if method and id_of(message) is None:
            self._last_notification = task
        elif method:
            self._open_requests[task] = message
            task.add_done_callback(self._open_requests.pop)

    async def serve(self, receive: Callable[[bytes], None]) -> str:
        """Pass each of the server's messages to `receive` until `close`. Return a sentence that says so."""
        self._receive = receive
        await self._closed.wait()
        return "The connection to the MCP server is closed."

    async def close(self) -> None:
        """Drop every stream, and end the session if there is one."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._closed.set()
        if _SESSION_HEADER in self._session_headers:
            with suppress(httpx2.HTTPError):
                await self._http.delete(self._url, headers=self._session_headers, timeout=1)
        await self._http.aclose()

    def _start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _post(self, line: bytes, message: Message, after: asyncio.Task[None] | None) -> None:
        """Post a message once `after` is done, and see that a request gets an answer or an error."""
        method = message.get("method")
        stream = _Stream(request_id=id_of(message) if method else None)
        if after:
            await asyncio.wait([after], timeout=10)
        try:
            await self._post_in_live_session(stream, line, message)
        except Exception as failure:  # of whatever kind: the client must not be left waiting
            stream.last_failure = _describe_failure(failure)
            if isinstance(failure, _SessionEnded | httpx2.ConnectError | httpx2.ConnectTimeout):
                stream.may_have_arrived = False
        if stream.request_id is not None:
            await self._resume(stream)
            if stream.answer is None:
                self._report_failure(stream, method)
        if method == _INITIALIZED:
            self._listen()

    async def _post_in_live_session(self, stream: _Stream, line: bytes, message: Message) -> None:
        """Post a message. If the server has ended the session, open a new one and post a request once more.

        After any other failure the POST is not repeated, since the tool may have run.
        """
        try:
            await self._post_once(stream, line, message, self._session_headers)
        except _SessionEnded:
            if stream.request_id is None:
                return  # a response or a notification is about the session that has ended
            await self._renew_session(stream.session_headers)
            await self._post_once(stream, line, message, self._session_headers)

    async def _post_once(self, stream: _Stream, line: bytes, message: Message, session: Mapping[str, str]) -> None:
        method = message.get("method")
        version = messages.meta_of(message).get(messages.VERSION_KEY)
        if isinstance(version, str):
            headers = self._stateless_headers(message, version)
        else:
            stream.opens_session = method == "initialize"
            stream.session_headers = {} if stream.opens_session else dict(session)
            if stream.opens_session and not stream.is_own:
                self._session_headers = stream.session_headers  # which the server's answer fills in
            headers = stream.session_headers
        await self._exchange(stream, method, "POST", {"Content-Type": "application/json"} | headers, line)

    async def _renew_session(self, ended: Mapping[str, str]) -> None:
        """Repeat the client's handshake, unless another request has already done so. Raise `_SessionEnded` on failure.

        The client, on stdio, knows nothing of sessions, so it is shown nothing of this.
        """
        async with self._renewing:
            if self._session_headers != ended:
                return
            try:
                async with asyncio.timeout(_RENEWAL_SECONDS):
                    self._session_headers = await self._open_session(ended.get("MCP-Protocol-Version"))
            except (httpx2.HTTPError, ValueError, TimeoutError) as failure:
                why = _describe_failure(failure)
                raise _SessionEnded(f"it ended the session, and a new one could not be opened ({why})") from None
            self._listen()

    async def _open_session(self, version: str | None) -> dict[str, str]:
        """Open a session in the version that the client was promised, and return its headers."""
        request = self._handshake | {"id": f"sayso-mcp-{uuid.uuid4().hex}"}
        stream = _Stream(request["id"], is_own=True)
        await self._post_once(stream, messages.line_of(request), request, {})
        await self._resume(stream)
        if stream.answer is None or "result" not in stream.answer:
            raise ValueError(object_at(stream.answer or {}, "error").get("message") or stream.last_failure)
        if stream.session_headers.get("MCP-Protocol-Version") != version:
            raise ValueError("it now speaks another version of the protocol; connect again")
        initialized = {"jsonrpc": "2.0", "method": _INITIALIZED}
        await self._post_once(_Stream(None), messages.line_of(initialized), initialized, stream.session_headers)
        return stream.session_headers

    def _listen(self) -> None:
        """Open the current session's stream of what the server says unasked, in place of any earlier one."""
        if self._listening:
            self._listening.cancel()
        self._listening = self._start_task(self._follow(_Stream(None, dict(self._session_headers))))

    def _report_failure(self, stream: _Stream, method: object) -> None:
        """Answer a request with an error, in the server's place."""
        text = f"The MCP server failed: {stream.last_failure}."
        if method == CALL:
            text += " The tool may or may not have run." if stream.may_have_arrived else " The tool did not run."
        self._receive(messages.line_of(messages.error_response(stream.request_id, messages.INTERNAL_ERROR, text)))

    async def _resume(self, stream: _Stream) -> None:
        """Ask for the rest of a request's stream, if it broke off and can be resumed, after the pause it asked for."""
        if stream.answer is None and stream.last_event_id and stream.session_headers:
            await asyncio.sleep(stream.retry_seconds)
            await self._follow(stream)

    async def _follow(self, stream: _Stream) -> None:
        """Read a stream by GET, reconnecting whenever it breaks. Stop if the server refuses: not every one offers this.

        A request's stream is resumed until it is answered, or too many tries bring nothing new. A stream with no
        request carries what the server says unasked, and keeps trying.
        """
        fruitless_tries = 0
        while True:
            events_before = stream.event_count
            headers = dict(stream.session_headers)
            if stream.last_event_id:
                headers["Last-Event-ID"] = stream.last_event_id
            try:
                await self._exchange(stream, None, "GET", headers)
            except httpx2.HTTPError as failure:
                stream.last_failure = _describe_failure(failure)
            except Exception as refusal:
                stream.last_failure = _describe_failure(refusal)
                return
            if stream.event_count > events_before:
                fruitless_tries = 0
            else:
                fruitless_tries += 1
            if stream.answer is not None:
                return
            if stream.request_id is not None and fruitless_tries >= _MAX_FRUITLESS_RESUMES:
                return
            await asyncio.sleep(stream.retry_seconds * min(1 + fruitless_tries, 30))

    async def _exchange(
        self, stream: _Stream, method: object, verb: str, headers: Mapping[str, str], body: bytes | None = None
    ) -> None:
        """Make one HTTP request, and pass on the messages in its response.

        `method` is the JSON-RPC method, and `verb` the HTTP one. Raise `httpx2.HTTPError` for a failure that may pass,
        and `ValueError` for one that trying again would not mend.
        """
        async with aclosing(await self._open(verb, headers, body)) as response:
            session_id = response.headers.get(_SESSION_HEADER)
            if method == "initialize" and session_id:
                stream.session_headers[_SESSION_HEADER] = session_id
            if response.is_success and response.headers.get("Content-Type", "").startswith("text/event-stream"):
                await self._read_events(stream, response)
                return
            if verb == "GET" and response.status_code in RETRYABLE_STATUSES:  # whatever the body says, it is no answer
                raise httpx2.TransportError(f"it answered HTTP {response.status_code}")
            await response.aread()
            if verb == "POST" and _SESSION_HEADER in headers and _says_session_ended(method, response):
                raise _SessionEnded(f"it does not know the session (HTTP {response.status_code})")
            self._handle_body(stream, verb, response)

    async def _read_events(self, stream: _Stream, response: httpx2.Response) -> None:
        """Pass on the messages in an event stream, until it ends or brings the request's answer."""
        async for event in httpx2.EventSource(response, max_event_size=None):
            has_new_id = bool(event.id) and event.id != stream.last_event_id
            if has_new_id:
                stream.last_event_id = event.id
            if event.data or has_new_id:
                stream.event_count += 1
            if event.retry is not None:  # it holds until the server names another
                stream.retry_seconds = min(max(event.retry, _SHORTEST_RETRY_MS), _LONGEST_RETRY_MS) / 1000
            if event.data and event.event == "message":
                self._pass_on(stream, event.data.encode())
                if stream.answer is not None:
                    return

    def _handle_body(self, stream: _Stream, verb: str, response: httpx2.Response) -> None:
        """Pass on the message in a response that is not an event stream. Raise `ValueError` for a bare refusal."""
        message = messages.parse_leniently(response.content)
        if response.is_success and "jsonrpc" in message:
            self._pass_on(stream, response.content)
        elif "code" in object_at(message, "error") and stream.request_id is not None:
            # Servers often send such an error under no id, or under another.
            self._pass_on(stream, json.dumps(message | {"jsonrpc": "2.0", "id": stream.request_id}).encode())
        elif not response.is_success or verb == "GET":
            reason = f"it answered HTTP {response.status_code}"
            if response.status_code in (401, 403):
                reason += "; give its credential with --header"
            raise ValueError(reason)

    async def _open(self, verb: str, headers: Mapping[str, str], body: bytes | None) -> httpx2.Response:
        """Send an HTTP request, and return its response unread.

        One redirect is followed, as from /mcp to /mcp/, but never to another origin, which would get `--header` too.
        """

        async def send() -> httpx2.Response:
            request = self._http.build_request(verb, self._url, headers=headers, content=body)
            return await self._http.send(request, stream=True)

        response = await send()
        if not response.next_request:
            return response
        await response.aclose()
        target = response.next_request.url
        is_same_origin = target.scheme == self._url.scheme and target.netloc == self._url.netloc
        if response.status_code not in (307, 308) or not is_same_origin:
            origin = origin_of(str(target))
            raise ValueError(f"it redirects to an address at {origin}; if that is right, give it in full as --url")
        self._url = target.copy_with(userinfo=self._url.userinfo)
        return await send()

    def _pass_on(self, stream: _Stream, data: bytes) -> None:
        """Give one of the server's messages to `receive`, and record it if it answers the stream's request."""
        message = messages.parse_leniently(data)
        if "method" not in message and stream.request_id is not None and id_of(message) == stream.request_id:
            stream.answer = message
            version = object_at(message, "result").get("protocolVersion")
            if stream.opens_session and isinstance(version, str):
                stream.session_headers["MCP-Protocol-Version"] = version
            if stream.is_own:
                return
            if "error" in message:
                data = _readable_error(data, message)
        self._receive(messages.one_line(data))

    def _stateless_headers(self, message: Message, version: str) -> dict[str, str]:
        """Return the headers that mirror parts of the body. They are made from what is really sent, edits included."""
        method = str(message.get("method"))
        params = params_of(message)
        headers = {"MCP-Protocol-Version": _header_value(version), "Mcp-Method": _header_value(method)}
        name = params.get(_NAME_PARAM_BY_METHOD.get(method, ""))
        if isinstance(name, str):
            headers["Mcp-Name"] = _header_value(name)
            if method == CALL:
                schema = object_at(self._tools.get(name, {}), "inputSchema")
                headers.update(_argument_headers(schema, object_at(params, "arguments")))
        return headers


def _says_session_ended(method: object, response: httpx2.Response) -> bool:
    """Return whether the server refused a POST because it does not know the session.

    The protocol says 404. Many servers answer 400 and name the session, which is too vague to send a tool call again.
    """
    if response.status_code == 400:
        return method == "tools/list" and b"session" in response.content.lower()
    return response.status_code == 404


def _readable_error(data: bytes, response: Message) -> bytes:
    """Return an error response as it came, or only its code and message if it holds what JSON lacks, such as NaN."""
    with suppress(ValueError):
        _json.loads(data)
        return data
    error = object_at(response, "error")
    code = error["code"] if type(error.get("code")) is int else messages.INTERNAL_ERROR
    text = error["message"] if isinstance(error.get("message"), str) else "The MCP server failed."
    return messages.line_of(messages.error_response(id_of(response), code, text))


def _argument_headers(schema: Message, arguments: Message) -> Iterator[tuple[str, str]]:
    """Yield a header for each argument, at any depth, that the tool's schema marks with `x-mcp-header`."""
    for key, value in arguments.items():
        argument_schema = object_at(object_at(schema, "properties"), key)
        name = argument_schema.get("x-mcp-header")
        if isinstance(value, dict):
            yield from _argument_headers(argument_schema, value)
        elif isinstance(name, str) and isinstance(value, str | int):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            yield f"Mcp-Param-{name}", _header_value(text)


def _header_value(text: str) -> str:
    """Return the text as it is if a header can carry it unambiguously, and otherwise in the protocol's base64 form."""
    if re.fullmatch(r"[ -~]*", text) and text == text.strip() and not text.startswith("=?base64?"):
        return text
    encoded = base64.b64encode(text.encode(errors="replace")).decode()
    return f"=?base64?{encoded}?="


def _describe_failure(failure: Exception) -> str:
    return str(failure) or type(failure).__name__
