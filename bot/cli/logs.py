"""Logs go to standard error: one JSON object a line, or aligned text on a terminal."""

import asyncio
import logging
import sys

import structlog


def set_up_logging(level: int) -> None:
    """Log Sayso's own messages from `level` up, and those of libraries from warnings up."""
    # A traceback's local variables would hold payloads and secrets, so they are never rendered.
    steps: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.ExtraAdder(),
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper("iso"),
        structlog.processors.format_exc_info,
    ]
    renderer: structlog.typing.Processor
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    else:
        renderer = structlog.processors.JSONRenderer()
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=steps))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    for package in ("adapters", "bot", "store"):
        logging.getLogger(package).setLevel(level)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # APScheduler warns whenever a sweep outlasts a tick
    logging.getLogger("apscheduler.executors.default").addFilter(_is_no_cancellation)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """False for APScheduler's report of a tick that was under way when the service stopped, which is no error."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)
