"""Cards and notices as Block Kit.

Other people's text goes only into rich_text, where Slack interprets nothing. mrkdwn holds only our own words.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

from adapters.slack.api import Json
from bot.domain.approval import Approval, Status
from templates.card import Card, draw
from templates.fields import Field
from templates.notices import Notice
from templates.words import say

# Slack publishes no limit for a message's blocks; refusals have been reported from about 11,000 characters.
BUDGET = 8000

_ICONS = {
    Status.PENDING: "⏳",
    Status.APPROVED: "✅",
    Status.REJECTED: "❌",
    Status.EXPIRED: "⌛",
    Status.CANCELLED: "🚫",
}
_STYLES = {"approve": {"style": "primary"}, "reject": {"style": "danger"}}


def card_message(approval: Approval, *, minimal: bool = False) -> Json:
    return draw(approval, lambda card: _message(card.summary, _card_blocks(card)), BUDGET, minimal=minimal)


def notice_message(notice: Notice, accounts: Sequence[str] = ()) -> Json:
    mentions = [part for account in accounts for part in ({"type": "user", "user_id": account}, text(" "))]
    lines = [section(*mentions, text(f"{_ICONS[notice.state]} "), text(notice.headline, bold=True))]
    if notice.subject:
        lines.append(section(text(notice.subject)))
    when = [times(notice.times)] if notice.times else []
    return _message(notice.summary, [rich_text(*lines, *_notes(notice.notes)), *when])


def _message(summary: str, blocks: list[Json]) -> Json:
    # The top-level text feeds notifications, and is mrkdwn unless told otherwise.
    return {"text": escape(summary), "parse": "none", "blocks": blocks}


def _card_blocks(card: Card) -> list[Json]:
    # Slack may refuse to swap rich_text for other blocks, so every version of a card has some.
    blocks = [_title(card.title), rich_text(*fields(card.facts), quote(card.reason))]
    if card.fields:
        blocks.append(rich_text(*fields(card.fields, code=True)))
    if card.abridged:
        blocks.append(context(say("abridged")))
    if card.status:
        status = section(text(f"{_ICONS[card.state]} "), text(card.status, bold=True))
        remarks = [section(text(remark)) for remark in card.remarks]
        blocks += [{"type": "divider"}, rich_text(status, *_notes(card.notes), *remarks), times(card.times)]
    if card.buttons:
        blocks.append({"type": "actions", "elements": [button(name, card.uid) for name in card.buttons]})
    return blocks


def _title(title: str) -> Json:
    fits_header = len(title.encode("utf-16-le")) <= 300 and not set(title) & set("<>&")
    return {"type": "header", "text": plain(title)} if fits_header else rich_text(section(text(title, bold=True)))


def _notes(notes: Iterable[Field]) -> list[Json]:
    return [part for label, note in notes for part in (section(text(label, italic=True)), quote(note))]


def times(moments: Iterable[tuple[str, datetime]]) -> Json:
    dates = (
        f"{label} <!date^{int(moment.timestamp())}^{{date_short_pretty}} at {{time}}|{moment:%Y-%m-%d %H:%M} UTC>"
        for label, moment in moments
    )
    return context("  ·  ".join(dates))


def fields(items: Iterable[Field], *, code: bool = False) -> list[Json]:
    """Several lines go in a box of their own, so that one value cannot pass for several fields."""
    parts = []
    for label, value in items:
        if "\n" in value:
            parts += [section(text(label, bold=True)), {"type": "rich_text_preformatted", "elements": [text(value)]}]
        else:
            parts.append(section(text(f"{label}: ", bold=True), text(value, code=code)))
    return parts


def button(name: str, value: str) -> Json:
    return {"type": "button", "action_id": name, "value": value, "text": plain(say("label", name))} | _STYLES.get(
        name, {}
    )


def rich_text(*parts: Json) -> Json:
    """Neighbouring sections become one, with explicit line breaks, which leaves nothing to the client's taste."""
    merged: list[Json] = []
    for part in filter(None, parts):
        if merged and merged[-1]["type"] == part["type"] == "rich_text_section":
            merged[-1] = section(*merged[-1]["elements"], text("\n"), *part["elements"])
        else:
            merged.append(part)
    return {"type": "rich_text", "elements": merged}


def section(*elements: Json) -> Json:
    return {"type": "rich_text_section", "elements": list(elements)}


def quote(words: str) -> Json:
    return {"type": "rich_text_quote", "elements": [text(words)]} if words else {}


def text(words: str, **style: bool) -> Json:
    return {"type": "text", "text": words} | ({"style": style} if any(style.values()) else {})


def plain(words: str) -> Json:
    return {"type": "plain_text", "text": words, "emoji": False}


def context(our_words: str) -> Json:
    return {"type": "context", "elements": [{"type": "mrkdwn", "text": our_words, "verbatim": True}]}


def escape(words: str) -> str:
    return words.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
