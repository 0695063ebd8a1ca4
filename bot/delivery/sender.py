"""The outside world as the worker sees it, and how a person or a channel is reached in it."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import TypeVar

from bot.core.context import Core, Transaction
from bot.core.ports import Callbacks, Chat, Failure, GiveUp, Homes, NotYet, PayloadRefused
from bot.delivery.lanes import PoolName
from bot.domain.deliveries.delivery import FAILURES_BEFORE_UNREACHABLE, Delivery, Due, Ref, State, pool_of_lane
from bot.domain.people.members import id_of, is_channel, platform_of
from bot.domain.people.names import PLATFORMS
from store import outbox
from templates.notices import Notice
from templates.view import ApprovalView

T = TypeVar("T")
log = logging.getLogger(__name__)

# A delivery does its network calls, then returns the transaction that records them.
Finish = Callable[[Transaction], object]
# Names and mentions differ by platform, and which one a person is reached on is not known in advance.
Compose = Callable[[str], Awaitable[ApprovalView | Notice]]


@dataclass
class Sender:
    core: Core
    chats: Mapping[str, Chat]
    callbacks: Callbacks
    preferred: Mapping[str, str]  # a person's platform, by e-mail
    homes: Homes | None = None

    def pool_of(self, due: Due) -> PoolName:
        """Return the pool of a delivery's lane: the lanes that would hang together with it."""
        if is_channel(due.lane) and (chat := self.chats.get(platform_of(due.lane))):
            return PoolName(chat.pool_of(due.lane), chat.is_paced)
        if not due.is_post or not self.chats:
            return PoolName(pool_of_lane(due.lane), is_one_server=True)  # a host, a runtime, a group or a schedule
        platforms = self._platforms_for(due.lane)
        platform = next(
            (name for name in platforms if not self.core.identities.has_no_account(due.lane, name)), platforms[0]
        )
        return PoolName(f"{platform}:people", self.chats[platform].is_paced)

    def chat(self, platform: str) -> Chat:
        if platform not in self.chats:
            raise GiveUp(f"{platform} is not configured")
        return self.chats[platform]

    async def post(self, target: str, compose: Compose, failed: int = 0, asked_on: str | None = None) -> Ref:
        """Post to a channel, or to a person on the first platform that reaches them.

        `failed` counts earlier tries. `asked_on` is where the person asked for this, which is tried first.
        """
        if is_channel(target):
            platform = platform_of(target)
            return await self._post(platform, id_of(target), await compose(platform))
        failures: list[Failure] = []
        for platform in self._platforms_for(target, asked_on):
            try:
                if account := await self.core.identities.account(target, platform):
                    address = await self.chats[platform].open_dm(account)
                    return await self._post(platform, address, await compose(platform))
            except Failure as failure:
                # A hiccup is waited out on the person's own platform; a long outage is not.
                if isinstance(failure, NotYet) or (
                    not isinstance(failure, GiveUp) and failed < FAILURES_BEFORE_UNREACHABLE - 1
                ):
                    raise
                failures.append(failure)
        if not failures:
            raise GiveUp(f"no active account has this e-mail in {' or '.join(self.chats)}")
        raise next(
            (each for each in failures if not isinstance(each, GiveUp)), failures[0]
        )  # one that may pass, if any

    async def update(self, ref: Ref, message: ApprovalView | Notice) -> None:
        await self._or_minimal(ref.platform, partial(self.chat(ref.platform).update, ref, message))

    async def _post(self, platform: str, address: str, message: ApprovalView | Notice) -> Ref:
        return await self._or_minimal(platform, partial(self.chat(platform).post, address, message))

    async def _or_minimal(self, platform: str, send: Callable[..., Awaitable[T]]) -> T:
        """Send a message. If the platform refuses what we built, send a much smaller card with Details instead."""
        try:
            return await send(minimal=False)
        except PayloadRefused as refusal:
            log.warning("%s refused a message, so a minimal one is tried: %s", platform, refusal)
            self.core.metrics.refused_messages.labels(platform).inc()
        try:
            return await send(minimal=True)
        except PayloadRefused as refusal:
            raise GiveUp(str(refusal)) from None

    def _platforms_for(self, person: str, asked_on: str | None = None) -> list[str]:
        """Return the platforms on which to try a person: first where they asked, and then the one that they prefer."""
        preferred = self.preferred.get(self.core.identities.people.main_name(person), PLATFORMS[0])
        return sorted(self.chats, key=lambda name: (name != asked_on, name != preferred))


def put_off(delivery: Delivery) -> Finish:
    """Make a delivery wait a second for another. A `RetryLater` would pause the lane, and with it that other."""
    return lambda tx: outbox.settle(tx.db, delivery, State.WAITING, tx.now + timedelta(seconds=1))


def always(message: ApprovalView | Notice) -> Compose:
    """Return a `Compose` that gives this message on every platform."""

    async def compose(platform: str) -> ApprovalView | Notice:
        return message

    return compose
