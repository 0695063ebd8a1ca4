"""`sayso serve`."""

import asyncio
import gc
import logging
import signal
import socket
from argparse import Namespace
from collections.abc import Coroutine
from typing import Any

import uvicorn

from bot.cli.logs import set_up_logging
from bot.config.loading import load
from bot.config.reader import ConfigError
from bot.config.settings import Settings
from bot.core.threads import use_busy_threads_by_default
from bot.service import serving

log = logging.getLogger(__name__)

_RELOAD_SIGNALS = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has no SIGHUP


def serve(arguments: Namespace) -> None:
    for number in _RELOAD_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # until the service can reload, SIGHUP would end the process
    settings = load(arguments.config)
    set_up_logging(logging.INFO)
    log.info("configuration read from %s", settings.document.source)
    for warning in settings.all_warnings():
        log.warning("%s", warning)
    run_loop(_serve_until_stopped(settings, arguments.host, arguments.port))


async def _serve_until_stopped(settings: Settings, host: str, port: int) -> None:
    use_busy_threads_by_default()
    stop = on_stop_signal()
    reload = _on_signal(*_RELOAD_SIGNALS)
    with listen(host, port) as listener:
        async with serving(settings, listener, reload=reload):
            gc.freeze()  # what is loaded by now stays for good, so the collector need not walk it again
            log.info("listening on http://%s:%s", host, listener.getsockname()[1])
            await stop.wait()
            log.info("finishing the calls in flight")


def listen(host: str, port: int) -> socket.socket:
    """Return a socket that listens on this address. Raises ConfigError if the address cannot be used."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise ConfigError(f"cannot listen on {host}:{port} ({error.strerror}); choose another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit the option
    return listener


def on_stop_signal() -> asyncio.Event:
    """Return an event that SIGINT and SIGTERM set."""
    return _on_signal(signal.SIGINT, signal.SIGTERM)


def _on_signal(*numbers: int) -> asyncio.Event:
    """Return an event that each of these signals sets, in place of what the signal did before."""
    received = asyncio.Event()
    loop = asyncio.get_running_loop()

    def handle(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(received.set)

    for number in numbers:
        signal.signal(number, handle)
    return received


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    """Run a coroutine to its end on a new event loop, which is uvloop's if that is installed."""
    with asyncio.Runner(loop_factory=uvicorn.Config("", log_config=None).get_loop_factory()) as runner:
        runner.run(main)
