"""Telling the copies of a card apart. A post that went unanswered is sent again, so one place can come to have two."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from bot.domain.deliveries.delivery import WITHHELD, Delivery, Ref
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


def may_stay_as_it_is(card: Delivery, drawn_with: str | None) -> bool:
    """True if the DM of someone who has left can stay untouched while the approval is pending.

    They hear nothing more of it. But once it shows a value that has been edited or masked since, it is blanked.
    """
    return card.drawn_with in (drawn_with, WITHHELD)


def cards_to_remind_under(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Return each target's first card on each platform, unless the last reminder to that target has yet to go out."""
    unsent = {row.target for row in deliveries if row.kind is Kind.REMINDER and row.due_at}
    cards: dict[tuple[str, str], Delivery] = {}
    for row in deliveries:
        if row.kind is Kind.CARD and row.ref and row.is_posted and row.target not in unsent:
            cards.setdefault((row.target, row.ref.platform), row)
    return list(cards.values())


def earlier_id_of(card: Ref, deliveries: Sequence[Delivery]) -> str | None:
    """Return the id that this card's conversation had when we posted it, if that has changed since.

    Slack gives a private channel a new id when it is shared, and its messages keep theirs. Ids in Teams never change.
    """
    for row in deliveries:
        if row.ref and card.platform == "slack" and replace(row.ref, conversation=card.conversation) == card:
            return row.ref.conversation if row.ref != card else None
    return None


def sent_to(deliveries: Sequence[Delivery], card: Ref, dm_of: Collection[str]) -> Delivery | None:
    """Return our try at posting the approval where `card` stands, of which `card` can be a stray copy.

    `dm_of` holds the names of the person in whose DM the card stands, if it is in one.
    """
    targets = {f"{card.platform}:{card.conversation.partition(';')[0]}", *dm_of}
    return next((row for row in deliveries if row.kind is Kind.CARD and row.target in targets), None)
