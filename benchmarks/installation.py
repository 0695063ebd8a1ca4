"""Reminders, start-up and reload, in an installation of the usual size and in one ten times as large."""

import asyncio
import signal
import time
from contextlib import AsyncExitStack
from statistics import median
from typing import NamedTuple

from sqlalchemy import select

from benchmarks.cost import COMMIT, install, processor_seconds
from benchmarks.measure import compare, percentile, staged
from store.tables import approvals
from tests.support.stage import SAYSO, eventually

_ROUNDS = 3


class Size(NamedTuple):
    people: int
    roles: int
    rules: int
    pending: int
    reminded: int  # the members of the role that gets DMs


USUAL = Size(people=500, roles=50, rules=100, pending=1000, reminded=200)
SIZES = {"ten times": Size(*(10 * each for each in USUAL)), "usual": USUAL}


async def reminders():
    """Processor time for one reminder by DM, to each member of a role."""
    for version, program in (("now", SAYSO), (COMMIT, install(COMMIT))):
        each = {name: await _milliseconds_a_reminder(program, size.reminded) for name, size in SIZES.items()}
        compare(f"{version}, ms a reminder", **each)


async def start_and_reload():
    """The same configuration and the same backlog, for the working tree and for the last release in turn."""
    programs = {"now": SAYSO, COMMIT: install(COMMIT)}
    for size_name, size in reversed(SIZES.items()):
        async with AsyncExitStack() as stack:
            figures = {}
            installations = {name: await Installation(each, size).fill(stack) for name, each in programs.items()}
            for _ in range(_ROUNDS):
                for name, installation in installations.items():
                    for what, value in (await installation.measure()).items():
                        figures.setdefault(what, {}).setdefault(name, []).append(value)
            for what, by_version in figures.items():
                compare(f"{size_name}, {what}", **{name: median(values) for name, values in by_version.items()})


class Installation:
    """People with aliases, roles with a channel, a rule for each action, and approvals that wait for those roles."""

    def __init__(self, program, size):
        self.program, self.size, self.changes = program, size, 0

    async def fill(self, stack):
        self.stage = stage = await stack.enter_async_context(staged(program=self.program))
        await self._start()
        numbers = iter(range(self.size.pending))

        async def ask():
            for number in numbers:
                await stage.ask(action=f"action{number % self.size.rules}", assign_to=None, requester=None)

        await asyncio.gather(*(ask() for _ in range(16)))
        await stage.quiet()
        await stage.stop()
        return self

    async def measure(self):
        began = time.monotonic()
        process = await self._start()
        figures = {"seconds to ready": time.monotonic() - began}
        await _until_idle(process)
        figures["processor seconds of a start"] = processor_seconds(process)
        self.changes += 1
        before = processor_seconds(process)
        await self._reload(process)
        figures["processor seconds of a reload that concerns no pending approval"] = processor_seconds(process) - before
        self.changes += 1
        figures["slowest click during such a reload, ms"] = 1000 * await self._slowest_click_during_reload(process)
        await self.stage.stop()
        return figures

    async def _start(self):
        return await self.stage.spawn(program=(self.program,), stderr=self.stage.log, **self._settings())

    async def _reload(self, process):
        self.stage.configure(**self._settings())
        loads = len(await self.stage.events("config.loaded"))
        process.send_signal(signal.SIGHUP)

        async def is_loaded():
            await asyncio.sleep(0.2)
            return len(await self.stage.events("config.loaded")) > loads

        await eventually(is_loaded, 600)
        await _until_idle(process)

    async def _slowest_click_during_reload(self, process):
        stage = self.stage
        card = await stage.card(await stage.ask(assign_to=f"user:{stage.mlro.email}"), "slack", stage.mlro)
        reloading, seconds = asyncio.create_task(self._reload(process)), []
        while not reloading.done():
            seconds.append((await stage.slack.click(stage.mlro, card, "Approve")).seconds)
            await asyncio.sleep(0.5)  # seldom enough to leave the server idle
        return percentile(seconds, 1)

    def _settings(self):
        """Each change adds a person, a role for them and a rule for that, as when a new team starts."""
        people, roles, rules, _, _ = self.size
        channel = f"slack:{self.stage.channels['slack']}"
        settings = {
            "chat": {"slack": self.stage.box.chat_settings()["slack"]},
            "teams": {},
            "people": {_email(n): {"aliases": [f"login{n}"]} for n in range(people + self.changes)},
            "roles": {
                f"role{n}": {"members": list(map(_email, range(n, people, roles))), "channels": [channel]}
                | {"mention": False}
                for n in range(roles)
            },
            "rules": [
                {"match": {"action": f"action{n}"}, "assign_to": f"role:role{n % roles}", "timeout": "7d"}
                for n in range(rules)
            ],
        }
        for change in range(self.changes):
            settings["roles"][f"new{change}"] = {"members": [_email(people + change)]}
            settings["rules"].append({"match": {"action": f"new{change}"}, "assign_to": f"role:new{change}"})
        return settings


async def _milliseconds_a_reminder(program, members):
    async with staged(program=program) as stage:
        people = [stage.box.add_person(_email(n), f"Sample {n}", msteams=False) for n in range(members)]
        process = await stage.spawn(
            program=(program,),
            stderr=stage.log,
            chat={"slack": stage.box.chat_settings()["slack"]},
            teams={},
            roles={"all": {"members": [person.email for person in people]}},
            rules=[{"assign_to": "role:all", "remind_every": "1m"}],
        )
        await stage.ask(assign_to=None, requester=None)
        await stage.until(lambda: len(stage.slack.messages) >= members, 600)
        await stage.quiet()

        ((due_at,),) = await stage.database.read(lambda db: db.execute(select(approvals.c.wake_at)).all())
        await asyncio.sleep((due_at - stage.now()).total_seconds() - 0.05)
        assert len(stage.slack.messages) == members
        before = processor_seconds(process)
        await stage.until(lambda: len(stage.slack.messages) >= 2 * members, 600)
        return 1000 * (processor_seconds(process) - before) / members


async def _until_idle(process):
    """Wait for a second in which the server uses under a tenth of a core."""
    while True:
        before = processor_seconds(process)
        await asyncio.sleep(1)
        if processor_seconds(process) - before < 0.1:
            return


def _email(number):
    return f"person{number}@example.com"
