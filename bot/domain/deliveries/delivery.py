"""Work that an approval causes in the outside world, and how long we keep at it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntEnum, StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    CARD = "card"
    ROUTE = "route"  # look up a user group or a schedule, then send cards to its people
    NOTICE = "notice"
    REMINDER = "reminder"
    CALLBACK = "callback"
    RELAY = "relay"  # our ending, to the runtime that owns the approval
    HOME = "home"  # a person's queue, in Slack's Home tab
    ALERT = "alert"  # words for an admin, about no approval in particular


REACHING = (Kind.CARD, Kind.ROUTE)  # these bring an approval to those who decide it
POSTING = (Kind.CARD, Kind.NOTICE, Kind.REMINDER, Kind.ALERT)


class State(StrEnum):
    WAITING = "waiting"
    DONE = "done"
    SKIPPED = "skipped"  # no longer needed
    FAILED = "failed"


class Priority(IntEnum):
    CLICKED = 0
    ENDING = 1
    NEW = 2
    PROGRESS = 3


# The bodies of cards that do not count as having reached an assignee.
LAST_RESORT = "last resort"  # for an admin, because nobody else could be reached
ADOPTED = "adopted"  # a copy that someone asked for
STRAY = "stray"  # a post whose reply was lost, and that has turned up
# The target of a route that sends nothing: it counts who could vote, to see whether the admins are needed.
HEAD_COUNT = "quorum"
TURN = "turn"  # why a reminder is sent, when it tells a stage that its turn has come

# After this many failures (about 15 s) a card no longer counts as on its way, though we keep trying.
PATIENCE = 5
KEEP_TRYING = timedelta(days=3)
# By this time, a call that went unanswered has taken effect or never will.
DOUBT_LASTS = timedelta(seconds=60)
NEAR = timedelta(minutes=30)  # a deadline this close goes first
_SAYING = ", saying: "
NEVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Ref:
    """Where a message stands."""

    platform: str
    conversation: str
    message: str


@dataclass(frozen=True)
class Job:
    kind: Kind
    target: str
    lane: str
    priority: Priority
    body: str | None = None  # a callback's JSON, a notice's topic, or why a card's target was chosen


class Due(NamedTuple):
    """A delivery that waits for its turn. One key's go in the order in which these sort."""

    priority: int
    deadline: datetime  # NEVER unless it is near
    id: int
    lane: str
    asker: str
    size: int
    is_post: bool
    due_at: datetime


@dataclass(frozen=True)
class Delivery:
    id: int
    approval_uid: str | None
    kind: Kind
    target: str
    lane: str
    body: str | None
    state: State
    ref: Ref | None
    shown: int  # the approval's version that this card shows
    doubt_until: datetime | None  # set once a card's call or a relay has gone unanswered: it may land until then
    failures: int
    error: str | None
    since: datetime
    due_at: datetime | None
    claim: str | None

    @property
    def stands(self) -> bool:
        return self.ref is not None and self.state is not State.FAILED

    @property
    def under_way(self) -> bool:
        # A route that has run leaves the matter to its cards, even while it watches for a change of shift.
        return self.state is State.WAITING and self.failures < PATIENCE and not self.shown


def quoting(reason: str, their_words: str) -> str:
    """A delivery's error, with what the other side said."""
    return reason + _SAYING + their_words if their_words else reason


def without_quote(error: str) -> str:
    """For cards, pages, the audit log and bug reports: another system's words may repeat a payload, or name people."""
    return error.partition(_SAYING)[0]


def late_at(queued_at: datetime, deadline: datetime) -> datetime:
    """When a card that is still not posted has cost its reviewers too much of their time."""
    return queued_at + min(deadline - queued_at, NEAR) / 2


def backoff(kind: Kind, failures: int, jitter: float) -> timedelta:
    """Doubles from 1 s. Chat is tried more often than a callback: a stale card misleads for as long as it stands."""
    ceiling = 3600 if kind is Kind.CALLBACK else 30
    return timedelta(seconds=min(2 ** min(failures - 1, 12), ceiling) * (0.8 + 0.4 * jitter))
