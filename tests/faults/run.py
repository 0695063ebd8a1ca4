"""Real replicas take approvals while they are killed and everything around them fails. Then the books are checked.

The seed fixes what is asked and the order of the faults. Where they land depends on timing.
"""

import asyncio
import json
import random
import re
import sqlite3
import subprocess
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, closing, suppress

import aiohttp

from bot.domain.audit.chain import Broken
from bot.usecases import audit
from store.database import Database
from tests.support.proxy import Proxy, before_database, through
from tests.support.stage import SAYSO, eventually, free_port, said

IN_FLIGHT = 12
ENDINGS = ("approved", "rejected", "expired", "cancelled")
CALLS = {
    "slack": ["chat.postMessage", "chat.update", "chat.update", "users.info", "views.open"],
    "msteams": ["create_conversation", "update", "update", "member"],
    "runtime": ["callback"],
}
TROUBLE = [
    {"retry_after": 1},
    {"status": 500},
    {"status": 503, "html": True},
    {"drop": "before"},
    {"drop": "after"},
    {"delay": 16, "times": 1},  # longer than Sayso waits, and then it takes effect
]


class FaultRun:
    def __init__(self, stage, count, seed, program=(SAYSO,), primary_and_standby=None):
        self.stage, self.count, self.seed, self.program = stage, count, seed, program
        self.primary_and_standby = primary_and_standby
        self.asked = set()
        self.untold = set()  # the ids of messages about which the platform told Sayso nothing
        self.acknowledged = defaultdict(list)  # by id: the notes of the endings that Sayso said it had recorded
        self.faults = Counter()
        self.step = max(count // 16, 25)  # approvals between one upset of the replicas and the next
        self.started, self.allowed = 0, 2 * self.step
        self._cards, self._indexed = defaultdict(list), Counter()

    async def run(self):
        """What went wrong, and what happened."""
        stage, began = self.stage, time.monotonic()
        async with AsyncExitStack() as stack:
            self.settings, self.link = {}, None
            if not stage.database.is_sqlite:
                self.link = await stack.enter_async_context(before_database(stage.database_url))
                self.settings = {"database": through(self.link, stage.database_url)}
            ports = [free_port() for _ in range(2 if self.link else 1)]
            self.balancer = await stack.enter_async_context(Proxy(*(("127.0.0.1", port) for port in ports)))
            self.replicas = {port: await self._spawn(port) for port in ports}
            stage.point_at(self.balancer.port)
            stack.push_async_callback(stage.stop)
            async with asyncio.timeout(120 + self.count), asyncio.TaskGroup() as tasks:
                for work in (self._upset_services(), self._upset_replicas(), *(self._work() for _ in range(IN_FLIGHT))):
                    tasks.create_task(work)
            with suppress(TimeoutError):
                await eventually(self._settled, 150)
                await self._let_strays_turn_up()
                await eventually(self._settled, 150)
            return await self._check(), await self._report(time.monotonic() - began)

    def _spawn(self, port):
        return self.stage.spawn(port, self.program, subprocess.DEVNULL, **self.settings)

    async def _upset_services(self):
        chance = random.Random(self.seed)
        while self.started < self.count:
            service = chance.choice(list(CALLS))
            trouble = {"times": chance.randint(1, 3)} | chance.choice(TROUBLE)
            fault = getattr(self.stage, service).fail(chance.choice(CALLS[service]), **trouble)
            self.faults[service] += 1
            await eventually(lambda then=self.started: self.started >= min(then + 3, self.count), 300)
            if not fault.hits:
                fault.clear()
                self.faults[service] -= 1

    async def _upset_replicas(self):
        chance = random.Random(self.seed)
        for point in range(self.step, self.count, self.step):
            self.allowed = point + self.step  # or the work could all be done during one restart
            await eventually(lambda point=point: self.started >= point, 300)
            if (self.faults["kills"] + self.faults["database"]) % 2 == 0:
                port = chance.choice(list(self.replicas))
                self.replicas[port].kill()
                await self.replicas[port].wait()
                self.replicas[port] = await self._spawn(port)
                self.faults["kills"] += 1
                continue
            # The pauses are the fault itself.
            if self.primary_and_standby and self.faults["database"] == 1:
                await self._fail_over()
            elif self.link:
                self.link.down = True
                self.link.cut()
                await asyncio.sleep(chance.uniform(0, 2))
                self.link.down = False
            else:  # SQLite has no connection to lose, so another process holds it for longer than a click may take
                with closing(sqlite3.connect(self.stage.database.url.database, timeout=30)) as other:
                    other.execute("BEGIN IMMEDIATE")
                    await asyncio.sleep(chance.uniform(2.5, 4))
            self.faults["database"] += 1

    async def _fail_over(self):
        primary, standby = self.primary_and_standby
        await primary.crash()
        await standby.promote()
        self.link.backends = (("127.0.0.1", standby.port),)
        self.stage.database.close()
        self.stage.database = Database(standby.url)
        self.faults["failovers"] += 1

    async def _work(self):
        while await eventually(lambda: self.started < self.allowed or self.started == self.count, 300):
            if self.started == self.count:
                return
            self.started += 1
            await self._one(f"fault-{self.started:05}", random.Random(f"{self.seed} {self.started}"))

    async def _one(self, name, chance):
        stage, plan = self.stage, chance.choices(["decide", "race", "cancel", "expire"], [4, 4, 1, 1])[0]
        timeout = chance.choice(["1s", "2s", "3s"]) if plan == "expire" else "1h"
        await eventually(lambda: self._answered(stage.try_ask(id=name, title=f"Sample {name}", timeout=timeout)), 120)
        self.asked.add(name)
        with suppress(TimeoutError):
            await stage.until(lambda: len(self._cards_of(name)) >= 2, 1)
        ways = {"decide": ["card"], "race": ["card", "card", "approve", "reject"], "cancel": ["cancel", "card"]}
        people = (stage.mlro, stage.deputy)
        await asyncio.gather(
            *(self._try(name, way, people[n % 2], n, chance) for n, way in enumerate(ways.get(plan, [])))
        )

    async def _try(self, name, way, person, number, chance):
        note, cards = f"note {name} {number}.", self._cards_of(name)
        if way == "card" and cards:
            card, button = chance.choice(cards), chance.choice(["Approve", "Reject"])
            form = (await card.chat.click(person, card, button, card.history[0])).dialog
            reaction = form and await card.chat.submit(form, note)
            recorded = reaction and reaction.status == 200 and reaction.closed and not said(reaction)
        else:
            verb = "approve" if way == "card" else way
            answer = await self._answered(self.stage.act({"id": name}, verb, note=note))
            recorded = answer and answer.status == 200
        if recorded:
            self.acknowledged[name].append(note)

    async def _answered(self, call):
        with suppress(aiohttp.ClientError):
            answer = await call
            assert answer.status in (200, 201, 409, 503), answer.text
            return answer if answer.status != 503 else None
        return None

    def _cards_of(self, name):
        for platform, chat in self.stage.chats.items():
            for message in chat.messages[self._indexed[platform] :]:
                if message.conversation in chat.channels and not message.thread:
                    self._cards[re.search(r"fault-\d+", chat.text_of(message.history[0]))[0]].append(message)
            self._indexed[platform] = len(chat.messages)
        return self._cards[name]

    async def _settled(self):
        for row in await self.stage.rows("SELECT id FROM approvals WHERE status = 'pending'"):
            await self._answered(self.stage.act({"id": row.id}, "cancel", note="left over"))
        await asyncio.sleep(0.5)  # no need to ask fifty times a second
        busy = await self.stage.rows("SELECT 1 FROM deliveries WHERE state = 'waiting' LIMIT 1")
        return not busy and not await self.stage.rows("SELECT 1 FROM approvals WHERE status = 'pending' LIMIT 1")

    async def _let_strays_turn_up(self):
        """Slack gives up on an event after three retries. In Teams, someone scrolls past every other card."""
        stage = self.stage
        await stage.slack.events.settled()
        self.untold = {event["message_ts"] for event in stage.slack.events.lost}
        for number, card in enumerate(card for card in stage.msteams.messages if card.buttons):
            if number % 2 or await stage.msteams.view(stage.mlro, card) != 200:
                self.untold.add(card.id)

    async def _check(self):
        stage, wrong = self.stage, defaultdict(set)
        stored = {row.id: json.loads(row.state) for row in await stage.rows("SELECT id, state FROM approvals")}
        endings = await stage.rows(
            f"SELECT approval_id FROM audit WHERE event IN {tuple(f'approval.{e}' for e in ENDINGS)}"
        )
        logged, called = Counter(row.approval_id for row in endings), defaultdict(set)
        for callback in stage.runtime.callbacks:
            called[callback.json["data"]["id"]].add((callback.id, callback.json["data"]["status"]))
        refs = await stage.rows("SELECT ref FROM deliveries WHERE kind = 'card' AND ref IS NOT NULL")
        self.known = {(platform, message) for platform, _, message in (json.loads(row.ref) for row in refs)}
        for name in self.asked:
            if not (state := stored.get(name)):
                wrong["lost ask"].add(name)
                continue
            status, note = state["status"], (state["decision"] or {}).get("note")
            cards = [card for card in self._cards_of(name) if self._is_known(card) or card.id not in self.untold]
            for problem, found in {
                "lost decision": any(acknowledged != note for acknowledged in self.acknowledged[name]),
                "two outcomes": len(self.acknowledged[name]) > 1 or logged[name] > 1 or len(called[name]) > 1,
                "no outcome": not logged[name],
                "no callback": status not in {told for _, told in called[name]},
                "stale card": any(
                    c.buttons or status.title() not in c.text or (note or "") not in c.text for c in cards
                ),
            }.items():
                if found:
                    wrong[problem].add(name)
        try:
            await audit.verify(stage.database, None, lambda _: None)
        except Broken as broken:
            wrong["broken chain"].add(str(broken))
        return dict(wrong)

    def _is_known(self, card):
        return ("slack" if card.chat is self.stage.slack else "msteams", card.id) in self.known

    async def _report(self, seconds):
        callbacks = Counter(callback.id for callback in self.stage.runtime.callbacks)
        copies = Counter((name, card.conversation) for name in self.asked for card in self._cards_of(name))
        return {
            "approvals": len(self.asked),
            "acknowledged endings": sum(map(len, self.acknowledged.values())),
            "seconds": round(seconds),
            "faults": dict(self.faults),
            "duplicate posts": copies.total() - len(copies),
            "strays of which no word came": {
                platform: sum(bool(card.buttons) and not self._is_known(card) for card in chat.messages)
                for platform, chat in self.stage.chats.items()
            },
            "duplicate callbacks": callbacks.total() - len(callbacks),
        }
