"""Work whose cost a caller chooses, kept off the event loop."""

import asyncio
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import TypeVar
from weakref import WeakValueDictionary

from bot.domain.common.payload import LARGE
from store.busy_threads import BusyThreads

T = TypeVar("T")

SMALL = 2000  # characters, which are read in less time than it takes to wake a thread

# Few threads: parsed, an input takes up to 50 times its size, and every busy thread slows the clicks.
_FOR_MEDIUM = BusyThreads(3, "medium")
_FOR_LARGE = BusyThreads(1, "large")
# People have threads of their own, so that they never wait behind a program's work.
FOR_CLICKS = BusyThreads(4, "clicks")
FOR_PAGES = BusyThreads(2, "pages")

# Whom the current task serves. A way in sets one of the two.
working_for: ContextVar[str | None] = ContextVar("working_for", default=None)  # the name of a key
reserved_threads: ContextVar[Executor | None] = ContextVar("reserved_threads", default=None)  # for a person

_semaphores: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()


def use_busy_threads_by_default() -> None:
    """Have `asyncio.to_thread` make way for clicks too, as when it reads a calendar or a new configuration."""
    asyncio.get_running_loop().set_default_executor(BusyThreads())


def semaphore_for(name: Hashable, places: int = 1) -> asyncio.Semaphore:
    """Return the semaphore shared by everyone who passes this name. It lives while someone holds or awaits it."""
    return _semaphores.setdefault(name, asyncio.Semaphore(places))


async def off_loop(size: int, work: Callable[..., T], *arguments: object) -> T:
    """Run `work`, which reads `size` characters: at once if that is little, and otherwise on a thread.

    Each key has one piece of work in hand at a time, so that one key's flood does not hold up another key.
    """
    if size < SMALL:
        return work(*arguments)
    loop = asyncio.get_running_loop()
    if threads := reserved_threads.get():
        return await loop.run_in_executor(threads, work, *arguments)
    threads = _FOR_LARGE if size > LARGE else _FOR_MEDIUM
    async with semaphore_for((threads, working_for.get())):
        return await loop.run_in_executor(threads, work, *arguments)
