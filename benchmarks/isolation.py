"""What one caller's input, or one platform's outage, costs everyone else."""

import asyncio
import json
import sys
import time
from statistics import median

import aiohttp
from yarl import URL

from benchmarks.contenders import Sayso
from benchmarks.limits import role
from benchmarks.measure import compare, percentile, staged
from tests.support.footprint import peak_above_idle

TEXT = {"log": "0123456789 " * 90_000}
ROWS = {"rows": [{"n": n} for n in range(70_000)]}
RULES = [
    {"match": {"action": "order"}, "when": "payload.price * payload.quantity > 1000", "quorum": 2},
    *({"match": {"action": "batch"}, "when": f"payload.rows | length == {n}", "quorum": 2} for n in range(20)),
]
_CLICKS = 200


async def hung_slack():
    async with staged() as stage:
        people = [stage.box.add_person(f"p{n}@example.com", "Sample", msteams=False).email for n in range(5000)]
        roles = {"mlro": role(stage, [], [stage.channels["msteams"]]), "all": {"members": people}}
        await stage.spawn(stderr=stage.log, roles=roles)

        async def cards(count):
            times = []
            for _ in range(count):
                began, before = time.monotonic(), len(stage.msteams.messages)
                await stage.ask(requester=None)
                await stage.until(lambda before=before: len(stage.msteams.messages) > before, 60)
                times.append(1000 * (time.monotonic() - began))
                await asyncio.sleep(0.1)  # so that the cards span several of Slack's time-outs
            return times

        unloaded = await cards(200)
        outage = stage.slack.fail("chat.postMessage", times=None, hang=True)
        await stage.ask(assign_to="role:all", requester=None)
        await stage.until(lambda: outage.hits)
        hung = await cards(700)  # long enough for the first DMs to count as failed
    compare("ask to a Teams card, p50, ms", with_5000_hung=median(hung), unloaded=median(unloaded))
    compare("the same, p99, ms", with_5000_hung=percentile(hung, 0.99), unloaded=percentile(unloaded, 0.99))


async def large_inputs():
    """Each input is sent again and again by another process, while one reviewer clicks and submits."""
    for name in INPUTS:
        async with staged() as stage:
            sayso = await Sayso(stage).start(rules=RULES)
            await sayso.load(64)  # to warm up
            unloaded, peak = await _clicks(sayso), peak_above_idle(sayso.process)
            command = (sys.executable, "-m", __name__, name, stage.url, await stage.key())
            caller = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
            await caller.stdout.readline()
            loaded = await _clicks(sayso)
            assert caller.returncode is None
            caller.kill()
            await caller.wait()
            compare(f"{name}: click p99, ms", beside_it=percentile(loaded, 0.99), unloaded=percentile(unloaded, 0.99))
            typical = median(loaded) / median(unloaded)
            print(f"    p50 {typical:.1f} times; slowest {max(loaded):.0f} ms; {peak():.0f} MiB above idle")


async def _clicks(sayso):
    times, person = [], sayso.people[0]
    for _ in range(_CLICKS // 2):
        _, card = await sayso.posted(person)
        opened = await sayso.stage.slack.click(person, card, "Approve")
        times += [1000 * opened.seconds, 1000 * (await sayso.submit(opened.dialog)).seconds]
    return times


class Caller:
    def __init__(self, http, url):
        self.http, self.url = http, url

    def body(self, **fields):
        return json.dumps(
            {"title": "Sample", "assign_to": "user:lead@example.com"} | fields, separators=(",", ":")
        ).encode()

    async def call(self, path="", body=None, expect=(200, 201)):
        async with self.http.request("POST" if body else "GET", f"/api/v1/approvals{path}", data=body) as answer:
            assert answer.status in expect, await answer.text()
            async for _ in answer.content.iter_any():
                pass

    async def for_ever(self, *call, at_once=1, **options):
        async def again():
            while True:
                await self.call(*call, **options)

        print("under way", flush=True)
        await asyncio.gather(*(again() for _ in range(at_once)))


async def _multiplied(caller):
    await caller.for_ever("", caller.body(action="order", payload={"price": "5", "quantity": 2 * 10**9}), expect=[400])


async def _suggested(caller):
    context = {f"{n:03}" + "ab" * 48: 1 for n in range(100)}
    await caller.for_ever("", caller.body(title="${" + "ab" * 100 + "}", context=context), expect=[400])


async def _repeated(caller):
    await caller.for_ever("", caller.body(id="large", context=ROWS))


async def _judged(caller):
    await caller.for_ever("", caller.body(action="batch", payload=ROWS))


async def _listed(caller):
    for _ in range(150):
        await caller.call("", caller.body(payload=TEXT))
    await caller.for_ever("?limit=150&status=pending")


async def _polled(caller):
    await caller.call("", caller.body(id="large", payload=TEXT))
    await caller.for_ever("/large?wait=3", at_once=300)


async def _unfinished(caller):
    async def again():
        while True:
            reader, writer = await asyncio.open_connection(caller.url.host, caller.url.port)
            writer.write(
                b"POST /slack/events HTTP/1.1\r\nHost: sayso\r\nContent-Length: 1048576\r\n\r\n" + b"x" * 10**6
            )
            await reader.read()

    print("under way", flush=True)
    await asyncio.gather(*(again() for _ in range(300)))


INPUTS = {
    "text multiplied by 2,000,000,000": _multiplied,
    "a missing key among 100 like it": _suggested,
    "a repeated id with a 1 MB context": _repeated,
    "20 conditions and a 1 MB payload": _judged,
    "a list of 150 payloads of 1 MB": _listed,
    "300 long polls on 1 MB": _polled,
    "300 unfinished bodies": _unfinished,
}


async def _send(name, url, key):
    connector, headers = aiohttp.TCPConnector(limit=0), {"Authorization": f"Bearer {key}"}
    async with aiohttp.ClientSession(url, connector=connector, headers=headers) as http:
        await INPUTS[name](Caller(http, URL(url)))


if __name__ == "__main__":
    asyncio.run(_send(*sys.argv[1:]))
