"""What `sayso-ask` tells the person who waits, on standard error."""

import os
import sys
import threading
from datetime import UTC, datetime

from sayso_client._approval import Approval
from sayso_client._output import write


def escape_unprintable(text: str) -> str:
    """Replace each unprintable character by its Python escape.

    Others wrote much of what we print, and must not be able to move the cursor or start a line.
    """
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class Progress:
    """Prints status lines and, on a terminal, a countdown under them."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._erase_line = "\r\x1b[K" if self._is_terminal else ""
        self._already_said: set[str] = set()
        self._finished = threading.Event()
        self._countdown: threading.Thread | None = None

    def show_pending(self, approval: Approval) -> None:
        """Print what is new about a pending approval, and start the countdown."""
        assignees = ", ".join(map(str, approval.data.get("assignees") or ["the reviewers"]))
        asked = f"Asked {assignees}: {approval.title} ({approval.id})."
        if self._is_terminal:
            self._say_once(asked)
        else:
            self._say_once(asked, suffix=f" {_time_left(approval)} left.")
        for warning in approval.data.get("warnings") or ():
            self._say_once(str(warning))
        match approval.data.get("unreachable"):
            case {"detail": str(detail)}:
                self._say_once(detail, prefix="Nobody has been reached yet: ")
        if self._is_terminal and not self._countdown:
            self._countdown = threading.Thread(target=self._count_down, args=[approval], daemon=True)
            self._countdown.start()

    def finish(self, *lines: str) -> None:
        """Stop the countdown, and print the last lines."""
        self._finished.set()
        if self._countdown and self._countdown.is_alive():
            self._countdown.join()
        for line in lines:
            self.say(line)

    def say(self, line: str) -> None:
        self._write(f"sayso-ask: {escape_unprintable(line)}\n")

    def _say_once(self, text: str, *, prefix: str = "", suffix: str = "") -> None:
        """Print a line, unless the same `text` was printed before, with whatever prefix or suffix."""
        if text not in self._already_said:
            self._already_said.add(text)
            self.say(prefix + text + suffix)

    def _count_down(self, approval: Approval) -> None:
        while not self._finished.is_set():
            self._write(f"{_time_left(approval)} left. Ctrl-C cancels.")
            self._finished.wait(1)

    def _write(self, text: str) -> None:
        write(sys.stderr, self._erase_line + text)


def _time_left(approval: Approval) -> str:
    deadline = approval.expires_at.replace(tzinfo=approval.expires_at.tzinfo or UTC)
    total_seconds = max(0, round((deadline - datetime.now(UTC)).total_seconds()))
    minutes, seconds = divmod(total_seconds, 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours}h {minutes:02}m {seconds:02}s"
    return f"{minutes}m {seconds:02}s"
