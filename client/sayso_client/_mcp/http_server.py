"""An MCP server behind streamable HTTP, in the handshake versions of the protocol and in the stateless one."""

import asyncio
import base64
import re
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass
from typing import Any

import httpx2

from sayso_client._api import RETRYABLE_STATUSES
from sayso_client._mcp import messages
from sayso_client._mcp.messages import CALL, CANCELLED, Id, Message, id_of, object_at, params_of

_VERSION_KEY = "io.modelcontextprotocol/protocolVersion"  # in a message's `_meta`, in the stateless version only
_NAME_PARAM_BY_METHOD = {CALL: "name", "prompts/get": "name", "resources/read": "uri"}  # for the Mcp-Name header
_MAX_FRUITLESS_RESUMES = 3  # in a row


@dataclass
class _Stream:
    """What the server has sent for one message. A server may end its stream early, to be asked for the rest."""

    request_id: Id | None  # None if no answer is expected
    last_event_id: str | None = None
    event_count: int = 0  # of the events that brought data or a new id
    retry_seconds: float = 1.0
    answered: bool = False
    last_failure: str = "it ended its stream without an answer"


class HttpServer:
    def __init__(self, url: str, headers: Mapping[str, str], tools: Mapping[str, Message]) -> None:
        """`tools` is the live mapping of listed tools, whose schemas say which arguments go in headers too."""
        self._url = httpx2.URL(url)
        self._tools = tools
        self._http = httpx2.AsyncClient(
            headers={"Accept": "application/json, text/event-stream", **headers},
            timeout=httpx2.Timeout(None, connect=10),
            limits=httpx2.Limits(max_connections=None),
        )
        self._session_headers: dict[str, str] = {}  # as the handshake settled them
        self._tasks: set[asyncio.Task[None]] = set()
        self._open_requests: dict[asyncio.Task[None], Message] = {}  # queued or under way
        self._last_notification: asyncio.Task[None] | None = None  # a later message must not overtake it
        self._receive: Callable[[bytes], None] = lambda line: None
        self._session_ended = asyncio.Event()

    def send(self, line: bytes, message: Message) -> None:
        """Post a message in the background. What the server sends back goes to the `receive` given to `serve`."""
        method = message.get("method")
        if method == CANCELLED:
            cancelled_id = id_of(params_of(message), "requestId")
            for task, request in self._open_requests.items():
                if id_of(request) == cancelled_id:
                    task.cancel()
                    if _VERSION_KEY in messages.meta_of(request):
                        return  # in the stateless version, closing the stream is the cancellation
        task = self._start_task(self._post(line, message, after=self._last_notification))
        if method and id_of(message) is None:
            self._last_notification = task
        elif method:
            self._open_requests[task] = message
            task.add_done_callback(self._open_requests.pop)

    async def serve(self, receive: Callable[[bytes], None]) -> str:
        """Pass each of the server's messages to `receive` until it ends the session. Return a sentence that says so."""
        self._receive = receive
        await self._session_ended.wait()
        return "The MCP server has ended the session. Connect again."

    async def close(self) -> None:
        """Drop every stream, and end the session if there is one."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if "Mcp-Session-Id" in self._session_headers:
            with suppress(httpx2.HTTPError):
                await self._http.delete(self._url, headers=self._session_headers, timeout=1)
        await self._http.aclose()

    def _start_task(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _post(self, line: bytes, message: Message, after: asyncio.Task[None] | None) -> None:
        """Post a message once `after` is done, and see that a request gets an answer or an error.

        The POST is never repeated, since the tool may have run.
        """
        method = message.get("method")
        stream = _Stream(request_id=id_of(message) if method else None)
        if after:
            await asyncio.wait([after], timeout=10)
        try:
            headers = {"Content-Type": "application/json"} | self._protocol_headers(message)
            await self._exchange(stream, method, "POST", headers, line)
        except (httpx2.HTTPError, ValueError) as failure:
            stream.last_failure = _describe_failure(failure)
        if stream.request_id is not None:
            if stream.last_event_id and self._session_headers:
                await self._follow(stream)
            if not stream.answered:
                self._report_failure(stream, method)
        if method == "notifications/initialized":
            self._start_task(self._follow(_Stream(request_id=None)))

    def _report_failure(self, stream: _Stream, method: object) -> None:
        """Answer a request with an error, in the server's place."""
        text = f"The MCP server failed: {stream.last_failure}."
        if method == CALL:
            text += " The tool may or may not have run."
        self._receive(messages.line_of(messages.error_response(stream.request_id, messages.INTERNAL_ERROR, text)))

    async def _follow(self, stream: _Stream) -> None:
        """Read a stream by GET, reconnecting whenever it breaks. Stop if the server refuses: not every one offers this.

        A request's stream is resumed until it is answered, or too many tries bring nothing new. A stream with no
        request carries what the server says unasked, and keeps trying.
        """
        fruitless_tries = 0
        while not stream.answered:
            if stream.request_id is not None and fruitless_tries >= _MAX_FRUITLESS_RESUMES:
                return
            events_before = stream.event_count
            headers = dict(self._session_headers)
            if stream.last_event_id:
                headers["Last-Event-ID"] = stream.last_event_id
            try:
                await self._exchange(stream, None, "GET", headers)
            except httpx2.HTTPError as failure:
                stream.last_failure = _describe_failure(failure)
            except ValueError as refusal:
                stream.last_failure = _describe_failure(refusal)
                return
            if stream.event_count > events_before:
                fruitless_tries = 0
            else:
                fruitless_tries += 1
            if not stream.answered:
                await asyncio.sleep(stream.retry_seconds * min(1 + fruitless_tries, 30))

    async def _exchange(
        self, stream: _Stream, method: object, verb: str, headers: Mapping[str, str], body: bytes | None = None
    ) -> None:
        """Make one HTTP request, and pass on the messages in its response.

        `method` is the JSON-RPC method, and `verb` the HTTP one. Raise `httpx2.HTTPError` for a failure that may pass,
        and `ValueError` for one that trying again would not mend.
        """
        async with aclosing(await self._open(verb, headers, body)) as response:
            session_id = response.headers.get("Mcp-Session-Id")
            if method == "initialize" and session_id:
                self._session_headers["Mcp-Session-Id"] = session_id
            if response.is_success and response.headers.get("Content-Type", "").startswith("text/event-stream"):
                await self._read_events(stream, method, response)
                return
            if verb == "GET" and response.status_code in RETRYABLE_STATUSES:  # whatever the body says, it is no answer
                raise httpx2.TransportError(f"it answered HTTP {response.status_code}")
            await response.aread()
            if verb == "POST" and response.status_code == 404 and "Mcp-Session-Id" in headers:
                self._session_ended.set()
            self._handle_body(stream, method, verb, response)

    async def _read_events(self, stream: _Stream, method: object, response: httpx2.Response) -> None:
        """Pass on the messages in an event stream, until it ends or brings the request's answer."""
        async for event in httpx2.EventSource(response, max_event_size=None):
            has_new_id = bool(event.id) and event.id != stream.last_event_id
            if has_new_id:
                stream.last_event_id = event.id
            if event.data or has_new_id:
                stream.event_count += 1
            stream.retry_seconds = (event.retry or 1000) / 1000
            if event.data and event.event == "message":
                self._pass_on(stream, method, event.data.encode())
                if stream.answered:
                    return

    def _handle_body(self, stream: _Stream, method: object, verb: str, response: httpx2.Response) -> None:
        """Pass on the message in a response that is not an event stream. Raise `ValueError` for a bare refusal."""
        message = messages.parse_leniently(response.content)
        if response.is_success and "jsonrpc" in message:
            self._pass_on(stream, method, response.content)
        elif "code" in object_at(message, "error") and stream.request_id is not None:
            # Servers often send such an error under no id, or under another.
            self._pass_on(stream, method, messages.line_of(message | {"jsonrpc": "2.0", "id": stream.request_id}))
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
            origin = f"{target.scheme}://{target.netloc.decode()}"  # any other part of the URL may hold a secret
            raise ValueError(f"it redirects to an address at {origin}; if that is right, give it in full as --url")
        self._url = target.copy_with(userinfo=self._url.userinfo)
        return await send()

    def _pass_on(self, stream: _Stream, method: object, data: bytes) -> None:
        """Give one of the server's messages to `receive`, and record whether it answers the stream's request."""
        message = messages.parse_leniently(data)
        if "method" not in message and stream.request_id is not None and id_of(message) == stream.request_id:
            stream.answered = True
            version = object_at(message, "result").get("protocolVersion")
            if method == "initialize" and isinstance(version, str):
                self._session_headers["MCP-Protocol-Version"] = version
        self._receive(messages.one_line(data))

    def _protocol_headers(self, message: Message) -> dict[str, str]:
        """Return the MCP headers for a message, in whichever version of the protocol it is written."""
        version = messages.meta_of(message).get(_VERSION_KEY)
        if isinstance(version, str):
            return self._stateless_headers(message, version)
        if message.get("method") == "initialize":
            return {}
        return dict(self._session_headers)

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
