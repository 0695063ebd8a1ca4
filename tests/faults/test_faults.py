import os
import sys
from pathlib import Path

import pytest

from tests.faults.run import FaultRun
from tests.support.stage import Stage

APPROVALS = int(os.environ.get("SAYSO_FAULT_APPROVALS", 200))
SEED = int(os.environ.get("SAYSO_FAULT_SEED", 1))
pytestmark = pytest.mark.timeout(400 + APPROVALS)


async def survives(stage, **options):
    wrong, report = await FaultRun(stage, APPROVALS, SEED, **options).run()
    print(f"\n{stage.database.url.get_backend_name()}, seed {SEED}: {report}")
    assert wrong == {}
    assert all(report["faults"].get(kind) for kind in ("kills", "database", "slack", "msteams", "runtime"))
    assert report["acknowledged endings"] > APPROVALS / 2
    return report


async def test_every_promise_survives_the_faults_on_sqlite(stage):
    await survives(stage)


async def test_every_promise_survives_the_faults_and_a_failover_on_postgresql(servers, tmp_path):
    primary = await servers.primary()
    standby = await servers.standby_of(primary)
    async with Stage(primary.url, tmp_path) as stage:
        report = await survives(stage, primary_and_standby=(primary, standby))
    assert report["faults"]["failovers"] == 1


@pytest.mark.parametrize(
    ("database_url", "removed", "expected"),
    [
        ("sqlite", "condition", {"two outcomes", "lost decision"}),
        ("postgresql", "lock", {"two outcomes", "lost decision"}),
        ("sqlite", "retry", {"stale card", "no callback"}),
    ],
    indirect=["database_url"],
)
async def test_the_run_fails_without_a_safeguard(stage, removed, expected):
    mutant = (sys.executable, Path(__file__).with_name("mutant.py"), removed)
    wrong, _ = await FaultRun(stage, 120, SEED, mutant).run()
    print(f"\nwithout the {removed}: { ({problem: len(names) for problem, names in wrong.items()}) }")
    assert expected & wrong.keys()
