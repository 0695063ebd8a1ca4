"""A state machine over two replicas that learn of each new configuration at different times, by reload or by restart.

Once both have the same file, the voters, the grants and the cards must be what a fresh start would give.
"""

import json
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, initialize, invariant, rule
from sqlalchemy import func, select

from adapters.slack.cards import card_message
from bot.core.memberships import Memberships
from bot.delivery.sender import Sender
from bot.delivery.worker import Worker
from bot.domain.approvals.policy import Scope, Verdict
from bot.domain.deliveries.delivery import Ref
from bot.domain.lifecycle.voting import Ballot
from bot.schemas.requests import Ask
from bot.usecases import decide, replicas
from bot.usecases.ask import ask
from bot.usecases.rounds import Rounds
from store import tables
from templates.view import ApprovalView
from tests.integration.test_promises import (
    ADMIN,
    KEYS,
    LATE,
    ME,
    STRANGER,
    SUCCESSOR,
    WINDOW,
    A,
    B,
    FlakyWorld,
    Machine,
    settings_for,
)

IBAN = "DE02120300000000202051"


class File(NamedTuple):
    members: tuple[str, ...]
    admin: str
    hides_iban: bool

    def allows(self, person):
        return person in (*self.members, self.admin)

    def settings(self):
        mask = {"hide": ["iban"] if self.hides_iban else []}
        return settings_for(list(self.members), self.admin, late=False, alias=False, mask=mask)


FILES = st.builds(
    File,
    members=st.sets(st.sampled_from([LATE, STRANGER, A, B]), min_size=1, max_size=3).map(sorted).map(tuple),
    admin=st.sampled_from([ADMIN, SUCCESSOR]),
    hides_iban=st.booleans(),
)
REPLICAS = st.sampled_from([0, 1])


class Chats(FlakyWorld):
    """Keeps each card as it was drawn, with the masks of the replica that drew it."""

    async def post(self, address, message, *, minimal=False):
        ref = Ref("slack", address, str(len(self.cards) + len(self.notices)))
        if isinstance(message, ApprovalView):
            self.cards[ref] = (message.approval.uid, message.approval.version, json.dumps(card_message(message)))
        else:
            self.notices.append((address, message))
        return ref

    async def update(self, ref, message, *, minimal=False):
        uid = self.cards[ref][0]
        if isinstance(message, ApprovalView):
            self.cards[ref] = (uid, message.approval.version, json.dumps(card_message(message)))
        else:
            self.cards[ref] = (uid, None, "")


@dataclass
class Expected:
    uid: str
    quorum: int
    voters: list[str] = field(default_factory=list)
    grant: str | None = None


class Replicas(Machine):
    asked = Bundle("asked")

    def __init__(self):
        super().__init__()
        self.world = Chats()
        self.file = self.newest = File((A, B), ADMIN, hides_iban=False)
        self.cores, self.files = {}, {}
        for replica in (0, 1):
            self.load(replica, restart=True)

    @rule(file=FILES, first=REPLICAS, restart=st.booleans())
    def change_the_file(self, file, first, restart):
        self.file = file
        self.load(first, restart)

    @rule(replica=REPLICAS, restart=st.booleans())
    def load(self, replica, restart):
        self.configure(self.file.settings())
        if not restart:  # the replica keeps its caches
            loaded, self.core = self.core, self.cores[replica]
            self.core.workspaces, self.core.rules = loaded.workspaces, loaded.rules
            self.core.memberships = Memberships(loaded.workspaces, loaded.identities.people, None, {}, loaded.now)
            self.core.identities.use(loaded.identities.people)
        self.cores[replica], self.files[replica], self.newest = self.core, self.file, self.file
        self.run(replicas.announce(self.core))
        self.make_a_round(replica)

    @rule(replica=REPLICAS)
    def make_a_round(self, replica):
        self.run(Rounds(self.cores[replica]).after_load(None))
        for model in self.expected:
            self.drop_what_has_lapsed(model, replica)

    def drop_what_has_lapsed(self, model, replica):
        """Only the newest configuration takes anything away."""
        if self.files[replica] != self.newest:
            return
        if not model.grant:
            model.voters = list(filter(self.newest.allows, model.voters))
        elif not all(map(self.newest.allows, model.voters)):
            model.grant = "revoked"

    @initialize(target=asked, file=FILES, first=REPLICAS)
    def begin_with_one_replica_behind(self, file, first):
        model = self.ask(0, 2)
        self.deliver(0)
        self.change_the_file(file, first, restart=False)
        return model

    @rule(target=asked, replica=REPLICAS, quorum=st.integers(1, 2))
    def ask(self, replica, quorum):
        action = f"pay.{len(self.expected)}"  # no grant covers another
        body = {"title": "Sample", "requester": ME, "quorum": quorum, "action": action, "payload": {"iban": IBAN}}
        approval, _ = self.run(ask(self.cores[replica], KEYS[0], Ask.model_validate(body).to_request()))
        self.expected.append(Expected(approval.uid, quorum))
        return self.expected[-1]

    @rule(model=asked, replica=REPLICAS, choice=st.integers(0, 4), other_looks=st.booleans())
    def vote(self, model, replica, choice, other_looks):
        file, self.core = self.files[replica], self.cores[replica]
        candidates = [*file.members, *self.newest.members, file.admin]
        person = candidates[choice % len(candidates)]
        self.drop_what_has_lapsed(model, replica)
        is_last = len(model.voters) + 1 == model.quorum
        allowed = not model.grant and file.allows(person) and person not in model.voters
        if is_last and not all(map(file.allows, model.voters)):
            allowed = False
        ballot, actor = Ballot(Verdict.APPROVE, None, Scope.WINDOW, WINDOW), self.actor(person, "slack", model)
        assert self.succeeds(decide.decide(self.core, actor, self.stored(model), ballot)) == allowed
        if allowed:
            model.voters.append(person)
            model.grant = "active" if is_last else None
        if other_looks:
            self.make_a_round(1 - replica)

    @rule(replica=REPLICAS)
    def deliver(self, replica):
        async def until_idle():
            worker = Worker(Sender(self.cores[replica], {"slack": self.world}, self.world, {}))
            while await worker.start_due():
                await worker.finish()

        self.now += timedelta(seconds=1)  # what the other replica has put off is due again
        self.run(until_idle())

    @invariant()
    def voters_and_grants_are_the_models(self):
        for model in self.expected:
            approval = self.stored(model)
            assert [vote.by for vote in approval.votes] == model.voters
            assert (approval.grant and approval.grant.state) == model.grant

    def all_that_shows(self):
        entries = self.run(self.database.read(lambda db: db.scalar(select(func.count()).select_from(tables.audit))))
        return [self.stored(model) for model in self.expected], dict(self.world.cards), entries

    def check_the_end(self):
        for replica in (0, 1):
            if self.files[replica] != self.file:
                self.load(replica, restart=bool(len(self.expected) % 2))
        self.deliver(0)
        for model in self.expected:
            if model.grant != "revoked":
                assert all(map(self.file.allows, model.voters))
            if not model.grant:
                self.check_cards(self.stored(model))
        settled = self.all_that_shows()
        self.load(1, restart=True)
        self.deliver(1)
        assert self.all_that_shows() == settled

    def check_cards(self, approval):
        cards = [(ref.conversation, *card[1:]) for ref, card in self.world.cards.items() if card[0] == approval.uid]
        readers = [reader for reader, _, _ in cards]
        assert len(readers) == len(set(readers))
        assert set(self.file.members) <= set(readers)
        assert len(self.file.members) >= approval.policy.quorum or self.file.admin in readers
        for reader, version, text in cards:
            assert not self.file.hides_iban or IBAN not in text
            if self.file.allows(reader):
                assert (version, IBAN in text) == (approval.version, not self.file.hides_iban)


TestReplicas = Replicas.TestCase
TestReplicas.settings = settings(max_examples=40, stateful_step_count=25)
pytestmark = pytest.mark.exhaustive
