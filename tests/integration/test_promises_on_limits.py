"""The state machine over overrides, `same`, `use_within` and budgets: no yes reaches farther than its rule allows."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, invariant, rule

from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.common import payload
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import DECIDE, Actor, Key
from bot.domain.people.names import PLATFORMS
from bot.schemas.requests import Ask
from bot.usecases import decide
from bot.usecases.ask import ask
from bot.usecases.sweep import sweep
from tests.integration import test_promises as base
from tests.integration.test_promises import ADMIN, KEYS, LATE, ME, STRANGER, A, B

KEYLESS = "a key that stands for nobody"
OVERRIDERS = {"staging": {ADMIN, KEYLESS, LATE}, "prod": set(), "audit": {LATE}}  # by database
HOUR, USE_WITHIN, COUNT, SUM = timedelta(hours=1), timedelta(minutes=20), 3, 100


@dataclass
class Expected:
    uid: str
    key: Actor
    payload: dict
    asked_at: datetime
    status: str = "pending"
    voter: str | None = None
    is_window: bool = False
    usable_until: datetime | None = None


class PromisesOnLimits(base.Machine):
    asked = Bundle("asked")

    def __init__(self):
        super().__init__()
        access = {"assign_to": "role:mlro", "grants": {"scopes": ["window"], "same": ["role"]}}
        budget = {"per": "1h", "count": COUNT, "sum": {"amount": SUM}, "by": "customer"}
        rules = [
            {"match": {"action": "refund"}, "decide": "approve", "assign_to": "role:mlro", "budget": budget},
            access | {"when": "payload.db == 'staging'", "may_override": ["admins", LATE]},
            access | {"when": "payload.db == 'audit'", "may_override": LATE},
            access,
        ]
        defaults = {"may_override": [], "use_within": "20m"}
        self.configure(base.settings_for([A, B], ADMIN, False, False, rules=rules, defaults=defaults))

    def may_approve(self, person, request):
        return person in {A, B, *OVERRIDERS.get(request.get("db"), ())}

    def submit(self, key, action, request):
        body = {"title": "Sample", "requester": ME, "action": action, "payload": request}
        approval, _ = self.run(ask(self.core, key, Ask.model_validate(body).to_request()))
        self.expected.append(Expected(approval.uid, key, request, self.now))
        return self.expected[-1]

    @rule(
        target=asked,
        key=st.sampled_from(KEYS),
        amount=st.sampled_from([1, 1, 49, 49, 100, -49, None]),
        customer=st.sampled_from(["cus_1", "cus_1", "CUS_1", "cus_2"]),
    )
    def ask_for_a_refund(self, key, amount, customer):
        spent = [
            each.payload["amount"]
            for each in self.expected
            if each.key is key and each.voter == "rule" and each.payload["customer"].lower() == customer.lower()
            if self.now < each.asked_at + HOUR
        ]
        model = self.submit(key, "refund", {"amount": amount, "customer": customer})
        if amount is not None and amount >= 0 and len(spent) < COUNT and sum(spent) + amount <= SUM:
            model.status, model.voter, model.usable_until = "approved", "rule", self.now + USE_WITHIN
        return model

    @rule(
        target=asked,
        key=st.sampled_from([KEYS[0], *KEYS]),
        db=st.sampled_from(list(OVERRIDERS)),
        role=st.sampled_from(["readonly", "readonly", "superuser"]),
    )
    def ask_for_access(self, key, db, role):
        model = self.submit(key, "db.access", {"db": db, "role": role})
        for earlier in self.expected:
            is_open = earlier.is_window and self.now < earlier.usable_until
            is_alike = earlier.key is key and earlier.payload.get("role") == role
            if is_open and is_alike and self.may_approve(earlier.voter, model.payload):
                model.status = "approved"
        return model

    @rule(
        model=asked,
        person=st.sampled_from([A, LATE, LATE, ADMIN, ADMIN, KEYLESS, KEYLESS, ME, STRANGER]),
        platform=st.sampled_from(PLATFORMS),
        wants_a_window=st.sampled_from([True, True, False]),
    )
    def approve(self, model, person, platform, wants_a_window):
        if person == KEYLESS:
            actor = Actor("api", key=Key("ops", "ops", "default", frozenset([DECIDE])))
        else:
            actor = self.actor(person, platform, model)
        is_window = wants_a_window and "db" in model.payload
        ballot = Ballot(Verdict.APPROVE, scope=Scope.WINDOW if is_window else Scope.ONCE)
        is_open = model.status == "pending" and self.now < model.asked_at + 24 * HOUR
        allowed = is_open and self.may_approve(person, model.payload)
        assert self.succeeds(decide.decide(self.core, actor, self.stored(model), ballot)) == allowed
        if allowed:
            model.status, model.voter, model.is_window = "approved", person, is_window
            model.usable_until = self.now + (HOUR if is_window else USE_WITHIN)
            assert self.stored(model).votes[0].override == (person != A)

    @rule(model=asked)
    def consume(self, model):
        if not model.voter:  # a covered request has no grant of its own
            return
        used = self.succeeds(decide.consume(self.core, model.key, self.stored(model), payload.hash_of(model.payload)))
        assert used == (self.now < model.usable_until)
        if not model.is_window:
            model.usable_until = self.now

    @rule(minutes=st.sampled_from([1, 20, 40]), swept=st.booleans())
    def let_time_pass(self, minutes, swept):
        self.now += timedelta(minutes=minutes)
        if swept:
            self.run(sweep(self.core))

    @invariant()
    def only_what_the_rules_allow_is_approved(self):
        for model in self.expected:
            assert (self.stored(model).status == "approved") == (model.status == "approved")

    def check_the_end(self):
        self.now += timedelta(days=2)
        self.run(sweep(self.core))
        self.deliver(down=False)
        for model in self.expected:
            cards = [shown for uid, shown in self.world.cards.values() if uid == model.uid]
            assert all(shown == base.drawn(self.stored(model)) for shown in cards)
            assert all(("Override:" in str(shown)) == (model.voter not in (A, None)) for shown in cards)


TestPromisesOnLimits = PromisesOnLimits.TestCase
TestPromisesOnLimits.settings = settings(max_examples=40, stateful_step_count=40)
pytestmark = pytest.mark.exhaustive
