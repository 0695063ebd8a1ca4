"""Cards and notices as Adaptive Cards 1.5.

Other people's text goes only into TextRuns. TextBlock and FactSet would render its Markdown, links included.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from adapters.msteams.connector import Json
from bot.domain.approval import Approval, Status
from templates.card import Card, draw
from templates.fields import Field
from templates.notices import Notice
from templates.words import say

# Microsoft advises about 40,000 characters a message.
BUDGET = 30_000
OPENS_DIALOG: Json = {"msteams": {"type": "task/fetch"}}

_STYLES = {Status.PENDING: "emphasis", Status.APPROVED: "good", Status.REJECTED: "attention", Status.EXPIRED: "warning"}
# Even a TextRun expands {{DATE(…)}}, unless one run ends between the braces.
_BETWEEN_BRACES = re.compile(r"(?<=\{)(?=\{\s*(?:DATE|TIME))", re.IGNORECASE)


def card_activity(approval: Approval, *, minimal: bool = False) -> Json:
    return draw(approval, lambda card: activity(card.summary, _card(card)), BUDGET, minimal=minimal)


def notice_activity(notice: Notice, members: Sequence[Json] = ()) -> Json:
    subject = [line(notice.subject)] if notice.subject else []
    body = [_banner(notice.state, notice.headline, [*subject, *_notes(notice.notes)], notice.times)]
    if not members:
        return activity(notice.summary, adaptive(body))
    # A mention needs a Markdown element, so the name keeps only what Markdown leaves alone.
    names = {member["id"]: re.sub(r"[^\w ]|_", "", member.get("name") or "")[:60] or "reviewer" for member in members}
    entities = [
        {"type": "mention", "text": f"<at>{name}</at>", "mentioned": {"id": account, "name": name}}
        for account, name in names.items()
    ]
    body.append({"type": "TextBlock", "wrap": True, "text": " ".join(f"<at>{name}</at>" for name in names.values())})
    return activity(notice.summary, adaptive(body) | {"msteams": {"entities": entities}})


def activity(summary: str, card: Json) -> Json:
    # Never `text` beside a card: Teams would split the message, and return no id to update it by.
    return {"type": "message", "summary": summary, "attachments": [attachment(card)]}


def _card(card: Card) -> Json:
    body = [line(card.title, size="Large", weight="Bolder"), *fields(card.facts)]
    if card.reason:
        body.append(line(card.reason, italic=True))
    if card.fields:
        body.append({"type": "Container", "separator": True, "items": fields(card.fields, fontType="Monospace")})
    if card.abridged:
        body.append(aside(say("abridged")))
    if card.status:
        body.append(_banner(card.state, card.status, [*_notes(card.notes), *map(line, card.remarks)], card.times))
    return adaptive(body, [button(name, OPENS_DIALOG | {"uid": card.uid}) for name in card.buttons])


def _banner(state: Status, headline: str, lines: list[Json], times: Iterable[tuple[str, datetime]]) -> Json:
    moments = [aside(f"{label} {local_time(at)}") for label, at in times]
    items = [line(headline, weight="Bolder"), *(item | {"spacing": "Small"} for item in (*lines, *moments))]
    return {"type": "Container", "style": _STYLES.get(state, "emphasis"), "spacing": "Medium", "items": items}


def local_time(at: datetime) -> str:
    # Fractions of a second break DATE and TIME, and some clients lack them, so UTC stands beside.
    stamp = f"{at:%Y-%m-%dT%H:%M:%SZ}"
    return f"{{{{DATE({stamp}, SHORT)}}}} at {{{{TIME({stamp})}}}} ({at:%Y-%m-%d %H:%M} UTC)"


def _notes(notes: Iterable[Field]) -> list[Json]:
    return [
        part for label, note in notes for part in (line(label, isSubtle=True, size="Small"), line(note, italic=True))
    ]


def fields(items: Iterable[Field], **style: Any) -> list[Json]:
    return [
        {
            "type": "ColumnSet",
            "spacing": "Small",
            "columns": [
                {"type": "Column", "width": 1, "items": [line(label, isSubtle=True)]},
                {"type": "Column", "width": 2, "items": [line(value, **style)]},
            ],
        }
        for label, value in items
    ]


def line(words: str, **style: Any) -> Json:
    runs = [{"type": "TextRun", "text": run, **style} for run in _BETWEEN_BRACES.split(words)]
    return {"type": "RichTextBlock", "inlines": runs}


def aside(our_words: str) -> Json:
    return {"type": "TextBlock", "text": our_words, "size": "Small", "isSubtle": True, "wrap": True}


def button(name: str, data: Json) -> Json:
    return {"type": "Action.Submit", "title": say("label", name), "data": data | {"button": name}}


def adaptive(body: list[Json], actions: Sequence[Json] = ()) -> Json:
    return {"type": "AdaptiveCard", "version": "1.5", "body": body} | ({"actions": list(actions)} if actions else {})


def attachment(card: Json) -> Json:
    return {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
