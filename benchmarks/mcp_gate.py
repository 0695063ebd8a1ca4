"""What `sayso-mcp` adds to a tool call."""

import os
import statistics
import time

from benchmarks.measure import compare, staged
from tests.mcp_gate.conftest import SAMPLE, client_of, gated

CALLS = 300


async def mcp_gate():
    async with staged() as stage:
        await stage.spawn(stderr=stage.log, rules=[{"match": {"key": "asker"}, "decide": "approve"}])
        os.environ.update(SAYSO_URL=stage.url, SAYSO_API_KEY=stage.asker)
        async with client_of(SAMPLE) as direct, gated(SAMPLE, "--pass", "read") as passed, gated(SAMPLE) as approved:
            clients = {"direct": direct, "passed": passed, "approved": approved}
            took = {name: [] for name in clients}
            for _ in range(CALLS):
                for name, client in clients.items():
                    began = time.perf_counter()
                    assert not (await client.call_tool("read", {"size": 1000})).is_error
                    took[name].append(1000 * (time.perf_counter() - began))
    medians = {name: statistics.median(times) for name, times in took.items()}
    compare("a passed call, median ms", passed=medians["passed"], direct=medians["direct"])
    compare("a rule-approved call, median ms", approved=medians["approved"], direct=medians["direct"])
