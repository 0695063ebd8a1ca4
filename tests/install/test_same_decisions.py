"""A configuration that uses nothing new decides as the released Sayso does, on random requests and votes."""

import random
from collections import Counter

from tests.support.stage import ALL_SCOPES, SAYSO, Stage, run_command

WINDOWS = {"grants": {"scopes": ["run", "window"], "max_duration": "4h"}}
RULES = [
    {"match": {"action": "drop"}, "decide": "reject"},
    {"match": {"action": "refund"}, "when": "payload.amount <= 50", "decide": "approve"},
    {"match": {"action": "refund"}, "when": "payload.amount > 1000", "assign_to": "role:mlro", "quorum": 2},
    {"match": {"action": "refund"}, "assign_to": "team:payments", **WINDOWS},
    {"match": {"action": "wire"}, "stages": [{"assign_to": "team:payments"}, {"assign_to": "role:mlro"}]},
    {"match": {"action": "deploy", "requester": "lead@*"}, "assign_to": "role:mlro", "self_approval": True},
    {"match": {"action": "deploy"}, "assign_to": "role:mlro", **WINDOWS},
]
PEOPLE = ("lead", "member", "mlro", "deputy", "admin", "stranger")
COMPARED = ("code", "status", "rule", "assign_to", "quorum", "timeout", "barred", "approved_payload")


def gist(answer):
    found = answer.json
    decision, grant = found.get("decision") or {}, found.get("grant") or {}
    more = [
        decision.get("by"),
        decision.get("via"),
        grant.get("scope"),
        [vote["by"] for vote in found.get("votes", ())],
    ]
    return [answer.status, *(found.get(name) for name in COMPARED), *more]


async def decisions_of(program, folder):
    folder.mkdir()
    async with Stage(f"sqlite:///{folder}/sayso.db", folder, {"asker": "unset", "operator": "unset"}) as stage:
        await stage.spawn(program=program, rules=RULES)

        async def key(name, *more):
            create = ("keys", "create", name, "--scopes", ALL_SCOPES, *more, "--config", stage.config)
            return (await run_command(*program[1:], *create, program=program[0]))[1].strip()

        stage.asker = await key("asker")
        voters = [await key("operator"), *[await key(name, "--person", f"{name}@example.com") for name in PEOPLE]]
        chance, seen = random.Random(1), []
        for number in range(150):
            asked = await stage.try_ask(
                id=f"sample-{number}",
                action=chance.choice(["drop", "refund", "refund", "refund", "wire", "deploy", "other"]),
                payload={"amount": chance.choice([40, 900, 900, 1500, "900"])},
                editable=["amount"],
                requester=f"{chance.choice(['member', 'member', 'member', *PEOPLE, 'ghost'])}@example.com",
                agent=chance.choice([None, "sample-agent"]),
                assign_to=chance.choice([None, "role:direct", "team:payments"]),
                quorum=chance.choice([None, None, None, 2]),
            )
            seen.append(gist(asked))
            for _ in range(4):
                verb, body = chance.choice(
                    [("approve", {})] * 4
                    + [("approve", {"scope": "window"})] * 3
                    + [("reject", {})]
                    + [("approve", {"edits": {"amount": chance.choice([30, 800, 2000])}})] * 2
                )
                seen.append(gist(await stage.act({"id": f"sample-{number}"}, verb, chance.choice(voters), **body)))
        return seen


async def test_a_configuration_with_nothing_new_decides_as_it_did(tmp_path, released):
    then = await decisions_of(released("0422177"), tmp_path / "then")
    now = await decisions_of((SAYSO,), tmp_path / "now")

    assert now == then
    assert Counter(each[0] for each in now).keys() >= {200, 201, 400, 403, 404, 409}
    assert {each[-3] for each in now} >= {"api", "rule", "grant"}
