"""The server's own definitions of its tools, and the check of a call against them."""

import asyncio
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

from sayso_client._arguments import describe_faults
from sayso_client._mcp import messages
from sayso_client._mcp.messages import Message, id_of, object_at, params_of
from sayso_client._mcp.refusals import NotRun, ServerAway

_WAIT_SECONDS = 20.0  # that a call waits for the list
_SILENT_SERVER_WAIT_SECONDS = 3.0  # instead, before asking, if the server has never answered anything
_LISTING_SECONDS = 120.0  # after which the list is given up. Until then it may still come, for a repeated call
_MAX_TOOLS_NAMED = 50
_PROTOCOL_META_KEYS = (messages.VERSION_KEY, messages.CLIENT_INFO_KEY, "io.modelcontextprotocol/clientCapabilities")


@dataclass
class _Listing:
    """What came of asking the server for all its tools."""

    tools: dict[str, Message] = field(default_factory=dict)
    is_whole: bool = False  # it is a proper list, so a tool that it lacks does not exist
    failure: str | None = None


class Catalogue:
    """Learns the tools from the client's listings, and asks the server itself when a call comes before any."""

    def __init__(
        self, listed: dict[str, Message], to_server: Callable[[bytes, Message], None], is_checked: Callable[[str], bool]
    ) -> None:
        """`listed` is kept up to date with each tool's definition, by its name."""
        self._listed = listed
        self._to_server = to_server
        self._is_checked = is_checked
        self._id_prefix = f"sayso-mcp-{uuid.uuid4().hex}-"  # of the gate's own requests
        self._responses: dict[str, asyncio.Future[Message]] = {}  # by request id
        self._listing: asyncio.Task[_Listing] | None = None
        self._server_has_answered = False

    def record_listing(self, result: Message) -> None:
        """Remember the tools in a result of `tools/list`."""
        self._listed.update(_tools_in(result))

    def forget(self) -> None:
        self._listed.clear()

    def take_response(self, response: Message) -> bool:
        """Note a response of the server's. Return True if it answers the gate, and so is not for the client."""
        request_id = id_of(response)
        if request_id is not None:
            self._server_has_answered = True
        if not isinstance(request_id, str) or not request_id.startswith(self._id_prefix):
            return False
        waiting = self._responses.get(request_id)
        if waiting and not waiting.done():
            waiting.set_result(response)
        return True

    async def check_before_asking(self, call: Message) -> Message:
        """As `check`, except that a server which may still be starting does not hold up the card."""
        if self._server_has_answered:
            return await self.check(call)
        try:
            async with asyncio.timeout(_SILENT_SERVER_WAIT_SECONDS):
                return await self.check(call)
        except TimeoutError:
            return {}

    async def check(self, call: Message, *, afresh: bool = False) -> Message:
        """Return the definition of the call's tool, which is empty if the server gives none or it is not checked.

        Raise `NotRun` if the call does not fit it, and `ServerAway` if the server does not answer. A call is refused
        only on a fresh list, since not every server says when its tools change.
        """
        name = params_of(call)["name"]
        if not self._is_checked(name):
            return {}
        definition = self._listed.get(name)
        if definition and not afresh and not _describe_misfit(definition, call):
            return definition

        listing = await self._fresh_listing(call)
        definition = listing.tools.get(name, {})
        if not definition and listing.is_whole:
            names = ", ".join(list(listing.tools)[:_MAX_TOOLS_NAMED]) or "none"
            raise NotRun(f"The server has no tool named {name}. It has {names}.")
        if misfit := _describe_misfit(definition, call):
            raise NotRun(misfit)
        return definition

    async def _fresh_listing(self, call: Message) -> _Listing:
        """Ask the server for its tools, or join a listing that is under way. Raise `ServerAway` if that fails."""
        if self._listing is None or self._listing.done():
            self._listing = asyncio.create_task(self._list_tools(messages.meta_of(call)))
        try:
            listing = await asyncio.wait_for(asyncio.shield(self._listing), _WAIT_SECONDS)
        except TimeoutError:
            listing = _Listing(failure="It did not answer in time.")
        if listing.failure:
            raise ServerAway(f"The server's tools could not be listed, to check the call. {listing.failure}")
        return listing

    async def _list_tools(self, call_meta: Message) -> _Listing:
        """Read every page of `tools/list`, in the version of the protocol that the call was written in."""
        meta = {key: call_meta[key] for key in _PROTOCOL_META_KEYS if key in call_meta}
        params: Message = {"_meta": meta} if meta else {}
        listing = _Listing(is_whole=True)
        deadline = asyncio.get_running_loop().time() + _LISTING_SECONDS
        cursors = set()
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    response = await self._request("tools/list", params)
            except TimeoutError:
                return _Listing(failure="It did not answer in time.")
            error = object_at(response, "error")
            if error.get("code") == messages.METHOD_NOT_FOUND:
                return _Listing()
            if error:
                return _Listing(failure=str(error.get("message") or "It answered with an error."))

            result = object_at(response, "result")
            page = _tools_in(result)
            listing.tools.update(page)
            if not isinstance(result.get("tools"), list) or not all("inputSchema" in tool for tool in page.values()):
                listing.is_whole = False
            cursor = result.get("nextCursor")
            if not isinstance(cursor, str) or not cursor or cursor in cursors:
                break
            cursors.add(cursor)
            params = params | {"cursor": cursor}
        self._listed.clear()
        self._listed.update(listing.tools)
        return listing

    async def _request(self, method: str, params: Message) -> Message:
        """Send the server a request of the gate's own, and return its response."""
        request_id = self._id_prefix + uuid.uuid4().hex[:8]
        request = {"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}
        self._responses[request_id] = asyncio.get_running_loop().create_future()
        try:
            self._to_server(messages.line_of(request), request)
            return await self._responses[request_id]
        finally:
            del self._responses[request_id]


def _tools_in(result: Message) -> dict[str, Message]:
    tools = result.get("tools")
    if not isinstance(tools, list):
        return {}
    return {tool["name"]: tool for tool in tools if isinstance(tool, dict) and isinstance(tool.get("name"), str)}


def _describe_misfit(definition: Message, call: Message) -> str | None:
    """Say why the tool would refuse this call or ignore part of it. Return None if there is no such reason."""
    needs_task = object_at(definition, "execution").get("taskSupport") == "required"
    if needs_task and not messages.is_stateless(call) and not messages.asks_for_task(call):
        return "This tool runs only as a task, and the client did not ask for one."
    if not isinstance(definition.get("inputSchema"), dict):
        return None
    return describe_faults(definition["inputSchema"], object_at(params_of(call), "arguments"))
