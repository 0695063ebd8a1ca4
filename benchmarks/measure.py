"""What the benchmarks share."""

import math
import os
import secrets
import tempfile
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

import psycopg
import yaml

from tests.support.stage import ALL_SCOPES, Stage, run_command

POSTGRES = os.environ.get("SAYSO_TEST_DATABASE_URL")


def percentile(values, share):
    return sorted(values)[math.ceil(len(values) * share) - 1]


def compare(what, **figures):
    """Prints two figures, and the first as a multiple of the second."""
    first, second = figures.values()
    shown = ", ".join(
        f"{name} {value:,.3g}" if value < 100 else f"{name} {value:,.0f}" for name, value in figures.items()
    )
    print(f"  {what}: {shown}; ratio {first / second:.3g}", flush=True)


def databases():
    if not POSTGRES:
        print("  PostgreSQL is left out: set SAYSO_TEST_DATABASE_URL")
    return ["sqlite", "postgresql"] if POSTGRES else ["sqlite"]


@asynccontextmanager
async def staged(database="sqlite", program=None):
    """The sandbox and an empty database, which `program` creates if it is another version of Sayso.

    The files go in /var/tmp, since /tmp may be in memory, where a sync costs nothing.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sayso-bench-", dir="/var/tmp")))
        url = f"sqlite:///{folder}/sayso.db"
        if database == "postgresql":
            admin, schema = (
                stack.enter_context(psycopg.connect(POSTGRES, autocommit=True)),
                f"sayso_bench_{secrets.token_hex(4)}",
            )
            admin.execute(f"CREATE SCHEMA {schema}")
            stack.callback(admin.execute, f"DROP SCHEMA {schema} CASCADE")
            url = f"{POSTGRES}{'&' if '?' in POSTGRES else '?'}options=-csearch_path%3D{schema}"
        keys = await _keys_made_by(program, url, folder) if program else None
        async with Stage(url, folder, keys) as stage:
            stage.log = stack.enter_context((folder / "log").open("w"))
            yield stage


async def _keys_made_by(program, database_url, folder):
    config, keys = folder / "keys.yml", {}
    unused_chat = {"slack": {"bot_token": "xoxb-sample", "signing_secret": "sample"}}
    config.write_text(yaml.safe_dump({"database": database_url, "chat": unused_chat}))
    for name, scopes in (("asker", "approvals:create"), ("operator", ALL_SCOPES)):
        code, out, err = await run_command(
            "keys", "create", name, "--scopes", scopes, "--config", config, program=program
        )
        assert code == 0, err
        keys[name] = out.strip()
    return keys
