"""Slack's Events API: what the app is told, with nobody waiting for its answer."""

import asyncio
import json
import time
from collections.abc import Callable

from sandbox.slack.sockets import SocketMode
from sandbox.world import Json, World, slack_id

ACK_TIMEOUT = 3.0  # seconds
RETRY_AFTER = (0.0, 2.0, 10.0)  # Slack waits no time, one minute and five


class Events:
    def __init__(self, world: World, sockets: SocketMode, sign: Callable[[bytes], dict[str, str]], ids: Json) -> None:
        self._world, self._sockets, self._sign, self._ids = world, sockets, sign, ids
        self._sending: set[asyncio.Task[None]] = set()
        self.lost: list[Json] = []  # that the app never acknowledged

    async def deliver(self, event: Json) -> int:
        """Send an event once, and return the app's status."""
        now = time.time()
        ids = self._ids
        payload = {
            "type": "event_callback",
            "token": "deprecated",
            "team_id": ids["team_id"],
            "api_app_id": ids["app_id"],
            "event_id": slack_id("Ev"),
            "event_time": int(now),
            "authorizations": [{"team_id": ids["team_id"], "user_id": ids["user_id"], "is_bot": True}],
            "event": event | {"event_ts": f"{now:.6f}"},
        }
        if self._sockets.open:
            return (await self._sockets.deliver(payload, ACK_TIMEOUT, "events_api"))[0]
        body = json.dumps(payload).encode()
        headers = self._sign(body) | {"Content-Type": "application/json"}
        return (await self._world.post("/slack/events", body, headers, ACK_TIMEOUT))[0]

    def send(self, event: Json) -> None:
        """Send an event in the background, and again if it is not acknowledged."""

        async def keep_trying() -> None:
            for wait in (0, *RETRY_AFTER):
                await asyncio.sleep(wait)
                if await self.deliver(event) == 200:
                    return
            self.lost.append(event)

        task = asyncio.create_task(keep_trying())
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)

    async def stop(self) -> None:
        for task in self._sending:
            task.cancel()
        await self.settled()

    async def settled(self) -> None:
        """Wait until every event has been acknowledged or given up."""
        await asyncio.gather(*self._sending, return_exceptions=True)
