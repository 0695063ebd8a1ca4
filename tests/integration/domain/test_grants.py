import asyncio
from datetime import datetime, timedelta

import pytest

from bot.usecases import keys
from tests.support.stage import on_both_databases, on_both_platforms

GRANTS = {"grants": {"scopes": ["once", "run", "window"], "max_duration": "4h"}}
REQUEST = {"action": "deploy", "agent": "bot", "run": {"id": "run_1"}}
UNAVAILABLE = (409, "GRANT_UNAVAILABLE")


async def granted(stage, scope, duration="1h", **fields):
    approval = await stage.ask(**REQUEST | fields)
    await stage.cards(approval)
    answer = await stage.act(approval, "approve", await stage.key(person=stage.mlro), scope=scope, duration=duration)
    assert answer.status == 200, answer.text
    return answer.json


async def status_of(stage, **fields):
    return (await stage.ask(**REQUEST | fields))["status"]


@on_both_databases
async def test_once_is_bound_to_the_payload_and_is_consumed_one_time(sayso):
    approval = await sayso.ask(**REQUEST, payload={"amount": 500, "to": "ACME"})
    cards, same = await sayso.cards(approval), {"to": "ACME", "amount": 500.0}
    assert (await sayso.act(approval, "consume", sayso.asker, payload=same)).problem == UNAVAILABLE
    await sayso.act(approval, "approve")
    for wrong in ({"payload": same | {"amount": 5000}}, {"payload_hash": "0" * 64}, {}):
        assert (await sayso.act(approval, "consume", sayso.asker, **wrong)).problem == UNAVAILABLE
    assert (await sayso.act(approval, "consume", payload=same)).problem == (403, "FORBIDDEN")
    assert await status_of(sayso, payload=same) == "pending"

    proofs = [{"payload": same}, {"payload_hash": f"sha256:{approval['payload_hash']}"}] * 8
    answers = await asyncio.gather(*(sayso.act(approval, "consume", sayso.asker, **proof) for proof in proofs))

    assert sorted(answer.status for answer in answers) == [200] + [409] * 15
    assert (await sayso.get(approval))["grant"]["state"] == "consumed"
    await sayso.all_say(cards, "It has been used")
    assert [entry["event"] for entry in await sayso.audit(approval)].count("grant.used") == 1


@on_both_databases
@pytest.mark.parametrize(
    ("scope", "alike", "unlike"),
    [
        ("run", {"agent": "other"}, [{"run": {"id": "run_2"}}, {"run": None}, {"requester": "mlro@example.com"}]),
        ("agent_user_ttl", {"run": None}, [{"agent": "other"}, {"requester": "member@example.com"}]),
    ],
)
async def test_a_lasting_grant_approves_later_requests_of_its_kind_and_no_others(stage, scope, alike, unlike):
    roles = {"mlro": {"members": [stage.mlro.email]}}
    await stage.start(rules=[GRANTS], workspaces={"other": {"rules": [GRANTS], "roles": roles}})
    source = await granted(stage, scope)

    covered = await stage.ask(**REQUEST | alike, payload={"n": 2})

    assert (covered["status"], covered["decision"]["via"]) == ("approved", "grant")
    assert covered["grant"] == source["grant"]
    assert covered["grant"]["approval_id"] == source["id"]
    assert (await stage.act(covered, "consume", stage.asker, payload={"n": 2})).status == 200
    await stage.callback(covered, "approval.approved")
    await stage.quiet()
    assert stage.cards_now(covered) == []
    others = [{"key": await stage.key()}, {"key": await stage.key(workspace="other")}]
    for change in [*unlike, *others, {"action": "delete"}, {"quorum": 2}, {"assign_to": "team:payments"}]:
        assert await status_of(stage, **change) == "pending", change


async def test_a_grant_never_covers_a_request_that_meets_a_stricter_rule(stage):
    stricter = [
        GRANTS | {"quorum": 2},
        GRANTS | {"note": {"min_length": 20}},
        GRANTS | {"assign_to": "team:payments"},
        {"grants": {"scopes": ["once", "window"], "max_duration": "10m"}},
        {},
    ]
    await stage.start(rules=[*(rule | {"when": f"payload == {n}"} for n, rule in enumerate(stricter)), GRANTS])
    await granted(stage, "window")
    stage.pass_time("11m")
    assert [await status_of(stage, payload=n) for n in range(6)] == ["pending"] * 5 + ["approved"]


async def test_a_replacement_key_does_not_inherit_grants(stage):
    await stage.start(rules=[GRANTS])
    source = await granted(stage, "window")
    await stage.database.write(lambda db: keys.revoke(db, stage.now(), "asker"))
    stage.asker = await stage.key("approvals:create", name="asker")
    assert (await stage.get(source, stage.asker))["id"] == source["id"]
    assert (await stage.act(source, "consume", stage.asker)).problem == (403, "FORBIDDEN")
    assert await status_of(stage) == "pending"


async def test_an_ended_window_is_shown_as_ended_and_not_as_a_refusal_or_a_timeout(stage):
    await stage.start(rules=[GRANTS])
    source = await granted(stage, "window", "15m")
    covered, cards = await stage.ask(**REQUEST), await stage.cards(source)
    await stage.all_say(
        cards, "Granted: every deploy by bot for Sample Requester (requester@example.com), with any payload, for 15m"
    )
    stage.pass_time("15m")

    assert await status_of(stage) == "pending"
    assert (await stage.act(covered, "consume", stage.asker)).problem == UNAVAILABLE
    data = (await stage.callback(source, "grant.expired")).json["data"]
    assert (data["status"], data["grant"]["state"], data["run"]["status"]) == ("approved", "expired", "running")
    await stage.all_say(cards, "The grant has ended")
    for card in cards:
        assert card.buttons == []
        assert "Approved by Sample Mlro (mlro@example.com)" in card.text
        assert not any(word in card.text.lower() for word in ("expired", "rejected", "nobody"))


@on_both_platforms
async def test_the_reviewer_chooses_in_the_form_and_can_revoke_from_the_card(stage, platform):
    await stage.start(rules=[GRANTS])
    approval = await stage.ask(**REQUEST, duration="2h")
    cards, card = await stage.cards(approval), await stage.card(approval, platform)
    form = (await card.chat.click(stage.mlro, card, "Approve")).dialog
    assert (form.fill(), form.options[3:]) == ({"scope": "once", "duration": "2h"}, ["15m", "1h", "2h", "4h"])
    await card.chat.submit(form, choices=["This action, for the rest of this run, with any payload", "4h"])
    await stage.until(lambda: all(each.buttons == ["Revoke"] for each in cards))
    assert "every deploy in this run, with any payload, for 4h" in card.text
    covered = await stage.ask(**REQUEST)

    assert "may not revoke" in (await card.chat.click(stage.stranger, card, "Revoke")).private
    assert "Revoked" in (await card.chat.click(stage.deputy, card, "Revoke")).private

    assert await status_of(stage) == "pending"
    assert (await stage.get(covered))["grant"]["state"] == "revoked"
    await stage.all_say(cards, "Sample Deputy (deputy@example.com) revoked the grant")
    assert card.buttons == []
    await stage.callback(approval, "grant.revoked")
    await stage.told(stage.requester, "revoked the grant")


async def test_revoking_through_a_covered_approval_ends_the_grant_itself(stage):
    await stage.start(rules=[GRANTS])
    source, covered = await granted(stage, "run"), await stage.ask(**REQUEST)
    assert (await stage.act(covered, "revoke", stage.asker)).json["grant"]["state"] == "revoked"
    assert (await stage.act(source, "revoke")).problem == UNAVAILABLE


async def test_choices_stay_within_the_rule(stage):
    await stage.start(rules=[GRANTS])
    runless = await stage.ask(action="deploy")
    assert "run id" in (await stage.act(runless, "approve", scope="run")).json["detail"]
    assert "at most 4h" in (await stage.act(runless, "approve", scope="window", duration="5h")).json["detail"]
    assert (await stage.act(runless, "approve", duration="1h")).json["grant"]["scope"] == "once"


@pytest.mark.parametrize(
    ("first", "second", "scope", "minutes"),
    [(("window", "15m"), ("run", "4h"), "run", 15), (("once", None), ("window", "4h"), "once", None)],
)
async def test_under_a_quorum_the_narrowest_choice_holds(stage, first, second, scope, minutes):
    await stage.start(rules=[GRANTS | {"quorum": 2}])
    approval = await stage.ask(**REQUEST)
    for person, choice in ((stage.mlro, first), (stage.deputy, second)):
        ended = (
            await stage.act(approval, "approve", await stage.key(person=person), scope=choice[0], duration=choice[1])
        ).json
    until = ended["grant"]["expires_at"] and datetime.fromisoformat(ended["grant"]["expires_at"])
    assert ended["grant"]["scope"] == scope
    assert until == (minutes and datetime.fromisoformat(ended["ended_at"]) + timedelta(minutes=minutes))
