"""An approval as people may see it: masked, with names and links. Cards, forms, queues and pages all start here."""

import heapq
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from bot.domain.approvals.approval import MAX_LINKS, Approval, Editable, Link
from bot.domain.common import urls
from bot.domain.common.durations import format_duration
from bot.domain.common.lazy import lazy
from bot.domain.common.payload import load
from bot.domain.common.texts import is_all_visible, without_colours
from bot.domain.edits import editable
from bot.domain.edits.inputs import Input
from bot.domain.lifecycle import erasure
from bot.domain.masking.masks import MASK, Masks, without
from bot.domain.people.person import Account
from templates.fields import Field, Style
from templates.payload import PayloadFields
from templates.terms import terms_fields
from templates.words import say

_SLOW_TO_READ = 10_000  # characters of payload; a larger one is read off the event loop, and once
_MOST_KEPT = 600  # fields; more than any form holds
_MOST_REMEMBERED = 24
_TELLING = re.compile(r"(?=.*[\d@])[^\s;|&]+|[A-Z\d][\w.-]*( [A-Z\d][\w.-]*)+")
_URL = re.compile(r"https?://(?:[^\s<>\"'`(){}\u3000-\u303f\uff00-\uffef]|\([\w%-]{1,80}+\)){1,2000}+")


@dataclass(frozen=True)
class Mentions:
    accounts: tuple[Account, ...] = ()
    groups: tuple[str, ...] = ()  # the ids of Slack user groups


@dataclass(frozen=True)
class Payload:
    """The fields that a card or a form could come to show, and the size of them all."""

    fields: tuple[Field, ...]
    count: int
    characters: int
    masked: bool
    hidden: tuple[str, ...]
    masked_at: frozenset[tuple[str, ...]]  # the paths, if any part is editable


@dataclass(frozen=True)
class ApprovalView:
    approval: Approval
    masks: Masks | None = field(default_factory=Masks)  # None: revealed
    names: Mapping[str, str] = field(default_factory=dict)  # display names, by e-mail
    links_allow: Sequence[str] = ()
    public_url: str | None = None
    mentions: Mentions = Mentions()
    delivery: int | None = None  # set for a card's first post, so that it can be found if the reply is lost

    @lazy
    def drawn(self) -> dict[object, Any]:
        """Whatever has been laid out from it, for the other copies of its card."""
        return {}

    @property
    def url(self) -> str | None:
        return urls.page_url(self.public_url, self.approval.uid)

    @property
    def size_to_read(self) -> int:
        request = self.approval.request
        reads_context = (self.masks and self.masks.hide) or "${" in self.approval.payload
        return len(request.payload) + len(request.context) * bool(reads_context)

    @property
    def is_slow_to_read(self) -> bool:
        return self.size_to_read > _SLOW_TO_READ

    @lazy
    def title(self) -> str:
        return self.masked(self.approval.request.title)

    @property
    def asker(self) -> str:
        """A requester that we cannot place is only the caller's word, and is marked so."""
        approval = self.approval
        if requester := approval.requester:
            return self.who(requester.email) if requester.email else f"“{approval.request.requester}”"
        return approval.source.runtime if approval.source else say("the_key", approval.creator.key)

    @lazy
    def payload(self) -> Payload:
        request = self.approval.request
        read_it = partial(_read, self.approval.payload, self.masks, request.context, note_paths=bool(request.editable))
        if not self.is_slow_to_read:
            return read_it()
        key = (self.approval.uid, self.approval.payload_hash, self.masks)
        if not (read := _REMEMBERED.get(key)):  # every copy of a card needs it, and so does each form
            read = _REMEMBERED[key] = read_it()
            for oldest in list(_REMEMBERED)[:-_MOST_REMEMBERED]:
                _REMEMBERED.pop(oldest, None)
        return read

    @lazy
    def editable(self) -> dict[str, Input]:
        """By path, the editable values that an input can hold whole, with nothing masked or invisible in them."""
        request, terms, found = self.approval.request, self.approval.terms, {}
        for each in request.editable:
            if (box := editable.input_for(request, each)) and not self.is_masked(each):
                value = load(terms.edits[each.path]) if terms and each.path in terms.edits else box.default
                if is_all_visible(box.as_typed(value)):
                    found[each.path] = replace(box, default=value)
        return found

    def is_masked(self, part: Editable) -> bool:
        steps = part.steps
        return any(path[: len(steps)] == steps[: len(path)] for path in self.payload.masked_at)

    @property
    def has_masks(self) -> bool:
        """Whether revealing would show more."""
        request = self.approval.request
        texts = (
            request.title,
            request.reason or "",
            *request.tool_call.values(),
            *(link.url for link in request.links),
        )
        return self.payload.masked or any(self.masked(text) != text for text in texts)

    def who(self, email: str) -> str:
        """A name is whatever its owner typed, so the address stands beside it, and the name cannot hold one."""
        name = unicodedata.normalize("NFKC", self.names.get(email, "")[:200])
        name = " ".join(re.sub(r"[@()<>\[\]]", " ", name).split())[:40]
        return f"{name} ({email})" if name else email

    def masked(self, text: str) -> str:
        return self.masks.text(without(text, self.hidden)) if self.masks else text

    def logged_note(self, note: str) -> str:
        return self.masked(
            erasure.note_as_kept(self.approval, note) if self.masks and self.approval.erased_at else note
        )

    def head(self) -> list[Field]:
        """What comes before the payload."""
        request, warning = self.approval.request, self.approval.policy.warning
        fields = [Field(Style.WARNING, "", warning, rank=-3)] if warning else []
        fields.append(Field(Style.TITLE, "", self.title, rank=-3))
        reason, had_colours = without_colours((request.reason or "").strip())
        if reason:
            fields.append(Field(Style.REASON, "", self.masked(reason), rank=-2))
        if had_colours:
            fields.append(Field(Style.HEADING, say("label", "reason"), say("colours_were_dropped"), rank=-2))
        in_payload = {each.label: each.value for each in self.payload.fields} if request.tool_call else {}
        call = (Field(Style.VALUE, name, self.masked(value), rank=-2) for name, value in request.tool_call.items())
        fields += [each for each in call if in_payload.get(each.label) != each.value]
        if self.approval.erased_at:
            fields.append(Field(Style.HEADING, say("label", "payload"), say("erased"), rank=-2))
        elif request.payload_withheld:
            fields.append(Field(Style.HEADING, say("label", "payload"), say("withheld"), rank=-2))
        if terms := terms_fields(self):
            heading = Field(Style.HEADING, say("label", "payload"), say("as_it_stands", self.approval), rank=-2)
            fields += [*terms, *[heading] * (request.payload not in ("null", "{}"))]
        return fields

    def tail(self, payload: Sequence[Field]) -> list[Field]:
        """What comes after it: links, also those in `payload` that may be tapped, and then who asks."""
        return [*self._links(payload), *self._facts()]

    def every_field(self) -> Iterator[Field]:
        """Slow for a large payload."""
        yield from self.head()
        yield from PayloadFields(self.masks).of(self.approval.payload, self.approval.request.context)
        yield from self.tail(self.payload.fields)

    @lazy
    def hidden(self) -> list[str]:
        """Masked values that a title or a reason may repeat. A plain word is not one: it could be the verb."""
        if self.approval.erased_at:
            return list(self.approval.masked_in_names)
        if not self.masks or (self.is_slow_to_read and not self.masks.hide):
            return []
        in_context = _read(self.approval.request.context, self.masks).hidden if self.masks.hide else ()
        values = {each for each in (*self.payload.hidden, *in_context) if len(each) >= 5 and _TELLING.fullmatch(each)}
        return sorted(values, key=len, reverse=True)

    def _links(self, payload: Sequence[Field]) -> Iterator[Field]:
        request = self.approval.request
        found = {link.url: link for link in request.links}
        if self.links_allow or self.public_url:
            texts = [("", request.title), ("", request.reason or ""), *((f.label, f.value[:5000]) for f in payload)]
            for label, text in texts:
                for url in (each.rstrip(".,;:!?") for each in _URL.findall(text) if "://" in text):
                    if len(found) < len(request.links) + MAX_LINKS and self._may_tap(url):
                        found.setdefault(url, Link(label if text == url else "", url))
        for link in found.values():
            label = self.masked(link.label)
            if self._may_tap(link.url):
                parts = urlsplit(link.url)
                yield Field(Style.LINK, parts.hostname or "", label or parts.path.strip("/")[-60:] or "/", link.url, 1)
            else:
                yield Field(Style.VALUE, say("link_as_text", label), self.masked(link.url), rank=1)

    def _may_tap(self, url: str) -> bool:
        allowed = [*self.links_allow, *filter(None, [self.public_url])]
        signs_in = self.public_url and urls.is_under(url, [f"{self.public_url}/signin"])  # as whoever sent it
        return urls.is_under(url, allowed) and not signs_in and MASK not in url and self.masked(url) == url

    def _facts(self) -> Iterator[Field]:
        approval, request = self.approval, self.approval.request
        owner = approval.askers[-1].name if approval.creator.person else None
        facts = {
            "requester": self.asker,
            "key_owner": self.who(owner) if owner and len(approval.requesters) > 1 else None,
            "agent": request.agent,
            "action": request.action,
            "run": request.run and " › ".join(filter(None, (request.run.id, request.run.step))),
            "asked_duration": request.duration and format_duration(request.duration),
        }
        for name, value in facts.items():
            if value:
                shown = f"“{value}”" if "·" in value else value  # which also parts one fact from the next
                yield Field(Style.FACT, say("label", name), self.masked(shown), rank=-1)


_REMEMBERED: dict[tuple[str, str, Masks | None], Payload] = {}


def _read(text: str, masks: Masks | None, context: str = "null", *, note_paths: bool = False) -> Payload:
    reader, count, characters = PayloadFields(masks, note_paths=note_paths), 0, 0

    def counted() -> Iterator[tuple[int, int, Field]]:
        nonlocal count, characters
        for each in reader.of(text, context):
            count, characters = count + 1, characters + len(each.value)
            yield each.rank, count, each

    kept = sorted(heapq.nsmallest(_MOST_KEPT, counted()), key=lambda entry: entry[1])
    fields, masked_at = tuple(each for _, _, each in kept), frozenset(reader.masked_at or ())
    return Payload(fields, count, characters, reader.masked, tuple(reader.hidden), masked_at)
