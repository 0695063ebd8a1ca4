"""Reading a body within the limit, and answering with JSON."""

from typing import Any

from fastapi import Request, Response

from bot.domain import payload
from bot.domain.errors import TooLarge

MAX_BODY = 1 << 20


async def read_body(request: Request) -> bytes:
    """Stops reading at the limit, whatever length was declared."""
    too_large = TooLarge("The body is over 1 MiB. Send less: a summary of the payload, and a reference to the rest.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY:
            raise too_large
    return bytes(body)


def json_response(value: Any, status: int = 200) -> Response:
    return Response(payload.dump(value), status, media_type="application/json")
