"""Threads for work that can keep the interpreter busy for long, such as parsing a large input or reading a list.

A click takes the interpreter's lock dozens of times, and beside such a thread it waits one switch interval each time.
So the interval is short while any of them works. It is not short always, because the event loop and the database's
threads would then spend up to a tenth of their time on passing the lock between them.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_SHORT_INTERVAL, _USUAL_INTERVAL = 0.0001, sys.getswitchinterval()  # seconds
_at_work: set[int] = set()  # the ids of the threads
_changing = threading.Lock()


class BusyThreads(ThreadPoolExecutor):
    def submit(self, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        def run() -> T:
            with _short_switch_interval():
                return work(*args, **kwargs)

        return super().submit(run)


@contextmanager
def _short_switch_interval() -> Iterator[None]:
    with _changing:
        _at_work.add(threading.get_ident())
        sys.setswitchinterval(_SHORT_INTERVAL)
    try:
        yield
    finally:
        with _changing:
            _at_work.remove(threading.get_ident())
            if not _at_work:
                sys.setswitchinterval(_USUAL_INTERVAL)
