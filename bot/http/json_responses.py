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
    if not _has_large_field(value):
        return Response(payload.dump(value), status, media_type=_JSON)
    return StreamingResponse(_chunks(_only(value)), status, media_type=_JSON)


async def json_list_response(
    name: str, items: AsyncIterator[Mapping[str, Any]], rest: Callable[[], Mapping[str, Any]]
) -> Response:
    """Answer with an object that lists `items` under `name`, followed by the fields of `rest()`.

    `rest` is called once all the items have been read, and must give at least one field.
    """

    def closing() -> str:
        return "]," + payload.dump(rest()).removeprefix("{")

    chunks = _chunks(items, opening=f'{{"{name}":[', closing=closing)
    first = await anext(chunks)  # until this is sent, an error can still be the answer
    if len(first) <= LARGE:  # so it is also the last
        return Response(first, media_type=_JSON)
    return StreamingResponse(_prepend(first, chunks), media_type=_JSON)


async def _chunks(
    objects: AsyncIterator[Mapping[str, Any]], opening: str = "", closing: Callable[[], str] = lambda: ""
) -> AsyncIterator[str]:
    """Yield `opening`, the objects as JSON with commas between them, and `closing()`.

    Every chunk but the last is longer than `LARGE`.
    """
    chunk = opening
    separator = ""
    async for value in objects:
        chunk += separator
        separator = ","
        for piece in _pieces(value):
            chunk += piece
            if len(chunk) > LARGE:
                yield chunk
                chunk = ""
    yield chunk + closing()


def _pieces(value: Mapping[str, Any]) -> Iterator[str]:
    """Yield an object's JSON in pieces, so that a large field is never copied whole."""
    if not _has_large_field(value):
        yield payload.dump(value)
        return
    separator = "{"
    for name, field in value.items():
        text = field.encoded_json if _is_large(field) else payload.dump(field)
        yield f'{separator}"{name}":'
        separator = ","
        for start in range(0, len(text), LARGE):
            yield text[start : start + LARGE]
    yield "}"


async def _only(value: Mapping[str, Any]) -> AsyncIterator[Mapping[str, Any]]:
    yield value


async def _prepend(first: str, others: AsyncIterator[str]) -> AsyncIterator[str]:
    yield first
    async for chunk in others:
        yield chunk


def _has_large_field(value: Mapping[str, Any]) -> bool:
    return any(map(_is_large, value.values()))


def _is_large(value: object) -> bool:
    return isinstance(value, RawJSON) and len(value.encoded_json) > LARGE
