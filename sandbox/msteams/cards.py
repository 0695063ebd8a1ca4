"""The Adaptive Cards that the sandbox accepts, and how a person reads them."""

import html
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from sandbox.chat import Input
from sandbox.json_checks import (
    Check,
    anything,
    flag,
    many,
    number,
    one_of,
    record,
    require,
    string,
    typed,
    unique,
    walk,
)
from sandbox.world import Json

CONTENT_TYPE = "application/vnd.microsoft.card.adaptive"
TEXT = string(least=0)


def word(choices: str) -> Check:
    """Return a check for one of these space-separated words. Enumerations in cards ignore case."""
    return lambda value, at: one_of(*choices.lower().split())(str(value).lower(), at)


def element(value: Any, at: str) -> None:
    ELEMENT(value, at)


def column(value: Any, at: str) -> None:
    if isinstance(value, dict):
        value = {"type": "Column"} | value  # a column may leave out its type
    COLUMN(value, at)


def run(value: Any, at: str) -> None:
    if not isinstance(value, str):
        RUN(value, at)


def mapping(value: Any, at: str) -> None:
    require(isinstance(value, dict), "must be an object", at)


ALIGN, VERTICAL = word("left center right"), word("top center bottom")
COMMON = {
    "id": string(),
    "spacing": word("none small default medium large extraLarge padding"),
    "separator": flag,
    "height": word("auto stretch"),
}
FONT = {
    "color": word("default dark light accent good warning attention"),
    "fontType": word("default monospace"),
    "size": word("small default medium large extraLarge"),
    "weight": word("lighter default bolder"),
    "isSubtle": flag,
}
BOX = COMMON | {
    "style": word("default emphasis good attention warning accent"),
    "bleed": flag,
    "minHeight": TEXT,
}
FIELD = COMMON | {"label": TEXT, "isRequired": flag, "errorMessage": TEXT, "placeholder": TEXT, "value": TEXT}
ELEMENTS = many(element, least=0)
ACTIONS = many(
    typed(
        {
            "Action.Submit": record(
                {"title": string()},
                id=string(),
                data=mapping,
                style=word("default positive destructive"),
                associatedInputs=word("auto none"),
                mode=word("primary secondary"),
                tooltip=TEXT,
            ),
            "Action.OpenUrl": record(
                {"title": string(), "url": string()},
                id=string(),
                style=word("default positive destructive"),
                mode=word("primary secondary"),
                tooltip=TEXT,
            ),
        }
    ),
    least=0,
)
PEOPLE = typed({"Data.Query": record({"dataset": one_of("graph.microsoft.com/users")})})
OPEN_URL = typed({"Action.OpenUrl": record({"url": string()}, title=string())})
RUN = typed(
    {
        "TextRun": record(
            {"text": TEXT},
            italic=flag,
            strikethrough=flag,
            underline=flag,
            highlight=flag,
            selectAction=OPEN_URL,
            **FONT,
        )
    }
)
COLUMN = typed({"Column": record({}, items=ELEMENTS, width=anything, verticalContentAlignment=VERTICAL, **BOX)})
ELEMENT = typed(
    {
        "TextBlock": record(
            {"text": TEXT},
            wrap=flag,
            maxLines=number(0, 1000),
            horizontalAlignment=ALIGN,
            style=word("default heading"),
            **COMMON | FONT,
        ),
        "RichTextBlock": record({"inlines": many(run)}, horizontalAlignment=ALIGN, **COMMON),
        "Container": record({"items": ELEMENTS}, verticalContentAlignment=VERTICAL, rtl=flag, **BOX),
        "ColumnSet": record({"columns": many(column, least=0)}, horizontalAlignment=ALIGN, **BOX),
        "ActionSet": record({"actions": ACTIONS}, **COMMON),
        "Input.Text": record({"id": string()}, isMultiline=flag, maxLength=number(0, 1_000_000), regex=TEXT, **FIELD),
        "Input.ChoiceSet": record(
            {"id": string(), "choices": many(record({"title": string(), "value": TEXT}), least=0)},
            style=word("compact expanded filtered"),
            isMultiSelect=flag,
            wrap=flag,
            **FIELD | {"choices.data": PEOPLE},
        ),
        "Input.Date": record({"id": string()}, **FIELD),
        "Input.Time": record({"id": string()}, **FIELD),
        "Input.Toggle": record({"id": string(), "title": string()}, wrap=flag, **FIELD),
    }
)
CARD = record(
    {"type": one_of("AdaptiveCard"), "version": one_of("1.0", "1.1", "1.2", "1.3", "1.4", "1.5")},
    body=ELEMENTS,
    actions=ACTIONS,
    refresh=record(
        {"action": typed({"Action.Execute": record({"verb": string()}, data=mapping, title=TEXT)})},
        userIds=many(string(), 60, least=0),
    ),
    msteams=record({}, width=word("full"), entities=many(mapping, least=0)),
    **dict.fromkeys(("$schema", "fallbackText", "speak", "lang"), TEXT),
)
ATTACHMENT = record({"contentType": one_of(CONTENT_TYPE), "content": CARD})

# {{DATE(…)}} or {{TIME(…)}}. Fractional seconds are not understood, so a default isoformat() stays on screen as it is.
MOMENT = re.compile(
    r"\{\{(DATE|TIME)\((\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:Z|[+-]\d\d:\d\d))"
    r"(?:, ?(?:COMPACT|SHORT|LONG))?\)\}\}"
)
LINK = re.compile(r"\[([^\]]*)\]\([^)]*\)")  # [label](url)
# **bold**, *italic* or _italic_, neither escaped nor inside a word.
EMPHASIS = re.compile(r"(?<![\w\\])(\*\*|\*|_)(?=\S)(.+?)(?<=\S)\1(?!\w)")


def nodes(card: Json) -> Iterator[Json]:
    return walk(card, ("body", "columns", "items", "actions"))


def check_attachment(attachment: Any, at: str) -> None:
    ATTACHMENT(attachment, at)
    card = attachment["content"]
    unique(nodes(card), "id", at)
    texts = [node["text"] for node in nodes(card) if node.get("type") == "TextBlock"]
    for entity in card.get("msteams", {}).get("entities", []):
        require(any(str(entity.get("text")) in text for text in texts), "a mention's text must be in the card", at)


def card_of(activity: Json) -> Json:
    return activity["attachments"][0]["content"] if activity.get("attachments") else {}


def with_dates(source: str) -> str:
    """Expand DATE and TIME, as a reader in UTC sees them."""

    def shown(match: re.Match[str]) -> str:
        try:
            moment = datetime.fromisoformat(match[2]).astimezone(UTC)
        except (ValueError, OverflowError):
            return match[0]
        return moment.strftime("%a, %b %d, %Y" if match[1] == "DATE" else "%H:%M")

    return MOMENT.sub(shown, source)


def markdown(source: str) -> str:
    """Return Markdown as it is shown: without link targets, marks of emphasis and escaping backslashes."""
    source = LINK.sub(r"\1", source)
    source = EMPHASIS.sub(r"\2", source)
    return re.sub(r"\\([^\w\s]|_)", r"\1", source)


def run_text(run: str | Json) -> str:
    """Return a run as the least literal client shows it: iOS parses each run for Markdown and entities."""
    source = run if isinstance(run, str) else run["text"]
    source = re.sub(r"\*([^*\n]+)\*", r"\1", markdown(with_dates(source)))
    source = re.sub("&(amp|lt|gt|quot|nbsp);", lambda entity: html.unescape(entity[0]), source)
    return source.replace("\xa0", " ").replace("\u200b", "")


def mentioned(card: Json) -> list[str]:
    return [entity["mentioned"]["id"] for entity in card.get("msteams", {}).get("entities", [])]


def text(card: Json) -> str:
    lines = []
    for node in nodes(card):
        if node.get("type") == "TextBlock":
            lines.append(re.sub("<at>(.*?)</at>", r"@\1", markdown(with_dates(node["text"]))))
        elif node.get("type") == "RichTextBlock":
            lines.append("".join(map(run_text, node["inlines"])))
        elif node.get("type") == "Input.Toggle":
            lines.append(node["title"])
        elif "label" in node:
            lines.append(markdown(with_dates(node["label"])))
        lines += [markdown(with_dates(choice["title"])) for choice in node.get("choices", [])]
    return "\n".join(lines)


def buttons(card: Json) -> list[tuple[str, Json]]:
    return [(node["title"], node) for node in nodes(card) if node.get("type", "").startswith("Action.")]


def inputs(card: Json) -> list[Input]:
    return [
        Input(
            node["id"],
            markdown(node.get("label", "")).removesuffix(" (optional)"),
            node.get("isMultiline", False),
            node.get("value"),
            _options(node),
        )
        for node in nodes(card)
        if node.get("type", "").startswith("Input.")
    ]


def _options(node: Json) -> dict[str, str]:
    """Return an input's values by their labels. A toggle, which alone has a title, has one."""
    if "title" in node:
        return {node["title"]: "true"}
    return {choice["title"]: choice["value"] for choice in node.get("choices", [])}
