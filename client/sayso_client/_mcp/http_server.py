"""A server behind streamable HTTP, in the handshake versions of the protocol and in the stateless one."""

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

_VERSION = "io.modelcontextprotocol/protocolVersion"
_NAMED_BY = {CALL: "name", "prompts/get": "name", "resources/read": "uri"}
_MOST_FAILURES = 3


@dataclass
class _Stream:
    """One exchange. A server may end its stream early, to be asked for the rest."""

    request_id: Id | None
    last_event: str | None = None
    events: int = 0
    retry: float = 1.0
    answer: Message | None = None
    trouble: str = "it ended its stream without an answer"


class HttpServer:
    def __init__(self, url: str, headers: Mapping[str, str], tools: Mapping[str, Message]) -> None:
        self._url, self._tools = httpx2.URL(url), tools
        self._http = httpx2.AsyncClient(
            headers={"Accept": "application/json, text/event-stream", **headers},
            timeout=httpx2.Timeout(None, connect=10),
            limits=httpx2.Limits(max_connections=None),
        )
        self._session: dict[str, str] = {}  # the headers that the handshake settled
        self._tasks: set[asyncio.Task[None]] = set()
        self._requests: dict[asyncio.Task[None], Message] = {}  # those that are queued or under way
        self._told: asyncio.Task[None] | None = None  # the latest notification, which a request must not overtake
        self._receive: Callable[[bytes], None] = lambda line: None
        self._session_ended = asyncio.Event()

    def send(self, line: bytes, message: Message) -> None:
        method, request_id = message.get("method"), id_of(message)
        for task, request in self._requests.items() if method == CANCELLED else ():
            if id_of(request) == id_of(params_of(message), "requestId"):
                task.cancel()
                if _VERSION in messages.meta_of(request):
                    return  # in the stateless version, closing the stream is the cancellation
        task = self._start(self._post(line, message, self._told))
        if method and request_id is None:
            self._told = task
        elif method:
            self._requests[task] = message
            task.add_done_callback(self._requests.pop)

    async def serve(self, receive: Callable[[bytes], None]) -> str:
        self._receive = receive
        await self._session_ended.wait()
        return "The MCP server has ended the session. Connect again."

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if "Mcp-Session-Id" in self._session:
            with suppress(httpx2.HTTPError):
                await self._http.delete(self._url, headers=self._session, timeout=1)
        await self._http.aclose()

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _post(self, line: bytes, message: Message, after: asyncio.Task[None] | None) -> None:
        """Never repeated: the tool may have run."""
        method = message.get("method")
        stream = _Stream(id_of(message) if method else None)
        if after:
            await asyncio.wait([after], timeout=10)
        try:
            headers = {"Content-Type": "application/json"} | dict(self._headers(message))
            await self._exchange(stream, method, "POST", headers, line)
        except (httpx2.HTTPError, ValueError) as failure:
            stream.trouble = str(failure) or type(failure).__name__
        if stream.request_id is not None and stream.last_event and self._session:
            await self._follow(stream)
        if stream.request_id is not None and stream.answer is None:
            text = f"The MCP server failed: {stream.trouble}." + " The tool may or may not have run." * (method == CALL)
            self._receive(messages.line_of(messages.error_response(stream.request_id, messages.INTERNAL_ERROR, text)))
        if method == "notifications/initialized":
            self._start(self._follow(_Stream(None)))

    async def _follow(self, stream: _Stream) -> None:
        """The rest of a stream; or, with no request, what the server says unasked. Not every server has that."""
        failures = 0
        while stream.answer is None and (stream.request_id is None or failures < _MOST_FAILURES):
            seen, before = stream.last_event, stream.events
            try:
                await self._exchange(stream, None, "GET", self._session | ({"Last-Event-ID": seen} if seen else {}))
            except (httpx2.HTTPError, ValueError) as failure:
                stream.trouble = str(failure) or type(failure).__name__
                if isinstance(failure, ValueError):
                    return
            failures = 0 if stream.events > before else failures + 1
            await asyncio.sleep(stream.retry * min(1 + failures, 30) if stream.answer is None else 0)

    async def _exchange(
        self, stream: _Stream, method: object, verb: str, headers: Mapping[str, str], body: bytes | None = None
    ) -> None:
        async with aclosing(await self._open(verb, headers, body)) as response:
            if method == "initialize" and (session := response.headers.get("Mcp-Session-Id")):
                self._session["Mcp-Session-Id"] = session
            if response.is_success and response.headers.get("Content-Type", "").startswith("text/event-stream"):
                async for event in httpx2.EventSource(response, max_event_size=None):
                    stream.events += bool(event.data) or event.id not in ("", None, stream.last_event)
                    stream.last_event, stream.retry = event.id or stream.last_event, (event.retry or 1000) / 1000
                    if event.data and event.event == "message" and self._pass_on(stream, method, event.data.encode()):
                        return
                return
            if (
                verb == "GET" and response.status_code in RETRYABLE_STATUSES
            ):  # whatever its body says, that is not the answer
                raise httpx2.TransportError(f"it answered HTTP {response.status_code}")
            said = messages.parse_leniently(data := await response.aread())
            if response.status_code == 404 and verb == "POST" and "Mcp-Session-Id" in headers:
                self._session_ended.set()
            if response.is_success and "jsonrpc" in said:
                self._pass_on(stream, method, data)
            elif "code" in object_at(said, "error") and stream.request_id is not None:  # often under no id, or another
                self._pass_on(stream, method, messages.line_of(said | {"jsonrpc": "2.0", "id": stream.request_id}))
            elif not response.is_success or verb == "GET":
                advice = "; give its credential with --header" * (response.status_code in (401, 403))
                raise ValueError(f"it answered HTTP {response.status_code}{advice}")

    async def _open(self, verb: str, headers: Mapping[str, str], body: bytes | None) -> httpx2.Response:
        """Follows one redirect, as from /mcp to /mcp/, but never to another origin: --header goes with it."""

        async def send() -> httpx2.Response:
            return await self._http.send(
                self._http.build_request(verb, self._url, headers=headers, content=body), stream=True
            )

        response = await send()
        if not response.next_request:
            return response
        await response.aclose()
        there, here = response.next_request.url, self._url
        if response.status_code not in (307, 308) or (there.scheme, there.netloc) != (here.scheme, here.netloc):
            origin = f"{there.scheme}://{there.netloc.decode()}"  # any other part may hold a secret
            raise ValueError(f"it redirects to an address at {origin}; if that is right, give it in full as --url")
        self._url = there.copy_with(userinfo=here.userinfo)
        return await send()

    def _pass_on(self, stream: _Stream, method: object, data: bytes) -> bool:
        """True if this is the answer."""
        message = messages.parse_leniently(data)
        if "method" not in message and stream.request_id is not None and id_of(message) == stream.request_id:
            stream.answer = message
            if method == "initialize" and isinstance(
                version := object_at(message, "result").get("protocolVersion"), str
            ):
                self._session["MCP-Protocol-Version"] = version
        self._receive(messages.one_line(data))
        return stream.answer is not None

    def _headers(self, message: Message) -> Iterator[tuple[str, str]]:
        """The stateless version mirrors parts of the body, so these are made from what is really sent."""
        method, params = str(message.get("method")), params_of(message)
        if not isinstance(version := messages.meta_of(message).get(_VERSION), str):
            yield from self._session.items() if method != "initialize" else ()
            return
        yield from (("MCP-Protocol-Version", _header(version)), ("Mcp-Method", _header(method)))
        if isinstance(name := params.get(_NAMED_BY.get(method, "")), str):
            yield "Mcp-Name", _header(name)
            if method == CALL:
                yield from _mirrored(
                    object_at(self._tools.get(name, {}), "inputSchema"), object_at(params, "arguments")
                )


def _mirrored(schema: Message, arguments: Message) -> Iterator[tuple[str, str]]:
    for key, value in arguments.items():
        about = object_at(object_at(schema, "properties"), key)
        if isinstance(value, dict):
            yield from _mirrored(about, value)
        elif isinstance(name := about.get("x-mcp-header"), str) and isinstance(value, str | int):
            yield f"Mcp-Param-{name}", _header(str(value).lower() if isinstance(value, bool) else str(value))


def _header(text: str) -> str:
    is_plain = re.fullmatch(r"[ -~]*", text) and text == text.strip() and not text.startswith("=?base64?")
    return text if is_plain else f"=?base64?{base64.b64encode(text.encode(errors='replace')).decode()}?="
