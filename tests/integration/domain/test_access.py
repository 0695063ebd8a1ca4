"""Every kind of person, against every kind of assignee, through every way in."""

import pytest

from tests.support.stage import on_both_databases

DECIDES, SEES, NOTHING = "decides", "sees", "nothing"
# Whoever a row leaves out gets nothing. Admins always decide, and the requester always only sees.
TABLE = {
    "role:mlro": {"mlro": DECIDES},
    "team:payments": {"lead": DECIDES, "member": SEES},
    "team:flat": {"member": DECIDES},
    "team:grouped": {"mlro": DECIDES, "lead": SEES},
    "user:member@example.com": {"member": DECIDES},
    "oncall:sre": {"lead": DECIDES},
    "dynamic:owner": {"mlro": DECIDES},
    "role:mlro,team:payments": {"mlro": DECIDES, "lead": DECIDES, "member": SEES},
    "org": {"mlro": DECIDES, "lead": SEES, "member": SEES, "stranger": SEES},
}
PEOPLE = ("admin", "requester", "mlro", "lead", "member", "stranger")


@pytest.mark.exhaustive
@pytest.mark.parametrize("way_in", ["slack", "msteams", "api"])
async def test_who_sees_and_who_decides(stage, way_in):
    def group(*people):
        return f"slack-group:{stage.slack.add_group(people)}"

    channels = [f"{platform}:{channel}" for platform, channel in stage.channels.items()]
    await stage.start(
        roles={"mlro": {"members": [stage.mlro.email, stage.requester.email]}, "wall": {"channels": channels}},
        teams={
            "payments": {"leads": [stage.lead.email], "members": [stage.member.email]},
            "flat": {"members": [stage.member.email]},
            "grouped": {"leads": [group(stage.mlro)], "members": [group(stage.lead)]},
        },
        oncall={"sre": {"rotation": {"people": [stage.lead.email], "shift": "7d", "start": "2020-01-01"}}},
    )
    keys = {name: await stage.key(person=getattr(stage, name)) for name in PEOPLE}

    async def by_api(name, approval):
        listed = (await stage.call("GET", "?limit=500", key=keys[name])).json["approvals"]
        read = await stage.call("GET", approval["id"], key=keys[name])
        assert (read.status == 200) == (approval["id"] in [found["id"] for found in listed])
        outcome = {200: DECIDES, 403: SEES, 404: NOTHING}[(await stage.act(approval, "approve", keys[name])).status]
        assert (read.status == 404) == (outcome == NOTHING)
        return outcome

    async def by_card(name, approval):
        card, person = await stage.card(approval, way_in, stage.channels[way_in]), getattr(stage, name)
        sees = (await card.chat.click(person, card, "Details")).dialog
        if form := (await card.chat.click(person, card, "Approve")).dialog:
            await card.chat.submit(form, values={"seen": "true"})
        return DECIDES if form else SEES if sees else NOTHING

    found, approval = {}, None
    for row in TABLE:
        # Everyone can see the card, in a channel of a role that has no members.
        assign_to = [*row.replace("org", "role:mlro").split(","), "role:wall"]
        visibility = "org" if row == "org" else None
        for name in PEOPLE:
            approval = approval or await stage.ask(
                assign_to=assign_to, visibility=visibility, context={"owner": "MLRO@example.com"}, payload="r" * 90_000
            )
            found[row, name] = await (by_api if way_in == "api" else by_card)(name, approval)
            decision = (await stage.get(approval))["decision"]
            assert (decision and decision["by"]) == (f"{name}@example.com" if found[row, name] == DECIDES else None)
            approval = None if decision or name == PEOPLE[-1] else approval

    always = {"admin": DECIDES, "requester": SEES}
    assert found == {(row, name): (TABLE[row] | always).get(name, NOTHING) for row in TABLE for name in PEOPLE}


@on_both_databases
async def test_workspaces_never_see_each_other(stage):
    await stage.start(
        workspaces={"other": {"admins": [stage.stranger.email], "roles": {"ops": {"members": [stage.lead.email]}}}}
    )
    theirs = await stage.key(workspace="other")
    ours = await stage.ask(id="same", visibility="org")
    assert (await stage.call("GET", "same", key=theirs)).problem == (404, "NOT_FOUND")
    assert (await stage.act(ours, "approve", theirs)).problem == (404, "NOT_FOUND")
    assert (await stage.try_ask(theirs, assign_to="role:mlro")).status == 400
    other = await stage.ask(key=theirs, id="same", assign_to="role:ops")
    for key, only in ((theirs, other), (stage.operator, ours)):
        assert [found["title"] for found in (await stage.call("GET", "", key=key)).json["approvals"]] == [only["title"]]
    assert "may not decide" in (await stage.slack.click(stage.stranger, await stage.card(ours), "Approve")).private


async def test_a_user_group_is_cached_for_a_minute_and_doubt_means_no(stage):
    group = stage.slack.add_group([stage.lead, stage.member])
    await stage.start(roles={"ops": {"members": [f"slack-group:{group}"]}})
    assert "only 3 could" in (await stage.try_ask(assign_to="role:ops", quorum=4)).json["detail"]
    approval = await stage.ask(assign_to="role:ops")
    card = await stage.card(approval, where=stage.lead)
    await stage.card(approval, where=stage.member)
    await stage.quiet()

    for chat, clicked in (
        (stage.slack, card),
        (stage.msteams, await stage.card(await stage.ask(assign_to=["role:ops", "team:payments"]), "msteams")),
    ):
        await chat.click(stage.lead, clicked, "Approve")
        await stage.quiet()
        before = len(stage.slack.calls), len(stage.msteams.calls)
        assert (await chat.click(stage.lead, clicked, "Approve")).dialog
        warm = stage.slack.calls[before[0] :] + stage.msteams.calls[before[1] :]
        assert [call.method for call in warm] == (["views.open"] if chat is stage.slack else [])

    stage.slack.groups[group].remove(stage.lead)
    stage.pass_time("60s")
    stage.slack.fail("usergroups.users.list")
    assert "try again" in (await stage.slack.click(stage.lead, card, "Approve")).private
    assert "may not decide" in (await stage.slack.click(stage.lead, card, "Approve")).private
