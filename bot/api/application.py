"""The FastAPI application, without the chat platforms."""

from importlib.metadata import version

from fastapi import FastAPI

from bot.api import approvals, audit, docs_page, health, openapi, people, problems, runs, webhooks
from bot.api.refusal_log import RefusalLog
from bot.api.throttle import Throttle
from bot.core.context import Core


def create_api(core: Core, rate_limit: str) -> FastAPI:
    app = FastAPI(
        title="Sayso",
        version=version("sayso"),
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        redirect_slashes=False,
    )
    app.state.core = core
    app.state.throttle = Throttle(rate_limit)
    app.state.key_checks = {}  # see `check_key_again`
    app.state.refusal_log = RefusalLog(core)
    app.state.checks = {}  # what /readyz asks besides the database, by name
    problems.install(app)
    for module in (approvals, people, runs, audit, webhooks, health, docs_page):
        app.router.routes += module.router.routes  # `include_router` would build each again, during the first request
    app.openapi = lambda: openapi.describe(app)  # type: ignore[method-assign]
    return app
