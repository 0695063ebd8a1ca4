"""The same load on SQLite, and on PostgreSQL with one replica and with two."""

import itertools
from contextlib import AsyncExitStack
from statistics import median

from benchmarks.contenders import Sayso
from benchmarks.measure import compare, databases, percentile, staged


class Spread(Sayso):
    """Sends each ask, click and submit to the next replica."""

    async def start(self, replicas):
        ports = []
        for _ in range(replicas):
            self.stage.port = None
            await super().start()
            ports.append(self.stage.port)
        self._ports = itertools.cycle(ports)
        return self

    def ask(self, *arguments):
        self.stage.point_at(next(self._ports))
        return super().ask(*arguments)

    def submit(self, form):
        self.stage.point_at(next(self._ports))
        return super().submit(form)


async def throughput():
    setups = [(database, n) for database in databases() for n in ((1,) if database == "sqlite" else (1, 2))]
    async with AsyncExitStack() as stack:
        running = {s: await Spread(await stack.enter_async_context(staged(s[0]))).start(s[1]) for s in setups}
        rounds = [{setup: await sayso.load(500) for setup, sayso in running.items()} for _ in range(4)][1:]
    for setup in setups:
        rates, acks, lost = zip(*(each[setup] for each in rounds), strict=True)
        ack = median(1000 * percentile(seconds, 0.99) for seconds in acks)
        print(f"  {setup[0]}, x{setup[1]}: {median(rates):.0f} a second, ack p99 {ack:.0f} ms, {sum(lost)} unfinished")
    if len(setups) > 1:
        rates = {database: median(each[database, 1][0] for each in rounds) for database in ("postgresql", "sqlite")}
        compare("approvals a second, one replica", **rates)
