"""SIGHUP."""

import asyncio
import hashlib
import json

from tests.support.stage import eventually, said

HOOK = {"kind": "webhook", "verify": "token", "webhook_secret": "sample", "assign_to": "role:mlro"}


async def test_a_role_that_is_added_works_at_once_and_no_click_is_dropped(stage, tmp_path):
    with (tmp_path / "log").open("w") as log:
        process = await stage.spawn(stderr=log, socket_mode=True)
    assert "not a configured role" in (await stage.try_ask(assign_to="role:new")).json["detail"]
    asked = [await stage.ask() for _ in range(6)]
    cards = [await stage.card(each, platform) for each, platform in zip(asked, ["slack", "msteams"] * 3, strict=True)]
    forms = [(await card.chat.click(stage.mlro, card, "Approve")).dialog for card in cards]
    roles = {"mlro": {"members": [stage.mlro.email]}, "new": {"members": [stage.stranger.email]}}

    entry, *answers = await asyncio.gather(
        stage.reload(process, socket_mode=True, roles=roles, rate_limit="5/minute"),
        *(card.chat.submit(form) for card, form in zip(cards, forms, strict=True)),
    )

    assert [each.closed for each in answers] == [True] * 6
    assert [(await stage.get(each))["status"] for each in asked] == ["approved"] * 6
    await stage.card(await stage.ask(assign_to="role:new"), where=stage.stranger)
    assert (entry["event"], entry["needs_restart"]) == ("config.loaded", ["rate_limit"])
    assert entry["sha256"] == hashlib.sha256(stage.config.read_bytes()).hexdigest()
    assert len({each["sha256"] for each in await stage.events("config.loaded")}) == 2

    assert (await stage.reload(process, text="roles: {new: {membres: []}}"))["event"] == "config.refused"
    await stage.ask(assign_to="role:new")
    logged = [json.loads(line)["event"] for line in (tmp_path / "log").read_text().splitlines()]
    assert "rate_limit has changed, and that takes a restart" in logged
    assert any("old one stays in force" in line and "sayso.yml:1: roles.new.membres" in line for line in logged)
    assert sum(call.method == "apps.connections.open" for call in stage.slack.calls) == 1


async def test_whoever_is_removed_loses_their_vote_and_their_open_form(sayso):
    approval = await sayso.ask(quorum=2)
    card = await sayso.card(approval)
    await sayso.decide(sayso.deputy, card)
    form = (await sayso.slack.click(sayso.mlro, card, "Approve")).dialog

    await sayso.reload(roles={"mlro": {"members": [sayso.lead.email, sayso.member.email]}})

    assert "may not decide" in said(await sayso.slack.submit(form))
    await sayso.all_say([card, await sayso.card(approval, where=sayso.lead)], "0 of 2")


async def test_masks_and_links_change_on_pending_cards(sayso):
    approval = await sayso.ask(
        payload={"iban": "DE00SAMPLE"}, links=[{"label": "Diff", "url": "https://git.example.com/1"}]
    )
    cards = await sayso.cards(approval)
    await sayso.reload(mask={"hide": "iban"}, links={"allow": "https://git.example.com/"})
    await sayso.until(lambda: not any("DE00SAMPLE" in card.text for card in cards))
    assert '"url": "https://git.example.com/1"' in json.dumps((await sayso.card(approval)).body)


async def test_people_schedules_rules_and_a_runtimes_assignees_change(stage):
    def on_call(person):
        return {"sre": {"rotation": {"people": [person.email], "shift": "7d", "start": "2020-01-01"}}}

    await stage.start(oncall=on_call(stage.lead), runtimes={"hooks": HOOK})
    approval = await stage.ask(assign_to="oncall:sre")
    card = await stage.card(approval, where=stage.lead)

    entry = await stage.reload(
        oncall=on_call(stage.member),
        people={stage.mlro.email: {"aliases": ["sample-login"]}},
        rules=[{"match": {"action": "drop"}, "decide": "reject"}],
        runtimes={"hooks": HOOK | {"assign_to": "team:payments", "webhook_secret": "other"}, "more": HOOK},
    )

    assert entry["needs_restart"] == ["runtimes.hooks", "runtimes.more"]
    assert "may not decide" in said(await stage.slack.click(stage.lead, card, "Approve"))
    await stage.card(approval, where=stage.member)
    assert (await stage.ask(action="drop"))["status"] == "rejected"
    assert (await stage.ask(requester="sample-login"))["barred"] == [stage.mlro.email]
    hooked = (await stage.call("POST", "/webhooks/hooks", {"title": "Sample hook"}, key="sample")).json
    assert (await stage.get(hooked))["assignees"] == ["team:payments"]


async def test_a_change_that_cannot_work_without_a_restart_is_not_half_applied(stage, caplog):
    await stage.start(chat={"slack": stage.box.chat_settings()["slack"]}, roles={}, teams={})
    assert (await stage.reload())["event"] == "config.refused"
    await eventually(lambda: "needs a restart to apply chat" in caplog.text)
    assert (await stage.try_ask()).status == 400


async def test_a_workspace_that_is_removed_does_not_unmask_its_cards(stage):
    research = {"admins": [stage.admin.email], "mask": {"hide": "iban"}}
    await stage.start(workspaces={"research": research})
    approval = await stage.ask(
        key=await stage.key(workspace="research"), assign_to=None, payload={"iban": "DE00SAMPLE"}
    )
    card = await stage.card(approval)
    await stage.reload()
    stage.pass_time("25h")
    await stage.all_say([card], "nobody decided")
    assert "DE00SAMPLE" not in json.dumps(card.history)


async def test_a_reload_that_finds_no_change_says_so(sayso, caplog):
    await sayso.reload(admins=[sayso.lead.email])
    assert "found no change" not in caplog.text
    await sayso.reload(admins=[sayso.lead.email])
    assert "the reload found no change" in caplog.text
