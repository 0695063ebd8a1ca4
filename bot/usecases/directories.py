"""Asking the directories what has become of a pending approval's people. Nobody waits for this, so it is rationed."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from bot.core.context import Core
from bot.core.ports import Failure, GiveUp
from bot.core.rota import Rota
from bot.domain.approvals.approval import Approval, CardLoss
from bot.domain.approvals.availability import ALL_PRESENT
from bot.domain.deliveries.delivery import Delivery
from bot.domain.lifecycle import card_holders
from bot.domain.lifecycle.card_holders import Directories
from bot.domain.people.absence import Absence
from bot.domain.people.members import Directory, directory_of
from bot.domain.people.names import is_email
from bot.domain.rights import reassignment
from bot.usecases import follow_absences, head_count
from store import absences

# Slack allows 20 look-ups of groups a minute, and 50 of e-mail addresses.
_GROUPS_A_MINUTE, _PEOPLE_A_MINUTE = 8, 15
_TIMEOUT = 3  # seconds


class DirectoryReader:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._groups = Rota(_GROUPS_A_MINUTE, core.now)
        self._people = Rota(_PEOPLE_A_MINUTE, core.now)
        self._failed: dict[str, BaseException] = {}  # by member
        self._absences: dict[str, list[Absence]] = {}  # by workspace

    def start_round(self) -> None:
        """Have the absences read afresh, and failed look-ups tried again. In a round, each is read or fails once."""
        self._failed.clear()
        self._absences.clear()

    async def lags_behind_absences(self, approval: Approval) -> bool:
        """True if the approval surely does not show who is away now, or who stands in."""
        core, name = self._core, approval.workspace
        if (away := self._absences.get(name)) is None:
            away = self._absences[name] = await core.database.read(
                lambda db: absences.holding_now(db, name, core.now())
            )
        if not away and approval.availability == ALL_PRESENT:
            return False
        with suppress(Failure, TimeoutError):
            async with asyncio.timeout(_TIMEOUT):
                # This takes all its groups at once, so they cannot take turns. The platform's own pace still holds.
                return await follow_absences.change_for(core, approval, away) is not None
        return False

    async def read(self, approval: Approval, sent: Sequence[Delivery]) -> Directories:
        """Return who is in the approval's user groups, and whether the readers of its DMs still have accounts."""
        workspace = self._core.workspace(approval.workspace)
        people = {}
        for group in card_holders.user_groups(workspace, approval):
            if (found := await self._people_in(approval, group)) is not None:
                people[group] = found
        lost = card_holders.lost_cards(workspace, approval, sent, Directories(people))
        has_account: dict[int, bool] = {}
        for card in card_holders.dms_to_check(workspace, approval, sent):
            are_enough = sum(has_account.values()) >= approval.stages.votes_awaited
            if lost.get(card.id) is CardLoss.LEFT or (are_enough and card.id not in lost):
                continue
            if (answer := await self._has_account(card)) is not None:
                has_account[card.id] = answer
        return Directories(people, has_account)

    async def too_few(self, approval: Approval) -> bool:
        """True if the approval surely needs those who may override, and no failed DM would show that."""
        workspace = self._core.workspace(approval.workspace)
        if approval.reach.overriders_asked or not reassignment.shortage_goes_unseen(workspace, approval):
            return False
        with suppress(Failure, TimeoutError):
            async with asyncio.timeout(_TIMEOUT):
                return await head_count.too_few(self._core, approval, may_retry=True, may_look_up=self.may_look_up)
        return False

    def may_look_up(self, member: str) -> bool:
        """True if it is this person's or this group's turn to be looked up."""
        if directory_of(member) is Directory.ON_CALL:  # its route reads it every minute anyway
            return True
        return (self._people if is_email(member) else self._groups).allows(member)

    async def _people_in(self, approval: Approval, group: str) -> list[str] | None:
        """Return a group's people, or None if that cannot be told. One that does not exist holds nobody."""
        if group not in self._failed and self.may_look_up(group):
            workspace = self._core.workspace(approval.workspace)
            try:
                return await asyncio.wait_for(self._core.memberships.people(workspace, [group]), _TIMEOUT)
            except (Failure, TimeoutError) as failure:
                self._failed[group] = failure
        return [] if isinstance(self._failed.get(group), GiveUp) else None

    async def _has_account(self, card: Delivery) -> bool | None:
        """Say whether a DM's reader still has an account on that platform, or None if that cannot be told."""
        assert card.ref
        if card.target in self._failed or not self.may_look_up(card.target):
            return None
        try:
            async with asyncio.timeout(_TIMEOUT):
                return await self._core.identities.account(card.target, card.ref.platform) is not None
        except (Failure, TimeoutError) as failure:
            self._failed[card.target] = failure
            return None
