"""Queues, the ask form and sign-in links as Block Kit."""

from collections.abc import Sequence

from adapters.slack import modals
from adapters.slack.api import Json
from adapters.slack.blocks import button, card_message, context, plain, rich_text, section, text, times
from bot.domain.approval import MAX_TITLE, Approval
from templates.queue import AskForm, QueuePage, SignIn, item
from templates.words import say

ASK_FORM = "ask"


def queue_message(page: QueuePage) -> Json:
    return {"text": say("section", page.section), "blocks": [*_queue_blocks(page), context(say("snapshot"))]}


def snapshot_message(approval: Approval) -> Json:
    """An ephemeral message cannot be updated, so it says so."""
    message = card_message(approval)
    return message | {"blocks": [*message["blocks"], context(say("snapshot"))]}


def home_view(pages: Sequence[QueuePage], *, has_web: bool) -> Json:
    tools = [button(name, name) for name in ("ask", "web")[: 1 + has_web]]
    # An empty section is left out, unless it is the first or someone has paged past its end.
    shown = [page for page in pages if page.approvals or page.offset or page is pages[0]]
    return {"type": "home", "blocks": [_actions(tools), *(block for page in shown for block in _queue_blocks(page))]}


def sign_in_blocks(link: SignIn) -> list[Json]:
    return [
        rich_text(section(text(say("sign_in") + "\n"), {"type": "link", "url": link.url, "text": say("label", "open")}))
    ]


def ask_modal(form: AskForm) -> Json:
    def box(name: str, most: int, **more: bool) -> Json:
        return modals.labelled_input(name, {"type": "plain_text_input", "max_length": most, **more})

    optional = {"optional": True}
    blocks = [box("title", MAX_TITLE), box("reason", 3000, multiline=True) | optional]
    if form.assignees:
        blocks.append(modals.labelled_input("assignee", modals.choice("static_select", form.assignees)) | optional)
    blocks.append(box("people", 1000) | optional | {"hint": plain(say("people_hint"))})
    timeouts = modals.choice("static_select", {timeout: timeout for timeout in form.timeouts}, form.timeout)
    blocks.append(modals.labelled_input("timeout", timeouts))
    submit = {"submit": plain(say("label", "send")), "callback_id": ASK_FORM, "private_metadata": form.nonce}
    return modals.modal("ask", blocks) | submit


def _queue_blocks(page: QueuePage) -> list[Json]:
    blocks = [{"type": "header", "text": plain(say("section", page.section))}]
    for entry in (item(approval, page.section) for approval in page.approvals):
        words = rich_text(section(text(entry.title, bold=True), text("\n" + "\n".join(entry.lines))))
        blocks += [
            {"type": "divider"},
            words,
            times([entry.time]),
            _actions([button(name, entry.uid) for name in entry.buttons]),
        ]
    if not page.approvals:
        blocks.append(context(say("empty_section")))
    if page.unsure:
        blocks.append(context(say("maybe_incomplete")))
    if page.turns:
        blocks.append(_actions([button(name, command) for name, command in page.turns]))
    return blocks


def _actions(buttons: list[Json]) -> Json:
    return {"type": "actions", "elements": buttons}
