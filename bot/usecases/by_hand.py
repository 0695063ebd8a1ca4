"""Asking by hand, in chat or on the web: choosing a type, filling in its form, and asking."""

import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bot.core import views
from bot.core.context import Core
from bot.domain.approvals.approval import Approval
from bot.domain.approvals.request import MAX_ASSIGNEES
from bot.domain.common import payload
from bot.domain.common.errors import BadRequest, Forbidden
from bot.domain.common.texts import apart, visible
from bot.domain.edits import filling, request_types
from bot.domain.edits.filling import MOST_INPUTS
from bot.domain.edits.request_types import ConfiguredType
from bot.domain.edits.schemas import LONGEST_CHOICE, MAX_CHOICES
from bot.domain.edits.shapes import Record, Steps
from bot.domain.people.actor import Actor
from bot.domain.people.assignees import Assignee
from bot.domain.rights.audience import EVERYONE, audience_names
from bot.schemas import validation
from bot.schemas.requests import Ask
from bot.usecases import queues
from bot.usecases.ask import ask_by_hand
from templates import ask_forms
from templates.ask_forms import ADD, CHOICE, FIELD
from templates.dialog import SUBMIT, Dialog, Draft, Reply
from templates.payload import read_for_masks
from templates.typed import TypedPayload
from templates.words import say

# A draft's `asking` says which form is open: the choice of what to ask for, the form in free words, or else the key
# of a type. It is empty in a form that an earlier release opened, which is one in free words.
_CHOOSING, _FREE = "choosing", "free"


class _Offer(NamedTuple):
    workspace: str
    configured: ConfiguredType

    @property
    def shape(self) -> Record:
        return request_types.shape_of(self.configured.type)


class _Offers(NamedTuple):
    """What one person may ask for."""

    types: dict[str, _Offer]  # by key
    free_in: list[str]  # the workspaces in which they may ask in free words


async def first_form(core: Core, actor: Actor) -> Dialog:
    """Return the choice of what to ask for, or the form itself where there is only one."""
    offers = await _offers(core, actor)
    options = {key: _option_label(offer) for key, offer in list(offers.types.items())[: MAX_CHOICES - 1]}
    if offers.free_in:
        options[_FREE] = say("something_else")
    if not options:
        raise Forbidden(say("nothing_to_ask"))
    draft = Draft("ask", secrets.token_hex(8), asking=_CHOOSING)
    if len(options) == 1:
        return _form(core, offers, replace(draft, asking=next(iter(options))))
    return ask_forms.choice_form(draft, options)


async def act(core: Core, actor: Actor, draft: Draft, button: str) -> Dialog | Reply | Approval:
    """Do what a button of one of these forms asks. Returns the next form, what is wrong, or the new approval."""
    offers = await _offers(core, actor)
    if draft.asking == _CHOOSING:
        chosen = draft.typed.get(CHOICE, "")
        if chosen not in offers.types and not (chosen == _FREE and offers.free_in):
            raise BadRequest(CHOICE, "choose one of the options")
        return _form(core, offers, Draft("ask", draft.subject, asking=chosen))
    if draft.asking in ("", _FREE):
        return await _ask_freely(core, actor, offers, draft)
    if draft.asking not in offers.types:
        return Reply(say("no_longer_offered"), keeps_form_open=True)
    offer = offers.types[draft.asking]
    rows = _rows_in(offer.shape, draft.typed)
    if button == SUBMIT:
        return await _ask_through(core, actor, offer, draft, rows)
    for number, (steps, _) in enumerate(filling.lists_in(offer.shape)):
        if button == f"{ADD}{number}":
            rows[steps] += 1
    return _redrawn(offer, draft, rows)


async def form_again(core: Core, actor: Actor, draft: Draft) -> Dialog:
    """Return the form that a draft came from, with what was typed in it. If that is gone, return the first."""
    offers = await _offers(core, actor)
    if offer := offers.types.get(draft.asking):
        return _redrawn(offer, draft, _rows_in(offer.shape, draft.typed))
    if draft.asking == _FREE and offers.free_in:
        return _with_typed(_form(core, offers, draft), draft, {})
    return await first_form(core, actor)


async def confirmation(core: Core, approval: Approval, platform: str) -> str:
    """Say who was asked, and for what. The title shows how an amount was read."""
    view = await views.brief_view_of(core, approval, platform)
    return say("asked", approval, apart(visible(view.title)), view.names.who)


async def _offers(core: Core, actor: Actor) -> _Offers:
    offers = _Offers({}, [])
    for name, placed in (await queues.reader(core, actor)).actor_by_workspace.items():
        if EVERYONE not in audience_names(core.workspace(name), placed):
            continue
        types = core.types_in(name)
        if types.ask_freely:
            offers.free_in.append(name)
        for action, configured in types.by_action.items():
            if configured.by_hand:
                offers.types[payload.digest(name, action)[:16]] = _Offer(name, configured)
    return offers


def _option_label(offer: _Offer) -> str:
    name = offer.configured.type.name
    return (name if offer.workspace == "default" else f"{name} ({offer.workspace})")[:LONGEST_CHOICE]


def _form(core: Core, offers: _Offers, draft: Draft) -> Dialog:
    if draft.asking == _FREE:
        return ask_forms.free_form(draft, _groups_to_ask(core, offers))
    offer = offers.types[draft.asking]
    return ask_forms.typed_form(draft, offer.configured.type, filling.first_rows(offer.shape))


# ---- Through a type ----


async def _ask_through(
    core: Core, actor: Actor, offer: _Offer, draft: Draft, rows: filling.Rows
) -> Dialog | Reply | Approval:
    ids = {steps: ask_forms.control_id(steps, found) for steps, found in filling.inputs_for(offer.shape, rows)}
    filled_in = {name for name, text in draft.typed.items() if name.startswith(FIELD) and text.strip()}
    if not filled_in.issubset(ids.values()):  # a reload has changed the type since the form was drawn
        return replace(_redrawn(offer, draft, rows), message=say("form_has_changed"))
    typed = {steps: draft.typed.get(name, "") for steps, name in ids.items()}
    value, problems = filling.payload_from(offer.shape, rows, typed)
    if problems:
        errors = {ids[steps]: say("sentence", problem) for steps, problem in problems.items() if steps in ids}
        form = _redrawn(offer, draft, rows, errors)
        if not errors.keys() <= draft.typed.keys():  # marking the open form would not do, as it lacks an input
            return replace(form, message=say("form_has_changed"))
        return Reply(say("check_the_boxes"), keeps_form_open=True, redrawn=form)
    body = {
        "title": _title(core, offer, value),
        "action": offer.configured.action,
        "payload": value,
        "callback_url": offer.configured.callback_url,
    }
    try:
        return await _ask(core, actor, offer.workspace, draft, body)
    except BadRequest as wrong:
        if wrong.field == "reason":
            raise
        return replace(_redrawn(offer, draft, rows), message=say("rules_cannot_place", wrong.reason))


def _title(core: Core, offer: _Offer, value: dict[str, Any]) -> str:
    """Return the title as the card will show it. It outlasts the payload's erasure, so it is stored masked."""
    workspace, request_type = core.workspace(offer.workspace), offer.configured.type
    reader = read_for_masks(payload.dump(value), workspace.masks, note_paths=True)
    typed = TypedPayload(request_type, value, workspace.masks, reader.masked_at or (), workspace.locale)
    return typed.title() or request_type.name


def _rows_in(shape: Record, typed: Mapping[str, str]) -> dict[Steps, int]:
    """Return how many rows of each list a form had, by the controls that came back from it."""
    rows = filling.first_rows(shape)
    for steps, each in filling.lists_in(shape):
        for index in range(MOST_INPUTS):
            inputs = filling.inputs_for(each.item, rows, (*steps, str(index)))
            if any(ask_forms.control_id(at, found) in typed for at, found in inputs):
                rows[steps] = max(rows[steps], index + 1)
    return rows


def _redrawn(offer: _Offer, draft: Draft, rows: filling.Rows, errors: Mapping[str, str] | None = None) -> Dialog:
    return _with_typed(ask_forms.typed_form(draft, offer.configured.type, rows), draft, errors or {})


def _with_typed(form: Dialog, draft: Draft, errors: Mapping[str, str]) -> Dialog:
    controls = [
        replace(each, text=draft.typed.get(each.id, each.text), error=errors.get(each.id, "")) for each in form.controls
    ]
    return replace(form, controls=tuple(controls), draft=replace(draft, typed={}, drawing=draft.drawing + 1))


# ---- In free words ----


async def _ask_freely(core: Core, actor: Actor, offers: _Offers, draft: Draft) -> Approval:
    typed = draft.typed
    workspace, assignees = "default", []
    if chosen := typed.get("assignee"):
        if chosen not in _groups_to_ask(core, offers):
            raise BadRequest("assignee", "choose one of the options")
        workspace, _, group = chosen.partition("|")
        assignees.append(group)
    elif offers.free_in and workspace not in offers.free_in:
        raise BadRequest("assignee", "choose a group to ask")
    assignees += await _people_named(core, typed.get("people", ""))
    body = {"title": typed.get("title", ""), "timeout": typed.get("timeout") or None, "assign_to": assignees}
    return await _ask(core, actor, workspace, draft, body)


def _groups_to_ask(core: Core, offers: _Offers) -> dict[str, str]:
    """Return the label of each group that the person may ask in free words, by `WORKSPACE|ASSIGNEE`."""
    groups: dict[str, str] = {}
    for name in offers.free_in:
        for assignee in core.workspace(name).assignees:
            value = f"{name}|{assignee}"
            if len(value) <= LONGEST_CHOICE and len(groups) < MAX_CHOICES:
                groups[value] = say("assignee_in", assignee, name)[:LONGEST_CHOICE]
    return groups


async def _people_named(core: Core, text: str) -> list[Assignee]:
    """Return the people in a list of addresses, or of the account ids that a picker gives."""
    assignees = []
    for name in filter(None, re.split(r"[\s,;]+", text)[: MAX_ASSIGNEES + 1]):
        person = await core.identities.person(name, "people")
        if not person.known:
            raise BadRequest("people", say("not_found_person", name[:80] if "@" in name else "one of these"))
        assignees.append(Assignee.user(person.email or name))
    return assignees


async def _ask(core: Core, actor: Actor, workspace: str, draft: Draft, body: dict[str, Any]) -> Approval:
    """Ask for what a form holds. The same form with the same content makes one approval, however often it is sent."""
    body = body | {"reason": draft.typed.get("reason") or None}
    body["id"] = f"ask_{payload.digest(draft.subject, payload.dump(body))[:16]}"
    try:
        asked = validation.check(Ask, body)
        return await ask_by_hand(core, actor, workspace, asked.to_request(), str(asked.id))
    except BadRequest as wrong:
        control = "people" if wrong.field.startswith("assign_to") else wrong.field
        raise BadRequest(control, wrong.reason) from None
