import asyncio
import enum
import functools
import signal
import sys
from dataclasses import InitVar, dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

import pydantic
import pytest
from sayso_client import BadPayload, Cancelled, Expired, GrantUnavailable, Rejected, Sayso, requires_approval

from tests.integration.client.support import TO, finished, in_thread
from tests.support.stage import eventually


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
        10**5000,
    ):
        with pytest.raises(BadPayload, match=r"payload\.value"):
            await step(value)
    assert await desk.approvals() == []


def test_misuse_is_refused_when_decorating():
    with pytest.raises(TypeError, match="generator"):
        requires_approval(lambda: (yield))
    with pytest.raises(TypeError, match="pasword"):
        requires_approval(omit=["pasword"])(lambda password: None)


@dataclass(frozen=True)
class Line:
    count: int
    price: float


class Payee(pydantic.BaseModel):
    name: str = pydantic.Field(max_length=10)


async def test_the_function_gets_the_edited_arguments_in_their_own_types(desk):
    paths = ["amount", "lines.0.price", "payee.name", "at", "memo"]

    @requires_approval(assign_to=TO, omit=["db"], editable=paths)
    def refund(amount, lines, /, db, *, payee, at, memo=None, password="madeUp1"):
        return amount, lines, db, payee, password

    db, lines = object(), (Line(1, 2.5),)
    waiting = in_thread(refund, Decimal(500), lines, db, payee=Payee(name="Sample"), at=datetime.now(UTC))
    approval = await desk.end(values={"amount": "400", "lines.0.price": "2", "payee.name": "Other"})
    assert approval["editable"] == paths[:3]
    assert repr(await waiting) == repr((Decimal(400), (Line(1, 2.0),), db, Payee(name="Other"), "madeUp1"))
    assert lines == (Line(1, 2.5),)


@dataclass
class Span:
    start: int
    end: int
    is_long: bool = False

    def __post_init__(self):
        assert self.start < self.end, "it ends too soon"
        self.is_long = self.end - self.start > 100


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"payee.name": "Much too long"}, "at most 10 characters"),
        ({"rate": "0.10000000000000001"}, "rate would differ"),
        ({"span.end": "0"}, "it ends too soon"),
        ({"span.end": "500"}, "span.is_long would differ"),
    ],
)
async def test_an_edit_that_the_arguments_cannot_hold_says_why_and_consumes_nothing(desk, proxy, values, cause):
    @requires_approval(assign_to=TO, editable=["payee.name", "rate", "span.end"])
    async def pay(payee, rate, span):
        pytest.fail("it ran")

    waiting = asyncio.create_task(pay(Payee(name="Sample"), 0.5, Span(1, 2)))
    await desk.end(values=values)
    with pytest.raises(BadPayload, match=cause):
        await waiting
    assert "consume" not in proxy.calls


async def test_edits_to_one_object_are_checked_together(desk):
    book = requires_approval(assign_to=TO, editable=["span.start", "span.end"])(lambda span: span)
    waiting = in_thread(book, Span(1, 2))
    await desk.end(values={"span.start": "5", "span.end": "6"})
    assert await waiting == Span(5, 6)


async def test_a_single_editable_path_is_tried_too(desk):
    class Parsed(pydantic.BaseModel):
        count: int
        settings: pydantic.Json

    approval = await in_thread(Sayso().request, "Sample", payload=Parsed(count=2, settings="{}"), editable="count")
    assert not approval.data["editable"]


@pytest.mark.parametrize("how", ["decorator", "require"])
async def test_no_edit_is_offered_that_is_known_not_to_survive_rebuilding(desk, how):
    @dataclass
    class Derived:
        count: int
        memo: str
        total: int = field(init=False)

        def __post_init__(self):
            self.total, self.memo = self.count * 5, self.memo.upper()

    @dataclass
    class Growing:
        count: int
        fees: list

        def __post_init__(self):
            self.fees.append(1)

    @dataclass
    class Seeded:
        count: int
        seed: InitVar[int]

    class Parsed(pydantic.BaseModel):
        count: int
        settings: pydantic.Json

    items = [Derived(2, ""), Growing(2, []), Seeded(2, 1), Parsed(count=2, settings="{}")]
    paths = ["items.0.memo", "items.0.total", *(f"items.{number}.count" for number in range(4))]
    if how == "decorator":
        waiting = in_thread(requires_approval(assign_to=TO, editable=paths)(lambda items: True), items)
    else:
        waiting = in_thread(Sayso().require, "Sample", assign_to=TO, payload={"items": items}, editable=paths)
    assert (await desk.end(values={"items.0.memo": "PAID"}))["editable"] == ["items.0.memo"]
    assert await waiting
    assert items[1].fees == [1]


async def test_require_gives_the_approved_payload_and_the_values(desk):
    form = {"properties": {"ticket": {"type": "string"}}}
    waiting = in_thread(Sayso().require, "Sample", assign_to=TO, payload={"n": 5}, editable=["n"], form=form)
    await desk.end(values={"n": "4", "ticket": "T-1"})
    approval = await waiting
    assert (approval.approved_payload, approval.edits, approval.values) == ({"n": 4}, {"n": 4}, {"ticket": "T-1"})


def test_only_a_parameter_that_is_shown_can_be_editable():
    with pytest.raises(TypeError, match="no parameter amuont to edit"):
        requires_approval(editable=["amuont"])(lambda amount: None)


async def test_a_path_that_leads_nowhere_is_warned_of(desk):
    refund = requires_approval(assign_to=TO, editable=["order.amout", "memo.text"])(lambda order, memo=None: order)
    with pytest.warns(UserWarning, match="nothing at order.amout") as warned:
        await asyncio.gather(in_thread(refund, {"amount": 5}), desk.end())
    assert len(warned) == 1


AGENT = """
import signal
from sayso_client import requires_approval

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it ignored

@requires_approval("Refund ${order}", id="refund-${order}", assign_to="team:payments")
def refund(order):
    print("Refunded", order)

refund(4221)
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
async def test_an_agent_that_restarts_joins_its_first_card(desk, proxy, stop):
    first = await desk.spawn(sys.executable, "-c", AGENT)
    await eventually(lambda: "get" in proxy.calls)
    first.send_signal(stop)
    await finished(first)
    second = await desk.spawn(sys.executable, "-c", AGENT)
    await eventually(lambda: proxy.calls.count("get") == 2)
    assert (await desk.end())["id"] == "refund-4221"
    assert (await finished(second))[:2] == (0, "Refunded 4221\n")
    assert await desk.statuses() == ["approved"]


async def test_any_text_makes_an_id_of_its_own_and_the_same_one_each_time(desk):
    @requires_approval(assign_to=TO, id="${order.ref}")
    async def refund(order):
        pytest.fail("it ran")

    refs = ["a b", "a/b", "a-b", "#1", "注文", "x" * 300, "x" * 301, "${order}"]
    waiting = [asyncio.create_task(refund({"ref": ref})) for ref in refs * 2]
    for approval in await desk.pending(len(refs)):
        await desk.stage.act(approval, "cancel")
    assert {type(error) for error in await asyncio.gather(*waiting, return_exceptions=True)} == {Cancelled}
    assert len(await desk.approvals()) == len(refs)


async def test_calls_share_a_run_or_replace_each_other_only_if_their_arguments_say_so(desk):
    @requires_approval(assign_to=TO, supersede_key="deploy-${site}", run={"id": "job-${job}"}, omit=["job"])
    async def deploy(site, job):
        return site

    waiting = [asyncio.create_task(deploy("staging", 1)), asyncio.create_task(deploy("prod", 2))]
    found = {(each["supersede_key"], each["run"]["id"]) for each in await desk.pending(2)}
    assert found == {("deploy-staging", "job-1"), ("deploy-prod", "job-2")}
    await desk.end()
    await desk.end()
    assert await asyncio.gather(*waiting) == ["staging", "prod"]


async def test_a_name_that_is_no_parameter_stays_in_a_supersede_key(desk):
    gated = requires_approval(assign_to=TO, supersede_key="${ENV}-${site}")(lambda site: site)
    waiting = in_thread(gated, "shop")
    assert [each["supersede_key"] for each in await desk.pending(1)] == ["${ENV}-shop"]
    await desk.end()
    assert await waiting == "shop"


async def test_an_id_that_cannot_be_filled_asks_nobody(desk):
    with pytest.raises(TypeError, match="no parameter ordr to fill in"):
        requires_approval(id="refund-${ordr}")(lambda order: None)
    refund = requires_approval(id="refund-${order.ref}")(lambda order: None)
    for order in (None, {}, {"ref": None}, {"ref": ""}, {"ref": [1]}):
        with pytest.raises(BadPayload, match=r"at order\.ref"):
            await in_thread(refund, order)
    assert await desk.approvals() == []


async def test_a_partial_is_named_after_its_function_and_an_unset_field_is_left_out(desk):
    @dataclass
    class Order:
        count: int
        total: int = field(init=False)

    def refund(order, currency):
        return currency

    waiting = in_thread(requires_approval(assign_to=TO)(functools.partial(refund, currency="EUR")), Order(2))
    approval = await desk.end()
    assert (approval["action"], approval["payload"]["order"], await waiting) == ("refund", {"count": 2}, "EUR")


async def test_a_long_argument_still_fits_in_a_supersede_key_and_a_runs_id(desk):
    @requires_approval("Fetch", supersede_key="fetch-${url}", run={"id": "${url}"}, assign_to=TO)
    async def fetch(url):
        return url

    urls = [f"https://example.com/{'sample/' * 50}{page}" for page in (1, 2)]
    calls = [asyncio.create_task(fetch(url)) for url in urls]
    first, second = await desk.pending(2)
    assert first["run"]["id"] != second["run"]["id"]
    for approval in (first, second):
        await desk.stage.act(approval, "approve")
    assert await asyncio.gather(*calls) == urls
