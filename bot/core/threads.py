"""Work whose cost a caller chooses, kept off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bot.domain.approval import LARGE

T = TypeVar("T")

SMALL = 2000  # characters, which are read in less time than it takes to wake a thread
# One thread each: parsed, an input takes up to 30 times its size, and every busy thread slows the clicks. These leave
# asyncio's own threads free for a click's form.
_FOR_MEDIUM, _FOR_LARGE = ThreadPoolExecutor(1, "medium"), ThreadPoolExecutor(1, "large")


async def off_loop(size: int, work: Callable[..., T], *arguments: object) -> T:
    """`size` is how many characters `work` will read."""
    if size < SMALL:
        return work(*arguments)
    thread = _FOR_LARGE if size > LARGE else _FOR_MEDIUM
    return await asyncio.get_running_loop().run_in_executor(thread, work, *arguments)
