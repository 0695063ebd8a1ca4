"""Failovers between two real PostgreSQL servers, and a real PgBouncer."""

from contextlib import AsyncExitStack

import pytest

from store.database import Database
from tests.support.commands import run_sayso
from tests.support.postgres import url_of_either
from tests.support.proxy import Proxy, through
from tests.support.stage import Stage, eventually


async def demote(primary):
    """As when it is fenced: it keeps its connections, and goes on answering reads."""
    await primary.set("default_transaction_read_only", "on")


async def come_back_as_a_standby(primary):
    await primary.crash()
    (primary.folder / "standby.signal").touch()
    await primary.start()


async def crash(primary):
    await primary.crash()


async def freeze(primary):
    primary.freeze()


@pytest.mark.parametrize(
    ("failure", "address", "meanwhile"),
    [
        (come_back_as_a_standby, "one name", "read-only"),
        (demote, "one name", "read-only"),
        (demote, "both servers", "read-only"),
        (crash, "both servers", "read-only"),  # as the standby is
        (freeze, "one name", "did not answer"),
        (freeze, "both servers", "read-only"),
    ],
)
async def test_sayso_says_what_is_wrong_and_then_finds_the_new_primary(servers, tmp_path, failure, address, meanwhile):
    primary = await servers.primary()
    standby = await servers.standby_of(primary)
    async with AsyncExitStack() as stack:
        name = await stack.enter_async_context(Proxy(("127.0.0.1", primary.port)))
        stage = await stack.enter_async_context(Stage(primary.url, tmp_path))
        url = through(name, primary.url) if address == "one name" else url_of_either(primary, standby)
        await stage.spawn(database=url)
        approval = await stage.ask()
        cards = await stage.cards(approval)
        await stage.quiet()

        await failure(primary)

        async def says_so():
            answer = await stage.try_ask()
            assert "disk" not in answer.text
            return answer.status == 503 and meanwhile in answer.json["detail"]

        async def is_not_ready():
            answer = await stage.call("GET", "/readyz")
            return answer.status == 503 and answer.json["database_problem"].startswith("The database")

        await eventually(says_so)
        await eventually(is_not_ready)

        await standby.promote()
        name.backends = (("127.0.0.1", standby.port),)  # as when a DNS record moves: open connections stay

        async def takes_asks():
            return (await stage.try_ask()).status == 201

        await eventually(takes_asks, timeout=30)  # what the manual promises
        assert (await stage.decide(stage.mlro, cards[0])).closed
        await stage.all_say(cards, "Approved")
        await stage.callback(approval, "approval.approved")


async def test_a_replica_that_only_reads_leaves_the_old_primary_too(servers, tmp_path):
    primary = await servers.primary()
    standby = await servers.standby_of(primary)
    async with Stage(primary.url, tmp_path) as stage:
        await stage.spawn(database=url_of_either(primary, standby))
        await standby.promote()
        await demote(primary)
        stage.database.close()
        stage.database = Database(standby.url)
        only_there = await stage.key()

        async def is_known():
            return (await stage.call("GET", "", key=only_there)).status == 200

        await eventually(is_known, timeout=30)


async def test_a_card_is_redrawn_when_a_failover_has_lost_its_decision(servers, tmp_path):
    primary = await servers.primary()
    standby = await servers.standby_of(primary)
    async with Stage(primary.url, tmp_path) as stage:
        await stage.spawn(database=url_of_either(primary, standby))
        approval = await stage.ask()
        cards = await stage.cards(approval)
        await stage.quiet()
        await primary.set("synchronous_standby_names", "")
        await standby.promote()  # it hears nothing more from the primary
        await stage.act(approval, "approve")
        await stage.all_say(cards, "Approved")

        await primary.crash()

        await stage.all_say(cards, "Waiting for")
        assert (await stage.get(approval))["status"] == "pending"


@pytest.mark.parametrize(("mode", "code"), [("transaction", 1), ("session", 0)])
async def test_the_doctor_names_a_pooler_in_transaction_mode(servers, tmp_path, mode, code):
    server = await servers.primary()
    async with Stage(server.url, tmp_path) as stage:
        stage.configure(database=await servers.pooler_before(server, mode))
        status, out = await stage.doctor()
    assert (status, "pooler in transaction mode" in out, "pool_mode to session" in out) == (code, code, code), out


async def test_a_standby_can_be_read_by_commands_and_the_doctor_says_that_it_cannot_serve(servers, tmp_path):
    primary = await servers.primary()
    async with Stage(primary.url, tmp_path) as stage:
        stage.configure(database=(await servers.standby_of(primary)).url)
        assert "2 entries is sound" in (await run_sayso("audit", "verify", "--config", stage.config))[2]
        status, out = await stage.doctor()
    assert (status, "is read-only, as a standby is" in out) == (1, True), out


async def test_a_synchronous_standby_that_is_down_is_named_and_writes_are_refused_until_it_is_back(servers, tmp_path):
    primary = await servers.primary()
    standby = await servers.standby_of(primary)
    async with Stage(primary.url, tmp_path) as stage:
        await stage.spawn()
        await standby.crash()

        async def is_named():
            return "synchronous standby" in (await stage.call("GET", "/readyz")).text

        await eventually(is_named)
        refused = await stage.try_ask()
        assert (refused.status, "synchronous standby" in refused.text) == (503, True)
        assert "waiting for a synchronous standby" in (await stage.doctor())[1]

        await standby.start()

        async def is_ready():
            return (await stage.call("GET", "/readyz")).status == 200

        await eventually(is_ready)
        await stage.cards(await stage.ask())
