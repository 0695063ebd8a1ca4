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
            took = {direct: [], passed: [], approved: []}
            for _ in range(CALLS):
                for client, times in took.items():
                    began = time.perf_counter()
                    assert not (await client.call_tool("read", {"size": 1000})).is_error
                    times.append(1000 * (time.perf_counter() - began))
    medians = {client: statistics.median(times) for client, times in took.items()}
    compare("a passed call, median ms", passed=medians[passed], direct=medians[direct])
    compare("a rule-approved call, median ms", approved=medians[approved], direct=medians[direct])
