"""Running a `sayso` command in the test's process, which saves the seconds that a new one spends on imports."""

import asyncio
import gc
import io
import logging
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout

from bot.cli.main import main


async def run_sayso(*arguments, cwd="."):
    """Run a command through `main`, and return its exit status, its output and its errors.

    Only one may run at a time, as the streams and the working folder are the whole process's. Its log goes to
    `caplog`, and an exception that it does not handle is raised here. A test of signals, of a terminal or of the
    environment needs `run_command` instead.
    """
    out, err = _stream(), _stream()
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), _process_settings_restored():
        # Commands start event loops of their own, and the sandbox needs this one to answer them.
        status = await asyncio.to_thread(_exit_status, [str(each) for each in arguments])
    return status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode()


def _stream():
    """Return a stream that takes text, and bytes through its `buffer`, as the standard streams do."""
    return io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)


@contextmanager
def _process_settings_restored():
    """Undo what commands set for the whole process: `main` tunes the collector, and the doctor silences the log."""
    thresholds = gc.get_threshold()
    disabled_level = logging.root.manager.disable
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        logging.disable(disabled_level)


def _exit_status(argv):
    """Call `main`, and treat its `SystemExit` as the interpreter would."""
    try:
        main(argv)
    except SystemExit as ending:
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
            return 1
        return ending.code or 0
    return 0
