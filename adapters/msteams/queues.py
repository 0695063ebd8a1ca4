"""Queues, the ask form, sign-in links and the welcome as Adaptive Cards."""

from adapters.msteams.connector import Json
from adapters.msteams.elements import LAYOUT, OPENS_DIALOG, activity, adaptive, aside, button, footer, line
from templates.budget import size
from templates.queue import QueuePage, SignIn, item
from templates.words import say

# Marks a button that is not on an approval's own card, so that its message is never adopted as one.
_LISTED = OPENS_DIALOG | {"listed": True}


def queue_activity(page: QueuePage) -> Json:
    """Each character that Markdown could read takes a run of its own, so some texts must be cut shorter."""
    drawn = (_queue(page, longest) for longest in (130, 60))
    return next((each for each in drawn if size(each) <= LAYOUT.card), None) or _queue(page, 12)


def _queue(page: QueuePage, longest: int) -> Json:
    heading = say("section", page.section)
    body = [line(heading, size="Medium", weight="Bolder")]
    for entry in (item(view, page.section, longest) for view in page.views):
        actions = {
            "type": "ActionSet",
            "actions": [button(name, _LISTED | {"uid": entry.uid}) for name in entry.buttons],
        }
        details = [
            *(line(words, isSubtle=True) for words in entry.lines),
            *footer([entry.time]),
        ]
        items = [line(entry.warning, weight="Bolder", color="Attention")] if entry.warning else []
        items += [line(entry.title, weight="Bolder"), *(each | {"spacing": "Small"} for each in details), actions]
        body.append({"type": "Container", "separator": True, "items": items})
    body.append(aside(say("snapshot") if page.views else say("empty_section")))
    body += [aside(say("maybe_incomplete"))] if page.lookup_failed else []
    return activity(
        heading, adaptive(body, [button(name, {"command": command}) for name, command in page.page_buttons])
    )


def words_activity(words: str) -> Json:
    return activity(words.partition("\n")[0], adaptive([line(each) for each in words.split("\n")]))


def sign_in_activity(link: SignIn) -> Json:
    opener = {"type": "Action.OpenUrl", "title": say("label", "open"), "url": link.url}
    return activity(say("sign_in"), adaptive([line(say("sign_in"))], [opener]))


def ask_activity() -> Json:
    """Only a button can open a dialog."""
    return activity(say("label", "ask"), adaptive([line(say("ask_intro"))], [button("ask", _LISTED)]))
