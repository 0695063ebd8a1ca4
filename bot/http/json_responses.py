"""Answering with JSON. A large answer is streamed, so that a slow reader holds no copy of it."""

from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse
from simplejson import RawJSON

from bot.domain.common import payload
from bot.domain.common.payload import LARGE

_JSON = "application/json"


def json_response(value: Mapping[str, Any], status: int = 200) -> Response:
    if not any(map(_is_large, value.values())):
        return Response(payload.dump(value), status, media_type=_JSON)

    async def pieces() -> AsyncIterator[str]:
        for piece in _pieces(value):
            yield piece

    return StreamingResponse(_gathered(pieces()), status, media_type=_JSON)


async def json_list_response(
    name: str, items: AsyncIterator[Mapping[str, Any]], rest: Callable[[], Mapping[str, Any]]
) -> Response:
    """An object that has `items` under `name`, and then the `rest`."""

    async def pieces() -> AsyncIterator[str]:
        yield f'{{"{name}":['
        comma = ""
        async for item in items:
            yield comma
            comma = ","
            for piece in _pieces(item):
                yield piece
        yield f"],{payload.dump(rest())[1:]}"

    async def all_chunks() -> AsyncIterator[str]:
        yield first
        async for chunk in others:
            yield chunk

    others = _gathered(pieces())
    first = await anext(others)  # until it is sent, an error can still be the answer
    return (
        StreamingResponse(all_chunks(), media_type=_JSON) if len(first) > LARGE else Response(first, media_type=_JSON)
    )


async def _gathered(pieces: AsyncIterator[str]) -> AsyncIterator[str]:
    """Each chunk but the last is large."""
    held = ""
    async for piece in pieces:
        if len(held := held + piece) > LARGE:
            yield held
            held = ""
    yield held


def _pieces(value: Mapping[str, Any]) -> Iterator[str]:
    if not any(map(_is_large, value.values())):
        yield payload.dump(value)
        return
    for number, (name, each) in enumerate(value.items()):
        text = each.encoded_json if _is_large(each) else payload.dump(each)
        yield f'{"," if number else "{"}"{name}":'
        yield from (text[at : at + LARGE] for at in range(0, len(text), LARGE))
    yield "}"


def _is_large(value: object) -> bool:
    return isinstance(value, RawJSON) and len(value.encoded_json) > LARGE
