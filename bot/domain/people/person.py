"""One person under all their names. Only the configuration and our own platforms' directories tie names together."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from bot.domain.common.lazy import lazy
from bot.domain.people.names import PLATFORMS, fold_name, is_email, platforms_that_may_know


@dataclass(frozen=True)
class Account:
    """An active account of our own workspace or tenant, as its platform describes it."""

    platform: str
    id: str  # a Slack member id or an Entra object id, folded
    address: str  # what the platform's own calls take
    email: str | None = None  # None also where another tenant chose it
    upn: str | None = None
    display_name: str = field(default="", compare=False)  # the name that its owner chose to be shown


@dataclass(frozen=True)
class Person:
    """All that is known of someone. It is stored with their requests and votes."""

    email: str | None
    names: frozenset[str]  # these carry rights
    doubtful_names: frozenset[str] = frozenset()  # these may be someone else's, so they only bar
    platforms: frozenset[str] = frozenset()  # where an account of theirs was found
    unchecked: frozenset[str] = frozenset()  # the platforms that were not asked, or did not answer
    known: bool = True  # false: neither the configuration nor any platform knows the name
    display_name: str = field(default="", compare=False)

    @staticmethod
    def named(text: str) -> "Person":
        """Before anyone has been asked about the name."""
        name = fold_name(text)
        unchecked = platforms_that_may_know(name)
        return Person(name if is_email(name) else None, frozenset([name]), unchecked=unchecked, known=bool(unchecked))

    @property
    def name(self) -> str:
        return self.email or min(self.names)

    @property
    def matched_names(self) -> list[str]:
        """What a rule's globs see. Not account ids, which `u*` would match by chance."""
        return [name for name in self.names if is_email(name) or name.isalpha() or not platforms_that_may_know(name)]

    @property
    def may_have_more_names(self) -> bool:
        return self.may_be_same(replace(self, platforms=frozenset())) or bool(self.unchecked and self.doubtful_names)

    def is_same(self, other: "Person") -> bool:
        """Two accounts on one platform are two people, unless a name that is not in doubt says otherwise."""
        if self.names & other.names:
            return True
        shared = (self.names | self.doubtful_names) & (other.names | other.doubtful_names)
        return bool(shared) and not self.platforms & other.platforms

    def may_be_same(self, other: "Person") -> bool:
        """Whether a platform that was asked about neither could show the two to be one. Slack ties only an id to
        an e-mail, while Teams also ties one address to another."""
        unchecked = self.unchecked & other.unchecked
        could_tie = "msteams" in unchecked or (bool(unchecked) and not (self.email and other.email))
        return could_tie and not self.platforms & other.platforms


@dataclass(frozen=True)
class People:
    """What the configuration says of people."""

    emails: Mapping[str, str] = field(default_factory=dict)  # of those under `people`, by each of their names
    pins: Mapping[tuple[str, str], str] = field(default_factory=dict)  # account ids, by e-mail and platform
    mentioned: frozenset[str] = frozenset()  # every e-mail that it names anywhere
    platforms: frozenset[str] = frozenset(PLATFORMS)
    display_names: Mapping[str, str] = field(default_factory=dict)  # by e-mail

    def main_name(self, name: str) -> str:
        return self.emails.get(name, name)

    def owner(self, account: Account) -> str | None:
        """Once a person is tied to an account, no other account on that platform acts under their names."""
        if pinned := self.emails.get(account.id):
            return pinned
        email = account.email and self.main_name(account.email)
        return None if (email, account.platform) in self.pins else email

    def owners(self, accounts: Iterable[Account]) -> list[str]:
        return [owner for account in accounts if (owner := self.owner(account))]

    def with_aliases(self, person: Person) -> Person:
        """Adds what today's configuration says to what was known."""
        listed = sorted({self.emails[name] for name in person.names if name in self.emails})
        if not listed:
            return person
        names = person.names.union(*(self._names[email] for email in listed))
        return replace(person, email=listed[0], names=names, known=True)

    def person(self, text: str, accounts: Collection[Account] = (), checked: Collection[str] = ()) -> Person:
        """Whom a name leads to, given the accounts that were found, and the platforms that gave all they have."""
        owners = {account: owner for account in accounts if (owner := self.owner(account))}
        name = self.main_name(fold_name(text))
        start = next((owner for account, owner in owners.items() if account.id == name), name)
        unchecked = self.platforms - set(checked) if platforms_that_may_know(start) else frozenset()
        sure, doubtful = {start}, set[str]()
        for owner, upn in self._ties(owners):
            if start in (owner, upn):
                (doubtful if unchecked or _contested(owner, upn, owners) else sure).update((owner, upn))
        theirs = [account for account, owner in owners.items() if owner in sure]
        # Someone known by their UPN alone is recorded under their e-mail.
        email = next((owners[account] for account in theirs if owners[account] == start), None)
        email = email or next((owners[account] for account in theirs), start if is_email(start) else None)
        if not email:
            unchecked = unchecked if unchecked & platforms_that_may_know(start) else frozenset()
        person = Person(
            email,
            frozenset(sure | {account.id for account in theirs}),
            frozenset(doubtful - sure),
            frozenset(account.platform for account in theirs),
            unchecked,
            known=bool(theirs or unchecked or doubtful or start in self.mentioned),
            display_name=min((account.display_name for account in theirs if account.display_name), default=""),
        )
        return self.with_aliases(person)

    def rivals(self, text: str, accounts: Collection[Account]) -> list[str]:
        """Those who sign in with this name, while it is another person's e-mail."""
        owners = {account: owner for account in accounts if (owner := self.owner(account))}
        name = self.main_name(fold_name(text))
        return sorted({owner for owner, upn in self._ties(owners) if upn == name and _contested(owner, upn, owners)})

    def _ties(self, owners: Mapping[Account, str]) -> Iterable[tuple[str, str]]:
        """Each owner with another address on their account, unless the configuration gives that to someone else."""
        for account, owner in owners.items():
            for other in map(self.main_name, filter(None, (account.email, account.upn))):
                apart = (other, account.platform) in self.pins or (other in self.emails and owner in self.emails)
                if other != owner and not apart:
                    yield owner, other

    @lazy
    def _names(self) -> dict[str, set[str]]:
        names: dict[str, set[str]] = {}
        for name, email in self.emails.items():
            names.setdefault(email, set()).add(name)
        return names


def _contested(owner: str, upn: str, owners: Mapping[Account, str]) -> bool:
    """Whether some platform has an account for each of the two."""
    platforms = [{account.platform for account in owners if owners[account] == name} for name in (owner, upn)]
    return not platforms[0].isdisjoint(platforms[1])
