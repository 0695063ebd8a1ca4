import asyncio

import pytest
from sqlalchemy import Engine, event

from bot import service
from bot.cli.serve import listen
from bot.config.loading import load
from store.prepared import Prepared
from tests.support.stage import eventually, on_both_databases


@pytest.fixture(autouse=True)
def no_safety_net(monkeypatch):
    """Only a commit may wake a waiter here."""
    monkeypatch.setattr(service, "_WAITER_CHECK_INTERVAL", 3600)


async def waiters(stage, approvals):
    calls = [asyncio.create_task(stage.call("GET", f"{a['id']}?wait=60", key=stage.asker)) for a in approvals]
    await eventually(lambda: sum(map(len, stage.api.state.core.waiters._waiters.values())) == len(calls))
    return asyncio.gather(*calls)


@on_both_databases
async def test_a_wait_returns_at_each_kind_of_ending_or_when_its_time_is_up(sayso):
    approvals = [await sayso.ask(timeout="1h") for _ in range(3)]
    assert (await sayso.call("GET", f"{approvals[0]['id']}?wait=0.05")).json["status"] == "pending"
    waiting = await waiters(sayso, approvals)
    await sayso.decide(sayso.mlro, await sayso.card(approvals[0]))
    await sayso.act(approvals[1], "cancel")
    sayso.pass_time("1h")
    assert [a.json["status"] for a in await asyncio.wait_for(waiting, 20)] == ["approved", "cancelled", "expired"]
    assert (await sayso.call("GET", f"{approvals[0]['id']}?wait=600")).json["status"] == "approved"
    for wrong in ("-1", "nan", "soon"):
        assert (await sayso.call("GET", f"{approvals[0]['id']}?wait={wrong}")).json["field"] == "wait"


async def test_hundreds_of_waiters_add_no_queries_to_a_click(sayso, monkeypatch):
    approval = await sayso.ask()
    card = await sayso.card(approval)
    waiting = await waiters(sayso, [approval] * 300)
    await sayso.api.state.core.database.look_up(lambda db: None)  # behind each waiter's first look
    statements = []

    def count(*arguments):
        statements.append(arguments[2])

    def count_prepared(statement, *arguments, run=Prepared.run):  # these pass SQLAlchemy's events by
        statements.append(statement)
        return run(statement, *arguments)

    monkeypatch.setattr(Prepared, "run", count_prepared)
    event.listen(Engine, "before_cursor_execute", count)
    try:
        await sayso.decide(sayso.mlro, card)
        assert {answer.json["status"] for answer in await asyncio.wait_for(waiting, 20)} == {"approved"}
    finally:
        event.remove(Engine, "before_cursor_execute", count)
    assert 0 < len(statements) < 150


async def test_a_shutdown_sends_waiters_away_still_pending(sayso):
    waiting = await waiters(sayso, [await sayso.ask()])
    await sayso.stop()
    assert (await waiting)[0].json["status"] == "pending"


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_a_commit_on_one_replica_wakes_a_waiter_on_another(sayso):
    approval = await sayso.ask()
    card, waiting = await sayso.card(approval), await waiters(sayso, [approval])
    with listen("127.0.0.1", 0) as listener:
        async with service.serving(load(sayso.config), listener):
            sayso.box.connect(f"http://127.0.0.1:{listener.getsockname()[1]}")
            await sayso.decide(sayso.mlro, card)
            assert (await asyncio.wait_for(waiting, 20))[0].json["status"] == "approved"
