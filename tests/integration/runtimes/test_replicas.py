"""Connectors as the configuration file starts them, with polls that come by the clock."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from bot.app import assembled
from bot.config.loading import load
from bot.runtimes import intake
from bot.runtimes.polling import Poller
from tests.integration.runtimes.rig import settings_for
from tests.integration.runtimes.vendors.runagents import RunAgents
from tests.support.stage import on_both_databases

on_postgresql = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


@pytest.fixture
async def vendor(stage):
    async with RunAgents(stage.runtime.world, stage.now) as vendor:
        yield vendor


@pytest.fixture
async def replicas(stage, vendor):
    stage.configure(runtimes={"sample": settings_for(vendor)})
    async with AsyncExitStack() as stack:
        yield [(await stack.enter_async_context(assembled(load(stage.config), stage.now))).core for _ in range(2)]


async def tick(*pollers):
    await asyncio.gather(*(poller.tick() for poller in pollers))
    await asyncio.gather(*(poller.finish() for poller in pollers))


@on_both_databases
async def test_a_queued_decision_outlives_a_restart(stage, vendor):
    runtimes = {"sample": settings_for(vendor)}
    await stage.start(runtimes=runtimes)
    await stage.until(lambda: vendor.count("list"))
    gate, outage = vendor.add(), vendor.fail("decide", times=None, status=503)
    stage.pass_time("10s")
    await stage.decide(stage.mlro, await stage.card({"title": gate.title}))
    await stage.until(lambda: outage.hits)
    await stage.stop()
    outage.clear()

    stage.pass_time("10s")
    await stage.start(runtimes=runtimes)

    await stage.until(lambda: gate.state == "approved")
    assert len(await stage.rows("SELECT id FROM approvals")) == 1


@on_postgresql
async def test_one_replica_polls_at_a_time_and_another_takes_over(stage, vendor, replicas):
    first, second = pollers = [Poller(core, core.runtimes) for core in replicas]
    await asyncio.gather(first.start(), second.start())
    await tick(*pollers)
    assert vendor.count("list") == 1

    stage.pass_time("26s")
    stuck = vendor.fail("list", hang=True)
    await first.tick()
    await stage.until(lambda: stuck.hits)
    stage.pass_time("11s")  # a poll is due, and the first replica still has the lease
    await tick(second)
    assert vendor.count("list") == 2

    vendor.add()
    stage.pass_time("15s")
    await tick(second)
    assert (vendor.count("list"), len(await stage.rows("SELECT id FROM approvals"))) == (3, 1)

    stuck.clear()
    await first.finish()
    assert len(await stage.rows("SELECT id FROM approvals")) == 1

    stage.pass_time("10s")
    await tick(first)
    assert vendor.count("list") == 3
    await second.stop()  # hands over at once
    await tick(first)
    assert vendor.count("list") == 4


@on_both_databases
async def test_overlapping_polls_make_one_approval(stage, vendor, replicas):
    vendor.add()
    (gate,) = [gate async for gate in replicas[0].runtimes["sample"].connector.pending()]
    made = await asyncio.gather(
        *(intake.take_in(core, core.runtimes["sample"], gate, stage.now()) for core in replicas * 4)
    )
    assert len({approval.uid for approval in made}) == 1
