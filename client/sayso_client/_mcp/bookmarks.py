"""Files that lead a later gate to the approval of a call that was told to repeat.

Some clients start the gate anew for each call. A bookmark holds two ids and no arguments. It grants nothing: the later
gate posts its own request under those ids, and Sayso refuses that unless it is the very same request.
"""

import os
import stat
import tempfile
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple


class Bookmark(NamedTuple):
    approval_id: str
    run_id: str


def read(name: str) -> Bookmark | None:
    """Return the bookmark of that name, or None if there is none or its time is over."""
    with suppress(OSError, ValueError):
        file = _folder() / name
        if file.stat().st_mtime > time.time():
            approval_id, run_id = file.read_text().split()
            return Bookmark(approval_id, run_id)
    return None


def write(name: str, bookmark: Bookmark, until: datetime) -> None:
    """Save a bookmark, and delete those whose time is over. Raise `OSError` if it cannot be saved.

    A file's modification time says until when it counts.
    """
    folder = _folder()
    for file in folder.iterdir():
        with suppress(OSError):  # another gate may be deleting it
            if file.stat().st_mtime < time.time() - 60:  # not one that another gate is just writing
                file.unlink()
    draft = folder / f"{name}.{os.getpid()}"
    draft.write_text(" ".join(bookmark))
    os.utime(draft, (until.timestamp(), until.timestamp()))
    draft.replace(folder / name)


def remove(name: str, bookmark: Bookmark) -> None:
    """Delete a bookmark, unless another has taken its name."""
    if read(name) == bookmark:
        with suppress(OSError):
            (_folder() / name).unlink()


def _folder() -> Path:
    """Return this user's folder of bookmarks. Raise `OSError` if it cannot be made, or others could write there."""
    folder = Path(tempfile.gettempdir()) / f"sayso-mcp-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not a private folder of this user's")
    return folder
