from contextlib import AsyncExitStack

import pytest

from store.tables import approvals, deliveries
from tests.integration.runtimes.rig import VENDORS, Rig
from tests.support.stage import Stage

RULES = [
    {"name": "strict", "when": "'strict' in title", "assign_to": "role:mlro", "quorum": 2},
    {"name": "brief", "when": "'brief' in title", "timeout": "1m"},
    {"name": "unsure", "when": "'unsure' in title and payload.missing > 1"},
    {"match": {"action": "judged*"}, "when": "tool_method != 'DELETE'", "decide": "approve"},
    {"name": "capped", "when": "'capped' in title and payload.get('amount', 0) > 1000", "decide": "reject"},
    {"name": "pair", "when": "'pair' in title", "quorum": 2, "grants": {"scopes": ["run", "window"]}},
    {"name": "lasting", "when": "'lasting' in title", "grants": {"scopes": ["run", "window"], "max_duration": "4h"}},
]


@pytest.fixture(scope="package")
async def shared(tmp_path_factory):
    """Starting Sayso takes longer than most of these tests, so they share one. Each adds a runtime of its own."""
    folder = tmp_path_factory.mktemp("runtimes")
    async with Stage(f"sqlite:///{folder / 'sayso.db'}", folder) as stage:
        await stage.start(rules=RULES)
        yield stage


@pytest.fixture
async def connect(shared):
    def stop_timers(db):
        db.execute(approvals.update().values(wake_at=None))
        db.execute(deliveries.update().values(due_at=None))

    async def connect(kind, vendor=None, **settings):
        vendor = await stack.enter_async_context((vendor or VENDORS[kind])(shared.runtime.world, shared.now))
        rig = Rig(shared, vendor, **settings)
        await rig.poller.start()
        return rig

    async with AsyncExitStack() as stack:
        yield connect
        await shared.quiet()
        await shared.database.write(stop_timers)


@pytest.fixture
async def rig(connect, kind):
    return await connect(kind)
