"""An OpenAI Agents run whose refund waits for a person. The model is scripted, so only Sayso is needed.

Set SAYSO_URL and SAYSO_API_KEY, run this file, and answer the card.
"""

import asyncio
import uuid

from agents import Agent, Runner, ToolCallOutputItem, function_tool, set_tracing_disabled
from agents.testing import ScriptedModel, assistant_message, function_call
from sayso_client.openai_agents import areview


@function_tool(needs_approval=True)
def refund(order: str, amount: int) -> str:
    """Refund an order."""
    return f"Refunded {amount} on {order}."


async def main() -> None:
    set_tracing_disabled(True)
    call = function_call("refund", {"order": "sample-4221", "amount": 500}, call_id="call_1")
    agent = Agent(name="billing-agent", model=ScriptedModel([[call], [assistant_message("Done.")]]), tools=[refund])
    run_id = str(uuid.uuid4())

    result = await Runner.run(agent, "Refund order sample-4221.")
    while result.interruptions:
        print("Waiting for team:payments.", flush=True)
        state = await areview(result.to_state(), run_id=run_id, assign_to="team:payments", timeout="10m")
        result = await Runner.run(agent, state)
    print("The model was told:", *(item.output for item in result.new_items if isinstance(item, ToolCallOutputItem)))


if __name__ == "__main__":
    asyncio.run(main())
