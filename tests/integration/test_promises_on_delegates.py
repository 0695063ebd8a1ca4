"""The state machine over absences and hand-overs: each counted vote is a different person in a different seat."""

from dataclasses import dataclass, field
from datetime import timedelta

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, initialize, invariant, rule

from bot.domain.approvals.policy import Verdict
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import Actor
from bot.domain.people.names import PLATFORMS
from bot.schemas.requests import Ask
from bot.usecases import away, decide, delegate
from bot.usecases.ask import ask
from bot.usecases.rounds import Rounds
from tests.integration import test_promises as base
from tests.integration.test_promises import ADMIN, KEYS, LATE, ME, STRANGER, SUCCESSOR, A, B

REVIEWERS, DELEGATES = (A, B, ME), (B, ME, LATE, SUCCESSOR)
ANYBODY = st.sampled_from([A, B, ME, LATE, LATE, SUCCESSOR, SUCCESSOR, STRANGER])


@dataclass
class Expected:
    uid: str
    requester: str
    handed_over: dict = field(default_factory=dict)  # delegates, by reviewer
    seats: dict = field(default_factory=dict)  # voters, by whose seat they used

    @property
    def is_pending(self):
        return len(self.seats) < 2

    @property
    def spent(self):
        return {self.requester, *self.seats, *self.seats.values()}


class PromisesOnDelegates(base.Machine):
    asked = Bundle("asked")

    def __init__(self):
        super().__init__()
        rules = [
            {"assign_to": "role:mlro", "quorum": 2, "timeout": "7d", "may_override": [], "delegates": "role:cover"}
        ]
        roles = {"mlro": {"members": REVIEWERS}, "cover": {"members": DELEGATES}}
        self.configure(base.settings_for([A, B], ADMIN, False, False, roles=roles, rules=rules))
        self.absences = {}  # the delegate and the end, by person
        self.is_caught_up = True

    def is_away(self, person):
        return person in self.absences and self.now < self.absences[person][1]

    def whose(self, person):
        actor = self.core.identities.as_configured(Actor("slack", chat_account=base.ACCOUNTS[person, "slack"]))
        return actor, self.run(away.own(self.core, actor))

    @initialize(target=asked)
    def first(self):
        return self.ask(ME)

    @rule(target=asked, requester=st.sampled_from([ME, LATE]))
    def ask(self, requester):
        approval, _ = self.run(ask(self.core, KEYS[0], Ask(title="Sample", requester=requester).to_request()))
        self.expected.append(Expected(approval.uid, requester))
        self.is_caught_up = False
        return self.expected[-1]

    @rule(person=ANYBODY, stand_in=ANYBODY | st.none(), hours=st.sampled_from([1, 3]), catches_up=st.booleans())
    def go_away(self, person, stand_in, hours, catches_up):
        until = self.now + timedelta(hours=hours)
        allowed = stand_in is None or (stand_in in DELEGATES and stand_in != person)
        going = away.go_away(self.core, *self.whose(person), away.Wanted(until.isoformat(), delegate=stand_in))
        assert self.succeeds(going) == allowed
        if allowed:
            self.absences[person] = stand_in, until
        goes_back = [
            (model, seat)
            for model in self.expected
            for seat, to in model.handed_over.items()
            if allowed and to == person
        ]
        for model, seat in goes_back:
            del model.handed_over[seat]
        self.settle(catches_up or bool(goes_back))

    @rule(person=ANYBODY, catches_up=st.booleans())
    def come_back(self, person, catches_up):
        assert self.run(away.come_back(self.core, *self.whose(person))) == self.is_away(person)
        self.absences.pop(person, None)
        self.settle(catches_up)

    @rule(catches_up=st.booleans())
    def let_an_hour_pass(self, catches_up):
        self.now += timedelta(hours=1)
        self.settle(catches_up)

    def settle(self, catches_up):
        self.is_caught_up = catches_up
        if catches_up:
            self.run(Rounds(self.core).after_load(None))
            self.deliver(down=False)

    @rule(model=asked, person=ANYBODY, to=ANYBODY)
    def hand_over(self, model, person, to):
        has_a_seat = model.is_pending and person in REVIEWERS and person not in model.spent
        allowed = has_a_seat and to in DELEGATES and to not in {person, *model.spent} and not self.is_away(to)
        if to in REVIEWERS and not model.seats:  # both their votes may be needed
            allowed = False
        actor = self.actor(person, "slack", model)
        assert self.succeeds(delegate.hand_over(self.core, actor, self.stored(model), to, None)) == allowed
        if allowed:
            model.handed_over[person] = to

    def seats_for(self, model, person):
        if not model.is_pending or person in model.spent:
            return set()
        if person in REVIEWERS:
            return {person}
        by_absence = {each: self.absences[each][0] for each in REVIEWERS if self.is_away(each)}
        if self.is_away(person) and self.is_caught_up:
            by_absence = {}
        return {seat for seat, stand_in in (by_absence | model.handed_over).items() if stand_in == person} - model.spent

    @rule(model=asked, person=ANYBODY, platform=st.sampled_from(PLATFORMS))
    def approve(self, model, person, platform):
        seats, actor = self.seats_for(model, person), self.actor(person, platform, model)
        counted = self.succeeds(decide.decide(self.core, actor, self.stored(model), Ballot(Verdict.APPROVE)))
        # Until the worker has caught up with an absence, a delegate may lack a seat, but never has one too many.
        assert counted == bool(seats) or (not counted and not self.is_caught_up and person not in REVIEWERS)
        if counted:
            seat = base.human_behind(self.stored(model).votes[-1].seat.name)
            assert seat in seats
            model.seats[seat] = person

    @rule(model=asked, reviewer=st.sampled_from(REVIEWERS), stand_in=st.sampled_from([LATE, SUCCESSOR]))
    def go_away_and_both_approve(self, model, reviewer, stand_in):
        self.go_away(reviewer, stand_in, 1, catches_up=True)
        for person in (stand_in, reviewer):
            self.approve(model, person, "msteams")

    @invariant()
    def every_vote_is_another_person_in_another_seat_and_none_is_the_requesters(self):
        for model in self.expected:
            approval = self.stored(model)
            people = [base.human_behind(person.name) for vote in approval.votes for person in vote.people]
            assert len(people) == len(set(people))
            assert model.requester not in people
            assert (len(approval.votes), approval.pending) == (len(model.seats), model.is_pending)

    def check_the_end(self):
        self.let_an_hour_pass(catches_up=True)  # which brings the retries due
        for model in self.expected:
            cards = [shown for uid, shown in self.world.cards.values() if uid == model.uid]
            assert all(shown == base.drawn(self.stored(model)) for shown in cards)


TestPromisesOnDelegates = PromisesOnDelegates.TestCase
TestPromisesOnDelegates.settings = settings(max_examples=40, stateful_step_count=30)
pytestmark = pytest.mark.exhaustive
