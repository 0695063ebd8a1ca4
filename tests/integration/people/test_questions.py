import asyncio
import json

import pytest
from sayso_client import AsyncSayso, Sayso

from tests.integration.api.test_mcp import connect
from tests.integration.people.conftest import act_as
from tests.integration.usecases.test_erase import erased
from tests.integration.web.conftest import ask, offered, signed_in, start
from tests.support.stage import free_port, on_both_platforms, said

QUESTION, REPLY = "Was it *charged* twice? <!channel>", "Yes: see [the ticket](https://example.com)"


@on_both_platforms
async def test_a_question_and_its_reply_reach_both_people_and_every_card(stage, platform):
    await stage.start(people={each.email: {"prefer": platform} for each in (stage.requester, stage.mlro)})
    approval = await stage.ask()
    cards, chat = await stage.cards(approval), stage.chats[platform]

    form = (await chat.click(stage.mlro, await stage.card(approval, platform), "Question")).dialog
    assert len(form.inputs) == 1
    await chat.submit(form, QUESTION)
    await stage.all_say(cards, "A question is open")
    notice = await stage.told(stage.requester, QUESTION, platform)
    await stage.decide(stage.requester, notice, "Reply", REPLY)

    await stage.told(stage.mlro, REPLY, platform)
    await stage.all_say(cards, REPLY)
    assert all(QUESTION in card.text and "A question is open" not in card.text for card in cards)
    after = await stage.get(approval)
    assert [(each["by"], each["via"], each["text"]) for each in after["comments"]] == [
        (stage.mlro.email, platform, QUESTION),
        (stage.requester.email, platform, REPLY),
    ]
    assert (after["open_question"], after["expires_at"]) == (None, approval["expires_at"])
    assert [each["kind"] for each in await stage.audit(approval) if "kind" in each] == ["question", "reply"]
    assert "Reply" in notice.buttons  # the notice was not taken for a card


async def test_a_comment_does_not_outdate_an_open_form_or_void_a_vote(sayso):
    approval = await sayso.ask(quorum=2)
    card = await sayso.card(approval)
    await sayso.decide(sayso.mlro, card)
    form = (await sayso.slack.click(sayso.deputy, card, "Approve")).dialog
    await act_as(sayso, sayso.mlro, approval, "comments", text="One more thing?")
    await sayso.slack.submit(form)
    assert (await sayso.get(approval))["status"] == "approved"
    assert (await sayso.act(approval, "comments", sayso.asker, text="Late")).problem == (409, "ALREADY_RESOLVED")


@on_both_platforms
@pytest.mark.parametrize("requester", [None, "sample-login"])
async def test_the_reviewer_is_told_before_typing_if_nobody_could_answer(sayso, platform, requester):
    card = await sayso.card(await sayso.ask(requester=requester), platform)
    reaction = await card.chat.click(sayso.mlro, card, "Question")
    assert "Nobody could answer" in said(reaction)
    assert not (reaction.dialog and reaction.dialog.inputs)


async def test_only_reviewers_ask_and_only_the_requester_and_its_key_reply(sayso):
    approval = await sayso.ask(assign_to="team:payments")
    assert (await act_as(sayso, sayso.member, approval, "comments", text="May I?")).status == 403
    assert (await act_as(sayso, sayso.stranger, approval, "comments", text="May I?")).status == 404
    assert (await sayso.act(approval, "comments", await sayso.key("approvals:create"), text="I?")).status == 404
    assert (await sayso.act(approval, "comments", sayso.asker, text="Unasked")).problem == (409, "CONFLICT")
    assert "Only those who may decide" in said(
        await sayso.slack.click(sayso.stranger, await sayso.card(approval), "Question")
    )


@on_both_platforms
async def test_a_comment_that_is_too_long_stays_in_its_form(sayso, platform):
    card = await sayso.card(await sayso.ask(), platform)
    reaction = await sayso.decide(sayso.mlro, card, "Question", "x" * 1001)
    assert "at most 1,000 characters" in said(reaction)
    assert platform == "slack" or reaction.dialog.inputs[0].initial == "x" * 1001  # Slack leaves the form as it is


async def test_comments_are_bounded_and_the_card_keeps_the_request_and_the_latest(sayso):
    approval, key = await sayso.ask(payload={"amount": 4821}), await sayso.key(person=sayso.mlro)
    for number in range(19):
        assert (await sayso.act(approval, "comments", key, text=f"Question {number}. {'é' * 950}")).status == 200

    assert "20 comments" in (await sayso.act(approval, "comments", key, text="More?")).json["detail"]
    for _ in range(2):  # the second is a retry
        assert len((await sayso.act(approval, "comments", sayso.asker, text="The last word")).json["comments"]) == 20
    assert (await sayso.act(approval, "comments", sayso.asker, text="And another")).status == 409

    cards = await sayso.cards(approval)
    await sayso.all_say(cards, "The last word")
    assert all("4821" in card.text and "Waiting for" in card.text and "Details" in card.buttons for card in cards)


async def test_comments_are_masked_and_then_erased(stage):
    await stage.start(keep_payloads="1h")
    approval = await stage.ask(payload={"password": "madeUp-4711"})
    cards = await stage.cards(approval)
    await act_as(stage, stage.mlro, approval, "comments", text="Is madeUp-4711 for Sample Customer?")
    await stage.all_say(cards, "Is [masked] for Sample Customer?")
    assert "madeUp-4711" not in (await stage.told(stage.requester, "Sample Customer")).text

    await stage.act(approval, "reject")
    await stage.quiet()
    stage.pass_time("2h")

    assert [each["text"] for each in (await erased(stage, approval))["comments"]] == [""]
    for table in ("approvals", "audit", "deliveries"):
        assert "Sample Customer" not in str(await stage.rows(f"SELECT * FROM {table}"))


async def test_on_the_web(stage):
    await start(stage)
    approval = await ask(stage)
    reviewer, requester = await signed_in(stage, stage.mlro), await signed_in(stage, stage.requester)
    assert offered(await requester.get(approval["path"])) == ["remind", "cancel"]

    too_long = await reviewer.post(approval["path"], do="question", text="<b>" + "x" * 1000)
    assert (too_long.status, "&lt;b&gt;" + "x" * 1000 in too_long.text) == (400, True)
    await reviewer.post(approval["path"], do="question", text="Is it <b>urgent</b>?")

    page = await requester.get(approval["path"])
    assert ("Is it &lt;b&gt;urgent&lt;/b&gt;?" in page.text, "reply" in offered(page)) == (True, True)
    await requester.post(approval["path"], do="reply", text="Quite")
    await stage.all_say(await stage.cards(approval), "Quite")


# ---- Agents ----


async def test_an_agent_hears_by_callback_and_by_long_poll_and_its_reply_is_marked(sayso):
    approval = await sayso.ask(answers_questions=True, requester=None)
    polls = [sayso.call("GET", f"{approval['id']}?wait=60", key=key) for key in (sayso.asker, sayso.operator)]
    agents_poll, others_poll = map(asyncio.create_task, polls)
    await sayso.decide(sayso.mlro, await sayso.card(approval), "Question", "Why?")

    assert (await agents_poll).json["open_question"]["text"] == "Why?"
    assert (await sayso.callback(approval, "approval.commented")).json["data"]["open_question"][
        "by"
    ] == sayso.mlro.email
    await sayso.act(approval, "comments", sayso.asker, text="Because")

    await sayso.all_say(await sayso.cards(approval), "Reply from the agent")
    await sayso.act(approval, "approve")
    assert (await others_poll).json["status"] == "approved"


async def test_a_caller_that_did_not_opt_in_sees_no_change(sayso):
    approval = await sayso.ask()
    await act_as(sayso, sayso.mlro, approval, "comments", text="Why?")
    poll = asyncio.create_task(sayso.call("GET", f"{approval['id']}?wait=60", key=sayso.asker))
    await sayso.told(sayso.requester, "Why?")
    await act_as(sayso, sayso.mlro, approval, "comments", text="And why now?")
    await sayso.quiet()

    await sayso.act(approval, "approve")

    assert (await poll).json["status"] == "approved"
    await sayso.quiet()
    assert [each.json["type"] for each in sayso.callbacks_now(approval)] == ["approval.approved"]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
async def test_a_question_wakes_a_poll_on_another_replica(stage):
    await stage.start()
    await stage.spawn(port := free_port())
    approval = await stage.ask(answers_questions=True)
    url, headers = (
        f"http://127.0.0.1:{port}/api/v1/approvals/{approval['id']}?wait=60",
        {"Authorization": f"Bearer {stage.asker}"},
    )
    poll = asyncio.ensure_future(stage.http.get(url, headers=headers))
    await stage.cards(approval)
    await act_as(stage, stage.mlro, approval, "comments", text="Why?")
    assert json.loads(await asyncio.wait_for((await asyncio.wait_for(poll, 30)).text(), 30))["open_question"]


async def test_through_mcp(sayso):
    request = {"title": "Delete the sample bucket", "assign_to": "role:mlro", "answers_questions": True}
    async with connect(sayso, sayso.asker) as client:
        asking = asyncio.create_task(client.call_tool("request_approval", request))
        await sayso.decide(sayso.mlro, await sayso.card(request), "Question", "Is it empty?")
        asked = (await asking).structured_content
        assert (asked["approved"], "answer_question" in asked["message"]) == (False, True)

        answering = asyncio.create_task(client.call_tool("answer_question", {"id": asked["id"], "text": "It is"}))
        await sayso.told(sayso.mlro, "It is")
        await sayso.decide(sayso.mlro, await sayso.card(request))
        assert (await answering).structured_content["approved"] is True


@pytest.mark.parametrize("kind", ["blocking", "asyncio"])
async def test_the_client_takes_a_function_and_outlives_one_that_fails(sayso, kind):
    heard = []

    async def answer(question):
        heard.append((question.by, question.text, question.approval.title))
        if len(heard) == 1:
            raise RuntimeError("the model is down")
        return "Because. " * 200

    where, request = {"url": sayso.url, "api_key": sayso.asker}, {"title": "Sample refund"}
    fields = {"assign_to": "role:mlro", "on_question": answer}
    if kind == "blocking":
        waiting = asyncio.create_task(asyncio.to_thread(Sayso(**where).require, "Sample refund", **fields))
    else:
        waiting = asyncio.create_task(AsyncSayso(**where).require("Sample refund", **fields))
    card = await sayso.card(request)
    for number in (1, 2):
        await sayso.decide(sayso.mlro, card, "Question", f"Why {number}?")
    await sayso.told(sayso.mlro, "Because.")
    await sayso.decide(sayso.mlro, card)

    assert await waiting
    assert heard == [(sayso.mlro.email, f"Why {number}?", "Sample refund") for number in (1, 2)]


async def test_the_client_answers_each_question_that_came_while_it_was_answering(sayso):
    all_are_asked = asyncio.Event()

    async def answer(question):
        await all_are_asked.wait()
        return f"About {question.text}"

    client = AsyncSayso(url=sayso.url, api_key=sayso.asker)
    waiting = asyncio.create_task(client.ask("Sample refund", assign_to="role:mlro", on_question=answer))
    card = await sayso.card({"title": "Sample refund"})
    for number in range(4):
        await sayso.decide((sayso.mlro, sayso.deputy)[number % 2], card, "Question", f"point {number}")
    all_are_asked.set()

    for number in range(4):
        await sayso.told((sayso.mlro, sayso.deputy)[number % 2], f"About point {number}")
    await sayso.decide(sayso.mlro, card, "Reject")
    assert not await waiting


async def test_a_model_is_told_of_a_question_that_came_while_it_was_answering(sayso):
    approval = await sayso.ask(answers_questions=True)
    for reviewer, text in ((sayso.mlro, "Is it empty?"), (sayso.deputy, "Does it hold customer data?")):
        await act_as(sayso, reviewer, approval, "comments", text=text)
    async with connect(sayso, sayso.asker) as client:
        result = await client.call_tool("answer_question", {"id": approval["id"], "text": "It is empty"})
    assert "several questions were open" in result.structured_content["message"]
