import asyncio
from dataclasses import replace
from datetime import timedelta, timezone
from functools import partial

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from bot.domain.deliveries.delivery import Job, State
from bot.domain.deliveries.purposes import Callback
from store import approvals, audit, outbox
from store.database import Database
from store.tables import metadata
from tests.support import samples
from tests.support.samples import NOW
from tests.support.stage import on_both_databases


@pytest.fixture
async def database(database_url):
    database = Database(database_url)
    database.migrate()
    await database.write(lambda db: approvals.add(db, samples.approval(), joinable=True))
    yield database
    database.close()


async def queue(database, count):
    jobs = [Job(Callback(), "host", lane="host")] * count
    await database.write(lambda db: outbox.add(db, samples.approval(), jobs, NOW))


async def claim(database, now, most=7):
    while due := (await database.read(lambda db: outbox.due(db, now)))[:most]:
        if claimed := await database.write(partial(outbox.claim, wanted=due, now=now)):
            return list(claimed.values())
    return []


@on_both_databases
async def test_the_migrations_give_the_declared_schema(database):
    declarable = {"include_name": lambda name, *_: not (name or "").startswith("approval_words")}
    assert (
        await database.read(lambda db: compare_metadata(MigrationContext.configure(db, opts=declarable), metadata))
        == []
    )


@on_both_databases
async def test_a_write_from_an_old_version_is_refused(database):
    pending = samples.approval()
    approved = samples.voted(pending, "Yes")
    await database.write(lambda db: approvals.save(db, pending, approved))
    with pytest.raises(RuntimeError):
        await database.write(lambda db: approvals.save(db, pending, samples.voted(pending, "No")))
    assert await database.read(lambda db: approvals.get(db, pending.uid)) == approved


@on_both_databases
async def test_times_keep_their_instant_whatever_their_offset(database):
    elsewhere = NOW.astimezone(timezone(timedelta(hours=-9)))
    other = replace(samples.approval(), uid="1", id="other", expires_at=elsewhere + timedelta(hours=25))
    await database.write(lambda db: approvals.add(db, other, joinable=True))
    assert await database.read(lambda db: approvals.due(db, elsewhere + timedelta(hours=24), 9)) == [
        samples.approval().uid
    ]


@on_both_databases
async def test_two_connections_never_claim_the_same_row(database, database_url):
    await queue(database, 100)
    other = Database(database_url)

    async def drain(through):
        claimed = []
        while rows := await claim(through, NOW):
            claimed += [row.id for row in rows]
        return claimed

    batches = await asyncio.gather(*(drain(through) for through in (database, other) * 3))
    other.close()
    assert sorted(row for batch in batches for row in batch) == list(range(1, 101))


@on_both_databases
async def test_a_dead_workers_row_is_taken_over_within_30_seconds_and_its_late_word_is_ignored(database):
    await queue(database, 1)
    (dead,) = await claim(database, NOW)
    assert await claim(database, NOW + timedelta(seconds=20)) == []
    (alive,) = await claim(database, NOW + timedelta(seconds=29))
    assert not await database.write(lambda db: outbox.settle(db, dead, State.FAILED))
    assert await database.write(lambda db: outbox.settle(db, alive, State.DONE))


@on_both_databases
@pytest.mark.parametrize("part", [(audit, "append"), (outbox, "add")], ids=["audit", "outbox"])
async def test_a_decision_commits_with_its_audit_entry_and_its_work_or_not_at_all(sayso, monkeypatch, part):
    approval = await sayso.ask()
    await sayso.quiet()
    with monkeypatch.context() as broken:
        broken.setattr(*part, lambda *_, **__: 1 / 0)
        assert (await sayso.act(approval, "approve")).status == 500
    assert await sayso.get(approval) == approval
    assert [entry["event"] for entry in await sayso.audit(approval)] == ["approval.asked"]
    assert [row["state"] for row in await sayso.deliveries(approval)] == ["done", "done"]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_a_frozen_replicas_lock_holds_up_only_its_own_approval(sayso):
    stuck, other = await sayso.ask(timeout="1h"), await sayso.ask(timeout="1h")
    await sayso.quiet()
    with psycopg.connect(sayso.database_url) as frozen:
        frozen.execute("SELECT 1 FROM approvals WHERE id = %s FOR UPDATE", [stuck["id"]])
        sayso.pass_time("1h")
        await sayso.callback(other, "approval.expired")
        assert (await sayso.act(stuck, "cancel")).problem == (503, "UNAVAILABLE")
    await sayso.callback(stuck, "approval.expired")


@on_both_databases
async def test_a_transaction_that_fails_takes_none_of_its_neighbours_with_it(database):
    def work(db, number):
        outbox.add(db, samples.approval(), [Job(Callback(), str(number), lane="host")], NOW)
        return 1 / (number % 3)

    writes = (database.write(lambda db, number=number: work(db, number)) for number in range(9))
    results = await asyncio.gather(*writes, return_exceptions=True)
    assert [isinstance(result, ZeroDivisionError) for result in results] == [True, False, False] * 3
    assert sorted(row.target for row in await claim(database, NOW, 20)) == list("124578")
