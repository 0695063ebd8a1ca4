"""Cards and notices as Teams activities."""

import unicodedata
from collections.abc import Sequence

from adapters.msteams.connector import Json
from adapters.msteams.elements import LAYOUT, OPENS_DIALOG, activity, adaptive, aside, button, field_elements, footer
from bot.domain.approvals.votes import Status
from templates.budget import fit
from templates.card import Times, card_for
from templates.fields import Field
from templates.notices import Notice
from templates.view import ApprovalView, Mentions

VIEWED = "viewed"
_STYLES = {Status.APPROVED: "good", Status.REJECTED: "attention", Status.EXPIRED: "warning"}


def card_activity(view: ApprovalView, *, minimal: bool = False) -> Json:
    card = card_for(view, LAYOUT, minimal=minimal)
    body = field_elements(card.request) + ([aside(card.left_out)] if card.left_out else [])
    body.append(_banner(card.state, card.status, card.mentions, card.times, card.url))
    data = OPENS_DIALOG | {"uid": card.uid}
    whole = {} if card.left_out else {"showed_all": True}
    buttons = [button(name, data | (whole if name == "approve" else {})) for name in card.buttons]
    refresh = {"refresh": _refresh(card.uid, card.mentions)} if view.delivery and not minimal else {}
    return activity(card.summary, _with_mentions(adaptive(body, buttons) | refresh, card.mentions))


def notice_activity(notice: Notice) -> Json:
    fields = fit(notice.fields, LAYOUT.cost, LAYOUT.card * 2 // 3).fields
    body = [_banner(notice.state, fields, notice.mentions, notice.times, notice.url)]
    return activity(notice.summary, _with_mentions(adaptive(body), notice.mentions))


def _refresh(uid: str, mentions: Mentions) -> Json:
    """Teams then tells us when someone sees the card, and where. Past 60 members, it does so only for those listed."""
    listed = {"userIds": [account.address for account in mentions.accounts]} if mentions.accounts else {}
    return {"action": {"type": "Action.Execute", "verb": VIEWED, "data": {"uid": uid}}} | listed


def _banner(state: Status, fields: Sequence[Field], mentions: Mentions, times: Times, url: str | None) -> Json:
    items = field_elements(fields)
    if entities := _entities(mentions):
        words = ", ".join(entity["text"] for entity in entities)
        items.append({"type": "TextBlock", "wrap": True, "spacing": "Small", "text": words})
    style = _STYLES.get(state, "accent" if state is Status.PENDING else "emphasis")
    return {"type": "Container", "style": style, "spacing": "Medium", "items": items + footer(times, url)}


def _with_mentions(card: Json, mentions: Mentions) -> Json:
    entities = _entities(mentions)
    return card | {"msteams": {"width": "Full"} | ({"entities": entities} if entities else {})}


def _entities(mentions: Mentions) -> list[Json]:
    """A mention needs a Markdown element, so the name keeps only what Markdown leaves alone. Teams pairs a mention
    with its entity by that text, so no two are the same."""
    entities: dict[str, Json] = {}
    for account in mentions.accounts:
        letters = (c if unicodedata.category(c)[0] in "LMN" or c in "'-" else " " for c in account.display_name[:40])
        name = " ".join("".join(letters).split()) or "reviewer"
        name += f" {len(entities) + 1}" if name in entities else ""
        entities[name] = {
            "type": "mention",
            "text": f"<at>{name}</at>",
            "mentioned": {"id": account.address, "name": name},
        }
    return list(entities.values())
