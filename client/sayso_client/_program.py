"""Finding and starting a command as a shell would, and telling beforehand if it could not start."""

import errno
import os
import re
import signal
import struct
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

_ASSIGNMENT = re.compile(r"[A-Za-z_][A-Za-z0-9_]*=")
_HEAD_BYTES = 4096  # holds a script's first line, and a binary's headers with its loader's path
_MAX_INTERPRETERS = 5  # Linux follows no longer chain of scripts
_ELF = b"\x7fELF"
_ELF_LOADER_SEGMENT = 3  # PT_INTERP
_BINFMT_MISC = Path("/proc/sys/fs/binfmt_misc")  # the other kinds of binary that Linux has been taught to run


class CannotStart(Exception):
    """The command exists, and cannot be started."""


class CommandNotFound(CannotStart):
    """There is no such command."""


@dataclass(frozen=True)
class Program:
    path: str
    arguments: Sequence[str]  # the first is its name, as typed
    environment: Mapping[str, str]

    def replace_this_process(self) -> NoReturn:
        """Start the program in our place, so that it gets the terminal and its signals, and gives the exit code."""
        # Python ignores these signals, and the program would inherit that.
        handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGPIPE, signal.SIGXFSZ)}
        try:
            self._exec()
        except OSError as error:
            raise CannotStart(f"Cannot start {self.arguments[0]}: {error.strerror}.") from None
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _exec(self) -> NoReturn:
        try:
            os.execve(self.path, list(self.arguments), self.environment)
        except OSError as error:
            if error.errno != errno.ENOEXEC or _is_binary(_head_of(self.path)):
                raise
        shell = _shell_for_plain_scripts()
        os.execve(shell, [shell, "--", self.path, *self.arguments[1:]], self.environment)


def find_program(command: Sequence[str]) -> Program:
    """Return the program that a command line names, after any `NAME=value`. Raise `CannotStart` if it could not run."""
    arguments = list(command)
    environment = {name: value for name, value in os.environ.items() if name}  # execve refuses an empty name
    while len(arguments) > 1 and _ASSIGNMENT.match(arguments[0]):
        name, _, value = arguments.pop(0).partition("=")
        environment[name] = value
    name = arguments[0]
    path = _search(name, environment)
    if path is None and "/" in name:
        raise CommandNotFound(f"{name} was not found.")
    if path is None:
        raise CommandNotFound(f"{name} was not found on PATH. For a shell's own commands or syntax, use sh -c '…'.")
    if fault := _fault_in(path, environment):
        raise CannotStart(f"Cannot start {name}: it {fault}.")
    return Program(path, arguments, environment)


def _search(name: str, environment: Mapping[str, str]) -> str | None:
    """Return the first executable file of this name on PATH, or else the first that is not executable."""
    if "/" in name:
        return name if os.access(name, os.F_OK) else None
    folders = [os.path.expanduser(folder) or "." for folder in os.get_exec_path(environment)]  # noqa: PTH111
    files = [path for folder in folders if _is_file(path := f"{folder}/{name}")]
    executables = [path for path in files if os.access(path, os.X_OK)]
    return next(iter(executables or files), None)


def _is_file(path: str) -> bool:
    return os.path.isfile(path)  # noqa: PTH113, as `Path.is_file` raises where a folder may not be read


def _fault_in(path: str, environment: Mapping[str, str], depth: int = 0) -> str | None:
    """Return why the file cannot run, as words to follow "it". None if it can, or if only running it would tell."""
    if not os.access(path, os.F_OK):
        return "was not found"
    if not _is_file(path):
        return "is not a file"
    if not os.access(path, os.X_OK):
        return "is not executable"
    head = _head_of(path)
    if head.startswith(b"#!"):
        if depth == _MAX_INTERPRETERS:
            return "has too long a chain of interpreters"
        return _fault_in_script(head, environment, depth)
    if _is_binary(head) and sys.platform == "linux":
        return _fault_in_linux_binary(head)
    return None


def _fault_in_script(head: bytes, environment: Mapping[str, str], depth: int) -> str | None:
    """Check the interpreter that a script's `#!` line names, and the one that it has `env` look for."""
    line = os.fsdecode(re.split(b"[\n\0]", head)[0][2:]).strip(" \t")
    if not line:
        return None  # it runs as a script with no such line does
    interpreter, *rest = re.split("[ \t]+", line, maxsplit=1)
    if line.endswith("\r") and Path(interpreter).name in ("sh", "bash", "dash"):  # these refuse it in an option too
        return "has Windows line endings"
    fault = _fault_in(interpreter, environment, depth + 1)
    if not fault and Path(interpreter).name == "env" and rest and (wanted := _program_for_env(rest[0])):
        interpreter = wanted
        path = _search(wanted, environment)
        fault = _fault_in(path, environment, depth + 1) if path else "was not found"
    if not fault:
        return None
    if interpreter.endswith("\r"):
        return "has Windows line endings"
    return f"needs {interpreter}, which {fault}"


def _program_for_env(argument: str) -> str | None:
    """Return the program that `#!/usr/bin/env ARGUMENT` runs, or None if options or variables leave that in doubt."""
    if split := re.fullmatch(r"-S[ \t]*(\w[\w./+-]*)([ \t].*)?", argument):
        return split[1]
    if argument.startswith("-") or "=" in argument:
        return None
    if sys.platform == "linux":  # it passes the rest of the line as one word
        return argument
    return re.split("[ \t]", argument)[0]


def _fault_in_linux_binary(head: bytes) -> str | None:
    if not head.startswith(_ELF) or _is_for_another_processor(head):
        if any(entry.name not in ("register", "status") for entry in _BINFMT_MISC.glob("*")):
            return None
        return "is not a program for this machine. If an emulator runs it, put `env` before it"
    try:
        loader = _elf_loader(head)
    except (struct.error, OverflowError):  # its headers lie beyond what was read
        return None if len(head) == _HEAD_BYTES else "is cut short"
    if loader and not os.access(loader, os.F_OK):
        return f"needs {loader}, which was not found"
    return None


def _is_for_another_processor(head: bytes) -> bool:
    """Compare an ELF header's machine with Python's own. A 64-bit processor may run 32-bit programs, so those pass."""
    ours = _head_of(sys.executable)
    same_word_size = head[:5] == ours[:5]
    return same_word_size and head[18:20] != ours[18:20]


def _elf_loader(head: bytes) -> str | None:
    """Return the path of the dynamic loader that an ELF file names. It is missing where the C library is another."""
    order = "<" if head[5:6] == b"\x01" else ">"
    is_64_bit = head[4:5] == b"\x02"
    # The file's header says where the table of segments is. Each entry has a kind, and a place and size in the file.
    file_header, entry = ("32xQ14xHH", "I4xQ16xQ") if is_64_bit else ("28xI10xHH", "II8xI")
    table_start, entry_size, entries = struct.unpack_from(order + file_header, head)
    for index in range(entries):
        kind, start, size = struct.unpack_from(order + entry, head, table_start + index * entry_size)
        if kind == _ELF_LOADER_SEGMENT:
            (path,) = struct.unpack_from(f"{size}s", head, start)
            return os.fsdecode(path.partition(b"\0")[0])
    return None


def _head_of(path: str) -> bytes:
    """Return the start of a file. A program may be executable and not readable, so a failure gives no bytes."""
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(_HEAD_BYTES)
    return b""


def _is_binary(head: bytes) -> bool:
    """Return whether a shell would refuse to read the file as a script."""
    return head.startswith(_ELF) or b"\0" in head[:80].partition(b"\n")[0]


def _shell_for_plain_scripts() -> str:
    """Return the shell for a script with no `#!` line. bash runs one itself, and other shells leave it to sh."""
    shell = os.environ.get("SHELL", "")
    if shell.endswith("/bash") and os.access(shell, os.X_OK):
        return shell
    return "/bin/sh"
