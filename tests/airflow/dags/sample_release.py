"""A sample DAG. Each gate guards one downstream task."""

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.providers.standard.operators.hitl import ApprovalOperator, HITLBranchOperator, HITLEntryOperator
from airflow.sdk import DAG, Param

GATES = {
    "plain": {},
    "with_params": {"replicas": Param(3, type="integer"), "region": "sample-region"},
    "with_note": {"replicas": Param(3, type="integer"), "note": Param("", type="string")},
}

with DAG("sample_release", schedule=None, params={"version": "1.2.3"}):
    for name, params in GATES.items():
        gate = ApprovalOperator(
            task_id=name, subject=f"Sample gate {name} of {{{{ run_id }}}}", body="A sample release.", params=params
        )
        gate >> EmptyOperator(task_id=f"after_{name}")

with DAG("sample_forms", schedule=None):
    params = {
        "ticket": Param(None, type=["null", "string"], title="Ticket"),
        "replicas": Param(3, type="integer", maximum=5),
        "region": Param("eu", enum=["eu", "us"]),
    }
    entry = HITLEntryOperator(task_id="entry", subject="Sample gate entry of {{ run_id }}", params=params)
    entry >> EmptyOperator(task_id="after_entry")
    branch = HITLBranchOperator(
        task_id="branch", subject="Sample gate branch of {{ run_id }}", options=["blue", "green"]
    )
    branch >> [EmptyOperator(task_id="blue"), EmptyOperator(task_id="green")]
