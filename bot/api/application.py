"""The FastAPI application, without the chat platforms."""

from importlib.metadata import version

from fastapi import FastAPI

from bot.api import approvals, health, problems
from bot.core import Core


def create_api(core: Core) -> FastAPI:
    app = FastAPI(title="Sayso", version=version("sayso"), redoc_url=None, redirect_slashes=False)
    app.state.core = core
    app.state.checks = {}  # what /readyz asks besides the database, by name
    problems.install(app)
    app.include_router(approvals.router)
    app.include_router(health.router)
    return app
