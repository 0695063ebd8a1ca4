"""Block Kit's parts, and fields drawn with them.

Other people's text goes only into rich_text and plain_text, where Slack interprets nothing. mrkdwn holds our own words.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby

from adapters.slack.api import Json
from bot.domain.approvals.votes import Status
from templates import budget
from templates.fields import Field, Style, facts_line
from templates.words import say

_ICONS = {
    Status.PENDING: "⏳",
    Status.APPROVED: "✅",
    Status.REJECTED: "❌",
    Status.EXPIRED: "⌛",
    Status.CANCELLED: "🚫",
}
_BUTTON_STYLES = {"approve": "primary", "reject": "danger"}
_LONG_TOKEN = re.compile(r"[!-~]{41}")  # more than 40 ASCII characters without a space
# At a cell's start, as in -€5. A line could break after it and leave the amount looking positive, so it gets a joiner.
_MINUS_SIGN = re.compile(r"(?<=: )-(?=[^\s\d-]{1,4}\s?\d)")
_LONGEST_TEXT = 2900  # of one text element; Slack allows 3,000
_LONGEST_HEADER = 150  # in UTF-16 units
_LONGEST_QUIET_TEXT = 1000
_FIELDS_PER_BLOCK = 25
_BLOCK_OVERHEAD = 40  # characters that a block takes besides its contents
_ON_ONE_LINE = (Style.VALUE, Style.PLAIN, Style.ROW, Style.HEADING)
_STARTS_A_BLOCK = (Style.WARNING, Style.TITLE, Style.REASON, Style.STATUS)


def escaping_cost(words: str) -> int:
    """Return how many characters the text may grow by, since Slack stores & < > as entities and counts those."""
    return sum(4 * words.count(char) for char in "&<>")


def _cost(field: Field) -> int:
    """Return how many characters of a message's budget the field takes."""
    overhead = 3 * _BLOCK_OVERHEAD if field.style in _STARTS_A_BLOCK else 2
    return budget.json_length(_parts(field, Status.PENDING)) + escaping_cost(field.label + field.value) + overhead


# Slack publishes no limit for a message; refusals have been reported from about 11,000 characters. A view takes
# 250 kB, and a character at most six bytes of it.
LAYOUT = budget.Layout(_cost, card=8000, dialog=38_000, draft=3000)


def field_blocks(fields: Sequence[Field], state: Status = Status.PENDING) -> list[Json]:
    """Draw fields as blocks. `state` chooses the icon of a status field."""
    blocks: list[Json] = []
    for group, members in groupby(fields, _group):
        if group is Style.TITLE:
            for title in members:
                blocks += _title(title.value)
        elif group is Style.FACT:
            blocks.append(small_text(facts_line(members)))
        else:
            blocks += _rich_text_blocks(list(members), state)
    return blocks


def _group(field: Field) -> Style:
    """Return the style that names the field's group. Neighbouring fields of one group share a block."""
    if field.style in (Style.STATUS, Style.NOTE, Style.REMARK):
        return Style.STATUS
    if field.style in (Style.WARNING, Style.TITLE, Style.REASON, Style.FACT):
        return field.style
    return Style.VALUE


def _rich_text_blocks(fields: Sequence[Field], state: Status) -> list[Json]:
    blocks = []
    for start in range(0, len(fields), _FIELDS_PER_BLOCK):
        parts = []
        for field in fields[start : start + _FIELDS_PER_BLOCK]:
            parts += _parts(field, state)
        blocks.append(rich_text(*parts))
    return blocks


def _parts(field: Field, state: Status) -> list[Json]:
    """Draw one field as parts of a rich_text block.

    A value of several lines goes in a box of its own, so that it cannot pass for several fields.
    """
    label, value = field.label, field.value
    if field.style in _ON_ONE_LINE:
        label, value = field.isolated
    match field.style:
        case Style.WARNING:
            return [section(text(f"⚠️ {value}", bold=True))]
        case Style.REASON:
            return [_box("quote", value)]
        case Style.VALUE if _LONG_TOKEN.search(value):  # a box wraps it, where inline code may not
            return [section(text(label, bold=True)), _box("preformatted", value)]
        case Style.ROW:
            return [section(text(f"{label} ", bold=True), *_texts(_MINUS_SIGN.sub("-\u2060", value)))]
        case Style.VALUE:
            return [section(text(f"{label}: ", bold=True), *_texts(value, code=True))]
        case Style.PLAIN:
            return [section(text(f"{label}: ", bold=True), *_texts(value))]
        case Style.HEADING:
            return [section(text(f"{label}: ", bold=True), text(value, italic=True))]
        case Style.CODE | Style.DIFF:
            return [section(text(label, bold=True)), _box("preformatted", value)]
        case Style.PROSE:
            return [section(text(label, bold=True)), _box("quote", value)]
        case Style.NOTE:
            return [section(text(label, italic=True)), _box("quote", value)]
        case Style.LINK:
            return [section({"type": "link", "url": field.url, "text": value}, text(f" ({label})"))]
        case Style.STATUS:
            return [section(text(f"{_ICONS[state]} "), *_texts(value, bold=True))]
        case Style.FACT:
            return [plain(facts_line([field]))]
    return [section(*_texts(value))]


def _title(title: str) -> list[Json]:
    """Draw a title as a header, or under a standard header if the title is too long or holds & < >.

    There is always a header, so that only a rule's warning can stand above one.
    """
    if len(title.encode("utf-16-le")) // 2 <= _LONGEST_HEADER and not _needs_escaping(title):
        return [header(title)]
    return [header(say("label", "request")), rich_text(section(*_texts(title, bold=True)))]


def _box(kind: str, words: str) -> Json:
    """Draw text in a `quote` or `preformatted` box, without a final line break unless that is all the text."""
    return {"type": f"rich_text_{kind}", "elements": _texts(words.removesuffix("\n") or words)}


def _texts(words: str, **style: bool) -> list[Json]:
    """Return as many text elements as it takes to hold the words."""
    return [text(words[at : at + _LONGEST_TEXT], **style) for at in range(0, len(words), _LONGEST_TEXT)]


def footer(moments: Iterable[tuple[str, datetime]], url: str | None = None) -> Json:
    """Draw labelled times, which Slack shows in the reader's time zone, and a link to the approval's page."""
    parts = [
        f"{label} <!date^{int(moment.timestamp())}^{{date_short_pretty}} at {{time}}|{moment:%Y-%m-%d %H:%M} UTC>"
        for label, moment in moments
    ]
    if url:
        parts.append(f"<{escape(url)}|{say('label', 'page')}>")
    return context("  ·  ".join(parts))


def header(words: str) -> Json:
    return {"type": "header", "text": plain(words)}


def actions(buttons: Iterable[Json]) -> Json:
    return {"type": "actions", "elements": list(buttons)}


def button(name: str, value: str, label: str = "") -> Json:
    element = {"type": "button", "action_id": name, "value": value, "text": plain(label or say("label", name))}
    if name in _BUTTON_STYLES:
        element["style"] = _BUTTON_STYLES[name]
    return element


def rich_text(*parts: Json) -> Json:
    """Return a rich_text block. Neighbouring sections are joined by line breaks, so all clients space them alike."""
    merged: list[Json] = []
    for part in parts:
        if merged and merged[-1]["type"] == part["type"] == "rich_text_section":
            merged[-1] = section(*merged[-1]["elements"], text("\n"), *part["elements"])
        else:
            merged.append(part)
    return {"type": "rich_text", "elements": merged}


def section(*elements: Json) -> Json:
    return {"type": "rich_text_section", "elements": list(elements)}


def text(words: str, **style: bool) -> Json:
    element: Json = {"type": "text", "text": words}
    if any(style.values()):
        element["style"] = style
    return element


def plain(words: str) -> Json:
    return {"type": "plain_text", "text": words, "emoji": False}


def context(our_words: str) -> Json:
    """Draw our own mrkdwn as small grey text. `verbatim` stops Slack from making a bare @here or URL live."""
    return {"type": "context", "elements": [{"type": "mrkdwn", "text": our_words, "verbatim": True}]}


def small_text(words: str) -> Json:
    """Draw anyone's words as small grey text, unless they are long or hold what Slack might take for an entity."""
    if len(words) > _LONGEST_QUIET_TEXT or _needs_escaping(words):
        return rich_text(section(*_texts(words)))
    return {"type": "context", "elements": [plain(words)]}


def escape(words: str) -> str:
    """Escape text for mrkdwn, so that it can hold no mention and no labelled link."""
    return words.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _needs_escaping(words: str) -> bool:
    return any(char in words for char in "&<>")
