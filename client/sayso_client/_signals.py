"""Signals as exceptions, so that a command withdraws its approval on the way out."""

import signal
from types import FrameType

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM)


class Stopped(BaseException):
    """A signal told the command to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}.")
        self.number = number


def raise_on_signals() -> None:
    """Make the first stop signal that arrives raise `Stopped`."""
    for number in _STOP_SIGNALS:
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue  # nohup has asked for SIGHUP to be ignored
        signal.signal(number, _raise_stopped)


def ignore_signals() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _raise_stopped(number: int, frame: FrameType | None) -> None:
    ignore_signals()  # a second signal must not cut short the withdrawal, which takes seconds at most
    raise Stopped(number)
