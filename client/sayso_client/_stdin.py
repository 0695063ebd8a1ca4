"""The input that `sayso-ask` passes on to its command."""

import fcntl
import os
import re
import select
import stat
import sys
import tempfile
import termios
from collections.abc import Sequence
from typing import BinaryIO

from sayso_client._errors import BadPayload

_STDIN = 0
_STDERR = 2
_DESCRIPTOR_PATH = re.compile(r"/(?:dev|proc/self)/fd/([0-9]{1,9})\b")  # what a shell puts in place of `<(render)`
_MAX_BYTES = 1 << 20  # Sayso takes no larger request


def stdin_carries_input() -> bool:
    return _carries_input(_STDIN)


def arguments_carry_input(command: Sequence[str]) -> bool:
    """Return whether an argument names another descriptor that carries input, as `<(render)` does."""
    named = [int(number) for word in command for number in _DESCRIPTOR_PATH.findall(word)]
    return any(_carries_input(descriptor) for descriptor in named if descriptor > _STDERR)


def _carries_input(descriptor: int) -> bool:
    """Return whether the command inherits here a pipe, socket or file that has, or may yet get, something to read."""
    try:
        is_inherited = os.get_inheritable(descriptor)
    except OSError:  # it is closed
        return False
    is_output = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
    if is_output or not is_inherited:
        return False
    status = os.fstat(descriptor)
    if stat.S_ISCHR(status.st_mode):  # a terminal, or /dev/null
        return False
    if stat.S_ISREG(status.st_mode):
        return status.st_size > 0
    return not _is_empty_and_closed(descriptor)


def _is_empty_and_closed(descriptor: int) -> bool:
    """Return whether the pipe is at its end, as the one that a CI runner gives each step is. Nothing is read."""
    try:
        is_readable = bool(select.select([descriptor], [], [], 0)[0])
        bytes_waiting = fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4))
    except OSError:
        return False
    return is_readable and not any(bytes_waiting)


class CapturedInput:
    """All of standard input, read before asking, so that the command gets exactly what the reviewer saw."""

    def __init__(self) -> None:
        """Raise `BadPayload` if the input cannot be read, shown or kept."""
        try:
            data = _read_to_end()
            self.text = data.decode()
            self._copy = _nameless_file()
            self._copy.write(data)
            self._copy.seek(0)
        except UnicodeDecodeError as error:
            raise BadPayload(f"--stdin can show only UTF-8 text, and byte {error.start + 1} is not.") from None
        except OSError as error:
            raise BadPayload(f"--stdin cannot read and keep the input: {error.strerror}.") from None

    def replace_stdin(self) -> None:
        """Make the copy this process's standard input, for the command to inherit."""
        os.dup2(self._copy.fileno(), _STDIN)


def _read_to_end() -> bytes:
    if sys.stdin is None:
        raise BadPayload("--stdin has nothing to read, as standard input is closed.")
    data = bytearray()
    while len(data) <= _MAX_BYTES:
        try:
            chunk = os.read(_STDIN, 1 << 16)
        except BlockingIOError:  # whoever started us made the pipe non-blocking, and more may come
            select.select([_STDIN], [], [])
            continue
        if not chunk:
            return bytes(data)
        data += chunk
    raise BadPayload("--stdin cannot show more than 1 MiB. Send less, or leave --stdin out.")


def _nameless_file() -> BinaryIO:
    """Return a file that has no path. On Linux it is in memory, so no secret reaches a disk and none need be free."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("sayso-ask"), "w+b")
    return tempfile.TemporaryFile()
