"""Logs go to standard error: one JSON object a line, or aligned text on a terminal."""

import logging
import sys

import structlog


def set_up_logging(level: int) -> None:
    # A traceback's local variables would hold payloads and secrets, so they are never rendered.
    steps: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.ExtraAdder(),
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper("iso"),
        structlog.processors.format_exc_info,
    ]
    for_people = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    renderer = for_people if sys.stderr.isatty() else structlog.processors.JSONRenderer()
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=steps))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    for ours in ("adapters", "bot", "store"):
        logging.getLogger(ours).setLevel(level)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # it warns whenever a sweep outlasts a tick
