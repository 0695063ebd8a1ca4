"""Wires everything together, from settings to a running service."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, TypeVar
from zoneinfo import ZoneInfo

import aiohttp
import uvicorn
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from fastapi import FastAPI
from starlette.routing import Route

from adapters import http
from adapters.callbacks import SignedCallbacks
from adapters.runtimes.kinds import connect
from bot.api import platforms
from bot.api.application import create_api
from bot.api.mcp import McpEndpoint
from bot.config.oncall import OnCallSettings
from bot.config.settings import Settings
from bot.core import Core
from bot.delivery.courier import Courier
from bot.delivery.homes import refresh_homes
from bot.delivery.worker import Worker
from bot.directory import Directory
from bot.ports import BadCredentials, Chat, Clock, Failure, OnCall
from bot.runtimes.polling import Poller
from bot.runtimes.port import Link
from bot.sweep import sweep
from bot.web.site import add_pages
from store.database import Database
from store.memory import StoredMemory

# Each adapter is imported only if it is configured: botbuilder alone takes most of a second.
if TYPE_CHECKING:
    from adapters.msteams.platform import Teams
    from adapters.slack.platform import Slack

T = TypeVar("T")
log = logging.getLogger(__name__)

_TICK = 0.2
_SAFETY_NET = 2  # how soon a waiter learns of an ending whose signal from another replica was lost


def real_time() -> datetime:
    return datetime.now(UTC)


@dataclass
class Parts:
    """Everything that is built from the settings. Nothing in it has started."""

    settings: Settings
    core: Core
    courier: Courier
    slack: "Slack | None" = None
    msteams: "Teams | None" = None
    schedules: dict[tuple[str, str], OnCall] = field(default_factory=dict)


@asynccontextmanager
async def assembled(settings: Settings, now: Clock = real_time) -> AsyncIterator[Parts]:
    async with AsyncExitStack() as stack:
        database = Database(settings.database)
        stack.callback(database.close)
        session = await stack.enter_async_context(http.new_session())
        slack = msteams = None
        if s := settings.chat.slack:
            from adapters.slack.platform import Slack

            slack = Slack(session, s, settings.pinned("slack"), now)
        if t := settings.chat.msteams:
            from adapters.msteams.platform import Teams

            pinned, channels = settings.pinned("msteams"), settings.channels("msteams")
            msteams = Teams(session, t, StoredMemory(database), pinned, channels, now)
        configured = settings.all_workspaces
        workspaces = {name: workspace.workspace(name) for name, workspace in configured.items()}
        schedules = {
            (name, f"oncall:{schedule}"): _on_call(session, source)
            for name, workspace in configured.items()
            for schedule, source in workspace.oncall.items()
        }
        directory = Directory(workspaces, slack.people if slack else None, schedules, now)
        rules = {name: workspace.ordered_rules() for name, workspace in configured.items()}
        core = Core(
            database,
            workspaces,
            rules,
            directory,
            settings.callbacks.allow,
            now,
            _links(session, settings, now),
            settings.public_url,
        )
        chats: dict[str, Chat] = {name: p.chat for name, p in (("slack", slack), ("msteams", msteams)) if p}
        preferred = {email: person.prefer for email, person in settings.people.items() if person.prefer}
        courier = Courier(
            core, chats, SignedCallbacks(session, settings.callbacks.secret), preferred, slack.chat if slack else None
        )
        yield Parts(settings, core, courier, slack, msteams, schedules)


@asynccontextmanager
async def serving(settings: Settings, listener: socket.socket, now: Clock = real_time) -> AsyncIterator[FastAPI]:
    """Serves for as long as the block runs. Leaving it stops taking requests, then finishes the calls in flight."""
    async with assembled(settings, now) as parts, AsyncExitStack() as stack:
        core = parts.core
        await asyncio.to_thread(core.database.migrate)
        api, mcp = create_api(core), McpEndpoint(settings.public_url)
        api.router.routes.append(Route("/mcp", mcp, methods=["POST"]))  # mounting it would redirect to /mcp/
        stack.push_async_callback(mcp.close)
        add_pages(api, parts.courier.chats)
        stack.push_async_callback(_cancel, asyncio.create_task(core.follow_other_replicas()))

        worker = Worker(parts.courier)
        await asyncio.gather(_start_slack(parts, api, stack), _start_msteams(parts, api))
        working = asyncio.create_task(worker.run())
        stack.push_async_callback(lambda: working)
        stack.callback(worker.stop)

        # The scheduler only ticks. By default it would drop a tick that is a second late.
        scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        scheduler.add_job(sweep, "interval", [core], seconds=_TICK)
        scheduler.add_job(core.endings.check, "interval", seconds=_SAFETY_NET)
        if parts.slack:
            scheduler.add_job(refresh_homes, "interval", [core], seconds=1)
        if core.links:
            poller = Poller(core, core.links)
            await poller.start()
            stack.push_async_callback(poller.stop)
            scheduler.add_job(poller.tick, "interval", seconds=_TICK)
        scheduler.start()
        stack.callback(scheduler.shutdown, wait=False)

        config = uvicorn.Config(
            api,
            lifespan="off",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=10,
            proxy_headers=bool(settings.trusted_proxies),
            forwarded_allow_ips=list(settings.trusted_proxies),
        )
        server = _Server(config)
        listening = asyncio.create_task(server.serve([listener]))
        stack.push_async_callback(lambda: listening)
        stack.callback(setattr, server, "should_exit", True)
        stack.callback(core.endings.close)
        yield api


async def _start_slack(parts: Parts, api: FastAPI, stack: AsyncExitStack) -> None:
    if not (slack := parts.slack):
        return
    await _check(parts.settings, ("chat", "slack", "bot_token"), slack.people.home())
    stack.push_async_callback(slack.listen(parts.core).drain)
    platforms.add_slack(api, slack.inbound)
    if socket_mode := slack.socket_mode:
        url = await _check(parts.settings, ("chat", "slack", "app_token"), socket_mode.new_url())
        api.state.checks["socket_mode"] = lambda: socket_mode.connected
        stack.push_async_callback(_cancel, asyncio.create_task(socket_mode.run(url)))


async def _start_msteams(parts: Parts, api: FastAPI) -> None:
    if msteams := parts.msteams:
        await _check(parts.settings, ("chat", "msteams", "app_secret"), msteams.connector.token())
        msteams.tokens.refresh()
        platforms.add_msteams(api, msteams.clicks(parts.core))


async def _check(settings: Settings, key: tuple[str, ...], call: Awaitable[T]) -> T | None:
    """A refused credential stops the start. An outage does not: approvals must still expire and be called back."""
    try:
        return await asyncio.wait_for(call, 3)
    except BadCredentials as refusal:
        raise settings.error(key, f"{key[1]} refuses this ({refusal}); copy it again from the app's settings") from None
    except (Failure, TimeoutError) as failure:
        log.warning("%s does not answer (%r); starting anyway", key[1], failure)
        return None


def _links(session: aiohttp.ClientSession, settings: Settings, now: Clock) -> dict[str, Link]:
    return {
        name: Link(
            name,
            workspace,
            connect(session, runtime, settings.callbacks.allow, now),
            runtime.assign_to,
            runtime.assignees,
            getattr(runtime, "poll", None),
        )
        for workspace, configured in settings.all_workspaces.items()
        for name, runtime in configured.runtimes.items()
    }


def _on_call(session: aiohttp.ClientSession, settings: OnCallSettings) -> OnCall:
    if pagerduty := settings.pagerduty:
        from adapters.oncall.pagerduty import PagerDuty

        return PagerDuty(session, pagerduty.url, pagerduty.token, pagerduty.schedule)
    if ical := settings.ical:
        from adapters.oncall.ical import Calendar

        return Calendar(session, ical.url, ical.names, ZoneInfo(ical.timezone))
    from adapters.oncall.rotation import Rotation

    assert settings.rotation
    start, zone = settings.rotation.start, ZoneInfo(settings.rotation.timezone)
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    return Rotation(settings.rotation.people, settings.rotation.shift, start)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # uvicorn would raise the signal again on its way out, before the worker has drained
