"""Cards and notices as Teams activities."""

import unicodedata
from collections.abc import Sequence

from adapters.msteams.api import Json
from adapters.msteams.elements import LAYOUT, OPENS_DIALOG, activity, adaptive, aside, button, field_elements, footer
from bot.domain.approvals.votes import Status
from templates.budget import fit
from templates.card import Card, Times, card_for
from templates.fields import Field
from templates.notices import Notice
from templates.view import ApprovalView, Mentions

VIEWED = "viewed"  # the verb of the action that Teams sends us when a card comes on screen
_BANNER_STYLES = {
    Status.PENDING: "accent",
    Status.APPROVED: "good",
    Status.REJECTED: "attention",
    Status.EXPIRED: "warning",
    Status.CANCELLED: "emphasis",
}
_LONGEST_MENTION = 40


def card_activity(
    view: ApprovalView, *, minimal: bool = False, find_strays: bool = True, reader: str | None = None
) -> Json:
    """Draw a card. With `find_strays`, one that is about to be posted carries a `refresh`.

    `reader` is the `29:` id of the person in whose 1:1 chat it is to be posted.
    """
    card = card_for(view, LAYOUT, minimal=minimal)
    body = field_elements(card.request)
    if card.left_out:
        body.append(aside(card.left_out))
    body.append(_banner(card.state, card.status, card.mentions, card.times, card.url))
    content = adaptive(body, [_card_button(card, name) for name in card.buttons])
    if find_strays and view.delivery and not minimal:
        content["refresh"] = _refresh(card.uid, card.mentions, reader)
    content["msteams"] = _teams_properties(card.mentions)
    return activity(card.summary, content)


def notice_activity(notice: Notice) -> Json:
    fields = fit(notice.fields, LAYOUT.cost, LAYOUT.card * 2 // 3).fields
    # `listed` says that the button is not on a card, so that this message is never taken for one.
    buttons = [button("reply", OPENS_DIALOG | {"uid": notice.reply_to, "listed": True})] if notice.reply_to else []
    content = adaptive([_banner(notice.state, fields, notice.mentions, notice.times, notice.url)], buttons)
    content["msteams"] = _teams_properties(notice.mentions)
    return activity(notice.summary, content)


def _card_button(card: Card, name: str) -> Json:
    data = OPENS_DIALOG | {"uid": card.uid}
    if card.vouches_for_request(name):
        data["showed_all"] = True
    return button(name, data)


def _refresh(uid: str, mentions: Mentions, reader: str | None) -> Json:
    """Return the `refresh` property, which has Teams tell us when someone sees the card, and where.

    Teams does so for the people in `userIds`. Only in a channel of up to 60 members does no list mean everyone.
    """
    refresh: Json = {"action": {"type": "Action.Execute", "verb": VIEWED, "data": {"uid": uid}}}
    if reader:
        refresh["userIds"] = [reader]
    elif mentions.accounts:
        refresh["userIds"] = [account.address for account in mentions.accounts]
    return refresh


def _banner(state: Status, fields: Sequence[Field], mentions: Mentions, times: Times, url: str | None) -> Json:
    """Draw the fields, the mentions and the footer in a box with the state's colour."""
    items = field_elements(fields)
    if entities := _mention_entities(mentions):
        words = ", ".join(entity["text"] for entity in entities)
        items.append({"type": "TextBlock", "wrap": True, "spacing": "Small", "text": words})
    items += footer(times, url)
    return {"type": "Container", "style": _BANNER_STYLES[state], "spacing": "Medium", "items": items}


def _teams_properties(mentions: Mentions) -> Json:
    """Return a card's `msteams` property: its width, and whom each of its mentions means."""
    properties: Json = {"width": "Full"}
    if entities := _mention_entities(mentions):
        properties["entities"] = entities
    return properties


def _mention_entities(mentions: Mentions) -> list[Json]:
    """Return an entity for each person. Teams pairs it with its mention by their text, so repeats are numbered."""
    entities: dict[str, Json] = {}
    for account in mentions.accounts:
        name = _mention_name(account.display_name)
        while name in entities:
            name += f" {len(entities) + 1}"
        entities[name] = {
            "type": "mention",
            "text": f"<at>{name}</at>",
            "mentioned": {"id": account.address, "name": name},
        }
    return list(entities.values())


def _mention_name(display_name: str) -> str:
    """Shorten a name, and reduce it to letters, marks, digits, ' and -, since a mention stands among Markdown."""
    kept = ""
    for char in display_name[:_LONGEST_MENTION]:
        is_safe = unicodedata.category(char)[0] in "LMN" or char in "'-"
        kept += char if is_safe else " "
    return " ".join(kept.split()) or "reviewer"
