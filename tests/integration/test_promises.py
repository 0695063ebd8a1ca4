"""A state machine over the real use cases, store and worker, checked against a model of the six promises.

Chat is an in-memory stand-in that fails on demand and keeps what the real card builder draws.
"""

import asyncio
import json
import tempfile
from collections import Counter
from contextlib import suppress
from datetime import timedelta
from uuid import UUID

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, initialize, invariant, multiple, rule
from sqlalchemy import select

from adapters.slack.cards import card_message
from bot.config.settings import Settings
from bot.core.context import Core
from bot.core.identities import Identities
from bot.core.memberships import Memberships
from bot.core.ports import MayHaveHappened
from bot.delivery.sender import Sender
from bot.delivery.worker import Worker
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, SaysoError
from bot.domain.deliveries.delivery import Ref
from bot.domain.lifecycle.voting import Ballot
from bot.domain.people.actor import CREATE, Actor, Key
from bot.domain.people.names import PLATFORMS
from bot.domain.people.person import Account, People
from bot.schemas.requests import Ask
from bot.usecases import decide, rights
from bot.usecases.ask import ask
from bot.usecases.rounds import Rounds
from bot.usecases.sweep import sweep
from store import approvals, tables
from store.database import Database
from templates.view import ApprovalView
from tests.support import samples
from tests.support.samples import NOW
from tests.support.stage import migrate

A, B, ME, LATE, ADMIN, SUCCESSOR, STRANGER = (
    f"{name}@example.com" for name in ("a", "b", "me", "late", "admin", "successor", "stranger")
)
ESCALATES, EXPIRES, WINDOW = timedelta(minutes=30), timedelta(minutes=60), timedelta(minutes=45)
KEYS = [Actor("api", key=Key(name, name, "default", frozenset([CREATE]))) for name in ("first", "second")]
# Teams knows A by an address that only an alias ties to them, and B by one that only their UPN does.
IN_TEAMS = {
    A: ("a.other@example.net", "u1@corp.example.net"),
    B: ("b.other@example.net", B),
    ME: (ME, "u3@corp.example.net"),
}
ACCOUNTS = {}
for number, human in enumerate([A, B, ME, LATE, ADMIN, SUCCESSOR, STRANGER]):
    ACCOUNTS[human, "slack"] = Account("slack", f"u0000000{number}x", human, human)
    ACCOUNTS[human, "msteams"] = Account("msteams", str(UUID(int=number)), human, *IN_TEAMS.get(human, (human, human)))
LOGIN = "me-on-github"  # nobody's, until the configuration makes it an alias
REQUESTERS = {
    **dict.fromkeys([ME, ME.upper(), "u3@corp.example.net", "<@U00000002X>", str(UUID(int=2)), LOGIN], ME),
    "b.other@example.net": B,
    "u1@corp.example.net": A,
}
LARGE = 5000
MISSHAPEN = ['{"amount": 5000}', [{"amount": 5000}], {"amount": "5000"}, {"amount": [5000]}, {"amount": True}, 5000]


def settings_for(members, admin, late, alias, **overrides):
    usual = {"assign_to": "role:mlro", "timeout": "60m", "grants": {"scopes": ["once", "window"]}}
    usual |= {"escalate": [{"after": "30m", "to": LATE}]} if late else {}
    large = {"when": "payload is mapping and payload.amount is number and payload.amount > 1000", "quorum": 2}
    return Settings.model_validate(
        {
            "chat": {
                "slack": {"bot_token": "sample", "signing_secret": "sample"},
                "msteams": {"app_id": "sample", "app_secret": "sample", "tenant_id": "sample"},
            },
            "people": {A: {"aliases": ["a.other@example.net"]}, ME: {"aliases": [LOGIN] * alias}},
            "admins": [admin],
            "roles": {"mlro": {"members": members}},
            "rules": [usual | large, usual],
        }
        | overrides
    )


def human_behind(email):
    (human,) = {human for (human, _), account in ACCOUNTS.items() if account.email == email}
    return human


def drawn(approval):
    return card_message(samples.view(approval))


class Platform:
    """The `Accounts` port."""

    def __init__(self, name):
        self.accounts = [account for account in ACCOUNTS.values() if account.platform == name]

    async def named(self, name):
        return [account for account in self.accounts if name in (account.id, account.email, account.upn)]


class FlakyWorld:
    """The `Chat` and `Callbacks` ports."""

    is_paced = False

    def __init__(self):
        self.down, self.cards, self.notices, self.callbacks = False, {}, [], []

    def _answer(self):
        if self.down:
            raise MayHaveHappened("down")

    async def open_dm(self, account):
        return account.address

    async def post(self, address, message, *, minimal=False):
        self._answer()
        ref = Ref("slack", address, str(len(self.cards) + len(self.notices)))
        if isinstance(message, ApprovalView):
            self.cards[ref] = (message.approval.uid, drawn(message.approval))
        else:
            self.notices.append((address, message))
        return ref

    async def update(self, ref, message, *, minimal=False):
        self._answer()
        self.cards[ref] = (self.cards[ref][0], drawn(message.approval) if isinstance(message, ApprovalView) else None)

    async def reply(self, ref, message):
        return await self.post(ref.conversation, message)

    def update_lane(self, ref):
        return "updates"

    def pool_of(self, lane):
        return "channels"

    async def send(self, url, webhook_id, body):
        self._answer()
        self.callbacks.append(json.loads(body))


class Expected:
    """What one approval must be, worked out without the domain's code."""

    def __init__(self, approval, key, requester, quorum, amount, action, late):
        self.uid, self.id, self.request = approval.uid, approval.id, approval.request
        self.asked_at, self.key, self.requester, self.escalates = approval.created_at, key, requester, late
        self.quorum, self.amount, self.action = quorum, amount, action
        self.status, self.scopes, self.until, self.spent, self.source = "pending", {}, None, False, self


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.loop = tempfile.TemporaryDirectory(), asyncio.new_event_loop()
        self.run, self.now, self.expected, self.world = self.loop.run_until_complete, NOW, [], FlakyWorld()
        self.database = Database(f"sqlite:///{self.folder.name}/sayso.db")
        migrate(self.database)

    def configure(self, configured):
        people = configured.known_people()
        workspaces, rules = (
            {"default": configured.workspace("default", people)},
            {"default": configured.ordered_rules()},
        )
        identities = Identities(people, {name: Platform(name) for name in PLATFORMS})
        memberships, allowed = (
            Memberships(workspaces, People(), None, {}, lambda: self.now),
            ["https://run.example.com/"],
        )
        self.core = Core(
            self.database,
            allowed,
            workspaces=workspaces,
            rules=rules,
            identities=identities,
            memberships=memberships,
            now=lambda: self.now,
        )

    def actor(self, human, platform, model):
        actor = self.core.identities.as_configured(Actor(platform, chat_account=ACCOUNTS.get((human, platform))))
        return self.run(rights.look_up_for(self.core, actor, self.stored(model)))

    def stored(self, model):
        return self.run(self.database.read(lambda db: approvals.get(db, model.uid)))

    def succeeds(self, attempt):
        with suppress(SaysoError):
            return bool(self.run(attempt))
        return False

    @rule(down=st.booleans())
    def deliver(self, down):
        async def until_idle():
            worker = Worker(Sender(self.core, {"slack": self.world}, self.world, {}))
            while await worker.start_due():
                await worker.finish()

        self.world.down = down
        self.run(until_idle())

    def teardown(self):
        try:
            self.check_the_end()
        finally:
            self.database.close()
            self.loop.close()
            self.folder.cleanup()


class Promises(Machine):
    asked = Bundle("asked")

    def __init__(self):
        super().__init__()
        self.alias = False
        self.reconfigure([A, B, ME], ADMIN, late=True, alias=False, swept=False)

    @rule(
        members=st.lists(st.sampled_from([A, B, ME, SUCCESSOR]), min_size=2, unique=True),
        admin=st.sampled_from([ADMIN, SUCCESSOR]),
        late=st.booleans(),
        alias=st.booleans(),
        swept=st.booleans(),
    )
    def reconfigure(self, members, admin, late, alias, swept):
        """Unless `swept`, pending approvals are left as they were, as by a replica that has only just started."""
        self.members, self.admin, self.late, self.alias = members, admin, late, self.alias or alias
        configured = settings_for(members, admin, late, self.alias)
        self.configure(configured)
        if swept:
            self.run(Rounds(self.core).after_load(None))
            for model in self.expected:
                self.drop_lapsed_votes(model)
                self.end_lapsed_grant(model)

    def is_open(self, model):
        return model.status == "pending" and self.now < model.asked_at + EXPIRES

    def grant_holds(self, model):
        source = model.source
        return model.status == "approved" and not source.spent and (source.until is None or self.now < source.until)

    def reviews(self, model, human, escalated=None):
        escalated = self.stored(model).escalation.steps > 0 if escalated is None else escalated
        return human in (*self.members, self.admin) or (human == LATE and self.late and escalated)

    def barred(self, requester):
        return None if requester == LOGIN and not self.alias else REQUESTERS[requester]

    def counts(self, model, human):
        return self.reviews(model, human) and human != self.barred(model.requester)

    def drop_lapsed_votes(self, model):
        if self.is_open(model):
            model.scopes = {human: scope for human, scope in model.scopes.items() if self.counts(model, human)}

    def end_lapsed_grant(self, model):
        if model.until and self.grant_holds(model) and not all(self.counts(model, human) for human in model.scopes):
            model.spent = True

    def may_cover(self, earlier, model):
        same = (earlier.key, earlier.action, REQUESTERS[earlier.requester]) == (
            model.key,
            model.action,
            REQUESTERS[model.requester],
        )
        entitled = all(self.reviews(model, human, model.escalates) for human in earlier.scopes)
        unbarred = self.barred(model.requester) not in earlier.scopes
        return (
            same
            and entitled
            and unbarred
            and earlier.until
            and self.grant_holds(earlier)
            and earlier.quorum >= model.quorum
        )

    @initialize(target=asked)
    def first(self):
        return self.ask(KEYS[0], ME, 2, 1, "deploy")

    def request(self, **body):
        body |= {"title": f"Sample {len(self.expected)}.", "callback_url": "https://run.example.com/"}
        return Ask.model_validate(body).to_request()

    @rule(key=st.sampled_from(KEYS), sent=st.sampled_from(MISSHAPEN))
    def ask_with_a_misshapen_payload(self, key, sent):
        with pytest.raises(BadRequest, match="cannot be evaluated"):
            self.run(ask(self.core, key, self.request(payload=sent)))

    @rule(
        target=asked,
        key=st.sampled_from(KEYS[:1] + KEYS),
        requester=st.sampled_from(list(REQUESTERS)),
        quorum=st.integers(1, 2),
        amount=st.sampled_from([1, LARGE]),
        action=st.sampled_from(["deploy", "deploy", "pay"]),
    )
    def ask(self, key, requester, quorum, amount, action):
        request = self.request(requester=requester, quorum=quorum, payload={"amount": amount}, action=action)
        quorum = 2 if amount == LARGE else quorum
        if len({*self.members, self.admin, *[LATE] * self.late} - {self.barred(requester)}) < quorum:
            with pytest.raises(BadRequest, match="quorum"):
                self.run(ask(self.core, key, request))
            return multiple()
        approval, _ = self.run(ask(self.core, key, request))
        model = Expected(approval, key, requester, quorum, amount, action, self.late)
        covering = [earlier for earlier in self.expected if self.may_cover(earlier, model)]
        if approval.covered_by:
            model.status, (model.source,) = "approved", [m for m in covering if m.uid == approval.covered_by.uid]
        else:  # a grant may also stop at a name that was nobody's, or at a policy that has changed since
            assert not [m for m in covering if LOGIN not in (m.requester, requester) and m.escalates == self.late]
        self.expected.append(model)
        return model

    @rule(
        model=asked,
        person=st.sampled_from([A, B, A, B, LATE, ADMIN, SUCCESSOR, ME, STRANGER, None]),
        platform=st.sampled_from(PLATFORMS),
        verdict=st.sampled_from([Verdict.APPROVE] * 7 + [Verdict.REJECT]),
        scope=st.sampled_from([Scope.WINDOW, Scope.ONCE]),
    )
    def vote(self, model, person, platform, verdict, scope):
        self.drop_lapsed_votes(model)
        self.end_lapsed_grant(model)
        repeats = verdict is Verdict.APPROVE and person in model.scopes
        allowed = self.is_open(model) and self.counts(model, person) and not repeats
        ballot, actor = Ballot(verdict, None, scope, WINDOW), self.actor(person, platform, model)
        assert self.succeeds(decide.decide(self.core, actor, self.stored(model), ballot)) == allowed
        if allowed and self.stored(model).status == "approved":
            humans = {human_behind(vote.by) for vote in self.stored(model).votes}
            assert len(humans) >= model.quorum
            assert all(self.counts(model, human) for human in humans)
        if allowed and verdict is Verdict.REJECT:
            model.status = "rejected"
        elif allowed:
            model.scopes[person] = scope
            if len(model.scopes) == model.quorum:
                model.status = "approved"
                model.until = None if Scope.ONCE in model.scopes.values() else self.now + WINDOW

    @rule(model=asked, actor=st.sampled_from([*KEYS, Actor("slack", STRANGER), Actor("slack", LATE)]))
    def cancel(self, model, actor):
        allowed = self.is_open(model) and actor is model.key
        assert self.succeeds(decide.cancel(self.core, actor, model.uid)) == allowed
        model.status = "cancelled" if allowed else model.status

    @rule(model=asked, key=st.sampled_from(KEYS), amount=st.sampled_from([1, LARGE]))
    def consume(self, model, key, amount):
        self.end_lapsed_grant(model.source)
        allowed = self.grant_holds(model) and amount == model.amount and key is model.key
        using = decide.consume(self.core, key, self.stored(model), payload.hash_of({"amount": amount}))
        assert self.succeeds(using) == allowed
        model.source.spent |= allowed and model.source.until is None

    @rule(model=asked, person=st.sampled_from([ADMIN, STRANGER]))
    def revoke(self, model, person):
        allowed = self.grant_holds(model) and person == self.admin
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
                is_due = model.escalates and self.now >= model.asked_at + ESCALATES
                assert not approval.pending or approval.escalation.steps == is_due

    @invariant()
    def one_outcome_of_the_right_people_for_what_was_shown(self):
        for model in self.expected:
            approval = self.stored(model)
            lapsed = model.status == "pending" and not self.is_open(model)
            assert approval.status in (("pending", "expired") if lapsed else (model.status,))
            assert approval.request == model.request
            assert {human_behind(vote.by) for vote in approval.votes if vote.scope} == model.scopes.keys()

    def check_the_end(self):
        """Once the outage is over, every card is true and everyone has heard of every ending, once."""
        self.let_time_pass(90, swept=True)
        self.deliver(down=False)
        log = self.run(self.database.read(lambda db: db.execute(select(tables.audit)).all()))
        for model in self.expected:
            approval, covered = self.stored(model), model.source is not model
            ending = f"approval.{approval.status}"
            for ref, (uid, shown) in self.world.cards.items():
                # Someone who has left is told only that it is closed.
                withheld = shown is None and ref.conversation not in model.scopes
                assert uid != model.uid or withheld or shown == drawn(approval)
            called = Counter(body["type"] for body in self.world.callbacks if body["data"]["id"] == model.id)
            assert {kind: count for kind, count in called.items() if kind.startswith("approval.")} == {ending: 1}
            told = [
                to
                for to, notice in self.world.notices
                if model.request.title in notice.summary and notice.summary.startswith(approval.status.title())
            ]
            unknown = approval.requester_unknown
            assert told == ([] if covered or unknown else [REQUESTERS[model.requester]])
            events = Counter(entry.event for entry in log if entry.approval_id == model.id)
            assert (events["approval.asked"], events[ending]) == (1, 0 if covered else 1)
            assert events["approval.escalated"] <= 1
            assert (
                events["grant.expired"] + events["grant.revoked"]
                == called["grant.expired"] + called["grant.revoked"]
                <= 1
            )


TestPromises = Promises.TestCase
TestPromises.settings = settings(max_examples=60, stateful_step_count=40)
pytestmark = pytest.mark.exhaustive
