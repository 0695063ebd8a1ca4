import asyncio
import json
import re
import signal
import sys
from datetime import timedelta

import pytest
from sqlalchemy import text

from bot import service
from bot.usecases.housekeeping import prune
from store.database import Database, DatabaseProblem
from tests.support.commands import run_sayso
from tests.support.proxy import before_database, through
from tests.support.stage import eventually, on_both_databases, run_command, said

on_postgresql = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


@on_postgresql
async def test_a_database_outage_is_said_plainly_and_heals_by_itself(stage):
    async with before_database(stage.database_url) as proxy:
        await stage.start(database=through(proxy, stage.database_url))
        approval = await stage.ask()
        cards = await stage.cards(approval)
        forms = [(await card.chat.click(stage.mlro, card, "Approve")).dialog for card in cards]
        await stage.quiet()
        proxy.down = True
        proxy.cut()

        refused = await stage.try_ask()
        assert (refused.problem, refused.headers["Retry-After"]) == ((503, "UNAVAILABLE"), "1")
        assert [(await stage.call("GET", path)).status for path in ("/readyz", "/healthz")] == [503, 200]
        assert (await stage.metrics())["sayso_database_up",] == 0
        for card, form in zip(cards, forms, strict=True):
            assert "Not recorded, try again" in (await card.chat.click(stage.mlro, card, "Reject")).private
            kept = await card.chat.submit(form, "My note")
            assert ("Not recorded, try again" in said(kept), kept.closed) == (True, False)

        proxy.down = False
        assert (await stage.msteams.submit(kept.dialog)).closed
        await stage.all_say(cards, "My note")
        assert (await stage.call("GET", "/readyz")).status == 200
        await stage.stop()


@on_both_databases
async def test_replicas_that_start_together_migrate_once_and_a_newer_schema_is_refused(database_url):
    replicas = [Database(database_url) for _ in range(3)]
    script = "import sys; from store.database import Database; Database(sys.argv[1]).migrate()"
    results = await asyncio.gather(*(run_command("-c", script, database_url, program=sys.executable) for _ in replicas))
    assert [code for code, _, _ in results] == [0, 0, 0], results
    await replicas[0].write(lambda db: db.execute(text("UPDATE alembic_version SET version_num = '9999'")))
    with pytest.raises(DatabaseProblem, match="a newer Sayso"):
        replicas[1].migrate()
    for replica in replicas:
        replica.close()


async def test_sigterm_finishes_what_is_in_flight_and_the_logs_hold_ids_but_no_secrets(stage, tmp_path):
    with (tmp_path / "log").open("w") as log:
        process = await stage.spawn(stderr=log)
    stage.runtime.fail("callback")
    approval = await stage.ask(
        title="private title", payload={"a": "private"}, callback_url=f"{stage.runtime.url}/?t=private"
    )
    card = await stage.card(approval)
    slow = stage.slack.fail("chat.update", hang=True)
    await stage.decide(stage.mlro, card, note="private note")
    await stage.callback(approval, "approval.approved")

    process.send_signal(signal.SIGTERM)
    await eventually(lambda: "finishing" in (tmp_path / "log").read_text())
    slow.clear()

    assert await process.wait() == 0
    assert "private note" in card.text
    assert await stage.rows("SELECT * FROM deliveries WHERE state != 'done'") == []
    written = (tmp_path / "log").read_text()
    lines = [json.loads(line) for line in written.splitlines()]
    about_it = [line["event"].split()[0] for line in lines if line.get("approval_id") == approval["id"]]
    assert about_it == ["approval.asked", "approval.approved", "callback"]
    assert "error" not in {line["level"] for line in lines}
    assert not any(
        secret in written for secret in ("private", stage.asker, stage.slack.bot_token, stage.runtime.secret)
    )


async def test_readyz_follows_socket_mode(stage):
    await stage.start(socket_mode=True)
    await stage.until(lambda: stage.slack.sockets)
    outage = stage.slack.fail("apps.connections.open", times=None)
    await stage.slack.drop_sockets()
    await stage.until(lambda: outage.hits)
    down = await stage.call("GET", "/readyz")
    assert (down.status, down.json["socket_mode"], down.json["database"]) == (503, "down", "ok")
    outage.clear()
    await stage.until(lambda: stage.slack.sockets)


async def test_the_rate_limit_is_per_key_and_never_touches_a_click(stage):
    await stage.start(rate_limit="3/minute")
    approvals = [await stage.ask() for _ in range(3)]
    refused = await stage.try_ask()
    assert refused.problem == (429, "RATE_LIMIT_EXCEEDED")
    assert 1 <= int(refused.headers["Retry-After"]) <= 60
    assert (await stage.call("POST", "/mcp", {}, key=stage.asker)).status == 429
    for approval in approvals:
        assert (await stage.decide(stage.mlro, await stage.card(approval))).closed
    assert (await stage.call("GET", "")).json["total"] == 3


@on_both_databases
async def test_metrics_show_what_is_late(stage, monkeypatch):
    monkeypatch.setattr(service, "_TICK", 3600)
    await stage.start()
    stage.runtime.fail("callback", retry_after=3000)
    await stage.act(await stage.ask(), "approve")
    await stage.ask(timeout="4m")
    await stage.quiet()
    stage.pass_time("10m")
    found = await stage.metrics()
    assert 600 <= found["sayso_oldest_undelivered_seconds",] < 660
    assert 360 <= found["sayso_most_overdue_deadline_seconds",] < 420
    assert (found["sayso_undelivered",], found["sayso_pending_approvals",]) == (1, 1)
    assert found["sayso_events_total", "approval.asked"] == 2
    assert found["sayso_delivery_attempts_total", "callback", "RetryLater"] == 1


async def test_what_is_stuck_is_listed_and_can_be_sent_again(sayso):
    sayso.runtime.fail("callback", status=410)
    approval = await sayso.ask()
    await sayso.act(approval, "approve")
    await sayso.quiet()
    listing = (await run_sayso("deliveries", "list", "--config", sayso.config))[1]
    assert re.search(rf"\d+ +{approval['id']} +callback .* failed .* HTTP 410", listing)
    assert (await sayso.metrics())["sayso_failed_deliveries",] == 1
    assert (await run_sayso("deliveries", "retry", "--config", sayso.config))[0] == 0
    await sayso.callback(approval, "approval.approved")


@on_both_databases
async def test_finished_deliveries_are_pruned_and_an_old_card_still_answers(sayso, monkeypatch):
    monkeypatch.setattr("store.backlog._BATCH", 2)
    old, stuck = await sayso.ask(), await sayso.ask()
    card = await sayso.card(old)
    await sayso.quiet()
    sayso.msteams.fail("update", times=None, where=(await sayso.card(stuck, "msteams")).id)
    for approval in (old, stuck):
        await sayso.act(approval, "approve")
    await sayso.quiet()
    sayso.skew += timedelta(days=31)
    recent = await sayso.ask()
    await sayso.quiet()

    await prune(sayso.api.state.core)

    assert [len(await sayso.deliveries(approval)) for approval in (old, stuck, recent)] == [0, 1, 2]
    assert "already approved" in (await sayso.slack.click(sayso.mlro, card, "Approve", card.history[0])).private
