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


def _arguments(orders, extra):
    """`extra` holds more arguments for some of the orders."""
    return [{"order": order, "amount": 500} | (extra or {}).get(order, {}) for order in orders]


def langchain_model(*orders, extra=None):
    calls = [{"id": f"call_{n}", "name": "refund", "args": each} for n, each in enumerate(_arguments(orders, extra))]
    return _Chat(messages=iter([AIMessage("", tool_calls=calls), AIMessage("Done.")]))


def openai_model(*orders, extra=None):
    calls = [function_call("refund", each, call_id=f"call_{n}") for n, each in enumerate(_arguments(orders, extra))]
    return ScriptedModel([calls, [assistant_message("Done.")]])


def pydantic_ai_model(*orders, extra=None):
    calls = [ToolCallPart("refund", json.dumps(each), f"call_{n}") for n, each in enumerate(_arguments(orders, extra))]
    return FunctionModel(lambda messages, _: ModelResponse(calls if len(messages) == 1 else [TextPart("Done.")]))
