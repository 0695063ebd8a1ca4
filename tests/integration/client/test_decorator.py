import asyncio
import enum
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

import pydantic
import pytest
from sayso_client import BadPayload, Cancelled, Expired, GrantUnavailable, Rejected, Sayso, requires_approval

from tests.integration.client.support import TO, in_thread


@pytest.mark.parametrize("kind", ["sync", "async"])
async def test_the_function_runs_once_after_a_yes_and_never_otherwise(desk, kind):
    ran = []

    def refund(order, db, currency="USD"):
        ran.append(order)
        return "done"

    async def refund_async(order, db, currency="USD"):
        return refund(order, db, currency)

    gated = requires_approval("Refund ${order}", assign_to=TO, omit=["db"])(refund if kind == "sync" else refund_async)

    def call(order):
        return in_thread(gated, order, object()) if kind == "sync" else asyncio.create_task(gated(order, object()))

    waiting = call("first")
    [approval] = await desk.pending()
    assert (approval["title"], approval["payload"], ran) == ("Refund first", {"order": "first", "currency": "USD"}, [])
    await desk.end()
    assert await waiting == "done"
    for status, error in {"rejected": Rejected, "cancelled": Cancelled, "expired": Expired}.items():
        waiting = call(status)
        await desk.end(status)
        with pytest.raises(error):
            await waiting
    assert ran == ["first"]


async def test_arguments_changed_during_the_wait_are_not_approved(desk):
    @requires_approval(assign_to=TO)
    async def delete(tables):
        pytest.fail("it ran")

    tables = ["sample"]
    waiting = asyncio.create_task(delete(tables))
    await desk.pending()
    tables.append("everything")
    await desk.end()
    with pytest.raises(GrantUnavailable, match="not the one that was approved"):
        await waiting


async def test_values_reach_the_reviewer_whole(desk):
    @dataclass
    class Money:
        amount: Decimal = field(repr=False)

    class Payee(pydantic.BaseModel):
        site: pydantic.HttpUrl
        account: str = pydantic.Field(exclude=True)

    @requires_approval
    async def pay(**details):
        return "paid"

    details = {
        "money": Money(Decimal("12345678901234567.10")),
        "payee": Payee(site="https://example.com/", account="sample-77"),
        "on": datetime(2030, 1, 2, tzinfo=UTC),
        "rest": {1: {"b", "a"}, "speed": enum.Enum("Speed", "FAST").FAST},
    }
    waiting = asyncio.create_task(pay(**details))
    [approval] = await desk.pending()
    assert (await in_thread(Sayso().get, approval["id"])).data["payload"]["details"] == {
        "money": {"amount": Decimal("12345678901234567.10")},
        "payee": {"site": "https://example.com/", "account": "sample-77"},
        "on": "2030-01-02T00:00:00+00:00",
        "rest": {"1": ["a", "b"], "speed": "FAST"},
    }
    card = await desk.card(approval, "12345678901234567.10")
    await desk.stage.decide(desk.stage.admin, card)
    assert await waiting == "paid"


async def test_what_cannot_be_shown_is_not_asked(desk):
    @requires_approval
    async def step(value):
        pytest.fail("it ran")

    loop = []
    loop.append(loop)
    for value in (
        object(),
        b"x",
        float("nan"),
        Decimal("Inf"),
        {1: 1, "1": 2},
        pydantic.SecretStr("x"),
        loop,
        iter([]),
    ):
        with pytest.raises(BadPayload, match=r"payload\.value"):
            await step(value)
    assert await desk.approvals() == []


def test_misuse_is_refused_when_decorating():
    with pytest.raises(TypeError, match="generator"):
        requires_approval(lambda: (yield))
    with pytest.raises(TypeError, match="pasword"):
        requires_approval(omit=["pasword"])(lambda password: None)
