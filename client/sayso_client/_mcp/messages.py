"""JSON-RPC lines: which can be judged, and the answers that the gate gives itself."""

import json
from typing import Any

from sayso_client import _json

Message = dict[str, Any]
Id = str | int

CALL, CANCELLED, PROGRESS = "tools/call", "notifications/cancelled", "notifications/progress"
PARSE_ERROR, INVALID_REQUEST, INVALID_PARAMS, INTERNAL_ERROR = -32700, -32600, -32602, -32603
_READ = {"jsonrpc", "id", "method", "params", "name", "arguments"}


class RefusedLine(Exception):
    """The server might read this line otherwise than we do, so it must not get it."""

    def __init__(self, code: int, why: str, request_id: Id | None = None) -> None:
        self.response = error_response(request_id, code, f"sayso-mcp did not pass this on: {why}.")


def parse_strictly(line: bytes) -> Message:
    try:
        message = _json.loads(line.decode())
    except ValueError as wrong:
        raise RefusedLine(PARSE_ERROR, f"send valid JSON, as {wrong}", id_of(parse_leniently(line))) from None
    if not isinstance(message, dict):
        raise RefusedLine(INVALID_REQUEST, "send one message a line, and no batches")
    request_id, method, params = id_of(message), message.get("method", ""), params_of(message)
    # Some parsers match keys in any case.
    names = (*message, *(params if method == CALL else ()))
    if odd := next((name for name in names if name.casefold() in _READ and name not in _READ), None):
        raise RefusedLine(INVALID_REQUEST, f"write the key {odd} in lower case", request_id)
    if not isinstance(method, str) or (method != CALL and method.strip().casefold() == CALL):
        raise RefusedLine(INVALID_REQUEST, "write the method's name exactly", request_id)
    if method == CALL and request_id is None:
        raise RefusedLine(INVALID_REQUEST, "a call needs an id, as text or a whole number")
    name, arguments = params.get("name"), params.get("arguments")
    is_plain = isinstance(name, str) and name.isprintable() and name and name == name.strip()
    if method == CALL and not (is_plain and isinstance(arguments, dict | None)):
        raise RefusedLine(
            INVALID_PARAMS, "a call needs a tool's exact name, and its arguments as an object", request_id
        )
    return message


def parse_leniently(line: bytes) -> Message:
    """Empty if it is no message. It is passed on all the same."""
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return message if isinstance(message, dict) else {}


def one_line(data: bytes) -> bytes:
    """In JSON a line break can only be a space. To some readers, a lone CR would start another message."""
    return data.strip().replace(b"\r", b" ").replace(b"\n", b" ") + b"\n"


def line_of(message: Message) -> bytes:
    return _json.dumps(message).encode() + b"\n"


def id_of(message: Message, key: str = "id") -> Id | None:
    return found if type(found := message.get(key)) in (str, int) else None


def params_of(message: Message) -> Message:
    return object_at(message, "params")


def meta_of(message: Message) -> Message:
    return object_at(params_of(message), "_meta")


def object_at(message: Message, key: str) -> Message:
    return found if isinstance(found := message.get(key), dict) else {}


def error_response(request_id: Id | None, code: int, text: str) -> Message:
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": text}}


def tool_error_response(request_id: Id, text: str) -> Message:
    """Even "pending" is an error: as a success, it would fail the client's check of the tool's `outputSchema`."""
    result = {"resultType": "complete", "isError": True, "content": [{"type": "text", "text": text}]}
    return {"jsonrpc": "2.0", "id": request_id, "result": result}
