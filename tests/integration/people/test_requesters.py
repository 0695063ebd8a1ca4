from tests.integration.people.conftest import act_as
from tests.support.stage import on_both_platforms, said


async def test_the_requester_sees_who_is_awaited_and_reminds_them_once_an_hour(sayso):
    approval = await sayso.ask(assign_to=[sayso.mlro.email, sayso.deputy.email], quorum=2)
    await sayso.cards(approval)
    assert (await act_as(sayso, sayso.mlro, approval, "approve")).json["awaited"] == [f"user:{sayso.deputy.email}"]
    assert (await act_as(sayso, sayso.mlro, approval, "remind")).status == 403

    mine = (await sayso.slack.command(sayso.requester, "mine")).message
    assert "Waiting for Sample Deputy" in mine.text
    assert "have been reminded" in said(await sayso.slack.click(sayso.requester, mine, "Remind"))

    await sayso.told(sayso.deputy, "Reminder")
    again = await sayso.act(approval, "remind", sayso.asker)
    assert (again.problem, 3000 < int(again.headers["Retry-After"]) <= 3600) == ((429, "RATE_LIMIT_EXCEEDED"), True)
    sayso.pass_time("1h")
    assert (await sayso.act(approval, "remind", sayso.asker)).status == 200
    await sayso.quiet()
    assert not any("Reminder" in message.text for message in sayso.slack.messages_in(sayso.mlro))


@on_both_platforms
async def test_someone_who_asks_by_hand_hears_where_they_asked(stage, platform):
    other = "msteams" if platform == "slack" else "slack"
    await stage.start(people={stage.requester.email: {"prefer": other}})
    if platform == "slack":
        form = (await stage.slack.command(stage.requester, "ask")).dialog
    else:
        await stage.msteams.say(stage.requester, "ask")
        opener = stage.msteams.messages_in(stage.requester)[-1]
        form = (await stage.msteams.click(stage.requester, opener, "Ask for an approval")).dialog
    await stage.chats[platform].submit(form, values={"title": "A sample laptop"})

    await stage.decide(stage.admin, await stage.card({"title": "A sample laptop"}))

    await stage.told(stage.requester, "Approved by", platform)
    await stage.quiet()
    assert not stage.chats[other].messages_in(stage.requester)
