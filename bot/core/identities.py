"""Finding all of a person's names and accounts in the platforms' directories. Never used inside a transaction."""

import asyncio
import logging
import time
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from bot.core.ports import Accounts, Failure, NotYet, RetryLater
from bot.domain.common.errors import BadRequest
from bot.domain.people.actor import Actor
from bot.domain.people.names import fold_name, is_email, platforms_that_may_know
from bot.domain.people.person import Account, People, Person

T = TypeVar("T")
log = logging.getLogger(__name__)

_PATIENCE = 1.0  # seconds, for someone who is waiting
_LONG_PATIENCE = 6.0  # where nothing can go on without the answer
_RECENT_FOR = 3600
_MOST_RECENT = 20_000
_ROUNDS = 3  # an id gives an e-mail, which gives a UPN, which may be someone else's e-mail


@dataclass
class _Found:
    accounts: set[Account] = field(default_factory=set)
    failures: dict[str, BaseException] = field(default_factory=dict)  # by platform


class Identities:
    def __init__(self, people: People, platforms: Mapping[str, Accounts]) -> None:
        self.people = people
        self._platforms = platforms
        # For names and mentions only, never for rights: by platform and e-mail, with when it was last found.
        self._recent: dict[tuple[str, str], tuple[Account | None, float]] = {}
        self._in_flight: dict[asyncio.Task[Any], tuple[str, float]] = {}  # the platform, and since when

    def use(self, people: People) -> None:
        if people.emails != self.people.emails or people.pins != self.people.pins:
            self._recent.clear()
        self.people = people

    def as_configured(self, actor: Actor) -> Actor:
        """With the names that the configuration and their own chat account give, which takes no look-up."""
        if account := actor.chat_account:
            if not self.people.owner(account):
                return replace(actor, person=None, chat_account=None)
            self._remember(account)
            return _known_as(actor, self.people.person(account.id, [account]))
        return _known_as(actor, self.people.person(actor.person)) if actor.person else actor

    async def with_all_names(self, actor: Actor, *, hurried: bool = False) -> Actor:
        """With every name that the directories give in time."""
        if not actor.person:
            return actor
        found = await self._find(actor.person, _PATIENCE, actor.chat_account, hurried=hurried)
        person = self._person(actor.person, found)
        return replace(_known_as(actor, person), lookup_failed=actor.lookup_failed or bool(person.unchecked))

    async def person(self, name: str, field: str, *, hurried: bool = True) -> Person:
        """Whom a caller's name leads to. If `hurried`, a platform that is known to hang is not waited for."""
        found = await self._find(name, _PATIENCE if hurried else _LONG_PATIENCE, hurried=hurried)
        if rivals := self.people.rivals(name, found.accounts):
            raise BadRequest(
                field,
                f"{name} is one person's e-mail, and the name that {rivals[0]} signs in with. "
                "Ask the operator to list both people under `people`",
            )
        return self._person(name, found)

    async def account(self, name: str, platform: str) -> Account | None:
        """Where to reach this person. Raises a `Failure` if that cannot be told."""
        person = self.people.person(name)
        pinned = self.people.pins.get((person.name, platform))
        for each in [pinned] if pinned else sorted(person.names, key=lambda each: (each != person.name, each)):
            for account in await self._named(platform, each):
                if self.people.owner(account) == person.name:
                    return self._remember(account)
        if pinned:
            return None
        found = await self._find(name, _PATIENCE if is_email(name) and platform == "slack" else None, hurried=True)
        names = self._person(name, found).names
        theirs = sorted((a for a in found.accounts if a.platform == platform and a.id in names), key=lambda a: a.id)
        in_doubt = any(a.platform == platform and a.upn in person.names for a in found.accounts)
        if not theirs and found.failures and (in_doubt or not is_email(name)):
            silent, failure = next(iter(found.failures.items()))
            raise failure if isinstance(failure, NotYet) else RetryLater(f"{silent} could not say whose name this is")
        if not theirs and not found.failures:
            self._recent[platform, person.name] = None, time.monotonic()
        return next(iter(theirs), None)

    def has_no_account(self, name: str, platform: str) -> bool:
        """When we last looked."""
        recent = self._recent.get((platform, self.people.main_name(name)))
        return recent is not None and recent[0] is None

    async def recent_accounts(self, emails: Sequence[str], platform: str, patience: float = _PATIENCE) -> list[Account]:
        """Those that can be had in time, for showing and mentioning. A failure costs only that account."""

        async def find(email: str) -> None:
            with suppress(Failure):
                self._recent[platform, email] = await self.account(email, platform), time.monotonic()

        old = time.monotonic() - _RECENT_FOR
        missing = [email for email in emails if self._recent.get((platform, email), (None, old))[1] <= old]
        if missing and platform not in self._stalled():
            await asyncio.wait([self._track(platform, find(email)) for email in missing], timeout=patience)
        return [account for email in emails if (account := self._recent.get((platform, email), (None,))[0])]

    def display_name(self, email: str, platform: str | None) -> str:
        accounts = (self._recent.get((each or "", email), (None,))[0] for each in (platform, *self._platforms))
        shown = (account.display_name for account in accounts if account and account.display_name)
        return self.people.display_names.get(self.people.main_name(email)) or next(shown, "")

    async def holder(self, platform: str, account_id: str) -> Account | None:
        """The account with this id, if it is still active. Raises a `Failure` if that cannot be told."""
        accounts = await self._platforms[platform].named(fold_name(account_id)) if platform in self._platforms else ()
        return next(iter(accounts), None)

    async def _named(self, platform: str, name: str) -> Sequence[Account]:
        may_know = platform in self._platforms and (
            name in self.people.pins.values() or platform in platforms_that_may_know(name)
        )
        return await self._platforms[platform].named(name) if may_know else ()

    def _remember(self, account: Account) -> Account:
        if owner := self.people.owner(account):
            if len(self._recent) >= _MOST_RECENT:
                self._recent.clear()
            self._recent[account.platform, owner] = account, time.monotonic()
        return account

    def _stalled(self) -> set[str]:
        return {platform for platform, since in self._in_flight.values() if time.monotonic() - since >= _PATIENCE}

    def _person(self, name: str, found: _Found) -> Person:
        return self.people.person(name, found.accounts, self._platforms.keys() - found.failures)

    async def _find(
        self, name: str, patience: float | None, own: Account | None = None, *, hurried: bool = False
    ) -> _Found:
        found, asked, began = _Found({own} if own else set()), set[tuple[str, str]](), time.monotonic()
        stalled = self._stalled() if hurried and patience else set()
        names = set(self.people.person(name).names)
        for _ in range(_ROUNDS):
            names |= {each for account in found.accounts for each in (account.email, account.upn) if each}
            names |= {self.people.main_name(each) for each in names}
            wanted = {(p, each) for each in names for p in platforms_that_may_know(each) if p in self._platforms}
            if not (
                calls := {
                    self._track(p, self._platforms[p].named(each)): p
                    for p, each in wanted - asked
                    if p not in found.failures
                }
            ):
                break
            asked |= wanted
            left = None if patience is None else max(began + patience - time.monotonic(), 0.01)
            await asyncio.wait(
                [call for call in calls if calls[call] not in stalled] or calls,
                timeout=0.01 if set(calls.values()) <= stalled else left,
            )
            for call, platform in calls.items():
                if failure := call.exception() if call.done() else TimeoutError("no answer in time"):
                    found.failures[platform] = failure
                else:
                    found.accounts.update(map(self._remember, call.result()))
        for platform, failure in found.failures.items():
            if platform not in stalled and not isinstance(failure, NotYet):
                log.warning(
                    "could not look a person up in %s: %s",
                    platform,
                    failure if isinstance(failure, Failure) else repr(failure),
                )
        return found

    def _track(self, platform: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """It carries on if we stop waiting, so that the next try finds its answer."""
        call = asyncio.create_task(work)
        self._in_flight[call] = platform, time.monotonic()
        call.add_done_callback(lambda done: (self._in_flight.pop(done), done.cancelled() or done.exception()))
        return call


def _known_as(actor: Actor, person: Person) -> Actor:
    if account := actor.chat_account:  # its own platform has said all that it knows of it
        person = replace(person, unchecked=person.unchecked - {account.platform})
    return replace(actor, person=person.email or actor.person, known_as=person)
