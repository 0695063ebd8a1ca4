"""`sayso serve`."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from argparse import Namespace
from collections.abc import Coroutine
from typing import Any

import uvicorn

from bot.cli.logs import set_up_logging
from bot.config.loading import load
from bot.config.reader import ConfigError
from bot.service import serving

log = logging.getLogger(__name__)

_RELOAD = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has none


def serve(arguments: Namespace) -> None:
    for number in _RELOAD:
        signal.signal(number, signal.SIG_IGN)  # until it can be heeded
    settings = load(arguments.config)
    set_up_logging(logging.INFO)
    log.info("configuration read from %s", settings.document.source)
    for warning in settings.all_warnings():
        log.warning("%s", warning)

    async def run() -> None:
        stop, reload = on_stop_signal(), _on_signal(*_RELOAD)
        with listen(arguments.host, arguments.port) as listener:
            async with serving(settings, listener, reload=reload):
                gc.freeze()  # what is loaded by now stays for good, and need not be walked again
                # A click takes the interpreter dozens of times, and beside a busy thread waits this long each time.
                sys.setswitchinterval(0.0001)
                log.info("listening on http://%s:%s", arguments.host, listener.getsockname()[1])
                await stop.wait()
                log.info("finishing the calls in flight")

    run_loop(run())


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise ConfigError(f"cannot listen on {host}:{port} ({error.strerror}); choose another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def on_stop_signal() -> asyncio.Event:
    return _on_signal(signal.SIGINT, signal.SIGTERM)


def _on_signal(*numbers: int) -> asyncio.Event:
    came, loop = asyncio.Event(), asyncio.get_running_loop()

    def note(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(came.set)

    for number in numbers:
        signal.signal(number, note)
    return came


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    """On uvloop, where there is one."""
    with asyncio.Runner(loop_factory=uvicorn.Config("", log_config=None).get_loop_factory()) as runner:
        runner.run(main)
