"""Real Airflows, one at a time, each from its own environment, on loopback."""

import asyncio
import json
import os
import secrets
import signal
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from urllib.parse import quote

import aiohttp
import pytest

from tests.conftest import missing
from tests.support.stage import free_port

ENVIRONMENTS = {"3.3": ".venv-airflow", "3.4": ".venv-airflow-3.4"}


class Airflow:
    username = "sayso"

    def __init__(self, version, home, http):
        self.bin = Path(__file__).parents[2] / ENVIRONMENTS[version] / "bin"
        self.home, self.http, self.port = home, http, free_port()
        self.url, self.password = f"http://127.0.0.1:{self.port}", secrets.token_hex(8)
        account = {"url": self.url, "username": self.username, "password": self.password}
        self.runtimes = {"airflow": account | {"kind": "airflow", "assign_to": "role:mlro", "poll": "1s"}}
        self.headers, self.processes, self.dags = {}, [], {}
        (home / "passwords.json").write_text(json.dumps({self.username: self.password}))
        settings = {
            "CORE__DAGS_FOLDER": Path(__file__).with_name("dags"),
            "CORE__LOAD_EXAMPLES": False,
            "CORE__DAGS_ARE_PAUSED_AT_CREATION": False,
            "CORE__PARALLELISM": 2,
            "CORE__SIMPLE_AUTH_MANAGER_USERS": f"{self.username}:user",
            "CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": home / "passwords.json",
            "CORE__EXECUTION_API_SERVER_URL": f"{self.url}/execution/",
            "API__BASE_URL": self.url,
            "API_AUTH__JWT_SECRET": secrets.token_hex(32),
            "SCHEDULER__ENABLE_HEALTH_CHECK": False,  # a server on every interface
            "METRICS__STATSD_ON": False,
            "METRICS__OTEL_ON": False,
            "TRACES__OTEL_ON": False,
            "SENTRY__SENTRY_ON": False,
            "USAGE_DATA_COLLECTION__ENABLED": False,
        }
        self.environment = {f"AIRFLOW__{name}": str(value) for name, value in settings.items()} | {
            "AIRFLOW_CONN_SAMPLE_MODEL": json.dumps({"conn_type": "pydanticai", "extra": {"model": "test"}}),
            "AIRFLOW_HOME": str(home),
            "HOME": str(home),
            "PATH": f"{self.bin}{os.pathsep}{os.defpath}",
            "SCARF_ANALYTICS": "false",
            "DO_NOT_TRACK": "1",
        }

    async def launch(self, stack, *arguments):
        with (self.home / f"{arguments[0]}.log").open("ab") as log:
            process = await asyncio.create_subprocess_exec(
                self.bin / "airflow", *arguments, env=self.environment, stdout=log, stderr=log, start_new_session=True
            )
        stack.push_async_callback(_end, process)
        return process

    async def start(self, stack):
        for command in (("db", "migrate"), ("dags", "reserialize")):
            assert await (await self.launch(stack, *command)).wait() == 0, f"see the logs in {self.home}"
        self.processes = [
            await self.launch(stack, "api-server", "--host", "127.0.0.1", "--port", str(self.port), "--workers", "1"),
            # The log server cannot be bound to one interface, so it is not started.
            await self.launch(stack, "scheduler", "--skip-serve-logs"),
        ]
        await self.until(self._sign_in)

    async def until(self, condition):
        """Like `eventually`, but gentle on a server that shares our cores."""
        async with asyncio.timeout(150):
            while not (value := await condition()):
                assert all(process.returncode is None for process in self.processes), f"see the logs in {self.home}"
                await asyncio.sleep(0.5)
            return value

    async def call(self, method, path, body=None):
        async with self.http.request(method, self.url + path, json=body, headers=self.headers) as answer:
            assert answer.ok, await answer.text()
            return await answer.json()

    async def trigger(self, run, dag):
        self.dags[run] = f"/api/v2/dags/{dag}"
        await self.call("POST", f"{self.dags[run]}/dagRuns", {"dag_run_id": run, "logical_date": None})

    async def in_run(self, run, path="", method="GET", body=None):
        return await self.call(method, f"{self.dags[run]}/dagRuns/{quote(run, safe='')}{path}", body)

    async def final_states(self, run):
        async def over():
            return (await self.in_run(run))["state"] in ("success", "failed")

        await self.until(over)
        return {task["task_id"]: task["state"] for task in (await self.in_run(run, "/taskInstances"))["task_instances"]}

    async def _sign_in(self):
        with suppress(aiohttp.ClientConnectionError):
            answer = await self.call("POST", "/auth/token", {"username": self.username, "password": self.password})
            self.headers = {"Authorization": f"Bearer {answer['access_token']}"}
        return self.headers


async def _end(process):
    """With its workers, which share its process group."""
    if process.returncode is None:
        process.terminate()
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), 10)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()


def pytest_collection_modifyitems(items):
    """Leave out, for 3.3, the tests of what 3.4 brought."""
    items[:] = [item for item in items if not ("since_3_4" in item.nodeid and "[3.3" in item.name)]


@pytest.fixture
async def sayso(stage, airflow):
    await stage.start(runtimes=airflow.runtimes)
    return stage


@pytest.fixture(scope="session", params=ENVIRONMENTS)
async def airflow(request, tmp_path_factory):
    async with AsyncExitStack() as stack:
        http = await stack.enter_async_context(aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)))
        airflow = Airflow(request.param, tmp_path_factory.mktemp("airflow"), http)
        if not (airflow.bin / "airflow").exists():
            missing("run `make test-airflow`, which installs Airflow")
        await airflow.start(stack)
        yield airflow
