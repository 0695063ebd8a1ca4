"""Writing to a standard stream that may be closed, full or no longer read."""

import os
import select
from contextlib import suppress
from typing import TextIO


def write(stream: TextIO | None, text: str, encoding: str | None = None) -> None:
    """Write the text if that is possible. A failure must change neither what runs nor the exit code.

    Python's buffer is left out, since a flush that fails at exit makes the exit code 120. `stream` is None if it was
    closed when the process started.
    """
    if stream is None:
        return
    data = text.encode(encoding or stream.encoding, "backslashreplace")
    with suppress(OSError):
        while data:
            try:
                written = os.write(stream.fileno(), data)
            except BlockingIOError:
                select.select([], [stream], [])
            else:
                data = data[written:]
