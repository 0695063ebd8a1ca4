"""Finding all of a person's names and accounts in the platforms' directories. Never used inside a transaction."""

import asyncio
import logging
import time
from collections.abc import Collection, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from cachetools import LRUCache

from bot.core.ports import Accounts, Failure, NotYet, RetryLater
from bot.domain.common.errors import BadRequest
from bot.domain.people.actor import Actor
from bot.domain.people.names import fold_name, is_email, platforms_that_may_know
from bot.domain.people.person import Account, People, Person

T = TypeVar("T")
log = logging.getLogger(__name__)

_TIMEOUT = 1.0  # seconds, for someone who is waiting
_LONG_TIMEOUT = 6.0  # where nothing can go on without the answer
_SHORTEST_TIMEOUT = 0.01  # enough for an answer that is cached
_RECENT_FOR = 3600  # seconds
_MOST_RECENT = 20_000
_ROUNDS = 3  # an id gives an e-mail, which gives a UPN, which may be someone else's e-mail


@dataclass
class _Found:
    """What the platforms said about one name."""

    accounts: set[Account] = field(default_factory=set)
    failures: dict[str, BaseException] = field(default_factory=dict)  # by platform


class _Recent(NamedTuple):
    account: Account | None  # None if the person had no account on that platform
    looked_up_at: float


class _Call(NamedTuple):
    platform: str
    started_at: float


class Identities:
    def __init__(self, people: People, platforms: Mapping[str, Accounts]) -> None:
        self.people = people
        self._platforms = platforms
        self._as_configured = LRUCache[object, Person](1000)  # every click and every DM asks
        # By platform and e-mail. For display names and mentions only, never for rights.
        self._recent: dict[tuple[str, str], _Recent] = {}
        self._in_flight: dict[asyncio.Task[Any], _Call] = {}

    def use(self, people: People) -> None:
        """Take a new configuration's people into use."""
        if people.emails != self.people.emails or people.pins != self.people.pins:
            self._recent.clear()
        self.people = people
        self._as_configured.clear()

    def as_configured(self, actor: Actor) -> Actor:
        """Return the actor with the names that the configuration and their chat account give. It takes no look-up."""
        if account := actor.chat_account:
            if not self.people.owner(account):
                return replace(actor, person=None, chat_account=None)
            self._remember(account)
            return _known_as(actor, self._configured(account.id, account))
        if actor.person:
            return _known_as(actor, self._configured(actor.person))
        return actor

    async def with_all_names(self, actor: Actor, *, hurried: bool = False) -> Actor:
        """Return the actor with every name that the directories give in time. `hurried` is as for `person`."""
        if not actor.person:
            return actor
        found = await self._find(actor.person, _TIMEOUT, actor.chat_account, hurried=hurried)
        person = self._person(actor.person, found)
        return replace(_known_as(actor, person), lookup_failed=actor.lookup_failed or bool(person.unchecked))

    async def person(self, name: str, field: str, *, hurried: bool = True) -> Person:
        """Return the person whom a caller named in `field`. Raises `BadRequest` if the name could mean two people.

        If `hurried`, a platform that is known to hang is not waited for.
        """
        found = await self._find(name, _TIMEOUT if hurried else _LONG_TIMEOUT, hurried=hurried)
        if rivals := self.people.rivals(name, found.accounts):
            raise BadRequest(
                field,
                f"{name} is one person's e-mail, and the name that {rivals[0]} signs in with. "
                "Ask the operator to list both people under `people`",
            )
        return self._person(name, found)

    async def account(self, name: str, platform: str) -> Account | None:
        """Return this person's account on a platform, if they have one. Raises a `Failure` if that cannot be told."""
        person = self.people.person(name)
        if pinned := self.people.pins.get((person.name, platform)):
            return await self._first_account_of(person, platform, [pinned])
        main_name_first = sorted(person.names, key=lambda each: (each != person.name, each))
        if account := await self._first_account_of(person, platform, main_name_first):
            return account
        return await self._account_under_another_name(name, person, platform)

    def has_no_account(self, name: str, platform: str) -> bool:
        """True if the last look-up found no account for this person on the platform."""
        recent = self._recent.get((platform, self.people.main_name(name)))
        return recent is not None and recent.account is None

    async def recent_accounts(self, emails: Sequence[str], platform: str, timeout: float = _TIMEOUT) -> list[Account]:
        """Return as many of these people's accounts as can be had in time, for showing and mentioning.

        A failed look-up costs only that account.
        """

        async def look_up(email: str) -> None:
            with suppress(Failure):
                account = await self.account(email, platform)
                self._recent[platform, email] = _Recent(account, time.monotonic())

        missing = [email for email in emails if not self._is_recent(platform, email)]
        if missing and platform not in self._stalled_platforms():
            await asyncio.wait([self._start(platform, look_up(email)) for email in missing], timeout=timeout)
        accounts = (self._recent_account(platform, email) for email in emails)
        return [account for account in accounts if account]

    def display_name(self, email: str, platform: str | None) -> str:
        """Return a person's name for showing, or "" if none is known. It takes no look-up.

        The configuration's name comes first, then that of their account on `platform`, then that of any other.
        """
        if configured := self.people.display_names.get(self.people.main_name(email)):
            return configured
        for each in (platform or "", *self._platforms):
            account = self._recent_account(each, email)
            if account and account.display_name:
                return account.display_name
        return ""

    async def account_by_id(self, platform: str, account_id: str) -> Account | None:
        """Return the account with this id, if it is still active. Raises a `Failure` if that cannot be told."""
        if platform not in self._platforms:
            return None
        accounts = await self._platforms[platform].named(fold_name(account_id))
        return accounts[0] if accounts else None

    async def _first_account_of(self, person: Person, platform: str, names: Sequence[str]) -> Account | None:
        """Ask one platform for each name in order, and return the first account that belongs to this person."""
        if platform not in self._platforms:
            return None
        for name in names:
            if name in self.people.pins.values() or platform in platforms_that_may_know(name):
                for account in await self._platforms[platform].named(name):
                    if self.people.owner(account) == person.name:
                        self._remember(account)
                        return account
        return None

    async def _account_under_another_name(self, name: str, person: Person, platform: str) -> Account | None:
        """Return the person's account on `platform`, found through a name that only a directory ties to them."""
        timeout = _TIMEOUT if is_email(name) and platform == "slack" else None
        found = await self._find(name, timeout, hurried=True)
        names = self._person(name, found).names
        on_platform = [account for account in found.accounts if account.platform == platform]
        if theirs := [account for account in on_platform if account.id in names]:
            return min(theirs, key=lambda account: account.id)
        if not found.failures:
            self._recent[platform, person.name] = _Recent(None, time.monotonic())
            return None
        may_be_theirs = any(account.upn in person.names for account in on_platform)
        if may_be_theirs or not is_email(name):
            silent_platform, failure = next(iter(found.failures.items()))
            if isinstance(failure, NotYet):
                raise failure
            raise RetryLater(f"{silent_platform} could not say whose name this is")
        return None

    def _configured(self, name: str, account: Account | None = None) -> Person:
        """Return whom a name leads to, by the configuration and this one account."""
        key = (name, account, account.display_name if account else "")  # accounts that differ only in that are equal
        if key not in self._as_configured:
            self._as_configured[key] = self.people.person(name, [account] if account else [])
        return self._as_configured[key]

    def _remember(self, account: Account) -> None:
        if owner := self.people.owner(account):
            if len(self._recent) >= _MOST_RECENT:
                self._recent.clear()
            self._recent[account.platform, owner] = _Recent(account, time.monotonic())

    def _is_recent(self, platform: str, email: str) -> bool:
        recent = self._recent.get((platform, email))
        return recent is not None and time.monotonic() - recent.looked_up_at < _RECENT_FOR

    def _recent_account(self, platform: str, email: str) -> Account | None:
        recent = self._recent.get((platform, email))
        return recent.account if recent else None

    def _stalled_platforms(self) -> set[str]:
        """Return the platforms that have left a call unanswered for longer than anyone would wait."""
        now = time.monotonic()
        return {call.platform for call in self._in_flight.values() if now - call.started_at >= _TIMEOUT}

    def _person(self, name: str, found: _Found) -> Person:
        return self.people.person(name, found.accounts, self._platforms.keys() - found.failures)

    async def _find(
        self, name: str, timeout: float | None, own_account: Account | None = None, *, hurried: bool = False
    ) -> _Found:
        """Ask every platform about a name, and then about each further name that their answers give.

        `timeout` covers all the rounds. A platform that fails, or does not answer in time, is not asked again.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        stalled = self._stalled_platforms() if hurried and timeout else set()
        found = _Found({own_account} if own_account else set())
        names = set(self.people.person(name).names)
        asked: set[tuple[str, str]] = set()
        for _ in range(_ROUNDS):
            names |= {each for account in found.accounts for each in (account.email, account.upn) if each}
            names |= {self.people.main_name(each) for each in names}
            look_ups = self._look_ups_for(names)
            calls = {
                self._start(platform, self._platforms[platform].named(each)): platform
                for platform, each in look_ups - asked
                if platform not in found.failures
            }
            if not calls:
                break
            asked |= look_ups
            await _wait_for_answers(calls, stalled, deadline)
            for call, platform in calls.items():
                self._add_answer(found, platform, call)
        _log_failures(found, stalled)
        return found

    def _look_ups_for(self, names: Collection[str]) -> set[tuple[str, str]]:
        """Pair each name with each configured platform that may know it, as (platform, name)."""
        return {
            (platform, name)
            for name in names
            for platform in platforms_that_may_know(name)
            if platform in self._platforms
        }

    def _add_answer(self, found: _Found, platform: str, call: asyncio.Task[Sequence[Account]]) -> None:
        if not call.done():
            found.failures[platform] = TimeoutError("no answer in time")
        elif failure := call.exception():
            found.failures[platform] = failure
        else:
            for account in call.result():
                self._remember(account)
                found.accounts.add(account)

    def _start(self, platform: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a call to a platform. It carries on if we stop waiting, so that the next attempt finds its answer."""
        call = asyncio.create_task(work)
        self._in_flight[call] = _Call(platform, time.monotonic())
        call.add_done_callback(self._finished)
        return call

    def _finished(self, call: asyncio.Task[Any]) -> None:
        del self._in_flight[call]
        if not call.cancelled():
            call.exception()  # or asyncio would log a failure that nobody waited for


async def _wait_for_answers(
    calls: Mapping[asyncio.Task[Sequence[Account]], str], stalled: Collection[str], deadline: float | None
) -> None:
    """Wait for these calls until the deadline, but not for those whose platform has stalled."""
    worth_waiting_for = [call for call, platform in calls.items() if platform not in stalled]
    if not worth_waiting_for:
        await asyncio.wait(calls, timeout=_SHORTEST_TIMEOUT)
    elif deadline is None:
        await asyncio.wait(worth_waiting_for)
    else:
        await asyncio.wait(worth_waiting_for, timeout=max(deadline - time.monotonic(), _SHORTEST_TIMEOUT))


def _log_failures(found: _Found, stalled: Collection[str]) -> None:
    for platform, failure in found.failures.items():
        if platform not in stalled and not isinstance(failure, NotYet):
            reason = failure if isinstance(failure, Failure) else repr(failure)
            log.warning("could not look a person up in %s: %s", platform, reason)


def _known_as(actor: Actor, person: Person) -> Actor:
    account = actor.chat_account
    if account and account.platform in person.unchecked:  # that platform has already said all that it knows
        person = replace(person, unchecked=person.unchecked - {account.platform})
    return replace(actor, person=person.email or actor.person, known_as=person)
