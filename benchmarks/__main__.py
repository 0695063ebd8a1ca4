"""`make bench`. Each figure is compared only with another from the same run. Needs Linux, for /proc."""

import asyncio
import os
import platform
import sys

from benchmarks import cost, drawing, footprint, installation, isolation, limits, mcp_gate, replicas, scale, versus
from bot.cli.serve import run_loop

BENCHMARKS = {
    "cost": cost.cost,
    "throughput": versus.throughput,
    "latency": versus.latency,
    "expiry": versus.expiry,
    "fan-out": limits.fan_out,
    "rate-limits": limits.rate_limits,
    "flood": limits.flood,
    "hung-slack": isolation.hung_slack,
    "large-inputs": isolation.large_inputs,
    "drawing": drawing.drawing,
    "mcp-gate": mcp_gate.mcp_gate,
    "waiters": footprint.waiters,
    "start": footprint.start,
    "reminders": installation.reminders,
    "reload": installation.start_and_reload,
    "memory": footprint.memory,
    "audit": footprint.audit_log,
    "replicas": replicas.throughput,
    "lists": scale.lists_and_search,
    "scale": scale.scale,
}


async def main(names):
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}", flush=True)
        async with asyncio.timeout(3600):
            await BENCHMARKS[name]()


if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
run_loop(main(sys.argv[1:] or BENCHMARKS))
