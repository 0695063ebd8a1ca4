"""What `sayso-ask` tells the person who waits, on standard error."""

import os
import sys
import threading
import time
from contextlib import suppress

from sayso_client._approval import Approval


def escape_unprintable(text: str) -> str:
    """Others wrote much of what we print, and must not be able to move the cursor or start a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class Progress:
    """Plain lines; and under them, on a terminal, a countdown."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._erase = "\r\x1b[K" if self._live else ""
        self._said: set[str] = set()
        self._done = threading.Event()
        self._ticker: threading.Thread | None = None

    def waiting(self, approval: Approval) -> None:
        assignees = ", ".join(map(str, approval.data.get("assignees") or ["the reviewers"]))
        if self._is_news(asked := f"Asked {assignees}: {approval.title} ({approval.id})."):
            self.say(asked if self._live else f"{asked} {_time_left(approval)} left.")
        for warning in approval.data.get("warnings") or ():
            if self._is_news(str(warning)):
                self.say(str(warning))
        match approval.data.get("unreachable"):
            case {"detail": str(detail)} if self._is_news(detail):
                self.say(f"Nobody has been reached yet: {detail}")
        if self._live and not self._ticker:
            self._ticker = threading.Thread(target=self._count_down, args=[approval], daemon=True)
            self._ticker.start()

    def finish(self, *lines: str) -> None:
        self._done.set()
        if self._ticker and self._ticker.is_alive():
            self._ticker.join()
        for line in lines:
            self.say(line)

    def say(self, line: str) -> None:
        self._write(f"sayso-ask: {escape_unprintable(line)}\n")

    def _is_news(self, line: str) -> bool:
        new = line not in self._said
        self._said.add(line)
        return new

    def _count_down(self, approval: Approval) -> None:
        while not self._done.is_set():
            self._write(f"{_time_left(approval)} left. Ctrl-C cancels.")
            self._done.wait(1)

    def _write(self, text: str) -> None:
        with suppress(OSError):  # the terminal may have gone
            sys.stderr.write(self._erase + text)
            sys.stderr.flush()


def _time_left(approval: Approval) -> str:
    minutes, seconds = divmod(max(0, round(approval.expires_at.timestamp() - time.time())), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}h {minutes:02}m {seconds:02}s" if hours else f"{minutes}m {seconds:02}s"
