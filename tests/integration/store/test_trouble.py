"""Trouble with one row, the disk or the clock stays where it is, and shows."""

import asyncio
import resource
import sys
from pathlib import Path

import pytest
from sqlalchemy import text

from tests.support.commands import run_sayso
from tests.support.stage import eventually, on_both_databases


async def store(stage, approval, column, value):
    change = text(f"UPDATE approvals SET {column} = :value WHERE id = :id")
    await stage.database.write(lambda db: db.execute(change, {"value": value, "id": approval["id"]}))


@on_both_databases
@pytest.mark.parametrize(("column", "damage"), [("state", '{"uid": 1'), ("request", '{"title": []}')])
async def test_an_unreadable_approval_fails_alone_and_carries_on_once_restored(sayso, column, damage):
    sayso.slack.fail("chat.postMessage", retry_after=30)
    broken = await sayso.ask(timeout="2m")
    await sayso.quiet()
    ((whole,),) = await sayso.rows(f"SELECT {column} FROM approvals")
    await store(sayso, broken, column, damage)
    sound = await sayso.ask(timeout="2m")
    sayso.pass_time("31s")
    await sayso.cards(sound)
    sayso.pass_time("2m")
    await sayso.callback(sound, "approval.expired")
    await sayso.quiet()

    answer = await sayso.call("GET", broken["id"])
    assert (answer.problem, "cannot be read" in answer.json["detail"]) == ((500, "INTERNAL"), True)
    page = (await sayso.call("GET", "")).json
    assert ([each["id"] for each in page["approvals"]], page["unreadable"]) == ([sound["id"]], [broken["id"]])
    assert (await sayso.call("GET", "/readyz")).json["unreadable_approvals"] == 1
    assert "sayso_unreadable_approvals 1.0" in (await sayso.call("GET", "/metrics")).text
    assert "cannot be read" in (await run_sayso("deliveries", "list", "--config", sayso.config))[1]

    await store(sayso, broken, column, whole)
    sayso.pass_time("61s")
    await sayso.callback(broken, "approval.expired")
    assert "unreadable_approvals" not in (await sayso.call("GET", "/readyz")).json


@pytest.mark.parametrize("damage", ["request = CAST(x'7bff7d' AS TEXT)", "created_at = 'when', state = ''"])
async def test_a_damaged_byte_is_not_taken_for_an_outage(sayso, damage):
    broken, sound = [await sayso.ask(timeout=timeout) for timeout in ("1m", "2m")]
    await sayso.quiet()
    change = text(f"UPDATE approvals SET {damage} WHERE id = :id")
    await sayso.database.write(lambda db: db.execute(change, {"id": broken["id"]}))
    sayso.pass_time("2m")
    await sayso.callback(sound, "approval.expired")
    assert (await sayso.call("GET", "")).json["unreadable"] == [broken["id"]]


@on_both_databases
async def test_an_unreadable_delivery_fails_alone(sayso):
    sayso.slack.fail("chat.postMessage", retry_after=30)
    await sayso.ask()
    await sayso.quiet()
    await sayso.database.write(lambda db: db.execute(text("UPDATE deliveries SET about = 'what' WHERE ref IS NULL")))
    sound = await sayso.ask()
    sayso.pass_time("31s")
    await sayso.cards(sound)
    assert await sayso.rows("SELECT error FROM deliveries WHERE state = 'failed'") == [("this row cannot be read",)]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process's files")
async def test_a_full_disk_is_not_ready_until_there_is_room_again(stage):
    process = await stage.spawn(stderr=asyncio.subprocess.DEVNULL)
    unlimited = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    written = max(path.stat().st_size for path in stage.config.parent.glob("sayso.db*"))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (written + 100_000, unlimited[1]))
    while (answer := await stage.try_ask(reason="x" * 9000)).status == 201:
        pass
    assert (answer.problem, "disk may be full" in answer.json["detail"]) == ((503, "UNAVAILABLE"), True)
    assert (await stage.call("GET", "/readyz")).status == 503

    async def ready():
        return (await stage.call("GET", "/readyz")).status == 200

    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, unlimited)
    await eventually(ready)
    await stage.cards(await stage.ask())


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_a_database_that_takes_no_writes_is_not_ready(stage):
    await stage.start()
    refuse = "RAISE EXCEPTION 'No space left on device' USING ERRCODE = 'disk_full'"
    for statement in (
        f"CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {refuse}; END $$",
        "CREATE TRIGGER no_room BEFORE INSERT ON memory FOR EACH ROW EXECUTE FUNCTION no_room()",
    ):
        await stage.database.write(lambda db, statement=statement: db.execute(text(statement)))
    assert (await stage.call("GET", "/readyz")).status == 503


async def test_after_the_clock_steps_back_approvals_still_expire_and_pauses_still_end(stage, tmp_path):
    step = tmp_path / "step"
    await stage.spawn(program=(sys.executable, Path(__file__).parents[2] / "support/stepping_clock.py", step))
    throttle = stage.slack.fail("chat.postMessage", retry_after=2)
    await stage.ask()
    await stage.until(lambda: throttle.hits)
    step.touch()
    approval = await stage.ask(timeout="5s")
    assert approval["created_at"] < f"{stage.now():%Y-%m-%d}"
    await stage.card(approval)
    await stage.all_say(stage.cards_now(approval), "Expired")
