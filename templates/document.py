"""The document: a request as people may see it. It is parsed, masked and labelled here, once for each revision.

Cards, forms, queues, pages, notices and erasure all read it, so they cannot disagree about what is masked.
"""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import ApprovalRequest, Editable
from bot.domain.common import payload
from bot.domain.common.durations import format_duration
from bot.domain.common.lazy import lazy
from bot.domain.common.texts import is_all_visible, without_colours
from bot.domain.edits import editable, forms
from bot.domain.edits.inputs import Input
from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import Masks
from templates.changes import ValueWriter, edit_and_answer_fields, masked_answers
from templates.fields import Field, Style
from templates.links import link_fields
from templates.masker import Masker
from templates.payload import PayloadFields
from templates.words import say

_MOST_FIELDS = 600  # of a payload; more than any card or form holds
_BRIEF_SIZE = 20_000  # characters of a payload's labels and values that a list can use


@dataclass(frozen=True)
class Display:
    """The operator's settings that decide how a request is shown."""

    masks: Masks | None = field(default_factory=Masks)  # None for someone who has asked to see what is masked
    links_allow: tuple[str, ...] = ()
    public_url: str | None = None


@dataclass(frozen=True)
class Payload:
    """The fields of a payload that a card or a form could come to show, and the measure of them all."""

    fields: tuple[Field, ...]
    count: int  # also of those that are not kept in `fields`
    characters: int  # likewise

    @lazy
    def size(self) -> int:
        return sum(len(each.label) + len(each.value) for each in self.fields)


@dataclass(frozen=True)
class Document:
    display: Display
    title: str
    intro: tuple[Field, ...]  # the warning, the title, the reason, and what else comes first
    edits: tuple[Field, ...]
    answers: tuple[Field, ...]
    payload: Payload
    links: tuple[Field, ...]
    facts: tuple[Field, ...]  # the agent, the action and the run
    editable: Mapping[str, Input]  # by path: those that an input can hold whole, with nothing masked or invisible
    masked_paths: frozenset[tuple[str, ...]]  # in the payload; noted only if some part of it is editable
    has_masks: bool  # revealing would show more
    mask: Masker  # for texts that come later, such as notes
    write_value: ValueWriter  # for the changes in the audit log
    # What has been fitted into a platform's room from this document, for the next copy of its card.
    fitted: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def is_revealed(self) -> bool:
        return self.display.masks is None

    @property
    def can_be_revealed(self) -> bool:
        return self.has_masks and self.display.masks is not None and self.display.masks.reveal

    def brief(self) -> "Document":
        """Return the document without the bulk of a large payload. Its counts still say how much there is."""
        if self.payload.size <= _BRIEF_SIZE:
            return self
        fields, room, kept = self.payload.fields, _BRIEF_SIZE, []
        for number in sorted(range(len(fields)), key=lambda number: fields[number].rank):
            size = len(fields[number].label) + len(fields[number].value)
            if size <= room:
                room -= size
                kept.append(number)
        return replace(self, payload=replace(self.payload, fields=tuple(fields[number] for number in sorted(kept))))


def build_document(approval: Approval, display: Display) -> Document:
    """Read and mask an approval's request, with its edits. Slow for a large payload."""
    request, masks = approval.request, display.masks
    reader = PayloadFields(masks, note_paths=bool(request.editable))
    content = _most_important(reader.of(approval.payload, request.context, request.payload))
    mask = _masker(approval, masks, reader)
    masked_paths = frozenset(reader.masked_at or ())
    ever_masked = masked_paths.union(reader.masked_as_sent)
    unmasked_parts = [part for part in request.editable if not _overlaps(part, ever_masked)]
    write_value = ValueWriter(mask, {part.path for part in unmasked_parts}, forms.inputs_of(request.form))
    edits, answers = edit_and_answer_fields(approval, mask, write_value)
    title = mask(request.title)
    other_texts = [request.reason or "", *request.tool_call.values(), *(link.url for link in request.links)]
    has_masks = reader.masked or title != request.title or any(mask(text) != text for text in other_texts if text)
    answered = approval.terms.values if approval.terms else {}
    return Document(
        display=display,
        title=title,
        intro=tuple(_intro(approval, title, content, mask)),
        edits=tuple(edits),
        answers=tuple(answers),
        payload=content,
        links=tuple(link_fields(request, content.fields, mask, display.links_allow, display.public_url)),
        facts=tuple(_facts(request, mask)),
        editable=_inputs_for(approval, unmasked_parts),
        masked_paths=masked_paths,
        has_masks=has_masks or any(write_value.masks_answer(name, text) for name, text in answered.items()),
        mask=mask,
        write_value=write_value,
    )


def every_payload_field(approval: Approval, document: Document) -> Iterator[Field]:
    """Yield all of the payload, also what the document had no room to keep. Slow for a large payload."""
    if len(document.payload.fields) == document.payload.count:
        return iter(document.payload.fields)
    request = approval.request
    return PayloadFields(document.display.masks).of(approval.payload, request.context, request.payload)


def fact_field(name: str, value: str, mask: Masker) -> Field:
    if "·" in value:  # which also parts one fact from the next
        value = f"“{value}”"
    return Field(Style.FACT, say("label", name), mask(value), rank=-1)


def _most_important(fields: Iterable[Field]) -> Payload:
    """Keep the fields of lowest rank, in their own order, and measure them all."""
    count = characters = 0

    def counted() -> Iterator[tuple[int, int, Field]]:
        nonlocal count, characters
        for each in fields:
            count += 1
            characters += len(each.value)
            yield each.rank, count, each

    kept = sorted(heapq.nsmallest(_MOST_FIELDS, counted()), key=lambda entry: entry[1])
    return Payload(tuple(each for _, _, each in kept), count, characters)


def _masker(approval: Approval, masks: Masks | None, reader: PayloadFields) -> Masker:
    """Return a masker for all that the `reader` of the payload has masked, and for what is masked beside that."""
    values = [*reader.hidden, *reader.hidden_parts, *masked_answers(approval, masks)]
    if approval.erasure:
        values += approval.erasure.masked_in_names
    elif masks and masks.hide:  # a title can be filled from the context, so what the operator hides there counts too
        context_reader = PayloadFields(masks)
        for _ in context_reader.of(approval.request.context):
            pass
        values += [*context_reader.hidden, *context_reader.hidden_parts]
    return Masker(masks, HiddenValues(values))


def _overlaps(part: Editable, paths: Iterable[tuple[str, ...]]) -> bool:
    """True if one of these paths is the part itself, is inside it, or holds it."""
    return any(path[: len(part.steps)] == part.steps[: len(path)] for path in paths)


def _inputs_for(approval: Approval, parts: Iterable[Editable]) -> dict[str, Input]:
    """Return an input for each part that one can hold whole, filled with the part's current value."""
    edits = approval.terms.edits if approval.terms else {}
    inputs = {}
    for part in parts:
        found = editable.input_for(approval.request, part)
        if found and part.path in edits:
            found = replace(found, default=payload.load(edits[part.path]))
        if found and is_all_visible(found.as_typed(found.default)):
            inputs[part.path] = found
    return inputs


def _intro(approval: Approval, title: str, content: Payload, mask: Masker) -> Iterator[Field]:
    request = approval.request
    if approval.policy.warning:
        yield Field(Style.WARNING, "", approval.policy.warning, rank=-3)
    yield Field(Style.TITLE, "", title, rank=-3)
    reason, had_colours = without_colours((request.reason or "").strip())
    if reason:
        yield Field(Style.REASON, "", mask(reason), rank=-2)
    if had_colours:
        yield Field(Style.HEADING, say("label", "reason"), say("colours_were_dropped"), rank=-2)
    for name, value in request.tool_call.items():
        shown = mask(value)
        if not any((each.label, each.value) == (name, shown) for each in content.fields):
            yield Field(Style.VALUE, name, shown, rank=-2)
    if approval.erasure:
        yield Field(Style.HEADING, say("label", "payload"), say("erased"), rank=-2)
    elif request.payload_withheld:
        yield Field(Style.HEADING, say("label", "payload"), say("withheld"), rank=-2)


def _facts(request: ApprovalRequest, mask: Masker) -> Iterator[Field]:
    if request.agent:
        yield fact_field("agent", request.agent, mask)
    if request.action:
        yield fact_field("action", request.action, mask)
    if request.run:
        yield fact_field("run", " › ".join(filter(None, (request.run.id, request.run.step))), mask)
    if request.duration:
        yield fact_field("asked_duration", format_duration(request.duration), mask)
