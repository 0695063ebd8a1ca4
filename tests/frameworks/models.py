"""Scripted models that refund some orders in one turn, and then stop."""

import json

from agents.testing import ScriptedModel, assistant_message, function_call
from langchain_core.language_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel


class _Chat(GenericFakeChatModel):
    def bind_tools(self, tools, **options):
        return self


def langchain_model(*orders):
    calls = [{"id": f"call_{n}", "name": "refund", "args": {"order": o, "amount": 500}} for n, o in enumerate(orders)]
    return _Chat(messages=iter([AIMessage("", tool_calls=calls), AIMessage("Done.")]))


def openai_model(*orders):
    calls = [function_call("refund", {"order": o, "amount": 500}, call_id=f"call_{n}") for n, o in enumerate(orders)]
    return ScriptedModel([calls, [assistant_message("Done.")]])


def pydantic_ai_model(*orders):
    calls = [ToolCallPart("refund", json.dumps({"order": o, "amount": 500}), f"call_{n}") for n, o in enumerate(orders)]
    return FunctionModel(lambda messages, _: ModelResponse(calls if len(messages) == 1 else [TextPart("Done.")]))
