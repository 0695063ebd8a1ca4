"""Sayso beside awaithumans: both running, on SQLite, against one sandbox, taking turns."""

import asyncio
import random
import time
from collections import defaultdict
from contextlib import asynccontextmanager
from statistics import median

from benchmarks.contenders import Peer, Sayso
from benchmarks.measure import compare, percentile, staged
from tests.support.footprint import mebibytes


@asynccontextmanager
async def both():
    async with staged() as stage, Peer(stage).running() as peer:
        yield await Sayso(stage).start(), peer


async def throughput():
    rates, acks, unfinished = defaultdict(list), defaultdict(list), defaultdict(int)
    async with both() as contenders:
        for contender in contenders:
            await contender.load(64)  # to warm up
        for contender in contenders * 3:
            rate, seconds, lost = await contender.load(500)
            rates[contender.name].append(rate)
            acks[contender.name].append(1000 * percentile(seconds, 0.99))
            unfinished[contender.name] += lost
        compare("approvals a second", **{name: median(each) for name, each in rates.items()})
        print(f"    by round: { ({name: [round(rate) for rate in each] for name, each in rates.items()}) }")
        print(f"    unfinished of 1,500: {dict(unfinished)}")
        compare("submit ack p99, ms", **{name: median(each) for name, each in acks.items()})
        compare("peak memory, MiB", **{each.name: mebibytes(each.process, "VmHWM") for each in contenders})


async def latency():
    chance, polls, callbacks = random.Random(1), defaultdict(list), []
    async with both() as contenders:
        sayso = contenders[0]
        for contender in contenders * 30:
            contender.take_clicks()
            name, card = await contender.posted(person := contender.people[0])
            form, poll = await contender.form(person, card), asyncio.create_task(when(contender.long_poll(name)))
            called = contender is sayso and asyncio.create_task(
                when(sayso.stage.until(lambda name=name: sayso.called_back(name)))
            )
            await asyncio.sleep(chance.uniform(0.1, 1.1))  # a person, at a moment that no polling loop can foresee
            began = time.monotonic()
            await contender.submit(form)
            polls[contender.name].append(1000 * (await poll - began))
            callbacks += [1000 * (await called - began)] if called else []
    compare("submit to a waiting long poll, p50, ms", **{name: median(each) for name, each in polls.items()})
    compare(
        "submit to callback, against the peer's long poll, p50, ms", sayso=median(callbacks), peer=median(polls["peer"])
    )


async def expiry():
    """The deadline is counted from just before the ask, so the ask's own time counts against both."""
    chance, timeout, waits = random.Random(1), 60, defaultdict(list)  # the peer takes no shorter timeout
    async with both() as contenders:

        async def late_by(contender, card, deadline):
            return 1000 * (await when(contender.stage.until(lambda: len(card.history) > 1, timeout + 60)) - deadline)

        for contender in contenders * 100:
            deadline = time.monotonic() + timeout
            _, card = await contender.posted(contender.people[0], timeout)
            waits[contender.name].append(asyncio.create_task(late_by(contender, card, deadline)))
            await asyncio.sleep(chance.uniform(0, 0.2))
        compare(
            "deadline to card edited, p99, ms",
            **{n: percentile(await asyncio.gather(*w), 0.99) for n, w in waits.items()},
        )


async def when(awaitable):
    await awaitable
    return time.monotonic()
