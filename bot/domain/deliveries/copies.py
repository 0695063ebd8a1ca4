"""Telling the copies of a card apart. A post that went unanswered is sent again, so one place can come to have two."""

from collections.abc import Collection, Sequence

from bot.domain.deliveries.delivery import Delivery, Ref
from bot.domain.deliveries.purposes import Kind, RequestedCard, StrayCard


def copies_of(target: str, deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Return the cards that are posted for this target."""
    return [row for row in deliveries if row.kind is Kind.CARD and row.target == target and row.is_posted]


def strays_of(target: str, deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Return the earlier tries at posting this target's card that have turned up."""
    return [row for row in copies_of(target, deliveries) if isinstance(row.about, StrayCard)]


def is_spare(card: Delivery, deliveries: Sequence[Delivery]) -> bool:
    """True if this card is a stray, and the same people have another copy to use."""
    if not isinstance(card.about, StrayCard):
        return False
    others = copies_of(card.target, deliveries)
    return any(not isinstance(row.about, StrayCard | RequestedCard) or row.id < card.id for row in others)


def cards_to_remind_under(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Return the first card of each target, unless the last reminder there has yet to go out."""
    unsent = {row.target for row in deliveries if row.kind is Kind.REMINDER and row.due_at}
    cards = {row.target: row for row in reversed(deliveries) if row.kind is Kind.CARD and row.is_posted}
    return [card for target, card in cards.items() if target not in unsent]


def sent_to(deliveries: Sequence[Delivery], card: Ref, dm_of: Collection[str]) -> Delivery | None:
    """Return our try at posting the approval where `card` stands, of which `card` can be a stray copy.

    `dm_of` holds the names of the person in whose DM the card stands, if it is in one.
    """
    targets = {f"{card.platform}:{card.conversation.partition(';')[0]}", *dm_of}
    return next((row for row in deliveries if row.kind is Kind.CARD and row.target in targets), None)
