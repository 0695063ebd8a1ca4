"""A real Celery worker, with its usual pool of processes and JSON results."""

import os
import signal
import sys
from decimal import Decimal

import pytest
from sayso_client import GrantUnavailable, Rejected

from tests.frameworks import celery_app
from tests.integration.client.support import ROOT, in_thread


@pytest.fixture
async def refund(desk, tmp_path):
    """Sends the task to a worker, and waits for its result on a thread."""
    app = celery_app.build_app(tmp_path)
    env = {"SAMPLE_FOLDER": str(tmp_path), "C_FORCE_ROOT": "1"}
    with (tmp_path / "worker.log").open("wb") as log:
        options = {"cwd": ROOT, "stdout": log, "stderr": log, "start_new_session": True}
        worker = await desk.spawn(sys.executable, "-m", celery_app.__name__, env=env, **options)
    yield lambda *args: in_thread(app.send_task("refund", args).get, timeout=120, interval=0.1)
    os.killpg(worker.pid, signal.SIGKILL)
    await worker.wait()
    app.close()


async def test_a_rejected_task_fails_with_our_error_and_an_approved_one_runs_once(desk, refund):
    waiting = refund("sample-1", Decimal("12.50"))
    await desk.end("rejected", note="Charged only once")
    with pytest.raises(Rejected) as no:
        await waiting
    assert str(no.value) == "Rejected by lead@example.com: Charged only once"
    assert (no.value.approval.id, no.value.approval.note) == ("refund-sample-1", "Charged only once")

    waiting = refund("sample-2", Decimal("12.50"))
    await desk.end()
    assert await waiting == "Refunded 12.50"
    with pytest.raises(GrantUnavailable, match="consumed"):
        await refund("sample-2", Decimal("12.50"))
