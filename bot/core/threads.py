"""Work whose cost a caller chooses, kept off the event loop."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar
from weakref import WeakValueDictionary

from bot.domain.approvals.approval import LARGE

T = TypeVar("T")

SMALL = 2000  # characters, which are read in less time than it takes to wake a thread
# Few threads: parsed, an input takes up to 50 times its size, and every busy thread slows the clicks. These leave
# asyncio's own threads free for a click's form.
_FOR_MEDIUM, _FOR_LARGE = ThreadPoolExecutor(3, "medium"), ThreadPoolExecutor(1, "large")

working_for: ContextVar[str | None] = ContextVar("working_for", default=None)  # the name of a key
_turns: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()


def turn(at: Hashable, places: int = 1) -> asyncio.Semaphore:
    """The same for all who name the same thing, for as long as one of them holds it or waits for it."""
    return _turns.setdefault(at, asyncio.Semaphore(places))


async def off_loop(size: int, work: Callable[..., T], *arguments: object, small: int = SMALL) -> T:
    """`size` is how many characters `work` will read. A key has one piece of work in hand, so keys take turns."""
    if size < small:
        return work(*arguments)
    threads = _FOR_LARGE if size > LARGE else _FOR_MEDIUM
    async with turn((threads, working_for.get())):
        return await asyncio.get_running_loop().run_in_executor(threads, work, *arguments)
