"""Asking about a tool call, for no longer than its caller will wait. The same call repeated joins the same approval."""

import asyncio
import sys
import uuid
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx2

from sayso_client._approval import Approval, describe_outcome
from sayso_client._drivers import adrive_flow
from sayso_client._errors import ApiError, GrantUnavailable, SaysoError, Unreachable
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._mcp import bookmarks
from sayso_client._mcp.bookmarks import Bookmark
from sayso_client._mcp.refusals import NotRun, ServerAway
from sayso_client._mcp.tools import CallRequest
from sayso_client._settings import Settings

_SAYSO_REPLY_SECONDS = 5.0  # what Sayso gets to answer the request, and to confirm the grant, however short the hold
_LATE_CLAIM_WINDOW = timedelta(minutes=10)  # how long after the deadline a repeated call may still use a yes
_LONGEST_LATE_PART_SECONDS = 300.0  # of a hold: with this much left, a tool has time enough
_YES_IS_KEPT = "The yes is kept. Repeat this exact call to run it."
_ADVICE = {
    "rejected": "Do not try to do it another way.",
    "expired": "Repeating the call would ask again.",
    "cancelled": "Repeating the call would ask again.",
}


@dataclass(eq=False)
class Caller:
    """One tool call that waits for a yes."""

    digest: str  # of the tool's name and the arguments
    request: CallRequest
    arrived_at: float  # on the event loop's clock. The client's own time limit runs from then
    is_task: bool  # the server answers at once, however long the tool takes
    last_check: Callable[[Approval], Awaitable[None]]  # raises `NotRun` if using this yes now would waste it


@dataclass
class _Hold:
    """One approval, shared by all the identical tool calls that wait for it."""

    request: ApprovalRequest
    gate: Gate
    bookmark_name: str
    bookmark: Bookmark
    is_bookmarked: bool  # a later gate can find the approval, so it outlives this one
    was_unattended: bool  # for a time no call waited, so a yes may be an old one
    callers: list[Caller] = field(default_factory=list)  # oldest first


class Holds:
    """The approvals that tool calls wait for. A hold outlives its callers, so that a repeated call can join it."""

    def __init__(self, settings: Settings, http: httpx2.AsyncClient, hold_seconds: float) -> None:
        self._settings = settings
        self._http = http
        self._hold_seconds = hold_seconds
        self._run_id = f"mcp_{uuid.uuid4().hex[:16]}"
        self._holds: dict[str, _Hold] = {}  # by the digest of the call
        self._withdrawals: set[asyncio.Task[None]] = set()

    async def admit(self, caller: Caller) -> tuple[Any, Approval]:
        """Wait for a call's approval and use its grant. Return the arguments to run with, and the approval.

        Raise `NotRun` if the call may not run now.
        """
        key = caller.digest
        while True:
            if key not in self._holds:
                self._holds[key] = self._new_hold(caller.request)
            hold = self._holds[key]
            approval = await self._join(key, hold, caller)
            if approval is not None:
                return hold.request.payload, approval
            key = f"{key} {uuid.uuid4()}"  # ask again, under a key that no identical call shares

    async def close(self) -> None:
        """Withdraw every pending approval that no later gate could find, and wait until all withdrawals have ended."""
        while self._holds:
            _, hold = self._holds.popitem()
            if not hold.is_bookmarked:
                self._start_withdrawal(hold)
        await asyncio.gather(*self._withdrawals)

    def _new_hold(self, request: CallRequest) -> _Hold:
        """Return a hold on the approval that an earlier gate left for this request, or else on a new one."""
        name = request.digest()
        left = bookmarks.read(name)
        bookmark = left or Bookmark(f"apr_{uuid.uuid4().hex}", self._run_id)
        return _Hold(
            request.with_ids(bookmark.approval_id, bookmark.run_id),
            Gate(self._settings),
            name,
            bookmark,
            is_bookmarked=left is not None,
            was_unattended=left is not None,
        )

    async def _join(self, key: str, hold: _Hold, caller: Caller) -> Approval | None:
        """Wait as one of the hold's callers. Return the approval once its grant is used, or raise `NotRun`.

        Return None if a rule or a grant approved, and an identical call got that yes. It troubled no person, so this
        call may ask for another.
        """
        hold.callers.append(caller)
        try:
            approval, has_waited = await self._wait_for_outcome(key, hold, caller.arrived_at + self._hold_seconds)
            # A client may give up on a call without saying so. So a yes goes to the latest caller.
            is_latest_caller = self._is_current(key, hold) and hold.callers[-1] is caller
            if is_latest_caller:
                self._forget(key, hold)
            _check_approved(hold, approval)
            if is_latest_caller:
                await self._use_or_keep_yes(key, hold, approval, caller, is_late=has_waited and self._is_late(caller))
                return approval
            if not is_by_person(approval):
                return None
            raise NotRun("The same call was made again, and the approval went to that one. Do not repeat it.")
        except asyncio.CancelledError:
            if hold.callers == [caller]:
                self._drop(key, hold)
            raise
        except ApiError as refusal:
            if not _is_temporary(refusal):
                self._drop(key, hold)
            raise NotRun(f"Sayso refused the request. {refusal}") from None
        except SaysoError as failure:
            raise NotRun(f"Sayso is unreachable, so no yes could be had. {failure}") from None
        finally:
            hold.callers.remove(caller)
            if not hold.callers:
                hold.was_unattended = True

    async def _wait_for_outcome(self, key: str, hold: _Hold, deadline: float) -> tuple[Approval, bool]:
        """Post the hold's request. Once the approval ends, return it, and whether it was pending at first.

        Raise `NotRun` if it is still pending at the deadline.
        """
        post_deadline = max(deadline, asyncio.get_running_loop().time() + _SAYSO_REPLY_SECONDS)
        approval = None
        try:
            async with asyncio.timeout_at(post_deadline) as timeout:
                approval = await adrive_flow(hold.gate.post(hold.request), self._http)
                timeout.reschedule(deadline)
                return await adrive_flow(hold.gate.wait(approval), self._http), approval.status == "pending"
        except TimeoutError:
            if hold.gate.last_failure:
                raise hold.gate.last_failure from None
            if approval is None:
                raise Unreachable("It did not answer in time.") from None
            if self._is_current(key, hold):
                self._keep_for_repeat(key, hold, approval)
            raise NotRun(
                f"It is still pending: nobody has decided yet (approval {approval.id}). "
                "Repeat this exact call to go on waiting. It runs only during such a call."
            ) from None

    def _is_late(self, caller: Caller) -> bool:
        """Return True in the second half of the hold, when the client might give up while the tool still runs."""
        seconds_left = caller.arrived_at + self._hold_seconds - asyncio.get_running_loop().time()
        return not caller.is_task and seconds_left < min(self._hold_seconds / 2, _LONGEST_LATE_PART_SECONDS)

    async def _use_or_keep_yes(
        self, key: str, hold: _Hold, approval: Approval, caller: Caller, *, is_late: bool
    ) -> None:
        """Use the grant. If the call had better run later, keep a person's yes for the repeat, and raise `NotRun`."""
        if is_late:
            self._keep_for_repeat(key, hold, approval)
            raise NotRun(f"It was approved, but too late in this call for the tool to finish in time. {_YES_IS_KEPT}")
        try:
            await caller.last_check(approval)
            await self._use_grant(hold, approval)
        except (ServerAway, Unreachable, ApiError) as failure:
            if not is_by_person(approval) or (isinstance(failure, ApiError) and not _is_temporary(failure)):
                raise
            self._keep_for_repeat(key, hold, approval)
            cause = failure if isinstance(failure, ServerAway) else f"Sayso is unreachable. {failure}"
            raise NotRun(f"It was approved, but cannot run just now. {cause} {_YES_IS_KEPT}") from None

    async def _use_grant(self, hold: _Hold, approval: Approval) -> None:
        try:
            async with asyncio.timeout(_SAYSO_REPLY_SECONDS):
                await adrive_flow(hold.gate.use_grant(hold.request, approval), self._http)
        except GrantUnavailable as refusal:
            raise NotRun(f"It was approved, but that yes can no longer be used. {refusal.detail}") from None
        except TimeoutError:
            raise Unreachable("It did not confirm the grant in time.") from None

    def _is_current(self, key: str, hold: _Hold) -> bool:
        """Return False if the hold has been claimed or dropped. A newer hold may have its key by now."""
        return self._holds.get(key) is hold

    def _keep_for_repeat(self, key: str, hold: _Hold, approval: Approval) -> None:
        """See that a repeat of the call finds this approval, whether it comes to this gate or to a later one."""
        self._holds.setdefault(key, hold)
        try:
            bookmarks.write(hold.bookmark_name, hold.bookmark, approval.expires_at + _LATE_CLAIM_WINDOW)
            hold.is_bookmarked = True
        except OSError as error:
            print(f"sayso-mcp: {approval.id} cannot outlive this gate. Set TMPDIR. {error}", file=sys.stderr)

    def _forget(self, key: str, hold: _Hold) -> None:
        del self._holds[key]
        if hold.is_bookmarked:
            hold.is_bookmarked = False
            bookmarks.remove(hold.bookmark_name, hold.bookmark)

    def _drop(self, key: str, hold: _Hold) -> None:
        """Forget the hold and withdraw its approval, unless the hold is already gone."""
        if self._is_current(key, hold):
            self._forget(key, hold)
            self._start_withdrawal(hold)

    def _start_withdrawal(self, hold: _Hold) -> None:
        task = asyncio.create_task(adrive_flow(hold.gate.withdraw(), self._http))
        self._withdrawals.add(task)
        task.add_done_callback(self._withdrawals.discard)


def is_by_person(approval: Approval) -> bool:
    """Return False if a rule or an earlier grant gave the yes, so that asking again would trouble nobody."""
    return approval.data["decision"]["via"] not in ("rule", "grant")


def _is_temporary(refusal: ApiError) -> bool:
    return refusal.status >= 500 or refusal.status in (408, 429)


def _check_approved(hold: _Hold, approval: Approval) -> None:
    """Raise `NotRun` unless the approval ended in a yes that has not lapsed."""
    if approval.status != "approved":
        raise NotRun(f"{describe_outcome(approval)} {_ADVICE.get(approval.status, '')}")
    if hold.was_unattended and datetime.now(UTC) > approval.expires_at + _LATE_CLAIM_WINDOW:
        raise NotRun("It was approved, but so long ago that the yes has lapsed. Repeat it to ask again.")
