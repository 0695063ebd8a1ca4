"""Lists in chat: short rows, nothing hidden, and a word on every action."""

from tests.integration.chat.test_commands import home_of, title_list, titles, typed
from tests.support.judges import judge_msteams, judge_slack
from tests.support.stage import on_both_databases, on_both_platforms, said

WORDY = {"reason": "First line\nsecond line\n" * 40, "payload": {"script": "echo sample\n" * 40, "amount": 500}}


async def turn(stage, message, label):
    """The page that a button of a list brings."""
    chat = message.chat
    reaction = await chat.click(stage.mlro, message, label)
    return reaction.message or chat.messages_in(stage.mlro)[-1]


@on_both_platforms
async def test_asked_by_you_says_what_who_is_awaited_and_until_when(sayso, platform):
    approval = await sayso.ask(title="Sample\nrefund " + "long " * 50, quorum=2, **WORDY)
    await sayso.act(approval, "approve", await sayso.key(person=sayso.mlro))
    lists = [await typed(sayso, platform, sayso.requester, "mine"), await home_of(sayso, sayso.requester)]
    for text in (each.text for each in lists):
        for words in ("Asked by you (1)", "Sample refund long", "Waiting for the mlro role", "1 of 2", "Decide by"):
            assert words in text
        for words in ("↵", "[cut]", "equester", "First line", "apr_"):
            assert words not in text


@on_both_platforms
async def test_a_waiting_row_is_short_and_an_edit_is_marked(sayso, platform):
    edited = await sayso.ask(editable=["amount"], **WORDY)
    waiting = (await typed(sayso, platform, sayso.mlro, "list")).text
    assert ("amount: 500" in waiting, "↵" in waiting, "[cut]" in waiting) == (True, False, False)
    key = await sayso.key(person=sayso.mlro)
    await sayso.act(edited, "approve", key, edits={"amount": 400})
    await sayso.act(await sayso.ask(), "approve", key)
    recent = (await typed(sayso, platform, sayso.mlro, "recent")).text
    assert (recent.count("Approved with changes"), recent.count("Approved by you")) == (1, 2)


@on_both_databases
@on_both_platforms
async def test_more_skips_nothing_after_a_decision(sayso, platform):
    asked = [await sayso.ask(assign_to=["role:mlro", "team:payments"], visibility="org") for _ in range(13)]
    await sayso.quiet()
    first = await typed(sayso, platform, sayso.mlro, "list")
    assert all(words in first.text for words in ("Waiting for you (13)", "Showing 1 to 5 of 13."))
    assert "Also open (13)" in (await typed(sayso, platform, sayso.member, "others")).text
    for decided in (asked[0], asked[4]):
        await sayso.act(decided, "reject")

    second = await turn(sayso, first, "More")
    assert (titles(second), "Showing 4 to 8 of 11." in second.text) == (title_list(*asked[5:10]), True)
    third = await turn(sayso, second, "More")
    assert titles(third) == title_list(*asked[10:])
    assert titles(await turn(sayso, third, "Previous")) == titles(second)
    assert titles(await turn(sayso, second, "Previous"))[:3] == title_list(*asked[1:4])
    assert titles(await typed(sayso, platform, sayso.mlro, "list 9")) == title_list(*asked[8:])


async def test_more_of_what_has_ended_repeats_nothing(sayso):
    asked = [await sayso.ask() for _ in range(8)]
    for approval in asked[:7]:
        await sayso.act(approval, "reject")
    first = await typed(sayso, "slack", sayso.mlro, "recent")
    await sayso.act(asked[7], "reject")
    assert titles(await turn(sayso, first, "More")) == title_list(asked[1], asked[0])


async def test_home_goes_back_when_its_second_page_is_cleared(sayso):
    asked = [await sayso.ask() for _ in range(11)]
    home = await home_of(sayso, sayso.mlro)
    await sayso.slack.click(sayso.mlro, home, "More")
    await sayso.until(lambda: "Showing 11 of 11." in home.text)
    await sayso.act(asked[10], "reject")
    await sayso.until(lambda: "Recently decided" in home.text)
    assert (titles(home)[:10], "Waiting for you (10)" in home.text) == (title_list(*asked[:10]), True)


@on_both_platforms
async def test_deciding_from_a_list_is_confirmed(sayso, platform):
    _, refused = await sayso.ask(quorum=2), await sayso.ask()
    chat, listed = sayso.chats[platform], await typed(sayso, platform, sayso.mlro, "list")
    for row, (button, words) in enumerate(
        (("Approve", "Counted. 1 of 2"), ("Reject", f"Rejected: {refused['title']}"))
    ):
        form = (await chat.click(sayso.mlro, listed, button, nth=row)).dialog
        assert words in said(await chat.submit(form))


@on_both_platforms
async def test_cancel_request_asks_first(sayso, platform):
    approval, chat, me = await sayso.ask(), sayso.chats[platform], sayso.requester
    listed = await home_of(sayso, me) if platform == "slack" else await typed(sayso, platform, me, "mine")
    drawn = listed.body
    question = (await chat.click(me, listed, "Cancel request")).dialog
    (judge_slack if platform == "slack" else judge_msteams)(question.body)
    assert approval["title"] in question.text
    assert "Nothing was cancelled" in said(await chat.press(question, "Keep it"))
    for person in (sayso.stranger, sayso.mlro):
        assert "Confirm" not in str((await chat.click(person, listed, "Cancel request")).dialog)
    assert (await sayso.get(approval))["status"] == "pending"

    question = (await chat.click(me, listed, "Cancel request")).dialog
    assert f"Cancelled: {approval['title']}" in said(await chat.press(question, "Confirm cancellation"))
    assert (await sayso.get(approval))["status"] == "cancelled"
    assert "You have already cancelled" in said(await chat.click(me, listed, "Cancel request", body=drawn))


@on_both_platforms
async def test_show_offers_only_the_buttons_that_can_work(sayso, platform):
    approval = await sayso.ask(id="wire", assign_to=["role:mlro", "team:payments"], quorum=2)
    await sayso.quiet()
    people = (sayso.requester, sayso.member, sayso.mlro, sayso.deputy)
    shown = [await typed(sayso, platform, person, "show wire") for person in people]
    assert [each.buttons for each in shown] == [
        ["Remind", "Cancel request"],
        [],
        ["Approve", "Reject", "Question"],
        ["Approve", "Reject", "Question"],
    ]

    await sayso.act(approval, "approve", await sayso.key(person=sayso.mlro))
    if platform == "msteams":  # where these copies are redrawn
        await sayso.all_say(shown, "1 of 2")
        assert [each.buttons for each in shown] == [
            ["Remind", "Cancel request"],
            [],
            ["Reject", "Question"],
            ["Approve", "Reject", "Question"],
        ]
    chat = sayso.chats[platform]
    await chat.press((await chat.click(sayso.requester, shown[0], "Cancel request")).dialog, "Confirm cancellation")
    assert (await sayso.get(approval))["status"] == "cancelled"
