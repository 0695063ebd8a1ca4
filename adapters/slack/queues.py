"""Queues, the ask form and sign-in links as Block Kit."""

from collections.abc import Sequence

from adapters.slack.api import Json
from adapters.slack.blocks import (
    LAYOUT,
    actions,
    button,
    context,
    escaping_cost,
    footer,
    header,
    rich_text,
    section,
    text,
)
from adapters.slack.cards import card_message
from templates.budget import json_length
from templates.queue import Item, QueuePage, SignIn, item
from templates.view import ApprovalView
from templates.words import say

_TEXT_LENGTHS = (130, 60, 12)  # to which a queue's texts are cut, each tried until the message fits


def queue_message(page: QueuePage) -> Json:
    for longest in _TEXT_LENGTHS:
        blocks = _queue_blocks(page, longest)
        if json_length(blocks) + escaping_cost(str(blocks)) <= LAYOUT.card:
            break
    return {"text": page.heading, "blocks": [*blocks, context(say("snapshot"))]}


def snapshot_message(view: ApprovalView) -> Json:
    """Draw a card for an ephemeral message, with a line saying that it will not be updated. Slack cannot do that."""
    message = card_message(view)
    message["blocks"].append(context(say("snapshot")))
    return message


def home_view(pages: Sequence[QueuePage], *, has_web: bool) -> Json:
    buttons = [button("ask", "ask")]
    if has_web:
        buttons.append(button("web", "web"))
    blocks = [actions(buttons)]
    for page in pages:
        if page.views or page is pages[0]:
            blocks += _queue_blocks(page, _TEXT_LENGTHS[0])
    return {"type": "home", "blocks": blocks}


def sign_in_blocks(link: SignIn) -> list[Json]:
    link_element = {"type": "link", "url": link.url, "text": say("label", "open")}
    return [rich_text(section(text(say("sign_in") + "\n"), link_element))]


def _queue_blocks(page: QueuePage, longest: int) -> list[Json]:
    """Draw one page of a queue, cutting its texts to `longest` characters."""
    blocks = [header(page.heading)]
    for view in page.views:
        blocks += _item_blocks(item(view, page, longest))
    if page.remarks:
        blocks.append(context(" ".join(page.remarks)))
    if page.page_buttons:
        blocks.append(actions(button(name, command) for name, command in page.page_buttons))
    return blocks


def _item_blocks(entry: Item) -> list[Json]:
    heading = "\n".join(line for line in (entry.warning, entry.title) if line)
    return [
        {"type": "divider"},
        rich_text(section(text(heading, bold=True), text("\n" + "\n".join(entry.lines)))),
        footer([entry.time]),
        actions(button(name, entry.uid) for name in entry.buttons),
    ]
