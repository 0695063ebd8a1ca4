"""What a delivery is about. Each type has the facts that its sender in bot/delivery/ needs."""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    """The broad classes of delivery, as the API, the commands and the metrics name them."""

    CARD = "card"
    ROUTE = "route"
    NOTICE = "notice"
    REMINDER = "reminder"
    CALLBACK = "callback"
    RELAY = "relay"
    HOME = "home"
    ALERT = "alert"


REACHING = (Kind.CARD, Kind.ROUTE)  # these bring an approval to those who decide it
POSTING = (Kind.CARD, Kind.NOTICE, Kind.REMINDER, Kind.ALERT)  # these put a new message in a conversation
CARRYING = (Kind.CALLBACK, Kind.RELAY)  # these carry a decision to the program that waits for it


class Topic(StrEnum):
    """What a notice says. Each has a macro `notice_TOPIC` in templates/words.j2."""

    ENDED = "ended"
    EDITED = "edited"
    REVOKED = "revoked"
    OVERRULED = "overruled"
    RELAY_TROUBLE = "relay"
    CALLBACK_FAILED = "callback_failed"
    UNREACHABLE = "unreachable"
    DELAYED = "delayed"
    QUESTION = "question"
    REPLY = "reply"
    EVERYONE_AWAY = "everyone_away"
    AWAY_SO_ESCALATED = "away_so_escalated"
    # These go under a card.
    STALE_CARD = "stale"
    REMINDER = "reminder"
    ESCALATED = "escalated"
    STAGE_OPENED = "stage_opened"
    SHIFT_CHANGED = "shift_changed"
    DELEGATED = "delegated"


@dataclass(frozen=True)
class AssigneeCard:
    """A card for an assignee's channel or DM. Only these count as having reached an assignee."""

    kind = Kind.CARD
    through: str | None = None  # the user group or schedule in which its reader was found
    as_fallback: bool = False  # its reader was in that schedule's fallback, and not on call


@dataclass(frozen=True)
class LastResortCard:
    """A card for an admin, because nobody else could be reached."""

    kind = Kind.CARD


@dataclass(frozen=True)
class RequestedCard:
    """A copy of the card that someone asked for with `show`."""

    kind = Kind.CARD


@dataclass(frozen=True)
class StrayCard:
    """A card whose post went unanswered, and that has turned up."""

    kind = Kind.CARD


@dataclass(frozen=True)
class GroupRoute:
    """Looking up the user group or schedule that is the delivery's target, to send cards to its people."""

    kind = Kind.ROUTE
    through: str | None = None  # the schedule whose fallback led to this group


@dataclass(frozen=True)
class HeadCount:
    """Counting who could vote, to see whether overriders are needed. It sends nothing."""

    kind = Kind.ROUTE


@dataclass(frozen=True)
class AbsenceCheck:
    """Finding out which reviewers are away, and who stands in for them. It sends nothing."""

    kind = Kind.ROUTE


@dataclass(frozen=True)
class PersonalNotice:
    """A message to one person about what has happened."""

    kind = Kind.NOTICE
    topic: Topic
    comment: int | None = None  # for QUESTION and REPLY: its position among the approval's comments


@dataclass(frozen=True)
class StaleCardNotice:
    """The outcome, as a reply under a card that can no longer be edited."""

    kind = Kind.NOTICE
    card_id: int


@dataclass(frozen=True)
class Reminder:
    """A reply under a card, to call on those who read it there and have yet to vote."""

    kind = Kind.REMINDER
    card_id: int
    topic: Topic = Topic.REMINDER
    step: int | None = None  # for ESCALATED: which one of `policy.escalate`
    schedule: str | None = None  # for SHIFT_CHANGED


@dataclass(frozen=True)
class Callback:
    """A signed POST to the caller's `callback_url`."""

    kind = Kind.CALLBACK
    # Random, since a row's number comes again after a restore. None in a row that an earlier release queued.
    webhook_id: str | None = None


@dataclass(frozen=True)
class Relay:
    """Our ending, for the runtime that owns the approval."""

    kind = Kind.RELAY


@dataclass(frozen=True)
class HomeTab:
    """A person's queue, in Slack's Home tab."""

    kind = Kind.HOME


@dataclass(frozen=True)
class Alert:
    """Words for one person, about no approval in particular."""

    kind = Kind.ALERT
    text: str


@dataclass(frozen=True)
class FailureSummary:
    """For an admin: the workspace's decisions that did not reach those who wait for them. It is edited as more fail."""

    kind = Kind.ALERT
    workspace: str


CardPurpose = AssigneeCard | LastResortCard | RequestedCard | StrayCard
# The store saves these by class and field name, so renaming one needs a migration.
Purpose = (
    CardPurpose
    | GroupRoute
    | HeadCount
    | AbsenceCheck
    | PersonalNotice
    | StaleCardNotice
    | Reminder
    | Callback
    | Relay
    | HomeTab
    | Alert
    | FailureSummary
)
