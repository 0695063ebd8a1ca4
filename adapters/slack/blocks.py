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
from templates.fields import Field, Style
from templates.words import say

_ICONS = {
    Status.PENDING: "⏳",
    Status.APPROVED: "✅",
    Status.REJECTED: "❌",
    Status.EXPIRED: "⌛",
    Status.CANCELLED: "🚫",
}
_STYLES = {"approve": {"style": "primary"}, "reject": {"style": "danger"}}
_LONG_TOKEN = re.compile(r"[!-~]{41}")
_LONGEST_TEXT = 2900
_FIELDS_PER_BLOCK = 25
_A_BLOCK = 40  # what a block costs besides its contents


def escapes(words: str) -> int:
    """Slack stores & < > as entities, and counts those."""
    return sum(4 * words.count(char) for char in "&<>")


def cost(field: Field) -> int:
    alone = field.style in (Style.WARNING, Style.TITLE, Style.REASON, Style.STATUS)
    return (
        budget.size(_parts(field, Status.PENDING)) + escapes(field.label + field.value) + (3 * _A_BLOCK if alone else 2)
    )


# Slack publishes no limit for a message; refusals have been reported from about 11,000 characters. A view takes
# 250 kB, and a character at most six bytes of it.
LAYOUT = budget.Layout(cost, card=8000, form=38_000, draft=3000)


def field_blocks(fields: Sequence[Field], state: Status = Status.PENDING) -> list[Json]:
    blocks: list[Json] = []
    for group, members in groupby(fields, _group):
        same = list(members)
        if group is Style.TITLE:
            blocks += [block for title in same for block in _title(title.value)]
        elif group is Style.FACT:
            blocks.append(quiet(" · ".join(f"{fact.label} {fact.value}" for fact in same)))
        else:
            for at in range(0, len(same), _FIELDS_PER_BLOCK):
                parts = (part for field in same[at : at + _FIELDS_PER_BLOCK] for part in _parts(field, state))
                blocks.append(rich_text(*parts))
    return blocks


def _group(field: Field) -> Style:
    if field.style in (Style.STATUS, Style.NOTE, Style.REMARK):
        return Style.STATUS
    return field.style if field.style in (Style.WARNING, Style.TITLE, Style.REASON, Style.FACT) else Style.VALUE


def _parts(field: Field, state: Status) -> list[Json]:
    """Several lines go in a box of their own, so that one value cannot pass for several fields."""
    label, value = field.label, field.value
    match field.style:
        case Style.WARNING:
            return [section(text(f"⚠️ {value}", bold=True))]
        case Style.REASON:
            return [_box("quote", value)]
        case Style.VALUE if _LONG_TOKEN.search(value):  # a box wraps it, where inline code may not
            return [section(text(label, bold=True)), _box("preformatted", value)]
        case Style.ROW:
            return [section(text(f"{label} ", bold=True), *_texts(value))]
        case Style.VALUE:
            return [section(text(f"{label}: ", bold=True), *_texts(value, code=True))]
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
            return [plain(f"{label} {value}")]
    return [section(*_texts(value))]


def _title(title: str) -> list[Json]:
    """Always a header, so that only a rule's warning can stand above one."""
    if len(title.encode("utf-16-le")) <= 300 and not set(title) & set("<>&"):
        return [{"type": "header", "text": plain(title)}]
    return [{"type": "header", "text": plain(say("label", "request"))}, rich_text(section(*_texts(title, bold=True)))]


def _box(kind: str, words: str) -> Json:
    return {"type": f"rich_text_{kind}", "elements": _texts(words.removesuffix("\n") or words)}


def _texts(words: str, **style: bool) -> list[Json]:
    return [text(words[at : at + _LONGEST_TEXT], **style) for at in range(0, len(words), _LONGEST_TEXT)]


def footer(moments: Iterable[tuple[str, datetime]], url: str | None = None) -> Json:
    parts = [
        f"{label} <!date^{int(moment.timestamp())}^{{date_short_pretty}} at {{time}}|{moment:%Y-%m-%d %H:%M} UTC>"
        for label, moment in moments
    ]
    return context("  ·  ".join(parts + ([f"<{escape(url)}|{say('label', 'page')}>"] if url else [])))


def actions(buttons: Iterable[Json]) -> Json:
    return {"type": "actions", "elements": list(buttons)}


def button(name: str, value: str) -> Json:
    label = plain(say("label", name))
    return {"type": "button", "action_id": name, "value": value, "text": label, **_STYLES.get(name, {})}


def rich_text(*parts: Json) -> Json:
    """Neighbouring sections become one, with explicit line breaks, which leaves nothing to the client's taste."""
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
    return {"type": "text", "text": words} | ({"style": style} if any(style.values()) else {})


def plain(words: str) -> Json:
    return {"type": "plain_text", "text": words, "emoji": False}


def context(our_words: str) -> Json:
    return {"type": "context", "elements": [{"type": "mrkdwn", "text": our_words, "verbatim": True}]}


def quiet(words: str) -> Json:
    """Small grey text, unless it is long or holds what Slack might take for an entity."""
    if len(words) > 1000 or set(words) & set("<>&"):
        return rich_text(section(*_texts(words)))
    return {"type": "context", "elements": [plain(words)]}


def escape(words: str) -> str:
    return words.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
