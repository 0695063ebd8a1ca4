"""A Celery app with a gated task. Its broker and its results are files in a folder, so it needs no server."""

import os
from decimal import Decimal
from pathlib import Path

from celery import Celery
from sayso_client import requires_approval


def build_app(folder):
    queues, results = folder / "queues", folder / "results"
    queues.mkdir(exist_ok=True)
    results.mkdir(exist_ok=True)
    app = Celery("sample", broker="filesystem://", backend=f"file://{results}", set_as_current=False)
    app.conf.result_serializer = "json"
    app.conf.broker_transport_options = {
        "data_folder_in": str(queues),
        "data_folder_out": str(queues),
        "control_folder": str(folder / "control"),
        "polling_interval": 0.1,
    }

    @app.task(name="refund", shared=False)
    @requires_approval("Refund order ${order}", id="refund-${order}", assign_to="team:payments")
    def refund(order: str, amount: Decimal) -> str:
        return f"Refunded {amount}"

    return app


if __name__ == "__main__":
    options = ["--concurrency=1", "--without-mingle", "--without-gossip", "--without-heartbeat"]
    build_app(Path(os.environ["SAMPLE_FOLDER"])).worker_main(["worker", *options])
