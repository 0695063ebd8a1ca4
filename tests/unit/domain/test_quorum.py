from dataclasses import replace

import pytest

from bot.domain.approvals.policy import Policy, Stage, Verdict
from bot.domain.approvals.votes import Vote
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import People, Person
from bot.domain.people.workspace import Group, Workspace
from bot.domain.rights.quorum import Rechecked, standing_votes
from tests.support import samples

LEADS, FINANCE = Assignee("role:leads"), Assignee("role:finance")
A, B, C, ADMIN = (f"{name}@example.com" for name in ("a", "b", "c", "admin"))
GROUP = "slack-group:S1"


def workspace(leads=(A, B, C), finance=(), aliases=None):
    groups = {LEADS: Group(tuple(leads)), FINANCE: Group(tuple(finance))}
    return Workspace("default", (ADMIN,), groups, people=People(aliases or {}))


def yes(by, **more):
    person = None if by.startswith("key:") else Person(by, frozenset([by]))
    return Vote(by, samples.NOW, "slack", Verdict.APPROVE, person=person, **more)


def found(person, **more):
    return Rechecked(voters={person: Actor("slack", person, **more)})


@pytest.mark.parametrize(
    ("today", "votes", "rechecked", "standing"),
    [
        pytest.param(workspace(), [yes(A), yes(B)], Rechecked(), [A, B], id="all are still members"),
        pytest.param(workspace([B]), [yes(A), yes(B)], Rechecked(), [B], id="one has left the role"),
        pytest.param(workspace([]), [yes(ADMIN)], Rechecked(), [ADMIN], id="an admin needs no role"),
        pytest.param(workspace(), [yes(C), yes(A)], Rechecked(), [A], id="the requester"),
        pytest.param(workspace(aliases={A: A, B: A}), [yes(A), yes(B)], Rechecked(), [A], id="two prove to be one"),
        pytest.param(workspace(aliases={C: C, A: C}), [yes(A)], Rechecked(), [], id="an alias of the requester"),
        pytest.param(workspace([GROUP]), [yes(A, through=(GROUP,))], Rechecked(), [A], id="checked when they voted"),
        pytest.param(workspace([GROUP]), [yes(A)], found(A, groups=frozenset([GROUP])), [A], id="still in the group"),
        pytest.param(workspace([GROUP]), [yes(A, through=(GROUP,))], found(A), [], id="out of the group"),
        pytest.param(workspace([GROUP]), [yes(A)], found(A, lookup_failed=True), [A], id="an outage voids nothing"),
        pytest.param(workspace(), [yes("key:ci")], Rechecked(), ["key:ci"], id="a key"),
        pytest.param(workspace(), [yes("key:ci")], Rechecked(revoked_keys=frozenset(["key:ci"])), [], id="revoked"),
    ],
)
def test_a_vote_stands_while_its_voter_is_entitled_and_counted_once(today, votes, rechecked, standing):
    approval = replace(samples.approval({"assignees": (LEADS,), "quorum": 3}, requester=C), votes=tuple(votes))
    assert [vote.by for vote in standing_votes(today, approval, rechecked)] == standing


@pytest.mark.parametrize(
    ("today", "standing"),
    [
        pytest.param(workspace([A, B], [A]), {B: (0,), A: (0, 1)}, id="nothing has changed"),
        pytest.param(workspace([B], [A]), {B: (0,), A: (1,)}, id="the second keeps the free stage"),
        pytest.param(workspace([A, B], []), {B: (0,)}, id="the second keeps only a full stage"),
        pytest.param(workspace([A], []), {A: (0,)}, id="the first has left, which frees that stage"),
    ],
)
def test_a_vote_keeps_only_the_stages_that_its_voter_is_still_in(today, standing):
    policy = Policy(in_order=False).with_stages([Stage((LEADS,)), Stage((FINANCE,)), Stage((FINANCE,))])
    approval = replace(samples.approval(), policy=policy, votes=(yes(B, stages=(0,)), yes(A, stages=(0, 1))))
    assert {vote.by: vote.stages for vote in standing_votes(today, approval, Rechecked())} == standing
