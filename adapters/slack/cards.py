"""Cards and notices as Slack messages."""

from adapters.slack.api import Json
from adapters.slack.blocks import (
    LAYOUT,
    actions,
    button,
    context,
    escape,
    field_blocks,
    footer,
    rich_text,
    section,
    text,
)
from templates.budget import fit
from templates.card import card_for
from templates.notices import Notice
from templates.view import ApprovalView, Mentions

SHOWS_ALL = ":all"  # ends the value of an Approve button whose card holds the whole request


def card_message(view: ApprovalView, *, minimal: bool = False) -> Json:
    card = card_for(view, LAYOUT, minimal=minimal)
    blocks = field_blocks(card.request) + ([context(card.left_out)] if card.left_out else [])
    # Slack may refuse to swap rich_text for other blocks. The status is some, in every version of a card.
    blocks += [{"type": "divider"}, *field_blocks(card.status, card.state), *_mentions(card.mentions)]
    blocks.append(footer(card.times, card.url))
    if card.buttons:
        whole = "" if card.left_out else SHOWS_ALL
        blocks.append(actions(button(name, card.uid + whole * (name == "approve")) for name in card.buttons))
    return _message(card.summary, blocks)


def notice_message(notice: Notice) -> Json:
    blocks = field_blocks(fit(notice.fields, LAYOUT.cost, LAYOUT.card * 2 // 3).fields, notice.state)
    blocks += _mentions(notice.mentions) + ([footer(notice.times, notice.url)] if notice.times else [])
    return _message(notice.summary, blocks)


def _mentions(mentions: Mentions) -> list[Json]:
    named = [{"type": "usergroup", "usergroup_id": group} for group in mentions.groups]
    named += [{"type": "user", "user_id": account.address} for account in mentions.accounts]
    return [rich_text(section(*(part for each in named for part in (each, text(" ")))))] if named else []


def _message(summary: str, blocks: list[Json]) -> Json:
    # Phones build a notification from the top-level text alone. It is mrkdwn unless told otherwise.
    return {"text": escape(summary), "parse": "none", "blocks": blocks}
