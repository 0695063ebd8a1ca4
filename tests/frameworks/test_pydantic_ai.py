import asyncio
from typing import Annotated

import pytest
from pydantic import AliasChoices, BaseModel, Field
from pydantic_ai import Agent, DeferredToolRequests, Tool, ToolApproved, ToolDenied
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel
from sayso_client.pydantic_ai import areview, edit_notice

from bot.domain.common.errors import GrantUnavailable
from bot.domain.rights import grants
from tests.frameworks.models import pydantic_ai_model
from tests.integration.client.support import TO


async def test_the_tool_gets_the_edited_arguments_once_and_the_model_is_told(desk):
    ran, agent = [], Agent(pydantic_ai_model("order-a", "order-b", "order-c"), output_type=[str, DeferredToolRequests])

    @agent.tool_plain(requires_approval=True)
    def refund(order: str, amount: int):
        ran.append((order, amount))

    async def resume(paused):
        results = await areview(paused.output, run_id="sample-run", assign_to=TO, editable={"refund": ["amount"]})
        done = await agent.run(
            edit_notice(results), message_history=paused.all_messages(), deferred_tool_results=results
        )
        return done.new_messages_json().decode()

    paused = await agent.run("Refund.")
    resuming = asyncio.create_task(resume(paused))
    await desk.pending(3)
    await desk.end(showing="order-a", values={"amount": "400"})
    await desk.end("rejected", note="Sample reason", showing="order-b")
    await desk.end(showing="order-c")

    told = await resuming
    assert sorted(ran) == [("order-a", 400), ("order-c", 500)]
    assert all(words in told for words in ("changed amount to 400", "Sample reason", desk.stage.lead.email))
    assert "already consumed" in await resume(paused)
    assert (len(ran), len(await desk.approvals())) == (2, 3)


async def test_a_newer_batch_replaces_the_older_one_and_none_of_its_own_calls(desk):
    def reviewing(*tools):
        requests = DeferredToolRequests(approvals=[ToolCallPart(tool, {}, tool) for tool in tools])
        return asyncio.create_task(areview(requests, run_id="sample-run", assign_to=TO, supersede_key="k" * 254))

    older = reviewing("a", "b", "c")
    await desk.pending(3)
    newer = reviewing("d", "e")
    assert [type(each) for each in (await older).approvals.values()] == [ToolDenied] * 3
    for approval in await desk.pending(2):
        await desk.stage.act(approval, "approve")
    assert [type(each) for each in (await newer).approvals.values()] == [ToolApproved] * 2


async def test_a_refused_grant_denies_the_call_even_if_the_refusal_has_no_words(desk, monkeypatch):
    def refuse(*_):
        raise GrantUnavailable("")

    monkeypatch.setattr(grants, "require_usable", refuse)
    requests = DeferredToolRequests(approvals=[ToolCallPart("refund", {}, "call")])
    reviewing = asyncio.create_task(areview(requests, run_id="sample-run", assign_to=TO))
    (approval,) = await desk.pending(1)
    await desk.stage.act(approval, "approve")
    assert type((await reviewing).approvals["call"]) is ToolDenied


class Line(BaseModel):
    item: str = Field(validation_alias="name")


class Refund(BaseModel):
    order: str
    amount: int
    notify: bool = True
    lines: list[Line] = []
    memo: str = Field("", exclude=True)


@pytest.mark.parametrize("tools_given", [False, True])
async def test_an_argument_that_validation_would_drop_is_refused_and_the_other_calls_go_on(desk, tools_given):
    ran = []

    def refund(wanted: Refund):
        ran.append(wanted.order)

    extra = {
        "order-a": {"dry_run": True},
        "order-b": {"lines": [{"name": "Sample", "keep": 1}]},
        "order-c": {"lines": [{"name": "Sample"}], "memo": "Sample"},
    }
    tools = [Tool(refund, requires_approval=True)]
    agent = Agent(pydantic_ai_model(*extra, extra=extra), output_type=[str, DeferredToolRequests], tools=tools)
    paused = await agent.run("Refund.")
    options = {"run_id": "sample-run", "assign_to": TO, "tools": tools if tools_given else ()}
    reviewing = asyncio.create_task(areview(paused.output, **options))
    await desk.end(showing="order-c")
    results = await asyncio.wait_for(reviewing, 20)
    told = (await agent.run(message_history=paused.all_messages(), deferred_tool_results=results)).new_messages_json()
    assert b"no argument dry_run. It takes order, amount, notify" in told
    assert b"no argument lines.0.keep" in told
    assert (ran, await desk.statuses()) == (["order-c"], ["approved"])


class Delivery(BaseModel):
    is_trial: bool = Field(False, validation_alias=AliasChoices("dryRun", "preview"))
    weight: float = Field(0, validation_alias="kg")
    first_line: Line | None = Field(None, validation_alias="line")


@pytest.mark.parametrize(
    ("extra", "refused"),
    [
        ({"async": True}, None),
        ({"delivery": {"preview": True, "kg": "1.5", "line": {"name": "Sample"}}}, None),
        ({"delivery": {"is_trial": True}}, "delivery.is_trial"),
        ({"delivery": {"line": {"name": "Sample", "keep": True}}}, "delivery.line.keep"),
    ],
)
async def test_without_tools_an_alias_is_taken_and_the_name_that_it_replaces_is_not(desk, extra, refused):
    await desk.stage.stop()
    await desk.stage.start(rules=[{"match": {"action": "refund"}, "decide": "approve"}])

    def refund(
        order: str, amount: int, delivery: Delivery | None = None, later: Annotated[bool, Field(alias="async")] = False
    ):
        pass

    model = pydantic_ai_model("order-a", extra={"order-a": extra})
    agent = Agent(model, output_type=[str, DeferredToolRequests], tools=[Tool(refund, requires_approval=True)])
    (answer,) = (await areview((await agent.run("Refund.")).output, run_id="sample-run")).approvals.values()
    if refused:
        assert f"no argument {refused}." in answer.message
    else:
        assert answer == ToolApproved()


async def test_the_agent_answers_a_question_about_the_second_of_its_calls_and_is_then_approved(desk):
    def script(messages, _):
        prompt = messages[-1].parts[-1].content
        if prompt == "Refund the orders.":
            return ModelResponse([ToolCallPart("refund", {"order": each}, each) for each in ("order-a", "order-b")])
        return ModelResponse([TextPart("It was charged twice." if "Why" in str(prompt) else "Done.")])

    ran, agent = [], Agent(FunctionModel(script), output_type=[str, DeferredToolRequests])

    @agent.tool_plain(requires_approval=True)
    def refund(order: str):
        ran.append(order)

    paused = await agent.run("Refund the orders.")

    async def answer(question):
        return (await agent.run(f"About {question.approval.title}: {question.text}")).output

    reviewing = asyncio.create_task(areview(paused.output, run_id="sample-run", assign_to=TO, on_question=answer))
    second = next(each for each in await desk.pending(2) if each["payload"]["order"] == "order-b")
    await desk.stage.decide(desk.stage.lead, await desk.card(second, "order-b"), "Question", "Why this order?")
    assert "Reply from the agent" in (await desk.stage.told(desk.stage.lead, "It was charged twice.")).text
    for order in ("order-a", "order-b"):
        await desk.end(showing=order)

    await agent.run(message_history=paused.all_messages(), deferred_tool_results=await reviewing)
    assert sorted(ran) == ["order-a", "order-b"]
