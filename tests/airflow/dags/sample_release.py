"""A sample DAG. Each gate guards one downstream task."""

from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.providers.standard.operators.hitl import ApprovalOperator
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
