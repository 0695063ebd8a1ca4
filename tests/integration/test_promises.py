"""A state machine over the real use cases, store and worker, checked against a model of the six promises.

Chat is an in-memory stand-in that fails on demand and keeps what the real card builder draws.
"""

import asyncio
import json
import tempfile
from collections import Counter
from contextlib import suppress
from datetime import timedelta

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, initialize, invariant, rule
from sqlalchemy import select

from adapters.slack.blocks import card_message
from bot.config.workspace import WorkspaceSettings
from bot.core.context import Core
from bot.core.directory import Directory
from bot.core.ports import MayHaveHappened
from bot.delivery.sender import Sender
from bot.delivery.worker import Worker
from bot.domain import payload
from bot.domain.access import CREATE, Actor, Key
from bot.domain.approval import Approval, Scope, Verdict
from bot.domain.deliveries import Ref
from bot.domain.errors import SaysoError
from bot.domain.lifecycle import Ballot
from bot.schemas.requests import Ask
from bot.usecases import decide, read
from bot.usecases.ask import ask
from bot.usecases.sweep import sweep
from store import approvals, tables
from store.database import Database
from tests.support.samples import NOW

A, B, LATE, ADMIN, REQUESTER, STRANGER = (f"{n}@example.com" for n in ("a", "b", "late", "admin", "me", "stranger"))
ESCALATES, EXPIRES, WINDOW = timedelta(minutes=30), timedelta(minutes=60), timedelta(minutes=45)
ASKER = Actor("api", key=Key("1", "asker", "default", frozenset([CREATE])))
SETTINGS = WorkspaceSettings.model_validate(
    {
        "admins": [ADMIN],
        "roles": {"mlro": {"members": [A, B, REQUESTER]}},
        "rules": [
            {
                "assign_to": "role:mlro",
                "timeout": "60m",
                "escalate": [{"after": "30m", "to": LATE}],
                "grants": {"scopes": ["once", "window"]},
            }
        ],
    }
)


class FlakyWorld:
    """The `Chat` and `Callbacks` ports."""

    def __init__(self):
        self.down, self.cards, self.notices, self.callbacks = False, {}, [], []

    def _answer(self):
        if self.down:
            raise MayHaveHappened("down")

    async def find(self, email):
        return email

    async def post(self, address, message, *, minimal=False):
        self._answer()
        ref = Ref("slack", address, str(len(self.cards) + len(self.notices)))
        if isinstance(message, Approval):
            self.cards[ref] = (message.uid, card_message(message))
        else:
            self.notices.append((address, message))
        return ref

    async def update(self, ref, approval, *, minimal=False):
        self._answer()
        self.cards[ref] = (approval.uid, card_message(approval))

    def update_lane(self, ref):
        return "updates"

    async def send(self, url, webhook_id, body):
        self._answer()
        self.callbacks.append(json.loads(body))


class Expected:
    """What one approval must be, worked out without the domain's code."""

    def __init__(self, approval, quorum, amount, action):
        self.uid, self.id, self.question, self.asked_at = (
            approval.uid,
            approval.id,
            approval.question,
            approval.created_at,
        )
        self.quorum, self.amount, self.action = quorum, amount, action
        self.status, self.scopes, self.until, self.spent, self.source = "pending", {}, None, False, self


class Promises(RuleBasedStateMachine):
    asked = Bundle("asked")

    def __init__(self):
        super().__init__()
        self.folder, self.loop = tempfile.TemporaryDirectory(), asyncio.new_event_loop()
        self.run, self.now, self.expected, self.world = self.loop.run_until_complete, NOW, [], FlakyWorld()
        self.database = Database(f"sqlite:///{self.folder.name}/sayso.db")
        self.database.migrate()
        workspaces = {"default": SETTINGS.workspace("default")}
        directory = Directory(workspaces, None, {}, lambda: self.now)
        rules = {"default": SETTINGS.ordered_rules()}
        self.core = Core(self.database, workspaces, rules, directory, ["https://run.example.com/"], lambda: self.now)

    def stored(self, model):
        return self.run(self.database.read(lambda db: approvals.get(db, model.uid)))

    def succeeds(self, attempt):
        with suppress(SaysoError):
            return bool(self.run(attempt))
        return False

    def is_open(self, model):
        return model.status == "pending" and self.now < model.asked_at + EXPIRES

    def grant_holds(self, model):
        source = model.source
        return model.status == "approved" and not source.spent and (source.until is None or self.now < source.until)

    def reviews(self, model, person):
        return person in (A, B, ADMIN, REQUESTER) or (person == LATE and self.stored(model).escalations > 0)

    @initialize(target=asked)
    def first(self):
        return self.ask(1, 1, "deploy")

    @rule(target=asked, quorum=st.integers(1, 2), amount=st.integers(1, 2), action=st.sampled_from(["deploy", "pay"]))
    def ask(self, quorum, amount, action):
        body = {
            "title": f"Sample {len(self.expected)}.",
            "requester": REQUESTER,
            "callback_url": "https://run.example.com/",
        }
        question = Ask.model_validate(body | {"quorum": quorum, "payload": amount, "action": action}).question()
        approval, _ = self.run(ask(self.core, ASKER, question))
        model = Expected(approval, quorum, amount, action)
        covering = [
            m for m in self.expected if m.until and self.grant_holds(m) and m.action == action and m.quorum >= quorum
        ]
        assert bool(approval.covered_by) == bool(covering)
        if covering:
            model.status, (model.source,) = "approved", [m for m in covering if m.uid == approval.covered_by.uid]
        self.expected.append(model)
        return model

    @rule(
        model=asked,
        person=st.sampled_from([A, B, A, B, LATE, ADMIN, REQUESTER, STRANGER, None]),
        verdict=st.sampled_from([Verdict.APPROVE] * 4 + [Verdict.REJECT]),
        scope=st.sampled_from([Scope.WINDOW, Scope.ONCE]),
    )
    def vote(self, model, person, verdict, scope):
        repeats = verdict is Verdict.APPROVE and person in model.scopes
        allowed = self.is_open(model) and self.reviews(model, person) and person != REQUESTER and not repeats
        actor = self.run(read.look_up_groups(self.core, Actor("slack", person), self.stored(model)))
        assert (
            self.succeeds(decide.decide(self.core, actor, model.uid, Ballot(verdict, None, scope, WINDOW))) == allowed
        )
        if allowed and verdict is Verdict.REJECT:
            model.status = "rejected"
        elif allowed:
            model.scopes[person] = scope
            if len(model.scopes) == model.quorum:
                model.status = "approved"
                model.until = None if Scope.ONCE in model.scopes.values() else self.now + WINDOW

    @rule(model=asked, actor=st.sampled_from([ASKER, Actor("slack", STRANGER), Actor("slack", A)]))
    def cancel(self, model, actor):
        allowed = self.is_open(model) and actor is ASKER
        assert self.succeeds(decide.cancel(self.core, actor, model.uid)) == allowed
        model.status = "cancelled" if allowed else model.status

    @rule(model=asked, amount=st.integers(1, 2))
    def consume(self, model, amount):
        allowed = self.grant_holds(model) and amount == model.amount
        assert self.succeeds(decide.consume(self.core, ASKER, model.uid, payload.hash_of(amount))) == allowed
        model.source.spent |= allowed and model.source.until is None

    @rule(model=asked, person=st.sampled_from([A, STRANGER]))
    def revoke(self, model, person):
        allowed = self.grant_holds(model) and person == A
        assert self.succeeds(decide.revoke(self.core, Actor("slack", person), model.uid)) == allowed
        model.source.spent |= allowed

    @rule(minutes=st.sampled_from([1, 15, 30]), swept=st.booleans())
    def let_time_pass(self, minutes, swept):
        self.now += timedelta(minutes=minutes)
        if swept:
            self.run(sweep(self.core))
            for model in self.expected:
                approval = self.stored(model)
                assert approval.pending == self.is_open(model)
                assert not approval.pending or approval.escalations or self.now < model.asked_at + ESCALATES

    @rule(down=st.booleans())
    def deliver(self, down):
        async def until_idle():
            worker = Worker(Sender(self.core, {"slack": self.world}, self.world, {}))
            while await worker.start_due():
                await worker.finish()

        self.world.down = down
        self.run(until_idle())

    @invariant()
    def one_outcome_of_the_right_people_for_what_was_shown(self):
        for model in self.expected:
            approval = self.stored(model)
            lapsed = model.status == "pending" and not self.is_open(model)
            assert approval.status in (("pending", "expired") if lapsed else (model.status,))
            assert approval.question == model.question
            assert {vote.by for vote in approval.votes if vote.scope} == model.scopes.keys()

    def teardown(self):
        """Once the outage is over, every card is true and everyone has heard of every ending, once."""
        try:
            self.let_time_pass(90, swept=True)
            self.deliver(down=False)
            log = self.run(self.database.read(lambda db: db.execute(select(tables.audit)).all()))
            for model in self.expected:
                approval, covered = self.stored(model), model.source is not model
                ending = f"approval.{approval.status}"
                assert all(
                    shown == card_message(approval) for uid, shown in self.world.cards.values() if uid == model.uid
                )
                called = Counter(body["type"] for body in self.world.callbacks if body["data"]["id"] == model.id)
                assert {kind: count for kind, count in called.items() if kind.startswith("approval.")} == {ending: 1}
                told = [
                    to
                    for to, notice in self.world.notices
                    if notice.subject == model.question.title and notice.headline.startswith(approval.status.title())
                ]
                assert told == ([] if covered else [REQUESTER])
                events = Counter(entry.event for entry in log if entry.approval_id == model.id)
                assert (events["approval.asked"], events[ending]) == (1, 0 if covered else 1)
                assert events["approval.escalated"] <= 1
                assert (
                    events["grant.expired"] + events["grant.revoked"]
                    == called["grant.expired"] + called["grant.revoked"]
                    <= 1
                )
        finally:
            self.database.close()
            self.loop.close()
            self.folder.cleanup()


TestPromises = Promises.TestCase
TestPromises.settings = settings(max_examples=60, stateful_step_count=30)
