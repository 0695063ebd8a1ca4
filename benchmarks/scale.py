"""Whether the everyday calls cost more as history and backlog grow tenfold."""

import time
from collections import defaultdict
from contextlib import AsyncExitStack
from statistics import median

from sqlalchemy import text

from benchmarks.measure import compare, databases, staged
from bot.app import assembled
from bot.config.settings import load
from bot.delivery.homes import refresh_homes
from bot.delivery.worker import Worker
from bot.usecases.sweep import sweep
from store import tables

SIZES = {"full": (1_000_000, 10_000), "tenth": (100_000, 1_000)}
_BATCH = 50_000


async def scale():
    for database in databases():
        costs = defaultdict(lambda: defaultdict(list))
        async with AsyncExitStack() as stack:
            stages = {name: await stack.enter_async_context(staged(database)) for name in SIZES}
            app = {}
            for name, stage in stages.items():
                await _fill(stage, *SIZES[name])
                app[name] = await stack.enter_async_context(assembled(load(stage.config)))
            for name in list(SIZES) * 150:
                async for what, seconds in _everyday(stages[name], app[name]):
                    costs[what][name].append(1000 * seconds)
        for what, by_size in costs.items():
            compare(f"{database}, {what}, p50, ms", **{name: median(each) for name, each in by_size.items()})


async def _everyday(stage, app):
    async def timed(call):
        began = time.monotonic()
        return await call, time.monotonic() - began

    async def tick():
        await sweep(app.core)
        await Worker(app.sender).start_due()
        await refresh_homes(app.core)

    approval, seconds = await timed(stage.ask())
    yield "ask", seconds
    card = await stage.card(approval)
    await stage.quiet()
    opened = await stage.slack.click(stage.mlro, card, "Approve")
    yield "click and submit", opened.seconds + (await stage.slack.submit(opened.dialog)).seconds
    await stage.quiet()
    queue = await stage.slack.command(stage.mlro, "list")
    assert "More" in queue.message.buttons
    yield "first page of a reviewer's queue", queue.seconds
    yield (
        "first page of the API's pending list, with its total",
        (await timed(stage.call("GET", "?status=pending&order=oldest")))[1],
    )
    yield "idle tick", (await timed(tick()))[1]
    stage.box.forget()


async def _fill(stage, ended, pending):
    """Copies of two real approvals, with their audience, deliveries and audit entries. All wait for one reviewer."""
    await stage.spawn(stderr=stage.log)
    models = [await stage.ask(payload={"amount": 120}), await stage.ask(payload={"amount": 120}, timeout="7d")]
    await stage.quiet()
    await stage.act(models[0], "approve")
    await stage.quiet()
    await stage.stop()
    for model, first, count in zip(models, (0, ended), (ended, pending), strict=True):
        for start in range(first, first + count, _BATCH):
            numbers = (start, min(start + _BATCH, first + count) - 1)
            await stage.database.write(lambda db, model=model, numbers=numbers: _copy(db, model["id"], *numbers))
    if not stage.database.is_sqlite:  # as autovacuum would have, long before
        for table in ("approvals", "audience", "deliveries", "audit"):
            await stage.database.read(lambda db, table=table: db.execute(text(f"VACUUM ANALYZE {table}")))
    await stage.spawn(stderr=stage.log)


def _copy(db, model, first, last):
    numbers = "WITH RECURSIVE n(i) AS (SELECT CAST(:first AS INTEGER) UNION ALL SELECT i + 1 FROM n WHERE i < :last)"
    uid, seq = "('0' || CAST(1000000000 + i AS TEXT))", db.execute(text("SELECT max(seq) FROM audit")).scalar()
    renamed = {
        name: f"replace({name}, :uid, {uid})" for name in ("uid", "id", "state", "words", "approval_uid", "approval_id")
    }
    for table, where, changed in (
        (tables.approvals, "uid = :uid", renamed),
        (tables.audience, "approval_uid = :uid", renamed),
        (
            tables.deliveries,
            "approval_uid = :uid",
            renamed | {"id": None, "ref": "replace(ref, '\"]', '.' || i || '\"]')"},
        ),
        # The copies' hashes are wrong, which nothing here reads.
        (
            tables.audit,
            "workspace = 'default' AND approval_id = :id",
            renamed | {"seq": f"{seq} + row_number() OVER ()"},
        ),
    ):
        columns = {column.name: changed.get(column.name, column.name) for column in table.c}
        names, values = zip(*((name, value) for name, value in columns.items() if value), strict=True)
        select = f"SELECT {', '.join(values)} FROM n CROSS JOIN (SELECT * FROM {table.name} WHERE {where}) AS model"
        arguments = {"first": first, "last": last, "uid": model.removeprefix("apr_"), "id": model}
        db.execute(text(f"INSERT INTO {table.name} ({', '.join(names)}) {numbers} {select}"), arguments)
