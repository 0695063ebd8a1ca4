"""A LangChain agent whose refund waits for a person. The model is scripted, so only Sayso is needed.

Set SAYSO_URL and SAYSO_API_KEY, run this file, and answer the card.
"""

import os
import uuid
from typing import Any, Self

from langchain.agents import create_agent
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.memory import InMemorySaver
from sayso_client.langgraph import review


class ScriptedModel(GenericFakeChatModel):
    def bind_tools(self, tools: Any, **options: Any) -> Self:
        return self


def refund(order: str, amount: int) -> str:
    """Refund an order."""
    return f"Refunded {amount} on {order}."


def main() -> None:
    os.environ["LANGSMITH_TRACING_V2"] = "false"  # the first of the tracing switches to be read
    call = {"id": "call_1", "name": "refund", "args": {"order": "sample-4221", "amount": 500}}
    agent = create_agent(
        ScriptedModel(messages=iter([AIMessage("", tool_calls=[call]), AIMessage("Done.")])),
        tools=[refund],
        middleware=[HumanInTheLoopMiddleware(interrupt_on={"refund": True})],
        checkpointer=InMemorySaver(),
    )
    config: RunnableConfig = {"configurable": {"thread_id": str(uuid.uuid4())}}

    result = agent.invoke({"messages": [{"role": "user", "content": "Refund order sample-4221."}]}, config)
    while interrupts := result.get("__interrupt__"):
        print("Waiting for team:payments.", flush=True)
        answers = review(interrupts, config, tools=[refund], assign_to="team:payments", timeout="10m")
        result = agent.invoke(answers, config)
    print("The model was told:", result["messages"][-2].content)


if __name__ == "__main__":
    main()
