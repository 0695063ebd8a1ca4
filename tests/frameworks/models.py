"""Scripted models that refund some orders in one turn, and then stop."""

from agents.testing import ScriptedModel, assistant_message, function_call
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage


class _Chat(GenericFakeChatModel):
    def bind_tools(self, tools, **options):
        return self


def langchain_model(*orders):
    calls = [{"id": f"call_{n}", "name": "refund", "args": {"order": o, "amount": 500}} for n, o in enumerate(orders)]
    return _Chat(messages=iter([AIMessage("", tool_calls=calls), AIMessage("Done.")]))


def openai_model(*orders):
    calls = [function_call("refund", {"order": o, "amount": 500}, call_id=f"call_{n}") for n, o in enumerate(orders)]
    return ScriptedModel([calls, [assistant_message("Done.")]])
