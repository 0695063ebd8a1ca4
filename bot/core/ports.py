"""What the use cases need from the outside world, and the ways in which it may fail."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol, Self

from bot.domain.deliveries.delivery import Ref
from bot.domain.people.person import Account
from templates.notices import Notice
from templates.queue import QueuePage
from templates.view import ApprovalView


class Failure(Exception):
    """A call to an outside system failed. The text is shown to operators and requesters, so it holds no secret."""

    fix = ""  # what the operator can do, where the cause is known
    after: float | None = None  # the seconds of quiet that the other side asked for

    def with_wait(self, seconds: float | None) -> Self:
        """Add the answer's `Retry-After`, if it had one."""
        if seconds is not None:
            self.after = seconds
        return self

    def with_fix(self, fix: str) -> Self:
        self.fix = fix
        return self

    @property
    def summary(self) -> str:
        """Return the text, cut short and escaped to ASCII so that it is safe to store."""
        return ascii(str(self))[1:-1][:500]


class RetryLater(Failure):
    """Nothing happened."""

    def __init__(self, reason: str, after: float | None = None) -> None:
        super().__init__(reason)
        self.after = after


class NotYet(RetryLater):
    """We did not call, as that would have broken a published rate limit.

    `shared` is true if the limit holds back every lane of the pool, and not only this one.
    """

    def __init__(self, after: float, *, shared: bool) -> None:
        super().__init__("waiting for its turn", after)
        self.shared = shared


class BadCredentials(RetryLater):
    """Our credentials were refused. This is retried like an outage, so that the queue is kept until they are mended."""


class ProxyTrouble(RetryLater):
    """The proxy itself is down or turns us away, so every call through it fails alike."""


class Incomplete(RetryLater):
    """A group is too large to read in one go. `accounts` are those read so far, and the next attempt carries on."""

    def __init__(self, accounts: list[Account], after: float) -> None:
        super().__init__("still reading the group", after)
        self.accounts = accounts


class MayHaveHappened(Failure):
    """The call was sent and no clear answer came, so the other side may have acted on it."""


class PayloadRefused(Failure):
    """The other side refused the message as it was built. A minimal one may still be taken."""


class GiveUp(Failure):
    """The call cannot work until a person changes something. `gone` is true if the message no longer exists."""

    def __init__(self, reason: str, *, gone: bool = False) -> None:
        super().__init__(reason)
        self.gone = gone


class Chat(Protocol):
    """Sends cards and notices on one chat platform. `minimal` asks for the plain form, after `PayloadRefused`."""

    @property
    def is_paced(self) -> bool:
        """True if calls are kept within the platform's published rate limits."""

    async def open_dm(self, account: Account) -> str:
        """Return the address of this account's DM."""

    async def post(self, address: str, message: ApprovalView | Notice, *, minimal: bool = False) -> Ref:
        """Send to a channel's id, or to an address from `open_dm`."""

    async def update(self, ref: Ref, message: ApprovalView | Notice, *, minimal: bool = False) -> None: ...

    async def reply(self, ref: Ref, notice: Notice) -> Ref:
        """Send a notice under a card."""

    def update_lane(self, ref: Ref) -> str:
        """Return a name shared by all the cards whose updates count against one rate limit."""

    def pool_of(self, lane: str) -> str:
        """Return a name shared by this platform's lanes that hang together, or count against one rate limit."""


class Homes(Protocol):
    """Draws a person's queue on their Home tab in Slack."""

    async def publish(self, account: str, pages: Sequence[QueuePage], *, has_web: bool) -> None: ...


class Accounts(Protocol):
    async def named(self, name: str) -> Sequence[Account]:
        """Return our own active accounts that have this folded name as their id, e-mail or UPN."""


class UserGroups(Protocol):
    async def ids(self, group: str) -> Collection[str]:
        """Return the folded account ids of the group's members."""

    async def accounts(self, group: str) -> list[Account]:
        """Return the accounts of the group's members. Raises `Incomplete` if it could read only some."""


@dataclass(frozen=True)
class Shift:
    """Who is on call, and until when if the schedule says."""

    people: tuple[str, ...]
    ends_at: datetime | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)  # for the log and the doctor


class OnCall(Protocol):
    async def shift(self, at: datetime) -> Shift: ...


class Callbacks(Protocol):
    async def send(self, url: str, webhook_id: str, body: str) -> None: ...


class Memory(Protocol):
    """Small facts that an adapter must keep across restarts and share between replicas."""

    async def get(self, name: str) -> str | None: ...

    async def under(self, prefix: str) -> list[str]:
        """Return the rest of each name that starts with `prefix`."""

    async def put(self, name: str, value: str | None) -> None:
        """Store a value under a name. A value of None deletes the name."""
