"""Queues, the ask form, sign-in links and the welcome as Adaptive Cards."""

from adapters.msteams.api import Json
from adapters.msteams.elements import LAYOUT, OPENS_DIALOG, activity, adaptive, aside, button, footer, line
from templates.budget import json_length
from templates.queue import Item, QueuePage, SignIn, item
from templates.words import say

# Marks a button that is not on an approval's own card, so that its message is never adopted as one.
_LISTED = OPENS_DIALOG | {"listed": True}
_TEXT_LENGTHS = (130, 60, 12)  # to which a queue's texts are cut, each tried until the message fits


def queue_activity(page: QueuePage) -> Json:
    """Draw one page of a queue. Texts may have to be cut short, since each Markdown character takes a whole run."""
    for longest in _TEXT_LENGTHS:
        drawn = _queue(page, longest)
        if json_length(drawn) <= LAYOUT.card:
            break
    return drawn


def _queue(page: QueuePage, longest: int) -> Json:
    body = [line(page.heading, size="Medium", weight="Bolder")]
    for view in page.views:
        body.append(_item_container(item(view, page, longest)))
    body += [aside(remark) for remark in page.remarks]
    if page.views:
        body.append(aside(say("snapshot")))
    buttons = [button(name, {"command": command}) for name, command in page.page_buttons]
    return activity(page.heading, adaptive(body, buttons))


def _item_container(entry: Item) -> Json:
    items = []
    if entry.warning:
        items.append(line(entry.warning, weight="Bolder", color="Attention"))
    items.append(line(entry.title, weight="Bolder"))
    for words in entry.lines:
        items.append(line(words, isSubtle=True) | {"spacing": "Small"})
    items += footer([entry.time])
    buttons = [button(name, _LISTED | {"uid": entry.uid}) for name in entry.buttons]
    items.append({"type": "ActionSet", "actions": buttons})
    return {"type": "Container", "separator": True, "items": items}


def words_activity(words: str) -> Json:
    return activity(words.partition("\n")[0], adaptive([line(each) for each in words.split("\n")]))


def sign_in_activity(link: SignIn) -> Json:
    opener = {"type": "Action.OpenUrl", "title": say("label", "open"), "url": link.url}
    return activity(say("sign_in"), adaptive([line(say("sign_in"))], [opener]))


def opener_activity(form: str) -> Json:
    """Draw a button that opens the form `ask` or `away`. A typed command cannot open a dialog."""
    return activity(say("label", form), adaptive([line(say(f"{form}_intro"))], [button(form, _LISTED)]))
