"""One piece of work for the outside world, and how long we keep trying it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntEnum, StrEnum
from typing import NamedTuple

from bot.domain.common.payload import digest
from bot.domain.deliveries.purposes import AssigneeCard, GroupRoute, Kind, Purpose

# After this many failures (about 15 s) a card no longer counts as on its way, though we keep trying.
FAILURES_BEFORE_UNREACHABLE = 5
KEEP_TRYING = timedelta(days=3)
# By this time, a call that went unanswered has taken effect or never will.
DOUBT_LASTS = timedelta(seconds=60)
NEAR_DEADLINE = timedelta(minutes=30)  # a delivery whose approval expires this soon goes first
NEVER = datetime.max.replace(tzinfo=UTC)
WITHHELD = "withheld"  # the `drawn_with` of a card that shows nothing of the request, as its reader has left
IN_DOUBT = "in doubt"  # how the error begins of a delivery that may have arrived, and is not safe to repeat
_SAYING = ", saying: "
_IN_POOL = " #"


class State(StrEnum):
    WAITING = "waiting"
    DONE = "done"
    SKIPPED = "skipped"  # no longer needed
    FAILED = "failed"


class Priority(IntEnum):
    """Lowest first."""

    CLICKED = 0
    ENDING = 1
    NEW = 2
    PROGRESS = 3
    LAST = 4  # word of a failure, which must not hold up a card of any key


@dataclass(frozen=True)
class Ref:
    """Where a message stands."""

    platform: str
    conversation: str
    message: str


@dataclass(frozen=True)
class Job:
    """A delivery that is about to be queued."""

    about: Purpose
    target: str
    priority: Priority = Priority.NEW
    lane: str | None = None  # by default, the target
    body: str | None = None  # a callback's JSON, or the changes that word of an edit shows


class Due(NamedTuple):
    """The little that the worker needs of a delivery to choose what goes next. One key's go in this sort order."""

    priority: int
    deadline: datetime  # NEVER unless it is near
    queued_at: datetime  # of a callback's or relay's next try, so that a refused one goes to the back; otherwise NEVER
    id: int
    lane: str
    key_name: str
    size: int  # of the approval's request
    is_post: bool
    due_at: datetime
    by_hand: bool


@dataclass(frozen=True)
class Delivery:
    id: int
    approval_uid: str | None
    about: Purpose
    target: str
    lane: str
    body: str | None  # as in `Job`, until the payload is erased
    state: State
    ref: Ref | None
    shown: int  # the approval's version that this card shows, or that this route last served
    drawn_with: str | None  # for a posted card: a digest of the masks, links and edits that it shows, or WITHHELD
    doubt_until: datetime | None  # set once a card, a relay or a callback has gone unanswered: it may land until then
    failures: int
    error: str | None
    since: datetime
    due_at: datetime | None
    claim: str | None  # the token of the worker that is sending it
    throttles: int = 0  # how often a chat platform has asked it to wait, which is not yet a failure
    by_hand: bool = False  # an operator asked for this try

    @property
    def kind(self) -> Kind:
        return self.about.kind

    @property
    def through(self) -> str | None:
        """The user group or schedule that led to this card or route, if one did."""
        return self.about.through if isinstance(self.about, AssigneeCard | GroupRoute) else None

    @property
    def is_vouched_for(self) -> bool:
        """True if it was listed as in doubt, and an operator has since asked for it by its id."""
        return self.by_hand and (self.error or "").startswith(IN_DOUBT)

    @property
    def is_posted(self) -> bool:
        """True if the message stands in chat, and has not been lost since."""
        return self.ref is not None and self.state is not State.FAILED

    @property
    def under_way(self) -> bool:
        # A route that has run leaves the matter to its cards, even while it watches for a change of shift.
        return self.state is State.WAITING and self.failures < FAILURES_BEFORE_UNREACHABLE and not self.shown


def quoting(reason: str, their_words: str) -> str:
    """Return a delivery's error, with what the other side said."""
    return reason + _SAYING + their_words if their_words else reason


def without_quote(error: str) -> str:
    """Return an error without the other side's words, which may repeat a payload or name people."""
    return error.partition(_SAYING)[0]


def late_at(queued_at: datetime, deadline: datetime) -> datetime:
    """Return when a card that is still not posted has cost its reviewers too much of their time."""
    return queued_at + min(deadline - queued_at, NEAR_DEADLINE) / 2


def lane_for_url(target: str, url: str) -> str:
    """Return the lane of one URL, in the pool of its host or its runtime. A URL may hold a token, so it is hashed."""
    return f"{target}{_IN_POOL}{digest(url)}"


def pool_of_lane(lane: str) -> str:
    """Return the pool of a lane outside chat. Unless it is a URL's, such a lane is a pool by itself."""
    return lane.partition(_IN_POOL)[0]


def backoff(kind: Kind, tries: int, jitter: float) -> timedelta:
    """Return the wait after so many tries in vain, which doubles from 1 s.

    Chat is tried more often than a callback, since a stale card misleads for as long as it stands.
    """
    ceiling = 3600 if kind is Kind.CALLBACK else 30
    return timedelta(seconds=min(2 ** min(tries - 1, 12), ceiling) * (0.8 + 0.4 * jitter))
