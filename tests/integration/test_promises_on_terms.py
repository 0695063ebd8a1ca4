"""The state machine over stages, edits, forms and replacement: whatever is consumed is what every counted voter saw."""

import itertools
from dataclasses import dataclass, field
from datetime import timedelta

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, initialize, invariant, rule

from adapters.slack.blocks import LAYOUT
from bot.domain.approvals.policy import Verdict
from bot.domain.common import payload
from bot.domain.edits.terms import ProposedTerms
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.names import PLATFORMS
from bot.schemas import serializers
from bot.schemas.requests import Ask
from bot.usecases import decide
from bot.usecases.ask import ask
from bot.usecases.sweep import sweep
from templates import caller_controls
from templates.forms import vote_form
from tests.integration import test_promises as base
from tests.integration.test_promises import ADMIN, KEYS, LATE, ME, STRANGER, SUCCESSOR, A, B
from tests.support import samples

GROUPS = {"leads": [A, B], "finance": [B, LATE, SUCCESSOR]}
STAGES = [("leads", 1), ("finance", 2)]
PEOPLE = st.sampled_from([A, B, LATE, SUCCESSOR] * 3 + [ADMIN, ME, STRANGER])
AMOUNTS = st.sampled_from([None] * 8 + [400, 500, 9000])  # the last is one that a rule rejects
DAYS = st.sampled_from([None] * 9 + [2])
FORM = {"properties": {"days": {"type": "integer", "default": 1}}}


@dataclass
class Expected:
    uid: str
    in_order: bool
    supersede_key: str | None
    terms: tuple  # the amount, and the days if there is a form
    status: str = "pending"
    changes: int = 0
    votes: dict = field(default_factory=dict)  # by person: the stages that they fit, and the terms that they saw
    spent: bool = False

    def unmet(self):
        """By trying every way of counting each voter for one stage."""
        ways = itertools.product(*(fits for fits, _ in self.votes.values()))
        fitting = [way for way in ways if all(way.count(n) <= quorum for n, (_, quorum) in enumerate(STAGES))]
        return [n for n, (_, quorum) in enumerate(STAGES) if any(way.count(n) < quorum for way in fitting)]

    def fits(self, person):
        if person in self.votes or self.status != "pending":
            return []
        turn = self.unmet()[:1] if self.in_order else self.unmet()
        own = [n for n, (name, _) in enumerate(STAGES) if person in GROUPS[name] and (n in turn or not self.in_order)]
        return turn if person == ADMIN else own if set(own) & set(turn) else []


class PromisesOnTerms(base.Machine):
    asked, opened = Bundle("asked"), Bundle("opened")

    def __init__(self):
        super().__init__()
        stages = [{"assign_to": f"role:{name}", "quorum": quorum} for name, quorum in STAGES]
        rules = [
            {"when": "payload.amount > 1000", "decide": "reject"},
            {"match": {"action": "any-order"}, "stages": stages, "in_order": False},
            {"stages": stages},
        ]
        roles = {name: {"members": members} for name, members in GROUPS.items()}
        self.configure(base.settings_for([A, B], ADMIN, False, False, roles=roles, rules=rules))

    @initialize(target=asked, in_order=st.booleans(), has_form=st.booleans())
    def first(self, in_order, has_form):
        return self.ask(in_order, has_form, "prod")

    @rule(target=asked, in_order=st.booleans(), has_form=st.booleans(), replaces=st.sampled_from([None] * 3 + ["prod"]))
    def ask(self, in_order, has_form, replaces):
        body = {"title": "Sample", "requester": ME, "action": "in-order" if in_order else "any-order"}
        body |= {"payload": {"amount": 500, "password": "madeUp1"}, "editable": ["amount"]}
        body |= {"form": FORM if has_form else None, "supersede_key": replaces}
        approval, _ = self.run(ask(self.core, KEYS[0], Ask.model_validate(body).to_request()))
        for older in self.expected:
            if replaces and (older.supersede_key, older.status) == (replaces, "pending"):
                older.status = "cancelled"
        self.expected.append(Expected(approval.uid, in_order, replaces, (500, 1 if has_form else None)))
        return self.expected[-1]

    @rule(target=opened, model=asked)
    def open_the_form(self, model):
        """It may be submitted much later, by which time it shows something else."""
        form = vote_form(samples.view(self.stored(model)), Verdict.APPROVE, LAYOUT)
        (amount,) = (int(each.value) for each in form.fields if each.label == "amount" and each.value.isdecimal())
        days = next((int(box.text) for box in form.controls if box.label == "days"), None)
        return model, form, (amount, days), model.changes

    @rule(opened=opened, person=PEOPLE, platform=st.sampled_from(PLATFORMS), amount=AMOUNTS, days=DAYS)
    def submit(self, opened, person, platform, amount, days):
        model, form, shown, changes = opened
        typed = {
            box.id: str({"amount": amount, "days": days}[box.label] or box.text)
            for box in form.controls
            if box.from_caller
        }
        seen = (amount or shown[0], shown[1] and (days or shown[1]))
        wanted = caller_controls.wanted(self.stored(model), typed, form.draft.revision)
        self.approve(model, person, platform, wanted, seen, is_current=changes == model.changes)

    @rule(model=asked, people=st.permutations([A, B, LATE, SUCCESSOR, ADMIN]), count=st.integers(1, 5), amount=AMOUNTS)
    def several_open_it_and_approve(self, model, people, count, amount):
        for person in people[:count]:
            self.submit(self.open_the_form(model), person, "slack", amount if person == people[1] else None, None)

    @rule(model=asked, person=PEOPLE, amount=AMOUNTS, days=DAYS)
    def approve_by_program(self, model, person, amount, days):
        """It knows only the request, and what it sends."""
        days = model.terms[1] and days
        seen = (amount or 500, model.terms[1] and (days or 1))
        is_current = all(
            sent or as_seen == now for sent, as_seen, now in zip((amount, days), seen, model.terms, strict=True)
        )
        wanted = ProposedTerms({"amount": amount} if amount else {}, {"days": days} if days else {})
        self.approve(model, person, "slack", wanted, seen, is_current=is_current)

    def approve(self, model, person, platform, wanted, seen, *, is_current):
        fits = model.fits(person)
        allowed = bool(fits) and is_current and seen[0] <= 1000
        ballot, actor = Ballot(Verdict.APPROVE, wanted=wanted), self.actor(person, platform, model)
        assert self.succeeds(decide.decide(self.core, actor, self.stored(model), ballot)) == allowed
        if allowed:
            model.changes += seen != model.terms or bool(seen[1] and not model.changes)  # as the first answers are
            model.votes = (model.votes if seen == model.terms else {}) | {person: (fits, seen)}
            model.terms, model.status = seen, "pending" if model.unmet() else "approved"

    @rule(model=asked, person=st.sampled_from([A, LATE, LATE, STRANGER]))
    def reject(self, model, person):
        waits = model.in_order and len(model.unmet()) > 1
        allowed = model.status == "pending" and (person == A or (person == LATE and not waits))
        actor = self.actor(person, "slack", model)
        assert self.succeeds(decide.decide(self.core, actor, self.stored(model), Ballot(Verdict.REJECT))) == allowed
        model.status = "rejected" if allowed else model.status

    @rule(model=asked, amount=st.sampled_from([400, 500]))
    def consume(self, model, amount):
        sent = payload.hash_of({"amount": amount, "password": "madeUp1"})
        used = self.succeeds(decide.consume(self.core, KEYS[0], self.stored(model), sent))
        assert used == (model.status == "approved" and not model.spent and amount == model.terms[0])
        if used:
            model.spent, told = True, payload.load(payload.dump(serializers.approval(self.stored(model), self.core)))
            assert told["approved_payload"] == {"amount": amount, "password": "madeUp1"}
            assert len(told["votes"]) == 3
            seen = {model.votes[base.human_behind(vote["by"])][1] for vote in told["votes"]}
            assert seen == {(amount, told["values"] and told["values"]["days"])}

    @invariant()
    def only_votes_for_the_present_terms_count(self):
        for model in self.expected:
            approval = self.stored(model)
            assert approval.status == model.status
            assert {base.human_behind(vote.by) for vote in approval.votes if vote.scope} == model.votes.keys()
            assert payload.load(approval.payload)["amount"] == model.terms[0]

    def check_the_end(self):
        for model, amount in itertools.product(self.expected, (400, 500)):
            self.consume(model, amount)
        self.now += timedelta(days=2)
        self.run(sweep(self.core))
        self.deliver(down=False)
        for model in self.expected:
            cards = [shown for uid, shown in self.world.cards.values() if uid == model.uid]
            assert all(shown == base.drawn(self.stored(model)) for shown in cards)
            assert all(("500 → 400" in str(shown)) == (model.terms[0] == 400) for shown in cards)


TestPromisesOnTerms = PromisesOnTerms.TestCase
TestPromisesOnTerms.settings = settings(max_examples=30, stateful_step_count=30)
