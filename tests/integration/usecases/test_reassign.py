"""Rights are today's, and a quorum that needs an admin asks one."""

from dataclasses import replace

import pytest
from sqlalchemy import text

from bot.domain.approvals.approval import Requesters
from bot.usecases import keys
from store import approvals
from store.tables import incomplete_approvals
from tests.support.stage import on_both_databases, said


async def restart(stage, **settings):
    await stage.quiet()
    await stage.stop()
    await stage.start(**settings)


async def as_released(stage):
    """Takes out what the first release did not store, as the migration leaves it for the next start."""

    def strip(db):
        for before in approvals.get_many(db, approvals.pending(db)).values():
            policy = replace(before.policy, for_admins=False, configured=())
            votes = tuple(replace(vote, person=None, through=()) for vote in before.votes)
            after = replace(before, policy=policy, votes=votes, requesters=Requesters(), fingerprint=None)
            approvals.save(db, before, after)
            db.execute(incomplete_approvals.insert(), {"uid": before.uid, "lacks_policy_origin": True})

    await stage.database.write(strip)


@on_both_databases
@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("rules", [[], [{"timeout": "2h"}]])
async def test_a_former_admin_decides_and_hears_nothing_and_the_new_one_is_asked(stage, rules, released):
    await stage.start(rules=rules)
    approval, key = await stage.ask(assign_to=None), await stage.key(person=stage.admin)
    old = await stage.card(approval, where=stage.admin)
    await stage.quiet()
    if released:
        await as_released(stage)
    still_here = {"ops": {"members": [stage.admin.email]}}
    await restart(stage, admins=[stage.deputy.email], roles=still_here, rules=rules)

    assert said(await stage.slack.click(stage.admin, old, "Approve")) == "You may not decide this."
    assert (await stage.act(approval, "approve", key)).status == 404
    assert (await stage.call("GET", "", key=key)).json["total"] == 0
    assert approval["title"] in (await stage.slack.command(stage.deputy, "list")).private
    await stage.decide(stage.deputy, await stage.card(approval, where=stage.deputy), note="A private note")
    await stage.until(lambda: not old.buttons)
    assert not any(word in str(old.history) for word in ("private note", "deputy@", "Approved"))


@pytest.mark.parametrize("released", [False, True])
async def test_someone_a_rule_named_decides_until_they_leave_and_a_callers_choice_stands(stage, released):
    cfo = stage.box.add_person("cfo@example.com", "Sample CFO")
    await stage.start(rules=[{"match": {"action": "pay"}, "assign_to": "user:cfo@example.com"}])
    by_rule, by_caller = (
        await stage.ask(action="pay", context={"cc": cfo.email}),
        await stage.ask(assign_to="user:cfo@example.com"),
    )
    cards = [await stage.card(approval, where=cfo) for approval in (by_rule, by_caller)]
    if released:
        await as_released(stage)
    await restart(stage, rules=[{"match": {"action": "pay"}, "assign_to": "user:lead@example.com"}])
    assert "may not decide" in said(await stage.slack.click(cfo, cards[0], "Approve"))
    await stage.card(by_rule, where=stage.admin)
    assert (await stage.decide(cfo, cards[1])).closed


async def test_a_workspace_that_has_left_has_nobody(stage):
    await stage.start(workspaces={"other": {}})
    approval = await stage.ask(key=await stage.key(workspace="other"), assign_to="user:lead@example.com")
    card = await stage.card(approval, where=stage.lead)
    await restart(stage)
    assert "may not decide" in said(await stage.slack.click(stage.lead, card, "Approve"))


@pytest.mark.parametrize("left", ["the role", "a user group"])
async def test_the_vote_of_someone_who_has_left_no_longer_counts(stage, left):
    group = stage.slack.add_group([stage.mlro] * (left == "a user group"))
    members = [stage.deputy.email, stage.lead.email, f"slack-group:{group}"]
    await stage.start(roles={"ops": {"members": members + [stage.mlro.email] * (left == "the role")}})
    approval = await stage.ask(assign_to="role:ops", quorum=2)
    await stage.decide(stage.mlro, await stage.card(approval, where=stage.mlro))
    stage.slack.groups[group].clear()
    stage.pass_time("61s")
    if left == "the role":
        await restart(stage, roles={"ops": {"members": members}})

    await stage.decide(stage.deputy, await stage.card(approval, where=stage.deputy))
    assert [vote["by"] for vote in (await stage.get(approval))["votes"]] == [stage.deputy.email]
    assert [entry["void"] for entry in await stage.audit(approval) if "void" in entry] == [[stage.mlro.email]]
    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    assert (await stage.get(approval))["status"] == "approved"


async def test_a_vote_given_on_call_outlasts_the_shift(stage):
    people = [stage.lead.email, stage.member.email]
    start = stage.now().replace(tzinfo=None).isoformat()
    await stage.start(oncall={"sre": {"rotation": {"people": people, "shift": "1h", "start": start}}})
    approval = await stage.ask(assign_to="oncall:sre", quorum=2)
    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    stage.pass_time("1h")
    await stage.decide(stage.member, await stage.card(approval, where=stage.member))
    assert (await stage.get(approval))["status"] == "approved"


async def test_a_grant_ends_with_its_givers_right(stage):
    rules = [{"grants": {"scopes": ["window"]}}]
    await stage.start(rules=rules)
    granted = await stage.ask(action="deploy")
    await stage.act(granted, "approve", await stage.key(person=stage.mlro), scope="window")
    assert (await stage.ask(action="deploy"))["status"] == "approved"
    await restart(stage, rules=rules, roles={"mlro": {"members": [stage.deputy.email]}})
    assert (await stage.get(granted))["grant"]["state"] == "revoked"
    await stage.all_say(await stage.cards(granted), "someone who gave it may no longer decide")
    by_key = await stage.ask(action="deploy")
    assert by_key["status"] == "pending"

    await stage.act(by_key, "approve", await stage.key(name="decider"), scope="window")
    await stage.database.write(lambda db: keys.revoke(db, stage.now(), "decider"))
    assert (await stage.ask(action="deploy"))["status"] == "pending"
    assert (await stage.act(by_key, "consume", stage.asker)).problem == (409, "GRANT_UNAVAILABLE")


async def test_a_new_member_gets_the_cards_that_wait(stage):
    await stage.start()
    approval = await stage.ask(assign_to="role:direct")
    await restart(stage, roles={"direct": {"members": [stage.lead.email]}})
    assert (await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))).closed


@pytest.mark.parametrize("kind", ["DMs", "a channel", "a user group", "a user group in a channel"])
async def test_a_quorum_that_needs_an_admin_asks_one(stage, kind):
    pair = [stage.mlro, stage.deputy]
    members = [f"slack-group:{stage.slack.add_group(pair)}"] if "group" in kind else [each.email for each in pair]
    channels = [f"slack:{stage.channels['slack']}"] * ("channel" in kind)
    await stage.start(roles={"pair": {"members": members, "channels": channels}})
    enough = await stage.ask(assign_to="role:pair", quorum=2)
    short = await stage.ask(assign_to="role:pair", quorum=2, requester=stage.mlro.email)

    card = await stage.card(short, where=stage.admin)
    await stage.all_say([card], "The admins were asked too")
    await stage.quiet()
    assert not stage.cards_now(enough, where=stage.admin)
    queue = (await stage.slack.command(stage.admin, "list")).private
    assert (short["title"] in queue, enough["title"] in queue) == (True, False)
    await stage.decide(stage.admin, card)
    await stage.act(short, "approve", await stage.key(person=stage.deputy))
    assert (await stage.get(short))["status"] == "approved"


async def test_a_channel_whose_only_reviewer_is_the_requester_brings_in_the_admins(sayso):
    await sayso.card(await sayso.ask(assign_to="team:payments", requester=sayso.lead.email), where=sayso.admin)


async def test_a_requesters_own_vote_under_the_released_version_is_void(stage):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn="u1001@corp.example.net")
    roles = {"ops": {"members": [sam.email, stage.lead.email]}}
    await stage.start(roles=roles)
    approval = await stage.ask(assign_to="role:ops", quorum=2)
    await stage.decide(sam, await stage.card(approval, where=sam))
    await as_released(stage)
    change = text("UPDATE approvals SET request = replace(request, 'requester@example.com', :upn)")
    await stage.database.write(lambda db: db.execute(change, {"upn": sam.upn}))
    await restart(stage, roles=roles)
    await stage.decide(stage.lead, await stage.card(approval, where=stage.lead))
    assert [vote["by"] for vote in (await stage.get(approval))["votes"]] == [stage.lead.email]
    await stage.card(approval, where=stage.admin)


@pytest.mark.parametrize("cause", ["an account is closed", "the requester is found late"])
async def test_a_shortage_that_only_a_look_up_shows_brings_in_the_admins(stage, cause):
    sam = stage.box.add_person("sam@example.com", "Sample Sam", upn="u1001@corp.example.net")
    pair = {"members": [sam.email, stage.lead.email], "channels": [f"slack:{stage.channels['slack']}"]}
    await stage.start(roles={"pair": pair})
    if cause == "an account is closed":
        sam.kind, requester = "deactivated", None
    else:
        stage.msteams.fail("member", status=503, times=2)
        requester = sam.upn
    await stage.card(await stage.ask(assign_to="role:pair", quorum=2, requester=requester), where=stage.admin)


async def test_someone_taken_off_a_rotation_hears_no_more(stage):
    def rotation(person):
        return {"sre": {"rotation": {"people": [person.email], "shift": "7d", "start": "2020-01-01"}}}

    await stage.start(oncall=rotation(stage.stranger))
    approval = await stage.ask(assign_to="oncall:sre", reason="r" * 9000)
    old = await stage.card(approval, where=stage.stranger)
    await restart(stage, oncall=rotation(stage.lead))
    assert approval["title"] not in said(await stage.slack.click(stage.stranger, old, "Details"))
    await stage.act(approval, "reject", note="A private note")
    await stage.until(lambda: not old.buttons)
    assert "private note" not in old.text
