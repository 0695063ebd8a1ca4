"""Sayso between the sandbox and an API client, with a small sample company."""

import asyncio
import inspect
import itertools
import json
import signal
import socket
import sys
import tempfile
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

import aiohttp
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import bindparam, exists, select, text

from bot.cli.serve import listen
from bot.config.loading import load
from bot.domain.common.durations import parse_duration
from bot.service import serving
from bot.usecases import keys
from sandbox import Sandbox
from store.database import Database
from store.tables import approvals, deliveries
from tests.support.commands import run_sayso

SAYSO = str(Path(sys.executable).with_name("sayso"))
ALL_SCOPES = "approvals:create,approvals:read,approvals:decide,runs:read,audit:read"

PATIENCE = 120  # seconds; only a test that is failing waits this long
_YAML_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # the quick one needs libyaml
_LONGEST_TICK = timedelta(seconds=2)

_TIMER_IS_DUE = exists().where(approvals.c.wake_at <= bindparam("now"))
_DELIVERY_IS_DUE_OR_IN_FLIGHT = exists().where(
    deliveries.c.due_at.is_not(None), deliveries.c.claim.is_not(None) | (deliveries.c.due_at <= bindparam("now"))
)
_IS_BUSY = select(_TIMER_IS_DUE | _DELIVERY_IS_DUE_OR_IN_FLIGHT)

on_both_databases = pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)
on_both_platforms = pytest.mark.parametrize("platform", ["slack", "msteams"])


async def eventually(condition, timeout=None):
    """The first truthy value of a condition that nothing signals, such as a row in the database."""
    async with asyncio.timeout(timeout or PATIENCE):
        while True:
            value = condition()
            if value := await value if inspect.isawaitable(value) else value:
                return value
            await asyncio.sleep(0.02)


async def run_command(*arguments, program=SAYSO, **options):
    """Run a program as a process of its own, and return its exit status, its output and its errors."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(program, *map(str, arguments), stdout=pipe, stderr=pipe, **options)
    out, err = await process.communicate()
    return process.returncode, out.decode(), err.decode()


def migrate(database):
    """A new SQLite database is copied from the first that this process made, which is much quicker."""
    path = Path(database.url.database)
    if not database.is_sqlite or path.exists():
        return database.migrate()
    return path.write_bytes(_empty_sqlite())


@cache
def _empty_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        with closing(Database(f"sqlite:///{folder}/empty.db")) as database:
            database.migrate()
        return Path(folder, "empty.db").read_bytes()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@dataclass
class Answer:
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def problem(self):
        assert self.headers["Content-Type"] == "application/problem+json"
        return self.status, self.json["code"]


class Stage:
    def __init__(self, database_url, folder, existing_keys=None, tls=None):
        self.database_url = database_url
        self.config = folder / "sayso.yml"
        self.box = box = Sandbox()
        self.slack, self.msteams, self.runtime = box.slack, box.msteams, box.runtime
        self.chats = {"slack": box.slack, "msteams": box.msteams}
        for name in ("lead", "member", "mlro", "deputy", "admin", "requester", "stranger"):
            setattr(self, name, box.add_person(f"{name}@example.com", f"Sample {name.title()}"))
        self.channels = {name: chat.add_channel("approvals") for name, chat in self.chats.items()}
        self._tls = tls
        self._keys = existing_keys or {}
        self.skew = timedelta()
        self._skew_at_last_wake = self.skew
        self._is_serving_here = False
        self.port = None
        self._card_texts = WeakKeyDictionary()  # by message, as first sent; None for a message that is no card
        self._numbers = itertools.count(1)
        self._reload = asyncio.Event()
        self._running = AsyncExitStack()

    async def __aenter__(self):
        await self.box.start(tls=self._tls)
        self.http = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=2), cookie_jar=aiohttp.DummyCookieJar()
        )
        self.database = Database(self.database_url)
        if not self._keys:  # a database that comes with keys is left as it is, for Sayso to migrate
            migrate(self.database)
        self.asker = self._keys.get("asker") or await self.key("approvals:create", name="asker")
        self.operator = self._keys.get("operator") or await self.key(ALL_SCOPES, name="operator")
        return self

    async def __aexit__(self, *_):
        for service in (self.slack, self.msteams, self.runtime):
            service.clear_faults()
        await self.http.close()
        await self.stop()
        await self.box.stop()
        self.database.close()
        refused = self.slack.refused + self.msteams.refused + self.runtime.refused
        assert not refused, refused

    def configure(self, socket_mode=False, pace=False, **overrides):
        channels = [f"{platform}:{channel}" for platform, channel in self.channels.items()]
        settings = {
            "database": self.database_url,
            "chat": self.box.chat_settings(socket_mode, pace),
            "callbacks": {"secret": self.runtime.secret, "allow": [self.runtime.url + "/"]},
            "rate_limit": "100000/second",
            "admins": [self.admin.email],
            "roles": {
                "mlro": {"members": [self.mlro.email, self.deputy.email], "channels": channels},
                "direct": {"members": [self.mlro.email, self.deputy.email]},
            },
            "teams": {"payments": {"leads": [self.lead.email], "members": [self.member.email], "channels": channels}},
        }
        self.config.write_text(yaml.dump(settings | overrides, Dumper=_YAML_DUMPER, sort_keys=False))

    async def start(self, **overrides):
        self.configure(**overrides)
        listener = self._running.enter_context(listen("127.0.0.1", self.port or 0))
        self.point_at(listener.getsockname()[1])
        self.api = await self._running.enter_async_context(serving(load(self.config), listener, self.now, self._reload))
        self._is_serving_here = True

    async def spawn(self, port=None, program=(SAYSO,), stderr=None, **overrides):
        """`sayso serve`, as a process of its own. Given a port, it is one replica, and calls are not sent to it."""
        self.configure(**overrides)
        if port is None:
            self.point_at(port := self.port or free_port())
        command = (*program, "serve", "--config", self.config, "--port", str(port))
        process = await asyncio.create_subprocess_exec(*command, stderr=stderr, cwd=self.config.parent)
        self._running.push_async_callback(_end, process)

        async def ready():
            assert process.returncode is None
            try:
                async with self.http.get(f"http://127.0.0.1:{port}/readyz") as answer:
                    return answer.status == 200
            except aiohttp.ClientError:
                return False

        await eventually(ready)
        return process

    async def reload(self, process=None, text=None, **overrides):
        """Changes the file, and gives the audit entry for it. A `process` gets a real SIGHUP."""
        before = len(await self.events("config.%"))
        self.config.write_text(text) if text else self.configure(**overrides)
        process.send_signal(signal.SIGHUP) if process else self._reload.set()

        async def newest():
            return (await self.events("config.%"))[before:]

        (entry,) = await eventually(newest)
        await self.call("GET", "")  # by the answer, what was audited has been applied
        return entry

    async def stop(self):
        self._is_serving_here = False
        await self._running.aclose()

    def point_at(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        self.box.connect(self.url)

    async def until(self, condition, timeout=PATIENCE):
        self._wake_if_time_passed()
        return await self.box.until(condition, timeout)

    def now(self):
        return datetime.now(UTC) + self.skew

    def pass_time(self, duration):
        self.skew += parse_duration(duration)

    def _wake_if_time_passed(self):
        """Once the clock has moved, run at once the ticks and the worker's poll that would come in a moment anyway.

        This happens when a test starts to wait, not in `pass_time`, so that a test can still act ahead of the sweep.
        A job that is rarer, or that a test has slowed to keep it out of the way, is left alone.
        """
        if not self._is_serving_here or self.skew == self._skew_at_last_wake:
            return
        self._skew_at_last_wake = self.skew
        for job in self.api.state.scheduler.get_jobs():
            if job.trigger.interval <= _LONGEST_TICK:
                job.modify(next_run_time=datetime.now(UTC))
        self.api.state.core.work_queued.set()

    async def key(self, scopes=ALL_SCOPES, person=None, workspace="default", name=None):
        name, email = name or f"key{next(self._numbers)}", person and person.email
        return await self.database.write(
            lambda db: keys.create(db, self.now(), [workspace], name, scopes.split(","), workspace, email)
        )

    async def call(self, method, path, body=None, *, key=None, headers=None, **options):
        """A path that does not start with a slash is under /api/v1/approvals."""
        path = path if path.startswith("/") else "/api/v1/approvals" + ("/" + path if path[:1] not in "?" else path)
        headers = {"Authorization": f"Bearer {key or self.operator}"} | (headers or {})
        options = {"allow_redirects": False} | options | ({} if body is None else {"json": body})
        async with self.http.request(method, self.url + path, headers=headers, **options) as answer:
            return Answer(answer.status, answer.headers, await answer.text())

    async def try_ask(self, key=None, headers=None, **fields):
        body = {
            "title": f"Sample request {next(self._numbers):05}",
            "assign_to": "role:mlro",
            "requester": self.requester.email,
            "callback_url": self.runtime.url + "/resume",
        }
        return await self.call("POST", "", body | fields, key=key or self.asker, headers=headers)

    async def ask(self, **fields):
        answer = await self.try_ask(**fields)
        assert answer.status == 201, answer.text
        return answer.json

    async def get(self, approval, key=None):
        return (await self.call("GET", approval["id"], key=key)).json

    async def act(self, approval, verb, key=None, **body):
        return await self.call("POST", f"{approval['id']}/{verb}", body or None, key=key)

    def cards_now(self, approval, platform=None, where=None):
        """Messages that were first sent with an Approve button."""
        chats = [self.chats[platform]] if platform else self.chats.values()
        return [
            message
            for chat in chats
            for message in (chat.messages_in(where) if where else chat.messages)
            if self._is_card_titled(message, approval["title"][:60])
        ]

    def _is_card_titled(self, message, title):
        """Each message is read only once, as a wait goes through them all again at every change in the sandbox."""
        if message not in self._card_texts:
            first = message.history[0]
            is_card = "Approve" in message.chat.buttons_of(first)
            self._card_texts[message] = message.chat.text_of(first) if is_card else None
        card_text = self._card_texts[message]
        return card_text is not None and title in card_text

    async def card(self, approval, platform="slack", where=None):
        return (await self.until(lambda: self.cards_now(approval, platform, where)))[0]

    async def cards(self, approval, count=2):
        await self.until(lambda: len(self.cards_now(approval)) >= count)
        return self.cards_now(approval)

    async def all_say(self, cards, words):
        await self.until(lambda: all(words in card.text for card in cards))

    async def told(self, person, words, platform="slack"):
        chat = self.chats[platform]
        return await self.until(lambda: next((m for m in chat.messages_in(person) if words in m.text), None))

    def callbacks_now(self, approval):
        return [callback for callback in self.runtime.callbacks if callback.json["data"]["id"] == approval["id"]]

    async def callback(self, approval, kind):
        return await self.until(lambda: next((c for c in self.callbacks_now(approval) if c.json["type"] == kind), None))

    async def decide(self, person, card, button="Approve", note=None, choices=(), values=None):
        opened = await card.chat.click(person, card, button, body=card.history[0])
        assert opened.dialog, opened
        return await card.chat.submit(opened.dialog, note, choices, values=values)

    async def rows(self, query, **values):
        return await self.database.read(lambda db: db.execute(text(query), values).all())

    async def audit(self, approval):
        rows = await self.rows("SELECT event, entry FROM audit WHERE approval_id = :id ORDER BY seq", id=approval["id"])
        return [json.loads(row.entry) | {"event": row.event} for row in rows]

    async def events(self, like):
        rows = await self.rows("SELECT event, entry FROM audit WHERE event LIKE :like ORDER BY seq", like=like)
        return [json.loads(row.entry) | {"event": row.event} for row in rows]

    async def doctor(self, *flags):
        code, out, err = await run_sayso("doctor", "--config", self.config, *flags)
        assert "Traceback" not in err
        return code, out

    async def command(self, *arguments):
        """Run a `sayso` command on this configuration, and return its exit status, its output and its errors."""
        return await run_sayso(*arguments, "--config", self.config)

    async def metrics(self):
        families = text_string_to_metric_families((await self.call("GET", "/metrics")).text)
        return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}

    async def deliveries(self, approval, kind=None):
        rows = (await self.call("GET", f"{approval['id']}/deliveries")).json["deliveries"]
        return [row for row in rows if kind in (None, row["kind"])]

    async def quiet(self):
        """Waits until nothing is due or in flight, after which the absence of a message means something."""

        def idle(db):
            return not db.scalar(_IS_BUSY, {"now": self.now()})

        self._wake_if_time_passed()
        await eventually(lambda: self.database.read(idle))


def said(reaction):
    """What one person was told: Slack answers a form in the form, and Teams in a message."""
    return reaction.private or " ".join(reaction.errors) or (reaction.dialog.text if reaction.dialog else "")


async def _end(process):
    if process.returncode is None:
        process.terminate()
    await process.wait()
