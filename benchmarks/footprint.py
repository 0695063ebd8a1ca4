"""Start-up, memory, disk, and what waiters cost."""

import asyncio
import subprocess
import time
from contextlib import suppress
from datetime import UTC, datetime
from statistics import median

from benchmarks.contenders import Sayso
from benchmarks.measure import compare, databases, staged
from bot.domain.people.actor import Actor
from store import audit
from tests.support.footprint import mebibytes
from tests.support.stage import SAYSO, eventually


async def start():
    for name, platforms in (("Slack", ["slack"]), ("Slack and Teams", ["slack", "msteams"])):
        seconds = []
        for _ in range(5):
            async with staged() as stage:
                chat, began = {key: stage.box.chat_settings()[key] for key in platforms}, time.monotonic()
                process = await stage.spawn(
                    stderr=stage.log, chat=chat, roles={}, teams={}, database="sqlite:///new.db"
                )
                seconds.append(time.monotonic() - began)
                idle = mebibytes(process)
        print(f"  {name}: ready in {median(seconds):.1f} s, then {idle:.0f} MiB")


async def memory():
    async with staged() as stage:
        sayso, sizes = await Sayso(stage).start(), []
        for _ in range(50):
            assert (await sayso.load(1000))[2] == 0
            sizes.append(mebibytes(sayso.process))
        print(f"  MiB after each 5,000: {[round(size) for size in sizes[4::5]]}")
        compare("MiB", after_50_000=sizes[-1], after_5_000=sizes[4])
        await stage.stop()
        stored = sum(file.stat().st_size for file in stage.config.parent.glob("sayso.db*"))
        print(f"  on disk: {stored / 50_000 / 1000:.1f} kB an approval")


async def waiters():
    async with staged() as stage:
        sayso = await Sayso(stage).start()
        idle = [(await sayso.posted(sayso.people[1]))[0] for _ in range(1000)]
        clicks = {0: [], 1000: []}
        for count in (0, 1000) * 3:
            waiting = [asyncio.create_task(stage.call("GET", f"{name}?wait=30")) for name in idle[:count]]
            await asyncio.sleep(3 if count else 0)  # for them all to arrive; the server does not say when they have
            for _ in range(100):
                _, card = await sayso.posted(sayso.people[0])
                clicks[count].append(1000 * (await sayso.submit(await sayso.form(sayso.people[0], card))).seconds)
            assert not any(call.done() for call in waiting)
            await asyncio.gather(*waiting)
    compare("submit ack p50, ms", with_1000_waiters=median(clicks[1000]), with_none=median(clicks[0]))


async def audit_log():
    commands = [("verify",), ("export", "--format", "csv"), ("export", "--format", "jsonl")]
    actor = Actor("slack", "reviewer@example.com", account="slack:U012AB3CD")
    entry = audit.entry(
        datetime.now(UTC), "default", "sample.event", actor, None, note="A sample note " * 5, payload_hash="0" * 64
    )
    for database in databases():
        async with staged(database) as stage:
            server = await stage.spawn(stderr=stage.log)
            idle = [(await _peak(stage, command))[0] for command in commands]
            for _ in range(200):
                await stage.database.write(lambda db: audit.append(db, [entry] * 5000))
            for command, empty in zip(commands, idle, strict=True):
                peak, seconds = await _peak(stage, command)
                print(f"  {database}, {command[-1]}: {peak - empty:.0f} MiB above an empty log's, in {seconds:.0f} s")
            before, lines = mebibytes(server), 0
            async with stage.http.get(
                f"{stage.url}/api/v1/audit/export?format=jsonl", headers={"Authorization": f"Bearer {stage.operator}"}
            ) as answer:
                async for chunk in answer.content.iter_any():
                    lines += chunk.count(b"\n")
            print(f"  {database}, API export of {lines:,}: {mebibytes(server, 'VmHWM') - before:.0f} MiB above idle")


async def _peak(stage, command):
    began, sizes = time.monotonic(), []
    arguments = ("audit", *command, "--config", stage.config)
    process = await asyncio.create_subprocess_exec(SAYSO, *arguments, stdout=subprocess.DEVNULL, stderr=stage.log)

    def over():
        with suppress(OSError, TypeError):  # it has just exited
            sizes.append(mebibytes(process, "VmHWM"))
        return process.returncode is not None

    await eventually(over, 900)
    assert process.returncode == 0
    return max(sizes), time.monotonic() - began
