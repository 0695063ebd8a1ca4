"""What the use cases need from the outside world, and the four ways in which it may fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from bot.domain.approval import Approval
from bot.domain.deliveries import Ref
from templates.notices import Notice
from templates.queue import QueuePage

Clock = Callable[[], datetime]


class Failure(Exception):
    """The text is shown to operators and requesters, so it holds no secret."""

    @property
    def summary(self) -> str:
        """Short, and safe to store."""
        return ascii(str(self))[1:-1][:300]


class RetryLater(Failure):
    """Nothing happened. With `after`, the other side asked for that many seconds of quiet."""

    def __init__(self, reason: str, after: float | None = None) -> None:
        super().__init__(reason)
        self.after = after


class BadCredentials(RetryLater):
    """Retried like an outage, so that the queue is kept for when they have been mended."""


class Incomplete(RetryLater):
    """A group is too large to read in one go. The next try carries on from `people`."""

    def __init__(self, people: list[str], after: float) -> None:
        super().__init__("still reading the group", after)
        self.people = people


class MayHaveHappened(Failure):
    pass


class PayloadRefused(Failure):
    pass


class GiveUp(Failure):
    """It will not work until a person changes something. `gone`: the message no longer exists."""

    def __init__(self, reason: str, *, gone: bool = False) -> None:
        super().__init__(reason)
        self.gone = gone


class Chat(Protocol):
    async def find(self, email: str) -> str | None:
        """The address of this person's DM, if they are one of ours on this platform."""

    async def post(self, address: str, message: Approval | Notice, *, minimal: bool = False) -> Ref:
        """Send to a channel's id, or to an address from `find`."""

    async def update(self, ref: Ref, approval: Approval, *, minimal: bool = False) -> None: ...

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        """Send under a card."""

    def update_lane(self, ref: Ref) -> str:
        """A name shared by all the cards whose updates count against one rate limit."""


class Homes(Protocol):
    async def publish(self, account: str, pages: Sequence[QueuePage], *, has_web: bool) -> None: ...


class UserGroups(Protocol):
    async def has(self, group: str, email: str) -> bool: ...

    async def people(self, group: str) -> list[str]: ...


@dataclass(frozen=True)
class Shift:
    people: tuple[str, ...]
    ends_at: datetime | None = None


class OnCall(Protocol):
    async def shift(self, at: datetime) -> Shift: ...


class Callbacks(Protocol):
    async def send(self, url: str, webhook_id: str, body: str) -> None: ...


class Memory(Protocol):
    """Small facts that an adapter must keep across restarts and share between replicas."""

    async def get(self, name: str) -> str | None: ...

    async def under(self, prefix: str) -> list[str]:
        """The rest of each name that starts with `prefix`."""

    async def put(self, name: str, value: str | None) -> None:
        """None forgets."""
