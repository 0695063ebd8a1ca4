"""Starts the assembled parts in order, and stops them in reverse."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from datetime import UTC, timedelta
from typing import Any, TypeVar

import uvicorn
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from fastapi import FastAPI
from starlette.routing import Route

from bot import chat_routes
from bot.api.application import create_api
from bot.api.mcp import McpEndpoint
from bot.app import Application, assembled, real_time
from bot.config.settings import Settings
from bot.core.clocks import Clock
from bot.core.ports import BadCredentials, Failure
from bot.delivery.homes import refresh_homes
from bot.delivery.worker import Worker
from bot.reloading import Reloader
from bot.runtimes.polling import Poller
from bot.usecases.erase import Eraser
from bot.usecases.housekeeping import prune
from bot.usecases.restores import redraw_after_failover, redraw_if_restored
from bot.usecases.sweep import report_late_cards, sweep
from bot.usecases.upgrade import complete_old_approvals
from bot.web.site import add_pages

T = TypeVar("T")
log = logging.getLogger(__name__)

_TICK = 0.2  # seconds between sweeps, and between looks for a runtime that is due to be polled
_WAITER_CHECK_INTERVAL = 2  # seconds; how soon a waiter learns of an ending whose signal from another replica was lost
_CREDENTIAL_CHECK_TIMEOUT = 3  # seconds


@asynccontextmanager
async def serving(
    settings: Settings, listener: socket.socket, now: Clock = real_time, reload: asyncio.Event | None = None
) -> AsyncIterator[FastAPI]:
    """Serve for as long as the block runs. Leaving the block stops taking requests, then finishes the calls in flight.

    Setting `reload` makes the service read its configuration again.
    """
    async with assembled(settings, now) as app, AsyncExitStack() as stack:
        core = app.core
        await asyncio.to_thread(core.database.migrate)
        if postgres := core.database.postgres:
            _run_in_background(postgres.follow_writable_server(), stack)
        await complete_old_approvals(core)
        await redraw_if_restored(core)
        api = _build_api(app, stack)
        _run_in_background(core.follow_other_replicas(), stack)
        await asyncio.gather(_start_slack(app, api, stack), _start_msteams(app, api))
        reloader = await _start_reloader(app, reload or asyncio.Event(), stack)
        _start_worker(app, stack)
        api.state.scheduler = await _start_scheduler(app, reloader, stack)  # for tests that move the clock
        _start_http_server(settings, api, listener, stack)
        stack.callback(core.waiters.close)  # runs first, so that the server need not wait for long polls
        yield api


def _build_api(app: Application, stack: AsyncExitStack) -> FastAPI:
    """Return the API, with the MCP endpoint and the web pages added."""
    api = create_api(app.core, app.settings.rate_limit)
    mcp = McpEndpoint(app.settings.public_url)
    api.router.routes.append(Route("/mcp", mcp, methods=["POST"]))  # mounting it would redirect to /mcp/
    stack.push_async_callback(mcp.close)
    add_pages(api)
    return api


async def _start_slack(app: Application, api: FastAPI, stack: AsyncExitStack) -> None:
    slack = app.slack
    if not slack:
        return
    await _check_credential(app.settings, "slack", "bot_token", slack.people.installation())
    if failure := slack.rotating_token_failure:
        log.error("%s; %s", failure, failure.fix)
    stack.push_async_callback(slack.listen(app.core).drain)
    chat_routes.add_slack(api, slack.inbound)
    if socket_mode := slack.socket_mode:
        url = await _check_credential(app.settings, "slack", "app_token", socket_mode.new_url())
        api.state.checks["socket_mode"] = lambda: slack.takes_clicks
        _run_in_background(socket_mode.run(url), stack)


async def _start_msteams(app: Application, api: FastAPI) -> None:
    msteams = app.msteams
    configured = app.settings.chat.msteams
    if not msteams or not configured:
        return
    await _check_credential(app.settings, "msteams", configured.credential, msteams.api.credentials.token())
    msteams.tokens.refresh()
    chat_routes.add_msteams(api, msteams.listen(app.core))


async def _check_credential(settings: Settings, platform: str, credential: str, call: Awaitable[T]) -> T | None:
    """Return the result of a call that uses the credential so named, or None if the platform is down.

    A refused credential stops the start. An outage does not: approvals must still expire and be called back.
    """
    try:
        return await asyncio.wait_for(call, _CREDENTIAL_CHECK_TIMEOUT)
    except BadCredentials as refusal:
        fix = refusal.fix or "copy it again from the app's settings"
        reason = f"cannot sign in to {platform} with this ({refusal}); {fix}"
        raise settings.error(("chat", platform, credential), reason) from None
    except Failure as failure:
        advice = f". To mend it, {failure.fix}" if failure.fix else ""
        log.warning("%s: %s; starting anyway%s", platform, failure, advice)
    except TimeoutError:
        log.warning("%s does not answer; starting anyway", platform)
    return None


async def _start_reloader(app: Application, reload: asyncio.Event, stack: AsyncExitStack) -> Reloader:
    reloader = Reloader(app)
    stack.push_async_callback(reloader.stop)
    await reloader.start()
    _run_in_background(reloader.run(reload), stack)
    return reloader


def _start_worker(app: Application, stack: AsyncExitStack) -> None:
    worker = Worker(app.sender)
    working = asyncio.create_task(worker.run())

    async def stop() -> None:
        worker.stop()
        await working

    stack.push_async_callback(stop)


async def _start_scheduler(app: Application, reloader: Reloader, stack: AsyncExitStack) -> AsyncIOScheduler:
    """Start the periodic jobs. The scheduler only ticks: each job finds out for itself what is due."""
    core = app.core
    # By default, APScheduler would drop a tick that is a second late.
    scheduler = _Scheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
    scheduler.add_job(sweep, "interval", [core], seconds=_TICK)
    scheduler.add_job(report_late_cards, "interval", [core], seconds=1)
    scheduler.add_job(core.waiters.check, "interval", seconds=_WAITER_CHECK_INTERVAL)
    scheduler.add_job(prune, "interval", [core], hours=1, next_run_time=real_time() + timedelta(minutes=1))
    scheduler.add_job(reloader.tick, "interval", seconds=1)
    scheduler.add_job(Eraser(core).tick, "interval", seconds=1)
    if core.database.postgres:
        scheduler.add_job(redraw_after_failover, "interval", [core], seconds=5)
    if app.slack:
        scheduler.add_job(refresh_homes, "interval", [core], seconds=1)
    if core.runtimes:
        poller = Poller(core, core.runtimes)
        await poller.start()
        stack.push_async_callback(poller.stop)
        scheduler.add_job(poller.tick, "interval", seconds=_TICK)
    scheduler.start()
    stack.callback(scheduler.shutdown, wait=False)
    return scheduler


def _start_http_server(settings: Settings, api: FastAPI, listener: socket.socket, stack: AsyncExitStack) -> None:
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

    async def stop() -> None:
        server.should_exit = True
        await listening

    stack.push_async_callback(stop)


def _run_in_background(work: Coroutine[Any, Any, None], stack: AsyncExitStack) -> None:
    """Start `work` as a task, which is cancelled when the stack unwinds."""
    task = asyncio.create_task(work)

    async def cancel() -> None:
        task.cancel()
        await asyncio.wait([task])

    stack.push_async_callback(cancel)


class _Scheduler(AsyncIOScheduler):  # type: ignore[misc]
    """A scheduler that keeps ticking when the wall clock steps back.

    APScheduler plans by the wall clock, so after a step back of an hour, nothing would tick for an hour.
    """

    _woke_at = 0.0

    def wakeup(self) -> None:
        now = time.time()
        has_stepped_back = now < self._woke_at
        self._woke_at = now
        if has_stepped_back:
            for job in self.get_jobs():
                job.modify(next_run_time=real_time())
        super().wakeup()


class _Server(uvicorn.Server):
    """A uvicorn server that leaves signals to its caller."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # uvicorn would raise the signal again on its way out, before the worker has drained
