"""After a reload, only the approvals that it may concern are rechecked, and that leaves nothing undone."""

import pytest

from bot.domain.people.workspace import Workspace
from bot.usecases import rounds
from bot.usecases.rounds import Rounds
from tests.support.stage import eventually


def sample(name):
    return f"{name}@example.com"


ROLES = {
    "finance": {"members": [sample("mlro"), sample("deputy")]},
    "support": {"members": [sample("member"), sample("stranger")]},
    "later": {"members": [sample("lead")]},
}
RULES = [
    {"match": {"action": "chosen"}, "assign_to": "user:newcomer@example.com"},
    {"match": {"action": "escalating"}, "assign_to": "role:support", "escalate": {"after": "1h", "to": "role:later"}},
]
ASKS = {
    "finance": {"assign_to": "role:finance"},
    "support": {"assign_to": "role:support", "requester": "sample-login"},
    "chosen": {"action": "chosen", "assign_to": None},
    "escalating": {"action": "escalating", "quorum": 3, "assign_to": None},
    "admins": {"assign_to": None},
    "voted": {"assign_to": "role:finance", "quorum": 2},
}
NOT_PLAIN = {"admins", "voted"}
CHANGES = {
    "a rule": ({"rules": [*RULES, {"match": {"action": "new"}, "quorum": 2}]}, set()),
    "a new role": ({"roles": ROLES | {"new": {"members": sample("new")}}}, NOT_PLAIN),
    "a member": ({"roles": ROLES | {"finance": {"members": sample("deputy")}}}, NOT_PLAIN | {"finance"}),
    "whom it escalates to": ({"roles": ROLES | {"later": {"members": []}}}, NOT_PLAIN | {"escalating"}),
    "an admin": ({"admins": sample("lead")}, NOT_PLAIN),
    "an alias": ({"people": {sample("lead"): {"aliases": "sample-login"}}}, NOT_PLAIN | {"support", "escalating"}),
    "a rule's user": ({"rules": RULES[1:]}, NOT_PLAIN | {"chosen"}),
    "a mask": ({"mask": {"hide": "iban"}}, set(ASKS)),
}


@pytest.mark.parametrize("change", CHANGES)
async def test_a_reload_rechecks_what_it_may_concern_and_a_whole_round_then_finds_nothing(stage, monkeypatch, change):
    overrides, concerned = CHANGES[change]
    monkeypatch.setattr(rounds, "_EVERY", rounds._EVERY * 1000)
    stage.box.add_person(sample("newcomer"), "Sample Newcomer")
    await stage.start(roles=ROLES, rules=RULES)
    asked = {name: await stage.ask(id=name, payload={"iban": "DE00SAMPLE"}, **fields) for name, fields in ASKS.items()}
    await stage.act(asked["voted"], "approve", await stage.key(person=stage.mlro))
    await stage.quiet()
    rechecked, finished = set(), []
    recheck, after_load = rounds.recheck, Rounds.after_load

    async def counting_recheck(core, reader, approval, sent):
        rechecked.add(approval.id)
        await recheck(core, reader, approval, sent)

    async def noting_after_load(self, differences):
        await after_load(self, differences)
        finished.append(self)

    monkeypatch.setattr(rounds, "recheck", counting_recheck)
    monkeypatch.setattr(Rounds, "after_load", noting_after_load)

    await stage.reload(**{"roles": ROLES, "rules": RULES} | overrides)

    await eventually(lambda: finished)
    await stage.quiet()
    assert rechecked == concerned
    stored = "SELECT state FROM approvals ORDER BY uid", "SELECT id, since, state FROM deliveries ORDER BY id"
    before = [await stage.rows(query) for query in stored]
    await finished[0].after_load(None)
    assert rechecked == set(ASKS)
    assert [await stage.rows(query) for query in stored] == before


@pytest.mark.parametrize("through", ["its role", "a user group"])
async def test_the_reminders_to_a_role_do_not_each_go_through_its_members(stage, monkeypatch, through):
    people = [stage.box.add_person(sample(f"person{n}"), f"Sample {n}", msteams=False) for n in range(40)]
    members = [person.email for person in people]
    if through == "a user group":
        members = f"slack-group:{stage.slack.add_group(people)}"
    await stage.start(roles={"all": {"members": members}}, rules=[{"assign_to": "role:all", "remind_every": "1h"}])
    await stage.cards(await stage.ask(assign_to=None), count=40)
    await stage.quiet()
    listed, deciders = [], Workspace.deciders
    monkeypatch.setattr(Workspace, "deciders", lambda *arguments: listed.append(1) or deciders(*arguments))
    slack_people = stage.api.state.core.memberships.slack_groups._user_groups
    accounts = slack_people.accounts
    monkeypatch.setattr(slack_people, "accounts", lambda group: listed.append(1) or accounts(group))
    monkeypatch.setattr(Rounds, "_make_round", lambda *_: stage.quiet())

    stage.pass_time("61m")

    for person in people:
        await stage.told(person, "Reminder")
    assert len(listed) < 10
