"""Socket Mode: a WebSocket whose envelopes go to Bolt.

The SDK's own client retries a spent URL for ever and hides a bad token, so the connection is kept here.
"""

import asyncio
import json
import logging
import random
from contextlib import suppress

import aiohttp
from slack_bolt.async_app import AsyncApp, AsyncBoltRequest

from adapters.slack.api import Json, SlackApi
from bot.core.ports import Failure, RetryLater

log = logging.getLogger(__name__)


class SocketMode:
    def __init__(self, api: SlackApi, bolt: AsyncApp) -> None:
        """`api` holds the app-level token."""
        self._api = api
        self._bolt = bolt
        self._open = 0

    @property
    def connected(self) -> bool:
        return self._open > 0

    async def new_url(self) -> str:
        return str((await self._api.call("apps.connections.open"))["url"])

    async def run(self, url: str | None = None) -> None:
        """Stays connected until cancelled."""
        clock, failures = asyncio.get_running_loop().time, 0
        async with asyncio.TaskGroup() as tasks:
            while True:
                began, wait = clock(), 0.0
                try:
                    socket = await self._api.session.ws_connect(url or await self.new_url(), heartbeat=10)
                    leaving = asyncio.Event()
                    tasks.create_task(self._listen(socket, leaving, tasks))
                    await leaving.wait()
                except (Failure, aiohttp.ClientError, TimeoutError) as error:
                    log.warning("Socket Mode cannot connect: %s", error if isinstance(error, Failure) else type(error))
                    wait = error.after or 0 if isinstance(error, RetryLater) else 0
                url, failures = None, failures + 1 if clock() - began < 10 else 0
                await asyncio.sleep(max(wait, min(0.05 * 2 ** min(failures, 9), 15) * random.uniform(0.5, 1)))

    async def _listen(
        self, socket: aiohttp.ClientWebSocketResponse, leaving: asyncio.Event, tasks: asyncio.TaskGroup
    ) -> None:
        self._open += 1
        try:
            async for frame in socket:
                envelope = json.loads(frame.data) if frame.type is aiohttp.WSMsgType.TEXT else {}
                if envelope.get("type") == "disconnect":
                    leaving.set()  # Slack warns first, so the next connection is up before this one closes
                elif "envelope_id" in envelope:
                    tasks.create_task(self._answer(socket, envelope))
        except Exception:
            log.exception("Socket Mode connection failed")
        finally:
            self._open -= 1
            leaving.set()
            await socket.close()

    async def _answer(self, socket: aiohttp.ClientWebSocketResponse, envelope: Json) -> None:
        try:
            response = await self._bolt.async_dispatch(AsyncBoltRequest(mode="socket_mode", body=envelope["payload"]))
        except Exception:
            log.exception("could not read a Socket Mode envelope")
            return
        if response.status >= 500:
            return  # an ack would close the form as if the vote had been recorded
        ack = {"envelope_id": envelope["envelope_id"]}
        if response.status == 200 and response.body:
            ack["payload"] = json.loads(response.body)
        with suppress(aiohttp.ClientError, ConnectionError):
            await socket.send_json(ack)
