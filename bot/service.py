"""Starts the assembled parts in order, and stops them in reverse."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from datetime import UTC, timedelta
from typing import TypeVar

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
from bot.usecases.sweep import report_late_cards, sweep
from bot.usecases.upgrade import complete_old_approvals
from bot.web.site import add_pages

T = TypeVar("T")
log = logging.getLogger(__name__)

_TICK = 0.2
_SAFETY_NET = 2  # how soon a waiter learns of an ending whose signal from another replica was lost


@asynccontextmanager
async def serving(
    settings: Settings, listener: socket.socket, now: Clock = real_time, reload: asyncio.Event | None = None
) -> AsyncIterator[FastAPI]:
    """Serves for as long as the block runs. Leaving it stops taking requests, then finishes the calls in flight."""
    async with assembled(settings, now) as app, AsyncExitStack() as stack:
        core = app.core
        await asyncio.to_thread(core.database.migrate)
        await complete_old_approvals(core)
        api, mcp = create_api(core, settings.rate_limit), McpEndpoint(settings.public_url)
        api.router.routes.append(Route("/mcp", mcp, methods=["POST"]))  # mounting it would redirect to /mcp/
        stack.push_async_callback(mcp.close)
        add_pages(api)
        stack.push_async_callback(_cancel, asyncio.create_task(core.follow_other_replicas()))

        worker = Worker(app.sender)
        await asyncio.gather(_start_slack(app, api, stack), _start_msteams(app, api))
        reloader = Reloader(app)
        stack.push_async_callback(reloader.stop)
        await reloader.start()
        stack.push_async_callback(_cancel, asyncio.create_task(reloader.run(reload or asyncio.Event())))
        working = asyncio.create_task(worker.run())
        stack.push_async_callback(lambda: working)
        stack.callback(worker.stop)

        # The scheduler only ticks. By default it would drop a tick that is a second late.
        scheduler = _Scheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
        scheduler.add_job(sweep, "interval", [core], seconds=_TICK)
        scheduler.add_job(report_late_cards, "interval", [core], seconds=1)
        scheduler.add_job(core.waiters.check, "interval", seconds=_SAFETY_NET)
        scheduler.add_job(prune, "interval", [core], hours=1, next_run_time=real_time() + timedelta(minutes=1))
        scheduler.add_job(Eraser(core).tick, "interval", seconds=1)
        if app.slack:
            scheduler.add_job(refresh_homes, "interval", [core], seconds=1)
        if core.runtimes:
            poller = Poller(core, core.runtimes)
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
        stack.callback(core.waiters.close)
        yield api


async def _start_slack(app: Application, api: FastAPI, stack: AsyncExitStack) -> None:
    if not (slack := app.slack):
        return
    await _check(app.settings, ("chat", "slack", "bot_token"), slack.people.installation())
    if trouble := slack.rotating_token_failure:
        log.error("%s; %s", trouble, trouble.fix)
    stack.push_async_callback(slack.listen(app.core).drain)
    chat_routes.add_slack(api, slack.inbound)
    if socket_mode := slack.socket_mode:
        url = await _check(app.settings, ("chat", "slack", "app_token"), socket_mode.new_url())
        api.state.checks["socket_mode"] = lambda: slack.takes_clicks
        stack.push_async_callback(_cancel, asyncio.create_task(socket_mode.run(url)))


async def _start_msteams(app: Application, api: FastAPI) -> None:
    if (msteams := app.msteams) and (configured := app.settings.chat.msteams):
        await _check(app.settings, ("chat", "msteams", configured.credential), msteams.api.credentials.token())
        msteams.tokens.refresh()
        chat_routes.add_msteams(api, msteams.listen(app.core))


async def _check(settings: Settings, key: tuple[str, ...], call: Awaitable[T]) -> T | None:
    """A refused credential stops the start. An outage does not: approvals must still expire and be called back."""
    try:
        return await asyncio.wait_for(call, 3)
    except BadCredentials as refusal:
        fix = refusal.fix or "copy it again from the app's settings"
        raise settings.error(key, f"cannot sign in to {key[1]} with this ({refusal}); {fix}") from None
    except Failure as failure:
        log.warning("%s: %s; starting anyway%s", key[1], failure, failure.fix and f". To mend it, {failure.fix}")
    except TimeoutError:
        log.warning("%s does not answer; starting anyway", key[1])
    return None


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


class _Scheduler(AsyncIOScheduler):  # type: ignore[misc]
    """APScheduler plans by the wall clock, so if that stepped back an hour, nothing would tick for an hour."""

    _woke_at = 0.0

    def wakeup(self) -> None:
        earlier, self._woke_at = self._woke_at, time.time()
        if self._woke_at < earlier:
            for job in self.get_jobs():
                job.modify(next_run_time=real_time())
        super().wakeup()


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # uvicorn would raise the signal again on its way out, before the worker has drained
