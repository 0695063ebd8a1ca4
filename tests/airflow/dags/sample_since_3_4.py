"""Sample DAGs for what Airflow 3.4 brought. Under an earlier version this file defines none."""

from airflow import __version__
from airflow.providers.standard.operators.empty import EmptyOperator
from airflow.providers.standard.operators.hitl import ApprovalOperator, HITLEntryOperator, HITLOperator
from airflow.sdk import DAG, task_group


class AskTwice(HITLOperator):
    """Asks again in the same try. Unlike the agent operator, it does not guard itself against a stale answer."""

    def execute_complete(self, context, event):
        store = context["task_state_store"]
        first = store.get("first")
        if first:
            return [first, *event["chosen_options"]]
        store.set("first", event["chosen_options"][0])
        self.subject = self.subject.replace("first", "second")
        return self.execute(context)


def refund(order: int) -> str:
    return "refunded"


if not __version__.startswith("3.3."):
    from airflow.providers.common.ai.operators.agent import AgentOperator
    from pydantic_ai.toolsets import FunctionToolset

    with DAG("sample_twice", schedule=None):
        AskTwice(task_id="gate", subject="Sample first question of {{ run_id }}", options=["Approve", "Reject"])

    with DAG("sample_loop", schedule=None):

        @task_group
        def rounds():
            subject = "pass {{ loop.index }} of {{ run_id }}"
            gate = ApprovalOperator(task_id="gate", subject=f"Sample gate in {subject}")
            entry = HITLEntryOperator(task_id="entry", subject=f"Sample entry in {subject}")
            [gate, entry] >> EmptyOperator(task_id="after")

        rounds.loop(max_iterations=2)

    with DAG("sample_agent", schedule=None):
        # Pydantic AI's test model calls every tool, and then repeats what each said. It makes no network call.
        tools = FunctionToolset(tools=[refund]).approval_required()
        AgentOperator(task_id="agent", prompt="Sample prompt", llm_conn_id="sample_model", toolsets=[tools])
