"""Reading a body, within limits of size and time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from io import BytesIO
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi import Request
from starlette.requests import ClientDisconnect

from bot.core.threads import SMALL, semaphore_for
from bot.domain.common.errors import TooLarge, TooSlow, Unavailable
from bot.domain.common.payload import LARGE

MAX_BODY = 1 << 20  # bytes
READ_WITHIN = 15  # seconds


async def read_body(request: Request) -> bytes:
    with _file_for(request) as file:
        await _receive(request, file)
        return file.read()


@asynccontextmanager
async def body_within_memory_limit(request: Request, sender: str) -> AsyncIterator[bytes]:
    """Read the body, and enter the block once there is room for it in memory. Until then, a large body waits on disk.

    Bodies are sorted into classes by size, and a sender has about 1 MiB of each class in the block at once. Of the
    largest class, only one body is in the block at once, whoever sent it.
    """
    async with AsyncExitStack() as semaphores:
        with _file_for(request) as file:
            size = await _receive(request, file)
            if size >= SMALL:
                places = _how_many_at_once(size)
                await semaphores.enter_async_context(semaphore_for((sender, places), places))
                if places == 1:
                    await semaphores.enter_async_context(semaphore_for("the largest bodies"))
            body = file.read()
        yield body


def _file_for(request: Request) -> IO[bytes]:
    """Return a place for the body: memory if it is declared to be small, and otherwise a file that may go to disk."""
    if 0 < int(request.headers.get("content-length", 0)) <= LARGE:  # the server reads no more than is declared
        return BytesIO()
    return SpooledTemporaryFile(LARGE)


def _how_many_at_once(size: int) -> int:
    """Return how many bodies of this size's class one sender may have in memory."""
    for places in (64, 16, 4):
        if size * places <= MAX_BODY:
            return places
    return 1


async def _receive(request: Request, file: IO[bytes]) -> int:
    """Write the body to `file`, and return its size. Reading stops at the limit, whatever length was declared."""
    size = int(request.headers.get("content-length", 0))
    try:
        async with asyncio.timeout(READ_WITHIN):
            has_more = True
            while has_more and size <= MAX_BODY:
                has_more = await _receive_chunk(request, file)
                size = max(size, file.tell())
        file.seek(0)
    except TimeoutError:
        raise TooSlow(
            f"The body did not arrive within {READ_WITHIN} s. Check Content-Length, and send it again."
        ) from None
    except OSError as error:
        raise Unavailable(f"A body this large needs a temporary file ({error.strerror}). Tell the operator.") from None
    if size > MAX_BODY:
        raise TooLarge("The body is over 1 MiB. Send less: a summary of the payload, and a reference to the rest.")
    return size


async def _receive_chunk(request: Request, file: IO[bytes]) -> bool:
    """Write the body's next chunk to `file`. True if more is to come.

    `request.stream` is not used, as it would keep each chunk in memory while it waited for the next.
    """
    message = await request.receive()
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    file.write(message.get("body", b""))
    return bool(message.get("more_body"))


async def wait_for_disconnect(request: Request) -> None:
    """Return when the caller has gone."""
    while (await request.receive())["type"] != "http.disconnect":
        pass
