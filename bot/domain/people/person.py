"""One person under all their names. Only the configuration and our own platforms' directories tie names together."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bot.domain.common.lazy import lazy
from bot.domain.people.assignees import MOST_MANAGER_LEVELS
from bot.domain.people.names import PLATFORMS, fold_name, is_account_id, is_email, platforms_that_may_know


@dataclass(frozen=True)
class Account:
    """An active account of our own workspace or tenant, as its platform describes it."""

    platform: str
    id: str  # a Slack member id or an Entra object id, folded
    address: str  # what the platform's own calls take
    email: str | None = None  # None also where another tenant chose it
    upn: str | None = None  # the user principal name, with which a Teams user signs in
    display_name: str = field(default="", compare=False)  # the name that its owner chose to be shown
    timezone: str | None = field(default=None, compare=False)  # only Slack says


@dataclass(frozen=True)
class Person:
    """All that is known of someone. It is stored with their requests and votes."""

    email: str | None
    names: frozenset[str]  # the names that carry rights
    doubtful_names: frozenset[str] = frozenset()  # names that may be someone else's, so they only bar
    platforms: frozenset[str] = frozenset()  # where an account of theirs was found
    unchecked: frozenset[str] = frozenset()  # the platforms that were not asked, or did not answer
    known: bool = True  # false: neither the configuration nor any platform knows the name
    display_name: str = field(default="", compare=False)

    @staticmethod
    def named(text: str) -> "Person":
        """Return the person as a name alone describes them, before any look-up."""
        name = fold_name(text)
        email = name if is_email(name) else None
        unchecked = platforms_that_may_know(name)
        return Person(email, frozenset([name]), unchecked=unchecked, known=bool(unchecked))

    @property
    def name(self) -> str:
        return self.email or min(self.names)

    @property
    def matched_names(self) -> list[str]:
        """The names that a rule's globs are matched against. Not account ids, which `u*` would match by chance."""
        return [name for name in self.names if is_email(name) or name.isalpha() or not platforms_that_may_know(name)]

    @property
    def may_have_more_names(self) -> bool:
        """True if a platform that is still unchecked could add a name, or settle a doubtful name."""
        if not self.unchecked:
            return False
        return "msteams" in self.unchecked or not self.email or bool(self.doubtful_names)

    def is_same(self, other: "Person") -> bool:
        """True if the two share a name.

        A doubtful address or login is not enough if both have an account on one platform: two accounts there are two
        people. A doubtful account id is enough, since it shows that the account is the same.
        """
        if self.names & other.names:
            return True
        shared = (self.names | self.doubtful_names) & (other.names | other.doubtful_names)
        if any(map(is_account_id, shared)):
            return True
        return bool(shared) and not self.platforms & other.platforms

    def may_be_same(self, other: "Person") -> bool:
        """True if a platform that is unchecked for both could show the two to be one person.

        Slack ties only an id to an e-mail, while Teams also ties one address to another.
        """
        unchecked = self.unchecked & other.unchecked
        if not unchecked or self.platforms & other.platforms:
            return False
        return "msteams" in unchecked or not self.email or not other.email


@dataclass(frozen=True)
class People:
    """What the configuration says of people."""

    emails: Mapping[str, str] = field(default_factory=dict)  # of those under `people`, by each of their names
    pins: Mapping[tuple[str, str], str] = field(default_factory=dict)  # account ids, by e-mail and platform
    mentioned: frozenset[str] = frozenset()  # every e-mail that the configuration names anywhere
    platforms: frozenset[str] = frozenset(PLATFORMS)
    display_names: Mapping[str, str] = field(default_factory=dict)  # by e-mail
    managers: Mapping[str, str] = field(default_factory=dict)  # by e-mail

    def managers_of(self, person: Person) -> tuple[str, ...]:
        """Return a person's managers, nearest first. If they go in a circle, the last is the name that comes again."""
        chain = [next((name for name in sorted(person.names) if name in self.managers), person.name)]
        while chain[-1] in self.managers and chain[-1] not in chain[:-1] and len(chain) <= MOST_MANAGER_LEVELS:
            chain.append(self.managers[chain[-1]])
        return tuple(chain[1:])

    def main_name(self, name: str) -> str:
        """Return the e-mail under which `people` lists this name, or else the name itself."""
        return self.emails.get(name, name)

    def owner(self, account: Account) -> str | None:
        """Return the main e-mail of the person for whom an account acts, if any.

        Once a person is pinned to an account, no other account on that platform acts under their names.
        """
        if pinned := self.emails.get(account.id):
            return pinned
        if not account.email:
            return None
        email = self.main_name(account.email)
        return None if (email, account.platform) in self.pins else email

    def owners(self, accounts: Iterable[Account]) -> list[str]:
        return [owner for account in accounts if (owner := self.owner(account))]

    def with_aliases(self, person: Person) -> Person:
        """Return the person with every name that today's configuration gives them."""
        listed = sorted({self.emails[name] for name in person.names if name in self.emails})
        if not listed:
            return person
        names = person.names.union(*(self._names_by_email[email] for email in listed))
        return replace(person, email=listed[0], names=names, known=True)

    def today(self, stored: Person) -> Person:
        """Return a person who was stored earlier, under the names that are theirs today.

        Their e-mail says who they are. A name that the configuration has since given to someone else is no longer
        theirs, and nor is an account that was found through it. Such names still bar. If both people are listed, an
        alias that moved does not, but an account does: whoever holds it may be the one who asked or voted.
        """
        if not stored.email:
            return self.with_aliases(stored)
        email = self.main_name(stored.email)
        moved = {name for name in stored.names if self.emails.get(name, email) != email}
        if not moved:
            return self.with_aliases(stored)
        lost = set(moved)
        if any(map(platforms_that_may_know, moved)):
            lost = {name for name in stored.names if self.main_name(name) != email}
        in_doubt = lost
        if email in self.emails:
            in_doubt = {name for name in lost if name not in moved or is_account_id(name)}
        names, doubtful_names = stored.names - lost, stored.doubtful_names | in_doubt
        return self.with_aliases(replace(stored, names=names, doubtful_names=doubtful_names))

    def person(self, text: str, accounts: Collection[Account] = (), checked: Collection[str] = ()) -> Person:
        """Return the person whom a name leads to.

        `accounts` are those that look-ups found, and `checked` are the platforms that gave all they have.
        """
        owners = self._owners_by_account(accounts)
        name = self.main_name(fold_name(text))
        name = next((owner for account, owner in owners.items() if account.id == name), name)  # an id means its owner
        may_know = platforms_that_may_know(name)
        unchecked = self.platforms - set(checked) if may_know else frozenset()
        sure, doubtful = self._tied_names(name, owners, all_checked=not unchecked)
        theirs = {account: owner for account, owner in owners.items() if owner in sure}
        email = _email_to_record(name, list(theirs.values()))
        if not email and unchecked.isdisjoint(may_know):  # the other platforms have nothing to look up
            unchecked = frozenset()
        person = Person(
            email=email,
            names=frozenset(sure | {account.id for account in theirs}),
            doubtful_names=frozenset(doubtful - sure),
            platforms=frozenset(account.platform for account in theirs),
            unchecked=unchecked,
            known=bool(theirs or unchecked or doubtful or name in self.mentioned),
            display_name=min((account.display_name for account in theirs if account.display_name), default=""),
        )
        return self.with_aliases(person)

    def rivals(self, text: str, accounts: Collection[Account]) -> list[str]:
        """Return the people who sign in with this name, while it is another person's e-mail."""
        owners = self._owners_by_account(accounts)
        name = self.main_name(fold_name(text))
        return sorted({owner for owner, upn in self._ties(owners) if upn == name and _is_contested(owner, upn, owners)})

    def _owners_by_account(self, accounts: Iterable[Account]) -> dict[Account, str]:
        return {account: owner for account in accounts if (owner := self.owner(account))}

    def _tied_names(self, name: str, owners: Mapping[Account, str], *, all_checked: bool) -> tuple[set[str], set[str]]:
        """Return the names that accounts tie to `name`: those that are sure, with `name` itself, and those in doubt."""
        sure = {name}
        doubtful: set[str] = set()
        for owner, address in self._ties(owners):
            if name not in (owner, address):
                continue
            if all_checked and not _is_contested(owner, address, owners):
                sure.update((owner, address))
            else:
                doubtful.update((owner, address))
        return sure, doubtful

    def _ties(self, owners: Mapping[Account, str]) -> Iterable[tuple[str, str]]:
        """Yield each owner with each other address on their account, unless the configuration says it is another's."""
        for account, owner in owners.items():
            for address in map(self.main_name, filter(None, (account.email, account.upn))):
                is_pinned = (address, account.platform) in self.pins
                both_are_listed = address in self.emails and owner in self.emails
                if address != owner and not is_pinned and not both_are_listed:
                    yield owner, address

    @lazy
    def _names_by_email(self) -> dict[str, set[str]]:
        names: dict[str, set[str]] = {}
        for name, email in self.emails.items():
            names.setdefault(email, set()).add(name)
        return names


def _email_to_record(name: str, owners: Sequence[str]) -> str | None:
    """Return the e-mail to record for a name, given the owners of the accounts that the name leads to."""
    if name in owners:
        return name
    if owners:  # someone known by their UPN alone is recorded under their e-mail
        return owners[0]
    return name if is_email(name) else None


def _is_contested(owner: str, address: str, owners: Mapping[Account, str]) -> bool:
    """True if some platform has one account for the owner and another for the address, so they may be two people."""

    def platforms_of(name: str) -> set[str]:
        return {account.platform for account in owners if owners[account] == name}

    return not platforms_of(owner).isdisjoint(platforms_of(address))
