"""The parts of Adaptive Cards 1.5, and fields drawn with them.

Other people's text goes only into TextRuns. TextBlock and FactSet would render its Markdown, links included.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any

from adapters.msteams.connector import Json
from templates import budget, diffs
from templates.fields import Field, Style
from templates.words import say

OPENS_DIALOG: Json = {"msteams": {"type": "task/fetch"}}
_MONOSPACE = {"fontType": "Monospace"}
_DIFF_COLOURS = {"+": "Good", "-": "Attention", "~": "Warning"}
# iOS reads Markdown and entities within each run, and every client expands {{DATE(…)}}. Neither crosses runs.
_END_OF_RUN = re.compile(r"(?<=[*_\[\\&])|(?<=[-+.])(?=\s)|(?<=\{)(?=\{\s{0,9}(?:DATE|TIME))", re.IGNORECASE)
# The renderer collapses spaces, and breaks a line only at one or at a hyphen. Other scripts have breaks of their own.
_KEPT_SPACES = re.compile(r"^ +| (?= )", re.MULTILINE)
_LONG_TOKEN = re.compile(r"(?:[!-,.-\u052f]|-(?![^\W\d])){29,}")
_PLACE_TO_BREAK = re.compile(r".{7,19}(?:[/:_.,=&?]|[a-z](?=[A-Z]))|.{16}")


def cost(field: Field) -> int:
    return budget.size(_elements(field)) + 20 * (field.style is Style.STATUS) + 2


# Microsoft advises about 40,000 characters a message.
LAYOUT = budget.Layout(cost, card=30_000, form=32_000)


def field_elements(fields: Sequence[Field]) -> list[Json]:
    body: list[Json] = []
    for group, members in groupby(fields, _group):
        if group is Style.FACT:
            words = " · ".join(f"{fact.label} {fact.value}" for fact in members)
            body.append(line(words, size="Small", isSubtle=True))
        elif group is Style.VALUE:
            items = [element for field in members for element in _elements(field)]
            body.append({"type": "Container", "separator": True, "items": items})
        else:
            body += [element for field in members for element in _elements(field)]
    return body


def _group(field: Field) -> Style:
    in_payload = field.style in (Style.ROW, Style.HEADING, Style.PROSE, Style.CODE, Style.DIFF, Style.LINK)
    return Style.VALUE if in_payload else field.style


def _elements(field: Field) -> list[Json]:
    """Several lines go in a box of their own, so that one value cannot pass for several fields."""
    label, value, close = field.label, field.value, {"spacing": "Small"}
    match field.style:
        case Style.WARNING:
            return [_box("attention", line(f"⚠️ {value}", weight="Bolder", color="Attention"))]
        case Style.TITLE:
            return [_directed(value, line(value, size="Large", weight="Bolder"))]
        case Style.REASON:
            return [_directed(value, line(value))]
        case Style.VALUE | Style.HEADING:
            # Joined scripts fall apart in a monospace font.
            style: Json = {"italic": True} if field.style is Style.HEADING else _MONOSPACE if value.isascii() else {}
            return [_block(runs(f"{label}: ", isSubtle=True) + runs(value, **style)) | close]
        case Style.ROW:
            return [_block(runs(f"{label} ", isSubtle=True) + runs(value)) | close]
        case Style.CODE | Style.DIFF | Style.PROSE:
            value = value.removesuffix("\n") or value
            inner = _directed(value, line(value)) if field.style is Style.PROSE else _code(value, field.style)
            return [line(label, isSubtle=True) | close, _box("emphasis", inner) | close]
        case Style.LINK:
            opens = {"selectAction": {"type": "Action.OpenUrl", "url": field.url}}
            if len(runs(value)) * len(field.url or "") > 2000:  # each run carries the address
                value = re.sub(r"[*_\[\]\\&{]|[-+.](?=\s)", " ", value)
            return [_block(runs(value, color="Accent", underline=True, **opens) + runs(f" ({label})")) | close]
        case Style.FACT:
            return [line(f"{label} {value}", size="Small", isSubtle=True)]
        case Style.STATUS:
            return [line(value, weight="Bolder")]
        case Style.NOTE:
            return [line(label, isSubtle=True, size="Small") | close, _directed(value, line(value)) | close]
    return [line(value) | close]


def _code(words: str, style: Style) -> Json:
    def colour(row: str) -> str | None:
        return _DIFF_COLOURS.get(row.lstrip()[:1] if is_plan else row[:1]) if style is Style.DIFF else None

    is_plan = diffs.is_a_plan(words)
    words = words.replace("\t", "⇥   ") if style is Style.DIFF else words  # the change may be just that
    inlines = []
    for name, rows in groupby(re.findall(r"[^\n]*\n|[^\n]+", words), colour):
        inlines += runs("".join(rows), size="Small", **_MONOSPACE, **({"color": name} if name else {}))
    return _block(inlines)


def _directed(words: str, element: Json) -> Json:
    first = next((kind for char in words[:200] if (kind := unicodedata.bidirectional(char)) in ("L", "R", "AL")), "L")
    return element if first == "L" else {"type": "Container", "rtl": True, "items": [element]}


def _box(style: str, *items: Json) -> Json:
    return {"type": "Container", "style": style, "items": list(items)}


def _block(inlines: list[Json]) -> Json:
    return {"type": "RichTextBlock", "inlines": inlines}


def runs(words: str, **style: Any) -> list[Json]:
    words = _LONG_TOKEN.sub(lambda token: _PLACE_TO_BREAK.sub("\\g<0>\u200b", token[0]), words.replace("\t", "    "))
    words = _KEPT_SPACES.sub(lambda spaces: "\xa0" * len(spaces[0]), words)
    return [{"type": "TextRun", "text": run, **style} for run in _END_OF_RUN.split(words) if run]


def line(words: str, **style: Any) -> Json:
    return _block(runs(words or " ", **style))


def aside(our_words: str) -> Json:
    return {"type": "TextBlock", "text": our_words, "size": "Small", "isSubtle": True, "wrap": True}


def footer(times: Iterable[tuple[str, datetime]], url: str | None = None) -> list[Json]:
    # Fractions of a second break DATE and TIME.
    stamps = ((label, f"{at:%Y-%m-%dT%H:%M:%SZ}") for label, at in times)
    parts = [f"{label} {{{{DATE({stamp}, SHORT)}}}} at {{{{TIME({stamp})}}}}" for label, stamp in stamps]
    parts += [f"[{say('label', 'page')}]({url})"] if url else []
    return [aside(" · ".join(parts)) | {"spacing": "Small"}] if parts else []


def button(name: str, data: Json) -> Json:
    return {"type": "Action.Submit", "title": say("label", name), "data": {"button": name} | data}


def adaptive(body: list[Json], actions: Sequence[Json] = ()) -> Json:
    return {"type": "AdaptiveCard", "version": "1.5", "body": body} | ({"actions": list(actions)} if actions else {})


def attachment(card: Json) -> Json:
    return {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}


def activity(summary: str, card: Json) -> Json:
    # Never `text` beside a card: Teams would split the message, and return no id to update it by.
    return {"type": "message", "summary": summary, "attachments": [attachment(card)]}
