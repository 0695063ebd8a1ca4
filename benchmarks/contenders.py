"""Sayso and its nearest peer, behind the same few calls. An approval is one card, in one person's Slack DM."""

import asyncio
import base64
import itertools
import secrets
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp

from tests.support.stage import eventually, free_port

IN_FLIGHT = 32
_HERE = Path(__file__).parent
_NUMBERS = itertools.count()


class Contender:
    choices = ()

    def __init__(self, stage):
        self.stage = stage
        self.people = [
            stage.box.add_person(f"{self.name}{n}@example.com", f"Sample {n}", msteams=False) for n in range(IN_FLIGHT)
        ]

    def take_clicks(self):
        self.stage.box.connect(self.clicks_url)

    async def posted(self, person, timeout=3600):
        """A new approval's id and its card."""
        before = len(self.stage.slack.messages_in(person))
        name = await self.ask(person, f"Sample request {next(_NUMBERS)}", timeout)
        return name, (await self.stage.until(lambda: self.stage.slack.messages_in(person)[before:], 60))[0]

    async def form(self, person, card):
        return (await self.stage.slack.click(person, card, card.buttons[0])).dialog

    async def submit(self, form):
        return await self.stage.slack.submit(form, choices=self.choices)

    async def load(self, count, in_flight=IN_FLIGHT):
        """Approvals a second, the seconds to each submit's ack, and how many did not finish."""
        left, acks, finished = iter(range(count)), [], []

        async def work(person):
            for _ in left:
                with suppress(TimeoutError, aiohttp.ClientError):  # on a slow machine, the peer answers 500 or hangs up
                    name, card = await self.posted(person)
                    if form := await self.form(person, card):
                        acks.append((await self.submit(form)).seconds)
                        finished.append(await self.ended(name, card))

        self.take_clicks()
        began = time.monotonic()
        await asyncio.gather(*map(work, self.people[:in_flight]))
        rate = sum(finished) / (time.monotonic() - began)
        await self.rest()
        self.stage.box.forget()
        return rate, acks, count - sum(finished)


class Sayso(Contender):
    name = "sayso"

    async def start(self, **settings):
        stage = self.stage
        slack_only = {"chat": {"slack": stage.box.chat_settings()["slack"]}, "roles": {}, "teams": {}}
        self.process = await stage.spawn(stderr=stage.log, **slack_only | settings)
        self.clicks_url, self._called, self._read = stage.url, set(), 0
        return self

    async def ask(self, person, title, timeout):
        fields = {"assign_to": f"user:{person.email}", "payload": {"amount": 120}, "requester": None}
        return (await self.stage.ask(title=title, timeout=timeout, **fields))["id"]

    async def ended(self, name, card):
        return await self.stage.until(lambda: len(card.history) > 1 and self.called_back(name), 60)

    def called_back(self, name):
        callbacks = self.stage.runtime.callbacks
        self._called.update(callback.json["data"]["id"] for callback in callbacks[self._read :])
        self._read = len(callbacks)
        return name in self._called

    async def long_poll(self, name):
        assert (await self.stage.call("GET", f"{name}?wait=25")).json["status"] == "approved"

    async def rest(self):
        await self.stage.quiet()
        self._called, self._read = set(), 0


class Peer(Contender):
    name = "peer"
    choices = ("Yes",)

    @asynccontextmanager
    async def running(self):
        stage, port, self._token = self.stage, free_port(), secrets.token_hex(16)
        self.url, slack, folder = (
            f"http://127.0.0.1:{port}",
            stage.box.chat_settings()["slack"],
            stage.config.parent / "peer",
        )
        self.clicks_url = f"{self.url}/api/channels/slack/interactions?"  # the sandbox's own path becomes a query
        settings = {
            "DB_PATH": str(folder / "peer.db"),
            "PAYLOAD_KEY": base64.urlsafe_b64encode(secrets.token_bytes(32)).decode(),
            "ADMIN_API_TOKEN": self._token,
            "SLACK_BOT_TOKEN": slack["bot_token"],
            "SLACK_SIGNING_SECRET": slack["signing_secret"],
            "PUBLIC_URL": self.url,
            "LOG_LEVEL": "WARNING",
        }
        environ = {f"AWAITHUMANS_{name}": value for name, value in settings.items()}
        environ |= {"SANDBOX_SLACK_URL": slack["api_url"], "OTEL_SDK_DISABLED": "true", "HOME": str(folder)}
        folder.mkdir()
        command = (_HERE.parent / ".venv-peer/bin/python", _HERE / "peer.py", "serve", "--host", "127.0.0.1")
        self.process = await asyncio.create_subprocess_exec(
            *command,
            "--port",
            str(port),
            "--log-level",
            "warning",
            env=environ,
            cwd=folder,
            stdout=stage.log,
            stderr=stage.log,
        )
        try:
            await eventually(self._up, 60)
            for person in self.people:
                ids = {"slack_team_id": stage.slack.team_id, "slack_user_id": person.slack_id}
                await self._call("POST", "/api/admin/users", {"email": person.email, **ids})
            yield self
        finally:
            self.process.terminate()
            await self.process.wait()

    async def ask(self, person, title, timeout):
        body = {
            "task": title,
            "payload": {"amount": 120},
            "payload_schema": {"type": "object"},
            "response_schema": {"type": "object"},
            "form_definition": {"version": 1, "fields": [{"kind": "switch", "name": "approved", "label": "Approve?"}]},
            "timeout_seconds": timeout,
            "idempotency_key": title,
            "assign_to": {"email": person.email},
            "notify": [f"slack:@{person.slack_id}"],
        }
        return (await self._call("POST", "/api/tasks", body))["id"]

    async def ended(self, name, card):
        """It sends no callback for a decision in Slack, so one read stands in. Its card's update is not waited for."""
        return (await self._call("GET", f"/api/tasks/{name}"))["status"] == "completed"

    async def long_poll(self, name):
        assert (await self._call("GET", f"/api/tasks/{name}/poll?timeout=25"))["status"] == "completed"

    async def rest(self):
        with suppress(TimeoutError):
            await self.stage.until(lambda: all(len(card.history) > 1 for card in self.stage.slack.messages), 3)

    async def _up(self):
        with suppress(aiohttp.ClientError):
            return await self._call("GET", "/api/health")
        return None

    async def _call(self, method, path, body=None):
        headers = {"Authorization": f"Bearer {self._token}"}
        async with self.stage.http.request(
            method, self.url + path, json=body, headers=headers, raise_for_status=True
        ) as r:
            return await r.json()
