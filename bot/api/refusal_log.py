"""Logging the requests that we refuse. Anyone can send requests, so each kind gets only a few lines a minute."""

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
_API_PATHS = ("/api/", "/mcp")

_Kind = tuple[str, int]  # a route and a status


class RefusalLog:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._windows = defaultdict[_Kind, Window](lambda: Window(_LINES_A_MINUTE, 60))
        self._unlogged = Counter[_Kind]()

    def add(self, request: Request, problem: Problem) -> None:
        """Count a refusal, and log it unless its kind has had its lines for this minute."""
        path = request.url.path
        status = problem["status"]
        is_routed = "endpoint" in request.scope and status != 405
        is_api_call = is_routed and path.startswith(_API_PATHS)
        if is_api_call and status in (404, 409):
            return  # an ordinary answer
        if not is_routed and request.method != "POST":
            return  # a browser looking round

        kind = (self._route_label(request, is_routed=is_routed), status)
        self._core.metrics.refused_requests.labels(*kind).inc()
        if self._windows[kind].take(time.monotonic()):
            self._unlogged[kind] += 1
            return

        reason = problem["detail"]
        if is_api_call and status == 400:
            # The detail may quote a title or a payload, and the program that called can read it in its answer.
            reason = f"`{problem.get('field', 'body')}` is wrong"
        actor = getattr(request.state, "actor", None)
        facts = {
            "ip": request.client.host if request.client else None,
            "key": actor.key.name if actor and actor.key else None,
            "unlogged_before": self._unlogged.pop(kind, 0),
        }
        log.warning("refused %s with %s: %s", _safe(f"{request.method} {path}"), status, _safe(reason), extra=facts)

    def _route_label(self, request: Request, *, is_routed: bool) -> str:
        """Return the route's pattern, so that callers cannot make up labels. A configured runtime gets its own."""
        if request.path_params.get("runtime") in self._core.runtimes:
            return request.url.path
        if not is_routed:
            return "unknown"
        return getattr(request.scope.get("route"), "path", request.url.path)


def _safe(text: str) -> str:
    """Return a caller's text fit for the log: with secrets masked, cut short, and escaped to ASCII."""
    return ascii(Masks().text(text[:1000])[:300])[1:-1]
