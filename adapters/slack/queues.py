"""Queues, the ask form and sign-in links as Block Kit."""

from collections.abc import Sequence

from adapters.slack.api import Json
from adapters.slack.blocks import LAYOUT, actions, button, context, escapes, footer, plain, rich_text, section, text
from adapters.slack.cards import card_message
from templates.budget import size
from templates.queue import QueuePage, SignIn, item
from templates.view import ApprovalView
from templates.words import say


def queue_message(page: QueuePage) -> Json:
    for longest in (130, 60, 12):
        blocks = _queue_blocks(page, longest)
        if size(blocks) + escapes(str(blocks)) <= LAYOUT.card:
            break
    return {"text": say("section", page.section), "blocks": [*blocks, context(say("snapshot"))]}


def snapshot_message(view: ApprovalView) -> Json:
    """An ephemeral message cannot be updated, so it says so."""
    message = card_message(view)
    return message | {"blocks": [*message["blocks"], context(say("snapshot"))]}


def home_view(pages: Sequence[QueuePage], *, has_web: bool) -> Json:
    tools = [button(name, name) for name in ("ask", "web")[: 1 + has_web]]
    # An empty section is left out, unless it is the first or someone has paged past its end.
    shown = [page for page in pages if page.views or page.offset or page is pages[0]]
    return {"type": "home", "blocks": [actions(tools), *(block for page in shown for block in _queue_blocks(page))]}


def sign_in_blocks(link: SignIn) -> list[Json]:
    return [
        rich_text(section(text(say("sign_in") + "\n"), {"type": "link", "url": link.url, "text": say("label", "open")}))
    ]


def _queue_blocks(page: QueuePage, longest: int = 130) -> list[Json]:
    blocks = [{"type": "header", "text": plain(say("section", page.section))}]
    for entry in (item(view, page.section, longest) for view in page.views):
        heading = "\n".join(filter(None, (entry.warning, entry.title)))
        words = rich_text(section(text(heading, bold=True), text("\n" + "\n".join(entry.lines))))
        blocks += [
            {"type": "divider"},
            words,
            footer([entry.time]),
            actions([button(name, entry.uid) for name in entry.buttons]),
        ]
    if not page.views:
        blocks.append(context(say("empty_section")))
    if page.lookup_failed:
        blocks.append(context(say("maybe_incomplete")))
    if page.page_buttons:
        blocks.append(actions([button(name, command) for name, command in page.page_buttons]))
    return blocks
