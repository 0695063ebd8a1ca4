"""JSON-RPC lines: parsing them, refusing the ambiguous ones, and building the gate's own responses."""

import json
from typing import Any

from sayso_client import _json

Message = dict[str, Any]
Id = str | int

CALL = "tools/call"
CANCELLED = "notifications/cancelled"
PROGRESS = "notifications/progress"

VERSION_KEY = "io.modelcontextprotocol/protocolVersion"  # in a message's `_meta`, in the stateless version only
CLIENT_INFO_KEY = "io.modelcontextprotocol/clientInfo"  # likewise

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603

_KEYS_THE_GATE_READS = {"jsonrpc", "id", "method", "params", "name", "arguments"}


class RefusedLine(Exception):
    """A client's line that must not be passed on, because the server might read it differently from the gate."""

    def __init__(self, code: int, why: str, request_id: Id | None = None) -> None:
        self.response = error_response(request_id, code, f"sayso-mcp did not pass this on: {why}.")


def parse_strictly(line: bytes) -> Message:
    """Parse a line from the client. Raise `RefusedLine` unless it is one message that has only one reading."""
    try:
        message = _json.loads(line.decode())
    except ValueError as error:
        raise RefusedLine(PARSE_ERROR, f"send valid JSON, as {error}", id_of(parse_leniently(line))) from None
    if not isinstance(message, dict):
        raise RefusedLine(INVALID_REQUEST, "send one message a line, and no batches")
    request_id = id_of(message)
    _check_key_case(message, request_id)
    method = message.get("method", "")
    if not isinstance(method, str) or (method != CALL and method.strip().casefold() == CALL):
        raise RefusedLine(INVALID_REQUEST, "write the method's name exactly", request_id)
    if method == CALL:
        _check_tool_call(params_of(message), request_id)
    return message


def _check_key_case(part: Message, request_id: Id | None) -> None:
    """Refuse a key such as "Method". The gate would overlook it, but some parsers match keys in any case."""
    for key in part:
        if key.casefold() in _KEYS_THE_GATE_READS and key not in _KEYS_THE_GATE_READS:
            raise RefusedLine(INVALID_REQUEST, f"write the key {key} in lower case", request_id)


def _check_tool_call(params: Message, request_id: Id | None) -> None:
    """Refuse a tool call unless it has an id, a tool's exact name, and arguments that are an object or absent."""
    _check_key_case(params, request_id)
    if request_id is None:
        raise RefusedLine(INVALID_REQUEST, "a call needs an id, as text or a whole number")
    if not is_clean_name(params.get("name")) or not isinstance(params.get("arguments"), dict | None):
        raise RefusedLine(
            INVALID_PARAMS, "a call needs a tool's exact name, and its arguments as an object", request_id
        )


def is_clean_name(name: object) -> bool:
    """Return whether `name` is printable text that is not empty and has no space at either end."""
    return isinstance(name, str) and name != "" and name.isprintable() and name == name.strip()


def parse_leniently(line: bytes) -> Message:
    """Parse a line, or return an empty message if it is not a JSON object. A server's line is passed on either way."""
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}


def one_line(data: bytes) -> bytes:
    """Return JSON as a single line, since to some readers even a lone CR would start another message.

    In JSON a raw line break can only be white space, so a space in its place changes nothing.
    """
    return data.strip().replace(b"\r", b" ").replace(b"\n", b" ") + b"\n"


def line_of(message: Message) -> bytes:
    return _json.dumps(message).encode() + b"\n"


def id_of(message: Message, key: str = "id") -> Id | None:
    """Return the id or token at `key`, or None unless it is text or a whole number."""
    value = message.get(key)
    return value if type(value) in (str, int) else None  # `isinstance` would take a bool for an int


def params_of(message: Message) -> Message:
    return object_at(message, "params")


def meta_of(message: Message) -> Message:
    return object_at(params_of(message), "_meta")


def is_stateless(message: Message) -> bool:
    """Return whether a request is in the version of the protocol that has no handshake."""
    return VERSION_KEY in meta_of(message)


def asks_for_task(call: Message) -> bool:
    """Return whether a call asks to run as a task. Only the handshake versions have that; later, the server chooses."""
    return isinstance(params_of(call).get("task"), dict) and not is_stateless(call)


def with_arguments(call: Message, arguments: object) -> Message:
    return call | {"params": params_of(call) | {"arguments": arguments}}


def object_at(message: Message, key: str) -> Message:
    """Return the JSON object at `key`, or an empty one if anything else is there."""
    value = message.get(key)
    return value if isinstance(value, dict) else {}


def error_response(request_id: Id | None, code: int, text: str) -> Message:
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": text}}


def not_run_response(call: Message, text: str) -> Message:
    """Return a failed tool result, whose text the model reads.

    Even "pending" is sent as a failure: as a success, it would fail the client's check of the tool's `outputSchema`.
    A call that asked for a task gets a JSON-RPC error, since the only result that its client takes is a task.
    """
    request_id = id_of(call)
    if asks_for_task(call):
        return error_response(request_id, INTERNAL_ERROR, text)
    result = {"resultType": "complete", "isError": True, "content": [{"type": "text", "text": text}]}
    return {"jsonrpc": "2.0", "id": request_id, "result": result}
