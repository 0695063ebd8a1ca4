"""Whether the everyday calls cost more as history and backlog grow tenfold."""

import time
from collections import defaultdict
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from functools import partial
from statistics import median

from sqlalchemy import text

from benchmarks.measure import compare, databases, staged
from bot.app import assembled
from bot.config.loading import load
from bot.delivery.homes import refresh_homes
from bot.delivery.worker import Worker
from bot.domain.approvals.searches import AuditSearch, RunSearch, Search
from bot.domain.approvals.votes import Status
from bot.usecases.sweep import sweep
from store import audit, lists, runs, tables, tallies
from store.lists import Viewer

SIZES = {"full": (1_000_000, 10_000), "tenth": (100_000, 1_000)}
_BATCH = 50_000
_BUDGET = {"per": "30d", "count": 10_000_000, "sum": {"amount": 1_000_000_000}}
_RULES = [{"match": {"action": "small-refund"}, "decide": "approve", "assign_to": "role:mlro", "budget": _BUDGET}]
_SMALL_REFUND = {"action": "small-refund", "payload": {"amount": 49}}


async def scale():
    for database in databases():
        costs = defaultdict(lambda: defaultdict(list))
        async with AsyncExitStack() as stack:
            stages = {name: await stack.enter_async_context(staged(database)) for name in SIZES}
            app = {}
            for name, stage in stages.items():
                await _fill(stage, *SIZES[name])
                await _charge_the_budget(stage, SIZES[name][0])
                app[name] = await stack.enter_async_context(assembled(load(stage.config)))
            for name in list(SIZES) * 150:
                async for what, seconds in _everyday(stages[name], app[name]):
                    costs[what][name].append(1000 * seconds)
        for what, by_size in costs.items():
            compare(f"{database}, {what}, p50, ms", **{name: median(each) for name, each in by_size.items()})


async def lists_and_search():
    """Each list's first page, and apart from it the count for `total`, as the store gives them."""
    for database in databases():
        costs = defaultdict(lambda: defaultdict(list))
        async with AsyncExitStack() as stack:
            stages = {name: await stack.enter_async_context(staged(database)) for name in SIZES}
            for name, stage in stages.items():
                await _fill(stage, *(size // 5 for size in SIZES[name]))
                await stage.stop()
            for name in list(SIZES) * 15:
                for what, query in _LISTS.items():
                    began = time.monotonic()
                    await stages[name].database.scan(query)
                    costs[what][name].append(1000 * (time.monotonic() - began))
        for what, by_size in costs.items():
            compare(f"{database}, {what}, p50, ms", **{name: median(each) for name, each in by_size.items()})


_VIEWERS = {
    "an admin": Viewer("default"),
    "a key that only asks": Viewer("default", "rare", ()),
    "someone who sees them all": Viewer("default", "theirs", {"role:mlro", "user:mlro@example.com"}),
    "someone who sees three old ones": Viewer("default", "theirs", {"team:payments", "user:lead@example.com"}),
}
_PAGES = {
    "approvals": (lists.approval_uids, Search()),
    "pending approvals": (lists.approval_uids, Search(status=Status.PENDING, order="oldest")),
    "approvals of a rare action": (lists.approval_uids, Search(action="rare")),
    "runs": (runs.search, RunSearch()),
    "runs of a rare action": (runs.search, RunSearch(action_slug="rare")),
    "search for a common word": (lists.approval_uids, Search(words="sample")),
    "search for a rare word": (lists.approval_uids, Search(words="sample zebra")),
    "total of approvals": (lists.count_approvals, Search()),
    "total of runs": (lists.count_runs, RunSearch()),
}
_LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)
_LISTS = {
    **{
        f"{what}, for {whom}": partial(query, viewer=viewer, wanted=wanted)
        for what, (query, wanted) in _PAGES.items()
        for whom, viewer in _VIEWERS.items()
    },
    "the audit log": partial(audit.newest, wanted=AuditSearch("default"), limit=50, offset=0),
    "a rare event in it": partial(audit.newest, wanted=AuditSearch("default", event="key.created"), limit=50, offset=0),
    "the chart": lambda db: (tallies.outcomes(db, "default", _LONG_AGO), tallies.waits(db, "default", _LONG_AGO, [])),
}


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
    approved, seconds = await timed(stage.ask(**_SMALL_REFUND))
    assert approved["status"] == "approved"
    yield "ask within a budget", seconds
    await stage.quiet()
    yield "idle tick", (await timed(tick()))[1]
    stage.box.forget()


async def _fill(stage, ended, pending):
    """Three odd approvals, and then copies of two, with their runs, audience, deliveries and audit entries. All the
    copies wait for one reviewer."""
    await stage.spawn(stderr=stage.log)
    rare = {
        "title": "Sample zebra",
        "action": "rare",
        "assign_to": "team:payments",
        "key": await stage.key(name="rare"),
    }
    for number in range(3):
        await stage.ask(run={"id": f"rare{number}"}, **rare)
    common = {"payload": {"amount": 120}, "action": "refund", "timeout": "7d"}
    models = [await stage.ask(run={"id": f"model{number}"}, **common) for number in range(2)]
    await stage.quiet()
    await stage.act(models[0], "approve")
    await stage.quiet()
    await stage.stop()
    for model, first, count in zip(models, (0, ended), (ended, pending), strict=True):
        for start in range(first, first + count, _BATCH):
            numbers = (start, min(start + _BATCH, first + count) - 1)
            await stage.database.write(lambda db, model=model, numbers=numbers: _copy(db, model["id"], *numbers))
    if not stage.database.is_sqlite:  # as autovacuum would have, long before
        for table in ("approvals", "approval_words", "runs", "audience", "deliveries", "audit"):
            await stage.database.read(lambda db, table=table: db.execute(text(f"VACUUM ANALYZE {table}")))
    await stage.spawn(stderr=stage.log, rules=_RULES)


async def _charge_the_budget(stage, count):
    """Have one budget pay for as many requests as have ended: the worst case, with all of them in its period."""
    await stage.ask(**_SMALL_REFUND)
    ((account,),) = await stage.rows("SELECT account FROM budget_charges")
    began = stage.now()

    def charge(number):
        sums = {"sums_before": {"amount": str(49 * (number - 1))}, "sums_after": {"amount": str(49 * number)}}
        return {"account": account, "number": number, "at": began + timedelta(microseconds=number)} | sums

    for first in range(2, count, _BATCH):
        rows = [charge(number) for number in range(first, min(first + _BATCH, count))]
        await stage.database.write(lambda db, rows=rows: db.execute(tables.budget_charges.insert(), rows))
    if not stage.database.is_sqlite:
        await stage.database.read(lambda db: db.execute(text("VACUUM ANALYZE budget_charges")))


def _copy(db, model, first, last):
    numbers = "WITH RECURSIVE n(i) AS (SELECT CAST(:first AS INTEGER) UNION ALL SELECT i + 1 FROM n WHERE i < :last)"
    uid, seq = "('0' || CAST(1000000000 + i AS TEXT))", db.execute(text("SELECT max(seq) FROM audit")).scalar()
    renamed = {
        name: f"replace({name}, :uid, {uid})" for name in ("uid", "id", "state", "words", "approval_uid", "approval_id")
    }
    renamed |= {"run_id": uid, "join_key": None}
    for table, where, changed in (
        (tables.approvals, "uid = :uid", renamed),
        (tables.runs, "approval_uid = :uid", renamed | {"id": uid}),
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
