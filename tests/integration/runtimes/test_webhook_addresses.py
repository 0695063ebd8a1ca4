"""Where a webhook's decision goes, and when it must not go at all."""

import json
import re
from dataclasses import replace

import pytest

from adapters.runtimes.kinds import connect as connector_for
from bot.config.runtimes import WebhookSettings
from bot.usecases import deliveries
from tests.integration.runtimes.rig import Asked, Rig, settings_for
from tests.integration.runtimes.vendors.n8n import N8n
from tests.support.stage import eventually

MAP = {
    "id": "body.get('job')",
    "title": "body.title",
    "supersede_key": "body.get('env')",
    "run": "{'id': body.run} if 'run' in body else none",
    "callback_url": "body.get('callback')",
}
BY_BODY = {"url": "body.input ~ 'decide'", "body": {"job": "approval.runtime.id", "approved": "approved"}}
BY_URL = {"url": "body.input ~ 'proceedEmpty'", "url_if_not_approved": "body.input ~ 'abort'"}


class Ci(N8n):
    """Takes a call to any verb of a paused step. As in Jenkins, the verb may be all that it reads."""

    def routes(self):
        self.heard = []
        yield "POST", "/input/{verb}", "decide", self._hear

    def authenticate(self, request):
        pass

    def _hear(self, request, body):
        self.heard.append((request.match_info["verb"], body))
        return {}

    @property
    def verbs(self):
        return [verb for verb, _ in self.heard]


@pytest.fixture
def start(connect):
    async def start(resume):
        return await connect("webhook", Ci, when=None, cancel_when="'gone' in body", map=MAP, resume=resume)

    return start


async def post(rig, **event):
    return await rig.post(json.dumps({"input": f"{rig.vendor.url}/input/"} | event).encode())


async def ask(rig, job="job1", name="Deploy", **event):
    answer = await post(rig, job=job, title=f"{name} {job} for {rig.name}", **event)
    approval = await rig.stage.get(answer.json)
    await rig.stage.quiet()
    return Asked(None, approval, rig.stage.cards_now(approval))


def callbacks(rig, asked):
    return [callback.json["type"] for callback in rig.stage.callbacks_now(asked.approval)]


# ---- A runtime that takes the verdict from the URL ----


@pytest.mark.parametrize("ending", ["approved", "rejected", "expired", "cancelled", "superseded"])
async def test_only_a_yes_reaches_the_url_that_proceeds(start, ending):
    rig = await start(BY_URL)
    asked = await ask(rig, name="brief", env="prod", run=f"{rig.name}-1")
    if ending == "expired":
        await rig.wait("2m")
    elif ending == "cancelled":
        await rig.stage.act(asked.approval, "cancel", await rig.stage.key(person=rig.stage.admin))
    elif ending == "superseded":
        await ask(rig, "job2", env="prod", run=f"{rig.name}-2")
    else:
        await rig.click(asked, "Approve" if ending == "approved" else "Reject")
    await rig.stage.quiet()
    assert rig.vendor.verbs == ["proceedEmpty" if ending == "approved" else "abort"]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({}, "cannot be evaluated"),
        ({"abort": None}, "write a whole URL"),
        ({"abort": "https://elsewhere.example.com/abort"}, "callbacks.allow"),
        ({"abort": "{input}proceedEmpty"}, "a no would proceed"),
    ],
)
async def test_a_request_with_nowhere_to_send_a_no_is_refused_before_anyone_is_asked(start, event, words):
    rig = await start(BY_URL | {"url_if_not_approved": "body.abort"})
    event = {name: url and url.format(input=f"{rig.vendor.url}/input/") for name, url in event.items()}
    answer = await post(rig, job="job1", title="Sample", **event)
    assert (answer.status, answer.json["field"]) == (400, "resume.url_if_not_approved")
    assert (words in answer.json["detail"], await rig.approvals()) == (True, [])


@pytest.mark.parametrize(("button", "verbs"), [("Approve", ["proceedEmpty"]), ("Reject", [])])
async def test_a_request_from_before_the_setting_keeps_its_card_and_its_no_does_not_proceed(start, button, verbs):
    rig = await start({"url": BY_URL["url"]})
    asked = await ask(rig)
    settings = WebhookSettings.model_validate(settings_for(rig.vendor) | {"when": None, "map": MAP, "resume": BY_URL})
    connector = connector_for(rig.stage.http, settings, rig.core.callbacks_allow, rig.stage.now)
    rig.core.runtimes[rig.name] = replace(rig.core.runtimes[rig.name], connector=connector)

    assert (await ask(rig)).approval["id"] == asked.approval["id"]
    await rig.click(asked, button)

    assert rig.vendor.verbs == verbs
    await rig.shows(asked, "Approved by" if verbs else "Decide it there")


@pytest.mark.parametrize(
    "field",
    [
        "not approved",
        "approved | default(false)",
        "approval.get('status') == 'approved'",
        "approval.run.status",
        "approval.approved_payload is none",
        "approval",
        "note",
    ],
)
async def test_a_no_is_sent_however_the_body_tells_it(start, field):
    rig = await start(BY_BODY | {"body": {"job": "approval.runtime.id", "field": field}})
    await rig.click(await ask(rig, run=rig.name), "Reject")
    assert rig.vendor.verbs == ["decide"]


@pytest.mark.parametrize("field", ["'sayso'", "approval.runtime.id", "approval.run.id"])
async def test_a_no_that_would_look_just_like_a_yes_is_not_sent(start, field):
    rig = await start({"url": BY_URL["url"], "body": {"field": field}})
    asked = await ask(rig, run=rig.name)
    await rig.click(asked, "Reject")
    await rig.shows(asked, "set `url_if_not_approved`")
    assert rig.vendor.heard == []


# ---- A request that replaces another ----


async def test_a_job_that_another_run_supersedes_hears_of_it_at_the_url_that_they_share(start):
    rig = await start(BY_BODY)
    await ask(rig, "job1", env="prod", run=f"{rig.name}-1")
    await rig.click(await ask(rig, "job2", env="prod", run=f"{rig.name}-2"))
    assert [body for _, body in rig.vendor.heard] == [
        {"job": "job1", "approved": False},
        {"job": "job2", "approved": True},
    ]


@pytest.mark.parametrize("resume", [BY_BODY, BY_URL])
async def test_a_run_that_replaces_its_own_request_gets_no_answer_to_the_first(start, resume):
    rig = await start(resume)
    for job in ("job1", "job2"):
        await ask(rig, job, env="prod", run=rig.name)
    assert rig.vendor.heard == []


@pytest.mark.parametrize("resume", [BY_URL, BY_BODY], ids=["unnamed", "named"])
@pytest.mark.parametrize("runs", [(None, None), ("a", "a"), ("a", "b")])
async def test_a_yes_that_is_being_retried_does_not_pass_to_the_request_that_replaced_it(start, runs, resume):
    rig = await start(resume)
    older_run, newer_run = ({"run": rig.name + run} if run else {} for run in runs)
    older = await ask(rig, "job1", env="prod", **older_run)
    rig.vendor.fail("decide", times=None, status=503)
    await rig.click(older)
    await ask(rig, "job2", env="prod", **newer_run)
    rig.vendor.clear_faults()
    await rig.wait()
    if older_run == newer_run or resume is BY_URL:
        assert (rig.vendor.verbs, await rig.state(older)) == ([], ("cancelled", "unknown"))
        await rig.shows(older, "replaced the request first, so the approval was dropped")
    else:
        assert (rig.vendor.verbs, await rig.state(older)) == (["decide"], ("approved", "sent"))


# ---- A request that is withdrawn while its yes is on the way ----


class Route:
    """One way by which a yes goes back, with the server that takes it."""

    def __init__(self, rig, name):
        self.rig, self.by_callback = rig, name != "resume"
        self.servers = {"decide": rig.vendor} if name != "callback" else {}
        if self.by_callback:
            self.servers["callback"] = rig.stage.runtime

    async def ask(self):
        more = {"callback": self.rig.stage.runtime.url + "/resume"} if self.by_callback else {}
        return await ask(self.rig, env="prod", **more)

    def fail(self, **how):
        for method, server in self.servers.items():
            server.fail(method, **how)

    def mend(self):
        for server in self.servers.values():
            server.clear_faults()

    def yeses(self, asked):
        return len(self.rig.vendor.heard) + callbacks(self.rig, asked).count("approval.approved")


@pytest.fixture(params=["resume", "callback", "both"])
async def route(request, start):
    route = Route(await start(None if request.param == "callback" else BY_BODY), request.param)
    yield route
    route.mend()


@pytest.mark.parametrize("named_by", [{"job": "job1"}, {"env": "prod"}], ids=["id", "supersede_key"])
async def test_a_yes_that_is_being_retried_is_dropped_when_its_request_is_withdrawn(route, named_by):
    rig, asked = route.rig, await route.ask()
    route.fail(times=None, status=503)
    await rig.click(asked)

    assert (await post(rig, gone=True, **named_by)).status == 200

    await rig.shows(asked, "withdrew the request first, so the approval was dropped")
    route.mend()
    await rig.wait()
    assert (route.yeses(asked), await rig.state(asked)) == (0, ("cancelled", "theirs"))
    assert callbacks(rig, asked) == (["approval.cancelled"] if route.by_callback else [])
    assert "approval.overruled" in [entry["event"] for entry in await rig.stage.audit(asked.approval)]
    assert (await route.ask()).approval["status"] == "pending"


@pytest.mark.parametrize(("status", "state"), [(503, ("cancelled", "theirs")), (None, ("approved", "sent"))])
async def test_a_yes_that_is_in_flight_when_its_request_is_withdrawn_is_not_tried_again(route, status, state):
    rig, asked = route.rig, await route.ask()
    route.fail(delay=1.5, status=status)
    await rig.stage.decide(rig.stage.mlro, asked.cards[0])
    query = "SELECT 1 FROM deliveries WHERE claim IS NOT NULL AND key_name = :key AND kind IN ('relay', 'callback')"
    await eventually(lambda: rig.stage.rows(query, key=f"runtime:{rig.name}"))

    await post(rig, gone=True, job="job1")
    await rig.wait()

    assert (route.yeses(asked), await rig.state(asked)) == (0 if status else len(route.servers), state)


@pytest.mark.parametrize("how", [{"drop": "after"}, {"status": 504}], ids=["no reply", "504"])
async def test_a_yes_that_may_have_arrived_is_not_called_dropped(route, how):
    rig, asked = route.rig, await route.ask()
    route.fail(times=None, **how)
    await rig.click(asked)
    await post(rig, gone=True, job="job1")
    await rig.stage.quiet()
    sent = route.yeses(asked)
    route.mend()
    await rig.wait()
    assert (route.yeses(asked), await rig.state(asked)) == (sent, ("approved", "unconfirmed"))
    await rig.shows(asked, "did not confirm it")


async def test_a_yes_that_has_arrived_stands(route):
    rig, asked = route.rig, await route.ask()
    await rig.click(asked)
    await post(rig, gone=True, job="job1")
    await rig.wait()
    assert (route.yeses(asked), await rig.state(asked)) == (len(route.servers), ("approved", "sent"))


@pytest.mark.parametrize("event", [{"gone": True}, {"job": "job2", "title": "Sample"}], ids=["withdrawn", "replaced"])
async def test_a_yes_that_was_given_up_cannot_be_sent_by_hand_once_its_request_is_gone(start, event):
    rig = await start(BY_URL)
    asked = await ask(rig, env="prod")
    rig.vendor.fail("decide", status=404)
    await rig.click(asked)
    await post(rig, env="prod", **event)

    query = "SELECT id FROM deliveries WHERE kind = 'relay' AND key_name = :key"
    (relay,) = await rig.stage.rows(query, key=f"runtime:{rig.name}")
    assert await deliveries.retry(rig.stage.database, [relay.id], rig.stage.now()) == [relay.id]
    await rig.wait()

    assert (rig.vendor.verbs, (await rig.state(asked))[0]) == ([], "cancelled")


async def test_a_callback_hears_that_a_yes_came_after_the_runs_next_question(start):
    rig = await start(BY_BODY)
    route = Route(rig, "both")
    asked = await ask(rig, run=rig.name, callback=rig.stage.runtime.url + "/resume")
    route.fail(times=None, status=503)
    await rig.click(asked)
    await ask(rig, "job2", run=rig.name)
    await rig.wait()
    route.mend()
    await rig.wait("10m")
    assert (rig.vendor.heard, callbacks(rig, asked)) == ([], ["approval.cancelled"])


# ---- A yes in doubt ----


@pytest.fixture
async def in_doubt(stage):
    """A yes whose resume URL has answered 502 once. It has a Sayso of its own, as lists and gauges count everything."""
    await stage.start()
    async with Ci(stage.runtime.world, stage.now) as vendor:
        rig = Rig(stage, vendor, when=None, cancel_when="'gone' in body", map=MAP, resume=BY_URL)
        rig.asked = await ask(rig)
        vendor.fail("decide", status=502)
        await rig.click(rig.asked)
        await rig.wait()
        yield rig


async def stuck(stage):
    return (await stage.command("deliveries", "list"))[1], (await stage.metrics())["sayso_failed_deliveries",]


async def test_a_yes_in_doubt_is_listed_and_counted_and_is_sent_again_only_by_hand(in_doubt):
    rig, stage = in_doubt, in_doubt.stage
    listing, count = await stuck(stage)
    assert re.search(rf"{rig.asked.approval['id']} +relay .* failed .* in doubt.*HTTP 502", listing)
    assert (count, rig.vendor.count("decide")) == (1, 1)

    delivery_id = listing.splitlines()[1].split()[0]
    _, said, *_ = await stage.command("deliveries", "retry")  # as to mend some other receiver
    assert (said.startswith("Queued 0"), f"`sayso deliveries retry {delivery_id}`" in said) == (True, True)

    rig.vendor.fail("decide", status=502)
    assert (await stage.command("deliveries", "retry", delivery_id))[0] == 0
    await rig.wait()
    assert ((await stuck(stage))[1], rig.vendor.count("decide")) == (1, 2)  # one try for one command

    await stage.command("deliveries", "retry", delivery_id)
    await rig.wait()
    assert (rig.vendor.verbs, await rig.state(rig.asked)) == (["proceedEmpty"], ("approved", "sent"))
    assert await stuck(stage) == ("Nothing is stuck.\n", 0)
    assert not any("did not confirm" in card.text for card in rig.asked.cards)


@pytest.mark.parametrize("event", [{"job": "job1", "gone": True}, {"job": "job2", "title": "Sample"}], ids=str)
async def test_not_even_by_hand_does_a_yes_in_doubt_reach_a_run_that_has_moved_on(in_doubt, event):
    rig, stage = in_doubt, in_doubt.stage
    await post(rig, **event)
    await stage.command("deliveries", "retry", (await stuck(stage))[0].splitlines()[1].split()[0])
    await rig.wait()
    listing, count = await stuck(stage)
    assert (rig.vendor.verbs, await rig.state(rig.asked), count) == ([], ("approved", "unconfirmed"), 1)
    assert "not sent again" in listing

    assert (await stage.command("deliveries", "dismiss", listing.splitlines()[1].split()[0]))[0] == 0
    assert await stuck(stage) == ("Nothing is stuck.\n", 0)
    assert (await stage.command("deliveries", "dismiss", "1"))[0] == 1  # a card
