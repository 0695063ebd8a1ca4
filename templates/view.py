"""The view: an approval's current state, its document, and its people's names. Everything shown is drawn from one."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bot.domain.approvals.approval import Approval
from bot.domain.common import urls
from bot.domain.common.lazy import lazy
from bot.domain.common.texts import apart
from bot.domain.lifecycle import erasure
from bot.domain.people.assignees import Assignee
from bot.domain.people.person import Account
from templates.document import Document, every_payload_field, fact_field
from templates.fields import Field, Style
from templates.words import say

_LONGEST_NAME = 40  # characters


@dataclass(frozen=True)
class Mentions:
    accounts: tuple[Account, ...] = ()
    groups: tuple[str, ...] = ()  # the ids of Slack user groups

    def __bool__(self) -> bool:
        return bool(self.accounts or self.groups)


@dataclass(frozen=True)
class Names:
    """The names that people have chosen to be shown under."""

    by_email: Mapping[str, str] = field(default_factory=dict)

    def who(self, email: str) -> str:
        """Write a person as `Name (address)`. A name is whatever its owner typed, so it may not pose as an address."""
        name = self.by_email.get(email)
        if not name:
            return email
        name = unicodedata.normalize("NFKC", name[:200])
        name = " ".join(re.sub(r"[@()<>\[\]]", " ", name).split())[:_LONGEST_NAME]
        return f"{apart(name)} ({email})" if name else email


@dataclass(frozen=True)
class ApprovalView:
    approval: Approval
    document: Document
    names: Names = field(default_factory=Names)
    mentions: Mentions = Mentions()
    exhausted_groups: frozenset[Assignee] = frozenset()  # asked, but nobody in them can still vote
    on_behalf_of: str | None = None  # in a delegate's own form: whose seat they would vote in
    delivery: int | None = None  # set for a card's first post, so that the card can be found if the reply is lost

    @property
    def url(self) -> str | None:
        return urls.page_url(self.document.display.public_url, self.approval.uid)

    @property
    def title(self) -> str:
        return self.document.title

    @lazy
    def asked_by(self) -> str:
        """Who asks, masked. A requester whom we cannot place is only the caller's word, and stands in quotes."""
        return self.document.mask(self._asked_by())

    def who(self, email: str) -> str:
        return self.names.who(email)

    def head(self) -> list[Field]:
        """Return what comes before the payload. An edit is shown where its value stands, and not here as well."""
        fields = [*self.document.intro, *self._terms(self.document.changes_above)]
        has_payload = self.approval.request.payload not in ("null", "{}")
        if has_payload and (self.document.answers or self.document.changes_above):
            fields.append(Field(Style.HEADING, say("label", "payload"), say("as_it_stands", self.approval), rank=-2))
        return fields

    def terms(self) -> list[Field]:
        """Return all that voters have edited and answered, for a message that does not show the payload."""
        return self._terms(self.document.changes)

    def _terms(self, changes: Sequence[Field]) -> list[Field]:
        document, fields = self.document, []
        if document.changes and self.approval.terms:
            editors = ", ".join(map(self.who, self.approval.terms.editors))
            fields += [Field(Style.HEADING, say("label", "edited"), editors, rank=-2), *changes]
        if document.answers:
            fields += [Field(Style.HEADING, say("label", "answers"), say("given_with_the_yes"), rank=-2)]
            fields += document.answers
        return fields

    def tail(self) -> list[Field]:
        """Return what comes after the payload: the links, and then who asks."""
        document, requesters = self.document, self.approval.requesters
        fields = [*document.links, fact_field("requester", self._asked_by(), document.mask)]
        if requesters.key_owner and len(requesters.names) > 1:
            fields.append(fact_field("key_owner", self.who(requesters.key_owner.name), document.mask))
        return [*fields, *document.facts]

    def every_field(self) -> Iterator[Field]:
        """Yield the whole request. Slow for a large payload."""
        yield from self.head()
        yield from every_payload_field(self.approval, self.document)
        yield from self.tail()

    def logged_note(self, note: str) -> str:
        """Mask a note that comes from the audit log, where it is masked as it was at the time, or not at all."""
        if self.approval.erasure and not self.document.is_revealed:
            note = erasure.note_as_kept(self.approval, note, self.document.mask)
        return self.document.mask(note)

    def _asked_by(self) -> str:
        approval, requester = self.approval, self.approval.requesters.named
        if requester and requester.email:
            return self.who(requester.email)
        if requester:
            return f"“{approval.request.requester}”"
        if approval.source:
            return approval.source.runtime
        return say("the_key", approval.creator.key)
