"""The FastAPI application, without the chat platforms."""

from importlib.metadata import version

from fastapi import FastAPI

from bot.api import approvals, audit, health, openapi, problems, runs, webhooks
from bot.api.throttle import Throttle
from bot.core.context import Core
from store.readiness import Readiness


def create_api(core: Core, rate_limit: str) -> FastAPI:
    app = FastAPI(
        title="Sayso",
        version=version("sayso"),
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
    )
    app.state.core = core
    app.state.throttle = Throttle(rate_limit)
    app.state.readiness = Readiness(core.database)
    app.state.checks = {}  # what /readyz asks besides the database, by name
    problems.install(app)
    for module in (approvals, runs, audit, webhooks, health):
        app.include_router(module.router)
    app.openapi = lambda: openapi.describe(app)  # type: ignore[method-assign]
    return app
