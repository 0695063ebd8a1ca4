"""Processor time for a whole approval: the working tree against a named commit, in alternating runs."""

import os
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from statistics import mean

from benchmarks.contenders import IN_FLIGHT, Sayso
from benchmarks.measure import compare, databases, staged
from tests.support.stage import SAYSO

COMMIT = os.environ.get("AGAINST") or "0422177"
_ROOT = Path(__file__).parent.parent
_ROUNDS = 15  # many short ones, since the machine's speed drifts within seconds
_APPROVALS_BY_IN_FLIGHT = {1: 50, IN_FLIGHT: 200}


async def cost():
    programs = {"now": SAYSO, COMMIT: install(COMMIT)}
    for database in databases():
        async with AsyncExitStack() as stack:
            running = {
                name: await stack.enter_async_context(_serving(each, database)) for name, each in programs.items()
            }
            for in_flight, count in _APPROVALS_BY_IN_FLIGHT.items():
                rounds = {name: [] for name in running}
                for _ in range(_ROUNDS):
                    for name, sayso in running.items():
                        rounds[name].append(await _milliseconds_each(sayso, count, in_flight))
                compare(
                    f"{database}, {in_flight} at a time, ms an approval",
                    **{name: mean(each) for name, each in rounds.items()},
                )
                ratios = [now / then for now, then in zip(*rounds.values(), strict=True)]
                print(f"    ratio by round: from {min(ratios):.2f} to {max(ratios):.2f}")


def install(commit):
    """Install a commit, with its own pinned libraries, under .venv-commits/. Returns its `sayso` command."""
    full_hash = subprocess.check_output(["git", "rev-parse", "--verify", commit], cwd=_ROOT, text=True).strip()
    environment = _ROOT / ".venv-commits" / full_hash
    program = environment / "bin" / "sayso"
    if not program.exists():
        print(f"  installing {commit}, which takes a minute or two the first time", flush=True)
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", full_hash], cwd=_ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            subprocess.run([sys.executable, "-m", "venv", environment], check=True)
            pip = [environment / "bin" / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
            subprocess.run([*pip, "--constraint", "constraints.txt", "."], cwd=source, check=True)
    return program


@asynccontextmanager
async def _serving(program, database):
    async with staged(database, program) as stage:
        sayso = await Sayso(stage).start(program=(program,))
        await sayso.load(100)  # to warm up
        yield sayso


async def _milliseconds_each(sayso, count, in_flight):
    before = processor_seconds(sayso.process)
    _, _, unfinished = await sayso.load(count, in_flight)
    assert not unfinished
    return 1000 * (processor_seconds(sayso.process) - before) / count


def processor_seconds(process):
    """User and system time, of all the process's threads."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
