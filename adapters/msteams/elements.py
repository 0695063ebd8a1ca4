"""The parts of Adaptive Cards 1.5, and fields drawn with them.

Other people's text goes only into TextRuns. TextBlock and FactSet would render its Markdown, links included.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any

from adapters.msteams.api import Json
from templates import budget, diffs
from templates.fields import Field, Style, facts_line
from templates.words import say

OPENS_DIALOG: Json = {"msteams": {"type": "task/fetch"}}
_MONOSPACE = {"fontType": "Monospace"}
_SMALL_SPACING = {"spacing": "Small"}
_DIFF_COLOURS = {"+": "Good", "-": "Attention", "~": "Warning"}
_PAYLOAD_STYLES = (Style.PLAIN, Style.ROW, Style.HEADING, Style.PROSE, Style.CODE, Style.DIFF, Style.LINK)

# iOS reads Markdown and entities within each run, and every client expands {{DATE(…)}}. Neither crosses runs. So a run
# ends after * _ [ \ or &, after a - + or . that white space follows, and between the braces of {{DATE or {{TIME.
_END_OF_RUN = re.compile(r"(?<=[*_\[\\&])|(?<=[-+.])(?=\s)|(?<=\{)(?=\{\s{0,9}(?:DATE|TIME))", re.IGNORECASE)
# The characters that would end a run, and ].
_MARKUP = re.compile(r"[*_\[\]\\&{]|[-+.](?=\s)")
# The spaces that the renderer would collapse: those that start a line, and those that another space follows.
_COLLAPSED_SPACES = re.compile(r"^ +| (?= )", re.MULTILINE)
# 29 or more characters with no place to wrap. The renderer wraps only at a space, or at a hyphen before a letter.
# Scripts after Cyrillic are left alone, since they have breaks of their own.
_LONG_TOKEN = re.compile(r"(?:[!-,.-\u052f]|-(?![^\W\d])){29,}")
# A piece of a long token: 8 to 20 characters that end in punctuation or before a capital, or else any 16.
_TOKEN_PIECE = re.compile(r".{7,19}(?:[/:_.,=&?]|[a-z](?=[A-Z]))|.{16}")
# One line, with its line break if it has one.
_ROW = re.compile(r"[^\n]*\n|[^\n]+")


def _cost(field: Field) -> int:
    """Return how many characters of a message's budget the field takes."""
    overhead = 22 if field.style is Style.STATUS else 2
    return budget.json_length(_elements(field)) + overhead


# Microsoft advises about 40,000 characters a message.
LAYOUT = budget.Layout(_cost, card=30_000, dialog=32_000)


def field_elements(fields: Sequence[Field]) -> list[Json]:
    """Draw fields as card elements. Neighbouring facts share a line, and the payload's fields share a container."""
    body: list[Json] = []
    for group, members in groupby(fields, _group):
        if group is Style.FACT:
            body.append(line(facts_line(members), size="Small", isSubtle=True))
            continue
        elements = [element for field in members for element in _elements(field)]
        if group is Style.VALUE:
            body.append({"type": "Container", "separator": True, "items": elements})
        else:
            body += elements
    return body


def _group(field: Field) -> Style:
    return Style.VALUE if field.style in _PAYLOAD_STYLES else field.style


def _elements(field: Field) -> list[Json]:
    """Draw one field. A value of several lines goes in a box of its own, so that it cannot pass for several fields."""
    label, value = field.label, field.value
    match field.style:
        case Style.WARNING:
            return [_box("attention", line(f"⚠️ {value}", weight="Bolder", color="Attention"))]
        case Style.TITLE:
            return [_directed_line(value, size="Large", weight="Bolder")]
        case Style.REASON:
            return [_directed_line(value)]
        case Style.HEADING:
            return [_labelled(field, ": ", italic=True)]
        case Style.VALUE if value.isascii():
            return [_labelled(field, ": ", **_MONOSPACE)]
        case Style.VALUE | Style.PLAIN:  # joined scripts fall apart in a monospace font
            return [_labelled(field, ": ")]
        case Style.ROW:
            return [_row(field)]
        case Style.CODE | Style.DIFF | Style.PROSE:
            return [line(label, isSubtle=True) | _SMALL_SPACING, _box("emphasis", _boxed_value(field)) | _SMALL_SPACING]
        case Style.LINK:
            return [_link(field) | _SMALL_SPACING]
        case Style.FACT:
            return [line(facts_line([field]), size="Small", isSubtle=True)]
        case Style.STATUS:
            return [line(value, weight="Bolder")]
        case Style.NOTE:
            return [line(label, isSubtle=True, size="Small") | _SMALL_SPACING, _directed_line(value) | _SMALL_SPACING]
    return [line(value) | _SMALL_SPACING]


def _labelled(field: Field, between: str, **value_style: Any) -> Json:
    label, value = field.isolated
    return _block(_runs(label + between, isSubtle=True) + _runs(value, **value_style)) | _SMALL_SPACING


def _row(field: Field) -> Json:
    rest, amount = field.with_amount_apart
    if not amount:
        return _labelled(field, " ")
    columns = [{"width": "stretch", "items": [_labelled(rest, " ")]}, {"width": "auto", "items": [line(amount)]}]
    return {"type": "ColumnSet", "columns": [{"type": "Column"} | each for each in columns]} | _SMALL_SPACING


def _link(field: Field) -> Json:
    words = field.value
    # Each run carries the address, so words that would take many runs lose the characters that split them.
    if len(_runs(words)) * len(field.url or "") > 2000:
        words = _MARKUP.sub(" ", words)
    opens = {"type": "Action.OpenUrl", "url": field.url}
    return _block(_runs(words, color="Accent", underline=True, selectAction=opens) + _runs(f" ({field.label})"))


def _boxed_value(field: Field) -> Json:
    """Draw prose, code or a diff, without a final line break unless that is all the text."""
    words = field.value.removesuffix("\n") or field.value
    if field.style is Style.PROSE:
        return _directed_line(words)
    if field.style is Style.DIFF:
        return _diff(words)
    return _block(_runs(words, size="Small", **_MONOSPACE))


def _diff(words: str) -> Json:
    """Draw a diff or a plan, colouring each row by its sign."""
    is_plan = diffs.is_a_plan(words)

    def colour_of(row: str) -> str | None:
        sign = row.lstrip()[:1] if is_plan else row[:1]  # a plan indents its signs
        return _DIFF_COLOURS.get(sign)

    rows = _ROW.findall(words.replace("\t", "⇥   "))  # tabs are shown, since a change may be only from tab to spaces
    inlines = []
    for colour, same_colour in groupby(rows, colour_of):
        style = {"size": "Small", **_MONOSPACE}
        if colour:
            style["color"] = colour
        inlines += _runs("".join(same_colour), **style)
    return _block(inlines)


def _directed_line(words: str, **style: Any) -> Json:
    """Draw a line in the direction of its script."""
    element = line(words, **style)
    if _is_right_to_left(words):
        return {"type": "Container", "rtl": True, "items": [element]}
    return element


def _is_right_to_left(words: str) -> bool:
    """True if the first character that has a direction is written from right to left, as in Hebrew or Arabic."""
    for char in words[:200]:
        direction = unicodedata.bidirectional(char)
        if direction in ("L", "R", "AL"):
            return direction != "L"
    return False


def _box(style: str, *items: Json) -> Json:
    return {"type": "Container", "style": style, "items": list(items)}


def _block(inlines: list[Json]) -> Json:
    return {"type": "RichTextBlock", "inlines": inlines}


def _runs(words: str, **style: Any) -> list[Json]:
    """Return TextRuns that every client shows literally, with their spaces kept and long tokens able to wrap."""
    words = words.replace("\t", "    ")
    words = _LONG_TOKEN.sub(_with_zero_width_spaces, words)
    words = _COLLAPSED_SPACES.sub(lambda spaces: "\xa0" * len(spaces[0]), words)
    return [{"type": "TextRun", "text": run, **style} for run in _END_OF_RUN.split(words) if run]


def _with_zero_width_spaces(token: re.Match[str]) -> str:
    return _TOKEN_PIECE.sub("\\g<0>\u200b", token[0])


def line(words: str, **style: Any) -> Json:
    """Draw anyone's words literally."""
    return _block(_runs(words or " ", **style))


def aside(our_words: str) -> Json:
    """Draw our own Markdown as small grey text."""
    return {"type": "TextBlock", "text": our_words, "size": "Small", "isSubtle": True, "wrap": True}


def footer(times: Iterable[tuple[str, datetime]], url: str | None = None) -> list[Json]:
    """Draw labelled times, which Teams shows in the reader's time zone, and a link to the approval's page."""
    parts = []
    for label, at in times:
        stamp = f"{at:%Y-%m-%dT%H:%M:%SZ}"  # fractions of a second break DATE and TIME
        parts.append(f"{label} {{{{DATE({stamp}, SHORT)}}}} at {{{{TIME({stamp})}}}}")
    if url:
        parts.append(f"[{say('label', 'page')}]({url})")
    if not parts:
        return []
    return [aside(" · ".join(parts)) | _SMALL_SPACING]


def button(name: str, data: Json, label: str = "") -> Json:
    return {"type": "Action.Submit", "title": label or say("label", name), "data": {"button": name} | data}


def adaptive(body: list[Json], actions: Sequence[Json] = ()) -> Json:
    """Return a whole Adaptive Card."""
    card: Json = {"type": "AdaptiveCard", "version": "1.5", "body": body}
    if actions:
        card["actions"] = list(actions)
    return card


def attachment(card: Json) -> Json:
    return {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}


def activity(summary: str, card: Json) -> Json:
    # Never `text` beside a card: Teams would split the message, and return no id to update it by.
    return {"type": "message", "summary": summary, "attachments": [attachment(card)]}
