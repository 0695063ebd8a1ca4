"""The document: a request as people may see it. It is parsed, masked and labelled here, once for each revision.

Cards, forms, queues, pages, notices and erasure all read it, so they cannot disagree about what is masked.
"""

import heapq
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import ApprovalRequest, Editable
from bot.domain.common import payload
from bot.domain.common.durations import format_duration
from bot.domain.common.lazy import lazy
from bot.domain.common.texts import is_all_visible, visible, without_colours
from bot.domain.edits import editable, forms, request_types, terms
from bot.domain.edits.inputs import Input
from bot.domain.edits.shapes import Steps
from bot.domain.masking.hidden_values import HiddenValues
from bot.domain.masking.masks import Masks
from templates.changes import Edit, ValueWriter, answer_fields, masked_answers
from templates.fields import Field, Style
from templates.links import link_fields
from templates.masker import Masker
from templates.payload import PayloadFields, read_for_masks
from templates.typed import TypedPayload, overlaps
from templates.words import say

_MOST_FIELDS = 600  # of a payload; more than any card or form holds
_BRIEF_SIZE = 20_000  # characters of a payload's labels and values that a list can use


@dataclass(frozen=True)
class Display:
    """The operator's settings that decide how a request is shown."""

    masks: Masks | None = field(default_factory=Masks)  # None for someone who has asked to see what is masked
    links_allow: tuple[str, ...] = ()
    public_url: str | None = None
    locale: str = "en_US"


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
    changes: tuple[Field, ...]  # every edit and changed answer, for a notice
    changes_above: tuple[Field, ...]  # those of them that are not shown in their places in the payload
    edits_in_place: Mapping[Steps, Edit]
    answers: tuple[Field, ...]
    payload: Payload
    links: tuple[Field, ...]
    facts: tuple[Field, ...]  # the agent and the action
    editable: Mapping[str, Input]  # by path: those that an input can hold whole, with nothing masked or invisible
    masked_paths: frozenset[tuple[str, ...]]  # in the payload; noted only if it has a type or an editable part
    has_masks: bool  # revealing would show more
    audited: Mapping[str, str]  # what the type marks for the audit log: masked JSON text, by path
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
    reader = PayloadFields(masks, note_paths=bool(request.editable or request.type), locale=display.locale)
    content = _most_important(_read(reader, approval))
    masked_paths = frozenset(reader.masked_at or ())
    ever_masked = masked_paths.union(reader.masked_as_sent)
    unmasked_parts = [part for part in request.editable if not overlaps(part.steps, ever_masked)]
    typed = _typed(approval, approval.payload, display, masked_paths)
    mask = _masker(approval, masks, reader, typed)
    described = {part.path: found for part in unmasked_parts if typed and (found := typed.input_at(part.steps))}
    form = forms.inputs_as_shown(approval)
    write_value = ValueWriter(mask, {part.path for part in unmasked_parts}, form, described, display.locale)
    edits_in_place = _edits_in_place(approval, display, unmasked_parts, write_value)
    if edits_in_place:  # only now is it known which edits may be shown
        content = _most_important(_read(PayloadFields(masks, locale=display.locale, edits=edits_in_place), approval))
    in_place = {f"payload.{part.path}" for part in unmasked_parts if part.steps in edits_in_place}
    changes = {change.path: write_value.change(change) for change in terms.changes(approval)}
    callers_title = mask(request.title)
    title = _title(approval, callers_title, typed, mask)
    other_texts = [request.reason or "", *request.tool_call.values(), *(link.url for link in request.links)]
    has_masks = (
        reader.masked or callers_title != request.title or any(mask(text) != text for text in other_texts if text)
    )
    answered = approval.terms.values if approval.terms else {}
    return Document(
        display=display,
        title=title,
        intro=tuple(_intro(approval, title, content, mask)),
        changes=tuple(changes.values()),
        changes_above=tuple(change for path, change in changes.items() if path not in in_place),
        edits_in_place=edits_in_place,
        answers=tuple(answer_fields(approval, write_value)),
        payload=content,
        links=tuple(link_fields(request, content.fields, mask, display.links_allow, display.public_url)),
        facts=tuple(_facts(request, title, mask)),
        editable=_inputs_for(approval, unmasked_parts, described),
        masked_paths=masked_paths,
        has_masks=has_masks or any(write_value.masks_answer(name, text) for name, text in answered.items()),
        audited=typed.audited() if typed else {},
        mask=mask,
        write_value=write_value,
    )


def every_payload_field(approval: Approval, document: Document) -> Iterator[Field]:
    """Yield all of the payload, also what the document had no room to keep. Slow for a large payload."""
    if len(document.payload.fields) == document.payload.count:
        return iter(document.payload.fields)
    display = document.display
    return _read(PayloadFields(display.masks, locale=display.locale, edits=document.edits_in_place), approval)


def exact_payload_fields(approval: Approval, document: Document) -> Iterator[Field]:
    """Yield a payload under its own keys, with each value as its JSON has it. Slow for a large payload."""
    return PayloadFields(document.display.masks).of(approval.payload, as_sent=approval.request.payload)


def fact_field(name: str, value: str, mask: Masker) -> Field:
    if "·" in value:  # which also parts one fact from the next
        value = f"“{value}”"
    return Field(Style.FACT, say("label", name), mask(value), rank=-1)


def _read(reader: PayloadFields, approval: Approval) -> Iterator[Field]:
    request = approval.request
    shape = request_types.shape_of(request.type) if request.type else None
    return reader.of(approval.payload, request.context, request.payload, shape)


def _typed(approval: Approval, text: str, display: Display, masked: Collection[Steps]) -> TypedPayload | None:
    if not approval.request.type:
        return None
    return TypedPayload(approval.request.type, payload.load(text), display.masks, masked, display.locale)


def _edits_in_place(
    approval: Approval, display: Display, unmasked: Iterable[Editable], write: ValueWriter
) -> dict[Steps, Edit]:
    """Return each edit that can be shown where its value stands, by the steps to that."""
    request = approval.request
    if not approval.terms or not approval.terms.edits or approval.erasure:
        return {}
    as_sent = _typed(approval, request.payload, display, ())  # an amount may have been in another currency
    edits = {}
    for part in unmasked:
        if part.path in approval.terms.edits:
            path, sent = f"payload.{part.path}", request.payload[part.start : part.end]
            found = as_sent.input_at(part.steps) if as_sent else None
            write_before = replace(write, described={part.path: found}) if found else write
            edits[part.steps] = Edit(write_before(path, sent), write(path, approval.terms.edits[part.path]))
    return edits


def _title(approval: Approval, callers_title: str, typed: TypedPayload | None, mask: Masker) -> str:
    """Return the headline. A type's follows the edits. The caller's may name a value that they have changed."""
    if typed and not approval.erasure and (title := typed.title()):
        return mask(title)
    if approval.terms and approval.terms.edits:
        return say("edited_title", callers_title)
    return callers_title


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


def _masker(approval: Approval, masks: Masks | None, reader: PayloadFields, typed: TypedPayload | None) -> Masker:
    """Return a masker for all that the `reader` of the payload has masked, and for what is masked beside that."""
    values = [*reader.hidden, *reader.hidden_parts, *masked_answers(approval, masks)]
    if typed:
        values += typed.masked_as_written()
    if approval.erasure:
        values += approval.erasure.masked_in_names
    elif masks and masks.hide:  # a title can be filled from the context, so what the operator hides there counts too
        context_reader = read_for_masks(approval.request.context, masks)
        values += [*context_reader.hidden, *context_reader.hidden_parts]
    return Masker(masks, HiddenValues(values))


def _inputs_for(approval: Approval, parts: Iterable[Editable], described: Mapping[str, Input]) -> dict[str, Input]:
    """Return an input for each part that one can hold whole, filled with the part's current value."""
    edits = approval.terms.edits if approval.terms else {}
    inputs = {}
    for part in parts:
        found = editable.input_for(approval.request, part, approval.payload)
        if found and found.money and described[part.path].money != found.money:
            continue  # its label would show a currency that is masked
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


def _facts(request: ApprovalRequest, title: str, mask: Masker) -> Iterator[Field]:
    if request.agent:
        yield fact_field("agent", request.agent, mask)
    if request.type:
        yield Field(Style.FACT, "", request.type.name, rank=-1)
    elif request.action:
        yield fact_field("action", request.action, mask)
    adds_nothing = request.title == request.action_name or visible(mask(request.title)) in visible(title)
    if request.type and not adds_nothing:  # the type's title heads the card, so the caller's is quoted here
        yield Field(Style.FACT, say("label", "asked_as"), f"“{mask(request.title)}”", rank=-1)
    if request.duration:
        yield fact_field("asked_duration", format_duration(request.duration), mask)
