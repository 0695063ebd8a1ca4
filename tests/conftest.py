import gc
import os
import secrets
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

# Sayso and psycopg are imported inside the fixtures. With xdist, the first process reads this file but runs no test,
# and the workers start only once it has.

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("SLACK_")]:
    del os.environ[name]  # tests talk to loopback only


def pytest_configure():
    """As `sayso` does: at the default threshold, collecting garbage slows both the imports and the tests."""
    gc.set_threshold(10_000)


def pytest_collection_finish():
    """As `sayso serve` does: walking every module again and again would slow the tests."""
    gc.freeze()


def missing(what):
    """CI must not pass by skipping."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def pytest_terminal_summary(terminalreporter):
    """One line for each reason, where pytest would print one for each test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", ()))
    for reason, count in reasons.items():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture
def postgres_url():
    """A schema of its own, dropped afterwards."""
    import psycopg

    url = os.environ.get("SAYSO_TEST_DATABASE_URL") or missing("set SAYSO_TEST_DATABASE_URL to test on PostgreSQL")
    schema = f"sayso_test_{secrets.token_hex(6)}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE SCHEMA {schema}")
        yield f"{url}{'&' if '?' in url else '?'}options=-csearch_path%3D{schema}&application_name={schema}"
        admin.execute(f"DROP SCHEMA {schema} CASCADE")


@pytest.fixture
def database_url(request, tmp_path):
    """SQLite, unless the test is marked with `on_both_databases`."""
    if getattr(request, "param", "sqlite") == "postgresql":
        return request.getfixturevalue("postgres_url")
    return f"sqlite:///{tmp_path / 'sayso.db'}"


@pytest.fixture
async def stage(database_url, tmp_path):
    """The sandbox, with Sayso not yet started."""
    from tests.support.stage import Stage

    async with Stage(database_url, tmp_path) as stage:
        yield stage


@pytest.fixture
async def sayso(stage):
    """Sayso in this process, on a real socket, with a clock that tests can move."""
    await stage.start()
    return stage


@pytest.fixture
async def servers():
    """For starting PostgreSQL servers of the test's own."""
    from tests.support.postgres import postgres_servers

    async with postgres_servers() as servers:
        yield servers
