"""What a route takes from its request: the core, and where the request came from."""

from dataclasses import replace
from typing import Annotated

from fastapi import Depends, Request

from bot.core.context import Core
from bot.domain.people.actor import Actor


def with_origin(actor: Actor, request: Request) -> Actor:
    """Return the actor with the request's address and user agent, which the audit log records."""
    ip = request.client.host if request.client else None
    return replace(actor, ip=ip, user_agent=request.headers.get("user-agent", "")[:300] or None)


async def _core(request: Request) -> Core:
    core: Core = request.app.state.core
    return core


TheCore = Annotated[Core, Depends(_core)]
