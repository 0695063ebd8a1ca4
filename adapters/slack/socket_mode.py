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

from adapters import http
from adapters.slack.api import Json, SlackApi
from bot.core.ports import Failure, GiveUp, RetryLater

log = logging.getLogger(__name__)

_HELLO_TIMEOUT = 10  # seconds
_STABLE_AFTER = 10  # seconds; an attempt that ends sooner counts as a failure, and lengthens the backoff


class SocketMode:
    def __init__(self, api: SlackApi, bolt: AsyncApp) -> None:
        """`api` holds the app-level token."""
        self._api = api
        self._bolt = bolt
        self._open_sockets = 0
        self.is_switched_off = False  # in the app's settings, when we last asked

    @property
    def connected(self) -> bool:
        return self._open_sockets > 0

    async def new_url(self) -> str:
        """Ask Slack for a WebSocket URL, which works once."""
        answer = await self._api.call("apps.connections.open")
        # With Socket Mode off, Slack answers ok with only a warning, takes the connection, and sends nothing on it.
        self.is_switched_off = "not turned on" in str(answer.get("response_metadata"))
        if self.is_switched_off:
            raise GiveUp("Socket Mode is not turned on").with_fix("turn it on in the app's settings, under Socket Mode")
        return str(answer["url"])

    async def connect(self, url: str | None = None) -> aiohttp.ClientWebSocketResponse:
        """Open a WebSocket and wait for Slack's hello, since a proxy may take the connection and pass nothing on."""
        url = url or await self.new_url()
        try:
            socket = await self._api.session.ws_connect(url, heartbeat=10)
        except (aiohttp.ClientError, TimeoutError) as error:
            raise http.failure_of(error) from None
        try:
            async with asyncio.timeout(_HELLO_TIMEOUT):
                first = await socket.receive_json()
            if first.get("type") != "hello":
                raise RetryLater(f"Slack sent {first.get('type')!r:.40} ({first.get('reason')!r:.60}), not hello")
        except (TimeoutError, TypeError, ValueError, AttributeError):
            await socket.close()
            fix = "allow WebSockets to Slack in the proxy or firewall, or take clicks over HTTP"
            raise RetryLater("the WebSocket opened, and no hello came from Slack").with_fix(fix) from None
        except BaseException:
            await socket.close()
            raise
        return socket

    async def run(self, url: str | None = None) -> None:
        """Stay connected until cancelled. `url` serves for the first connection only."""
        clock = asyncio.get_running_loop().time
        failures = 0
        async with asyncio.TaskGroup() as tasks:
            while True:
                began = clock()
                retry_after = 0.0
                try:
                    socket = await self.connect(url)
                    ending = asyncio.Event()
                    tasks.create_task(self._listen(socket, ending, tasks))
                    await ending.wait()
                except Failure as error:
                    log.warning("Socket Mode cannot connect: %s", error)
                    retry_after = error.after or 0
                url = None
                if clock() - began < _STABLE_AFTER:
                    failures += 1
                else:
                    failures = 0
                await asyncio.sleep(max(retry_after, _backoff(failures)))

    async def _listen(
        self, socket: aiohttp.ClientWebSocketResponse, ending: asyncio.Event, tasks: asyncio.TaskGroup
    ) -> None:
        """Answer each envelope until the socket closes. Sets `ending` as soon as a new connection is needed."""
        self._open_sockets += 1
        log.info("Socket Mode is connected")
        try:
            async for frame in socket:
                if frame.type is not aiohttp.WSMsgType.TEXT:
                    continue
                envelope = json.loads(frame.data)
                if envelope.get("type") == "disconnect":
                    log.info("Slack is ending this connection: %.80r", envelope.get("reason"))
                    ending.set()  # Slack warns first, so the next connection is up before this one closes
                elif "envelope_id" in envelope:
                    tasks.create_task(self._answer(socket, envelope))
        except Exception:
            log.exception("Socket Mode connection failed")
        finally:
            self._open_sockets -= 1
            ending.set()
            await socket.close()

    async def _answer(self, socket: aiohttp.ClientWebSocketResponse, envelope: Json) -> None:
        """Pass an envelope to Bolt, and acknowledge it with Bolt's response."""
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


def _backoff(failures: int) -> float:
    """Return the seconds to wait before reconnecting: doubled by each failure up to 15, with jitter."""
    seconds = min(0.05 * 2.0 ** min(failures, 9), 15)
    return seconds * random.uniform(0.5, 1)
