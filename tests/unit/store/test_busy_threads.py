import sys
import threading

import pytest

from store.busy_threads import BusyThreads


def test_the_switch_interval_is_short_until_the_last_busy_thread_is_done():
    started, may_end = threading.Event(), threading.Event()

    def work():
        started.set()
        may_end.wait()

    with BusyThreads(2) as threads:
        threads.submit(work)
        started.wait()
        with pytest.raises(ZeroDivisionError):
            threads.submit(divmod, 1, 0).result()
        meanwhile = sys.getswitchinterval()
        may_end.set()
    assert meanwhile < 0.001 < sys.getswitchinterval()
