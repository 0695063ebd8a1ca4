"""Renders the phrases in the `*words.j2` files."""

import re
from decimal import Decimal
from functools import lru_cache

import jinja2

from bot.domain.approvals.request import ApprovalRequest
from bot.domain.common.durations import format_duration
from bot.domain.common.texts import visible
from bot.domain.edits import shapes
from bot.domain.edits.inputs import Input
from bot.domain.edits.numbers import shifted
from bot.domain.edits.request_types import shape_of

# How a delivery's error names its target or its platforms, and how people do.
_PLAIN_TARGETS = {
    r"\boncall:([^:;]+)": r"the \1 on-call",
    r"\bslack-group:\w+": "a Slack user group",
    r"\bslack:\w+": "a Slack channel",
    r"\bmsteams:19:[^\s:]+": "a Teams channel",
    r"(?<=\b(?:in|or) )slack\b": "Slack",
    r"(?<=\b(?:in|or) )msteams\b": "Teams",
}


def _with_plain_targets(problem: str) -> str:
    for target, words in _PLAIN_TARGETS.items():
        problem = re.sub(target, words, problem)
    return problem


def _described(request: ApprovalRequest, path: str) -> Input | None:
    return shapes.input_at(shape_of(request.type), None, path.split(".")) if request.type else None


def _field_name(request: ApprovalRequest, path: str) -> str:
    """Return what the card calls the value at a rule's path."""
    found = _described(request, path)
    return found.title if found else path


def _limit_in_words(request: ApprovalRequest, path: str, amount: Decimal) -> str:
    """Write a budget's limit. Where the payload counts in cents, the card does not, so that must be said."""
    found = _described(request, path)
    money = found.money if found else None
    if money and money.currency:
        return f"{shifted(amount, -money.minor_places):f} {money.currency}"
    return f"{amount:f} minor units" if money and money.minor_units else f"{amount:f}"


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("templates", "."),
    undefined=jinja2.StrictUndefined,
    finalize=lambda value: visible(value) if isinstance(value, str) else value,
    autoescape=False,  # the result is plain text, which adapters place only where nothing is interpreted
)
_ENVIRONMENT.filters["duration"] = format_duration
_ENVIRONMENT.filters["field_name"] = _field_name
_ENVIRONMENT.filters["limit_in_words"] = _limit_in_words
_ENVIRONMENT.filters["plain_targets"] = _with_plain_targets
_PHRASES = {
    name: macro
    for file in ("words.j2", "input_words.j2", "people_words.j2")
    for name, macro in vars(_ENVIRONMENT.get_template(file).module).items()
}
_CACHED_PHRASES = ("label", "note_hint", "json_text", "items")  # most of a card's phrases are labels


def say(phrase: str, *values: object) -> str:
    """Return a phrase as plain text, with these values in it. A value may be other people's text: it adds no line."""
    if phrase in _CACHED_PHRASES:
        return _render_cached(phrase, *values)
    return _render(phrase, *values)


def _render(phrase: str, *values: object) -> str:
    return str(_PHRASES[phrase](*values)).strip()


_render_cached = lru_cache(maxsize=512)(_render)
