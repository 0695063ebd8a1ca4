"""One person is one person, under whichever name they come."""

import pytest

from tests.support.commands import run_sayso
from tests.support.stage import on_both_platforms, said

UPN = "u1001@corp.example.net"


def channels(stage):
    return [f"{platform}:{channel}" for platform, channel in stage.channels.items()]


def role(stage, *members):
    return {"ops": {"members": list(members), "channels": channels(stage)}}


def split_person(stage, slack_email, teams_email, upn=None):
    """One human whose two accounts have different addresses."""
    in_slack = stage.box.add_person(slack_email, "Sample Split", msteams=False)
    return in_slack, stage.box.add_person(teams_email, "Sample Split", slack=False, upn=upn)


@on_both_platforms
async def test_a_requester_is_barred_under_every_name(stage, platform):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn=UPN)
    await stage.start(
        roles=role(stage, sam.email, stage.lead.email), people={sam.email: {"aliases": ["Sam-On-GitHub", "CORP\\sam"]}}
    )
    names = [UPN.upper(), sam.slack_id, f"<@{sam.slack_id}>", f"<@{sam.slack_id}|sam>", sam.aad_id.upper()]
    names += ["sam-on-github", "@sam-on-github", "corp\\SAM", "user:sam@example.com", "mailto:Sam@example.com"]
    for name in names:
        approval = await stage.ask(assign_to="role:ops", requester=name)
        assert (approval["barred"], approval["warnings"]) == ([sam.email], []), name
        card = await stage.card(approval, platform)
        assert "You asked for this" in said(await card.chat.click(sam, card, "Approve")), name
        assert (await stage.act(approval, "approve", await stage.key(person=sam))).status == 403
        assert (await stage.decide(stage.lead, card)).closed
        await stage.told(sam, approval["title"])


async def test_a_requester_who_is_nobody_is_said_to_bar_nobody_until_an_alias_maps_them(stage):
    await stage.start()
    for name in ("1234+mlro@users.noreply.example.com", "mlro-on-github"):
        approval = await stage.ask(requester=name)
        assert approval["barred"] == []
        assert "nobody is barred" in approval["warnings"][0]
        await stage.all_say(cards := await stage.cards(approval), "nobody is barred")
    await stage.stop()
    await stage.start(people={stage.mlro.email: {"aliases": "mlro-on-github"}})
    assert (await stage.get(approval))["barred"] == [stage.mlro.email]
    await stage.until(lambda: not any("nobody is barred" in card.text for card in cards))
    assert "You asked for this" in said(await cards[0].chat.click(stage.mlro, cards[0], "Approve"))


@pytest.mark.parametrize("tie", ["alias", "pin", "directory"])
@pytest.mark.parametrize("first", ["slack", "msteams"])
async def test_two_addresses_are_one_vote(stage, tie, first):
    one, two = "sam@example.com", "sam.lee@example.net"
    in_slack, in_teams = split_person(stage, one, two, upn=one if tie == "directory" else None)
    people = {"alias": {one: {"aliases": [two]}}, "pin": {one: {"msteams": in_teams.aad_id}}}.get(tie, {})
    await stage.start(roles=role(stage, one, two, stage.lead.email), people=people)
    approval = await stage.ask(assign_to="role:ops", quorum=2)
    accounts = {"slack": in_slack, "msteams": in_teams}
    assert (await stage.decide(accounts.pop(first), await stage.card(approval, first))).closed
    ((second, account),) = accounts.items()
    card = await stage.card(approval, second)
    assert "already counted" in said(await card.chat.click(account, card, "Approve"))
    await stage.decide(stage.lead, card)
    assert (await stage.get(approval))["status"] == "approved"


async def test_an_assignee_is_reached_and_entitled_under_any_name(stage):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn=UPN)
    await stage.start(roles=role(stage, UPN), people={sam.email: {"aliases": ["sam-on-github"]}})
    key = await stage.key(person=sam)
    for name in (UPN, sam.slack_id, sam.aad_id, "sam-on-github"):
        approval = await stage.ask(assign_to=f"user:{name}")
        card = await stage.card(approval, "slack", sam)
        assert approval["title"] in (await stage.slack.command(sam, "list")).private
        assert approval["id"] in (await stage.call("GET", "", key=key)).text
        assert (await stage.decide(sam, card)).closed, name
        assert (await stage.get(approval))["decision"]["by"] == sam.email
    for platform in stage.chats:
        assert (await stage.decide(sam, await stage.card(await stage.ask(assign_to="role:ops"), platform))).closed


async def test_a_upn_that_is_someone_elses_email_gives_none_of_their_rights(stage):
    rival = stage.box.add_person("rival@example.com", "Sample Rival", upn="boss@example.com")
    boss = stage.box.add_person("boss@example.com", "Sample Boss", upn=UPN)
    await stage.start(roles=role(stage, boss.email))
    approval = await stage.ask(assign_to="role:ops")
    for platform in stage.chats:
        card = await stage.card(approval, platform)
        assert "may not decide" in said(await card.chat.click(rival, card, "Approve"))
    assert (await stage.decide(boss, card)).closed
    ambiguous = await stage.try_ask(requester=boss.email)
    assert (ambiguous.status, ambiguous.json["field"], "`people`" in ambiguous.text) == (400, "requester", True)
    assert "FAIL  boss@example.com" in (await run_sayso("doctor", "--config", stage.config))[1]

    await stage.stop()
    await stage.start(people={boss.email: {}, rival.email: {}})
    assert (await stage.ask(requester=boss.email))["barred"] == [boss.email]


async def test_an_outage_of_one_platform_stops_only_the_votes_that_it_puts_in_doubt(stage):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn=UPN)
    await stage.start(roles=role(stage, sam.email))
    for method in ("member", "roster"):
        stage.msteams.fail(method, status=503, times=None)
    assert (await stage.decide(sam, await stage.card(await stage.ask(assign_to="role:ops")))).closed
    approval = await stage.ask(assign_to="role:ops", requester=UPN)
    card = await stage.card(approval)
    assert "try again" in said(await stage.slack.click(sam, card, "Approve"))
    stage.msteams.clear_faults()
    assert "You asked for this" in said(await stage.slack.click(sam, card, "Approve"))


async def test_rules_and_grants_go_by_the_person(stage):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn=UPN)
    rules = [
        {"name": "sam", "match": {"requester": sam.email, "action": "pay"}, "quorum": 2},
        {"name": "bot", "match": {"requester": "dependabot[bot]"}},
        {"name": "rest", "grants": {"scopes": ["window"]}},
    ]
    await stage.start(rules=rules)
    for name in (UPN, sam.slack_id):
        assert (await stage.ask(requester=name, action="pay"))["rule"] == "sam"
    assert (await stage.ask(requester="dependabot[bot]"))["rule"] == "bot"
    granted = await stage.ask(requester=UPN, action="deploy")
    await stage.act(granted, "approve", await stage.key(person=stage.mlro), scope="window")
    assert (await stage.ask(requester=sam.slack_id, action="deploy"))["status"] == "approved"

    stage.pass_time("61s")
    stage.msteams.fail("member", status=503, times=None)
    assert (await stage.try_ask(requester=UPN, action="pay")).problem == (503, "UNAVAILABLE")


async def test_a_condition_knows_the_requester_by_any_name(stage):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn=UPN)
    rules = [
        {"name": "staff", "match": {"action": "read"}, "when": "not requester.endswith('@corp.example.net')"},
        {"name": "contractors", "when": "requester.endswith('@corp.example.net')"},
    ]
    await stage.start(rules=rules, admins=[UPN])
    for name in (UPN, sam.email):
        assert [(await stage.ask(requester=name, action=action))["rule"] for action in ("read", "pay")] == [
            "contractors"
        ] * 2
    assert (await stage.ask(action="read"))["rule"] == "staff"
    assert (await stage.call("GET", "/api/v1/audit", key=await stage.key(person=sam))).status == 200
