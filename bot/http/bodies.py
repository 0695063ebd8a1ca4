"""Reading a body, within limits of size and time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi import Request
from starlette.requests import ClientDisconnect

from bot.core.threads import SMALL, semaphore_for
from bot.domain.common.errors import TooLarge, TooSlow, Unavailable
from bot.domain.common.payload import LARGE

MAX_BODY = 1 << 20
READ_WITHIN = 15  # seconds


async def read_body(request: Request) -> bytes:
    with SpooledTemporaryFile(LARGE) as file:
        await _receive(request, file)
        return file.read()


@asynccontextmanager
async def body_in_turn(request: Request, sender: str) -> AsyncIterator[bytes]:
    """A sender has about 1 MiB of bodies of one size in the block at once, and the rest of them wait on disk. The
    largest also take turns with other senders'."""
    async with AsyncExitStack() as turns:
        with SpooledTemporaryFile(LARGE) as file:
            if (size := await _receive(request, file)) >= SMALL:
                places = next(places for places in (64, 16, 4, 1) if size * places <= MAX_BODY)
                await turns.enter_async_context(semaphore_for((sender, places), places))
                if places == 1:
                    await turns.enter_async_context(semaphore_for("the largest bodies"))
            body = file.read()
        yield body


async def _receive(request: Request, file: IO[bytes]) -> int:
    """Stops reading at the limit, whatever length was declared."""
    size = int(request.headers.get("content-length", 0))
    try:
        async with asyncio.timeout(READ_WITHIN):
            while size <= MAX_BODY and await _receive_more(request, file):
                size = max(size, file.tell())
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


async def _receive_more(request: Request, file: IO[bytes]) -> bool:
    """`request.stream` would keep each chunk in memory while it waited for the next."""
    message = await request.receive()
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    file.write(message.get("body", b""))
    return bool(message.get("more_body"))


async def disconnection(request: Request) -> None:
    """Returns when the caller has gone."""
    while (await request.receive())["type"] != "http.disconnect":
        pass
