"""Logging what we turn away. Anyone can send us requests, so each kind gets only a few lines a minute."""

import logging
import time
from collections import Counter, defaultdict

from fastapi import Request

from bot.core.context import Core
from bot.core.rates import Window
from bot.domain.masking.masks import Masks
from bot.schemas.responses import Problem

log = logging.getLogger(__name__)

_LINES_A_MINUTE = 5
_FOR_PROGRAMS = ("/api/", "/mcp")


class RefusalLog:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._windows = defaultdict[tuple[str, int], Window](lambda: Window(_LINES_A_MINUTE, 60))
        self._unlogged = Counter[tuple[str, int]]()

    def add(self, request: Request, problem: Problem) -> None:
        path, status = request.url.path, problem["status"]
        is_routed, is_for_programs = "endpoint" in request.scope and status != 405, path.startswith(_FOR_PROGRAMS)
        if (is_for_programs and is_routed and status in (404, 409)) or (not is_routed and request.method != "POST"):
            return  # an ordinary answer, or a browser's look round
        route = getattr(request.scope.get("route"), "path", path) if is_routed else "unknown"
        kind = (path if request.path_params.get("runtime") in self._core.runtimes else route, status)
        self._core.metrics.refused_requests.labels(*kind).inc()
        if self._windows[kind].take(time.monotonic()):
            self._unlogged[kind] += 1
            return
        # A program reads its own answer, whose words may quote a title or a payload.
        is_quoting = is_for_programs and is_routed and status == 400
        reason = f"`{problem.get('field', 'body')}` is wrong" if is_quoting else problem["detail"]
        actor = getattr(request.state, "actor", None)
        facts = {"ip": request.client and request.client.host, "key": actor and actor.key and actor.key.name}
        log.warning(
            "refused %s with %s: %s",
            _safe(f"{request.method} {path}"),
            status,
            _safe(reason),
            extra=facts | {"unlogged_before": self._unlogged.pop(kind, 0)},
        )


def _safe(text: str) -> str:
    return ascii(Masks().text(text[:1000])[:300])[1:-1]
