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
from templates.card import Card, card_for
from templates.notices import Notice
from templates.view import ApprovalView, Mentions

SHOWS_ALL = ":all"  # ends the value of an Approve button whose card holds the whole request


def card_message(view: ApprovalView, *, minimal: bool = False) -> Json:
    card = card_for(view, LAYOUT, minimal=minimal)
    blocks = field_blocks(card.request)
    if card.left_out:
        blocks.append(context(card.left_out))
    blocks.append({"type": "divider"})
    # Slack may refuse an update that swaps rich_text for other blocks. The status keeps rich_text in every version.
    blocks += field_blocks(card.status, card.state)
    blocks += _mention_blocks(card.mentions)
    blocks.append(footer(card.times, card.url))
    if card.buttons:
        blocks.append(actions(_card_button(card, name) for name in card.buttons))
    return _message(card.summary, blocks)


def notice_message(notice: Notice) -> Json:
    fields = fit(notice.fields, LAYOUT.cost, LAYOUT.card * 2 // 3).fields
    blocks = field_blocks(fields, notice.state) + _mention_blocks(notice.mentions)
    if notice.times:
        blocks.append(footer(notice.times, notice.url))
    if notice.reply_to:
        blocks.append(actions([button("reply", notice.reply_to)]))
    return _message(notice.summary, blocks)


def _card_button(card: Card, name: str) -> Json:
    if card.vouches_for_request(name):
        return button(name, card.uid + SHOWS_ALL)
    return button(name, card.uid)


def _mention_blocks(mentions: Mentions) -> list[Json]:
    """Return one block that mentions the groups and the people, or no block if there are none."""
    elements = []
    for group in mentions.groups:
        elements += [{"type": "usergroup", "usergroup_id": group}, text(" ")]
    for account in mentions.accounts:
        elements += [{"type": "user", "user_id": account.address}, text(" ")]
    if not elements:
        return []
    return [rich_text(section(*elements))]


def _message(summary: str, blocks: list[Json]) -> Json:
    # Phones build a notification from the top-level text alone. That text is mrkdwn, so it is escaped.
    return {"text": escape(summary), "parse": "none", "blocks": blocks}
