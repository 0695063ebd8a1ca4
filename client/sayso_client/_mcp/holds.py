"""Asking about a tool call, for no longer than its caller will wait. The same call repeated joins the same approval."""

import asyncio
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx2

from sayso_client._approval import Approval, describe_outcome
from sayso_client._drivers import adrive_flow
from sayso_client._errors import ApiError, GrantUnavailable, SaysoError, Unreachable
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._settings import Settings

_SAYSO_REPLY_SECONDS = 5.0  # what Sayso gets to answer the request, and to confirm the grant, however short the hold
_LATE_CLAIM_WINDOW = timedelta(minutes=10)  # how long after the deadline a repeated call may still use a yes
_ADVICE = {
    "rejected": "Do not try to do it another way.",
    "expired": "Repeating the call would ask again.",
    "cancelled": "Repeating the call would ask again.",
}


class NotRun(Exception):
    """The tool call may not run. The message tells the model why."""


@dataclass
class _Hold:
    """One approval, shared by all the identical tool calls that wait for it."""

    request: ApprovalRequest
    gate: Gate
    callers: list[object] = field(default_factory=list)  # a token for each waiting call, oldest first
    was_unattended: bool = False  # for a time no call waited, so a yes may be an old one


class Holds:
    """The approvals that tool calls wait for. A hold outlives its callers, so that a repeated call can join it."""

    def __init__(self, settings: Settings, http: httpx2.AsyncClient, hold_seconds: float) -> None:
        self._settings = settings
        self._http = http
        self._hold_seconds = hold_seconds
        self._holds: dict[str, _Hold] = {}  # by the digest of the call
        self._withdrawals: set[asyncio.Task[None]] = set()

    async def admit(self, digest: str, build_request: Callable[[], ApprovalRequest]) -> tuple[Any, Approval]:
        """Wait for a call's approval and use its grant. Return the arguments to run with, and the approval.

        Raise `NotRun` if the call may not run now. `build_request` is called only if there is no hold to join.
        """
        deadline = asyncio.get_running_loop().time() + self._hold_seconds
        key = digest
        while True:
            if key not in self._holds:
                self._holds[key] = _Hold(build_request(), Gate(self._settings))
            hold = self._holds[key]
            approval = await self._join(key, hold, deadline)
            if approval is not None:
                return hold.request.payload, approval
            key = f"{key} {uuid.uuid4()}"  # ask again, under a key that no identical call shares

    async def withdraw_all(self) -> None:
        """Cancel every pending approval, and wait until all withdrawals have ended."""
        while self._holds:
            _, hold = self._holds.popitem()
            self._start_withdrawal(hold)
        await asyncio.gather(*self._withdrawals)

    async def _join(self, key: str, hold: _Hold, deadline: float) -> Approval | None:
        """Wait as one of the hold's callers. Return the approval once its grant is used, or raise `NotRun`.

        Return None if a rule or a grant approved, and an identical call got that yes. It troubled no person, so this
        call may ask for another.
        """
        caller = object()
        hold.callers.append(caller)
        try:
            approval = await self._wait_for_outcome(hold, deadline)
            # A client may give up on a call without saying so. So a yes goes to the latest caller.
            is_latest_caller = self._is_current(key, hold) and hold.callers[-1] is caller
            if is_latest_caller:
                del self._holds[key]
            _check_approved(hold, approval)
            if is_latest_caller:
                await self._use_grant(hold, approval)
                return approval
            if approval.data["decision"]["via"] in ("rule", "grant"):
                return None
            raise NotRun("The same call was made again, and the approval went to that one. Do not repeat it.")
        except asyncio.CancelledError:
            if hold.callers == [caller]:
                self._drop(key, hold)
            raise
        except ApiError as refusal:
            is_temporary = refusal.status >= 500 or refusal.status in (408, 429)
            if not is_temporary:
                self._drop(key, hold)
            raise NotRun(f"Sayso refused the request. {refusal}") from None
        except SaysoError as failure:
            raise NotRun(f"Sayso is unreachable, so no yes could be had. {failure}") from None
        finally:
            hold.callers.remove(caller)
            if not hold.callers:
                hold.was_unattended = True

    async def _wait_for_outcome(self, hold: _Hold, deadline: float) -> Approval:
        """Post the hold's request, and return the approval once it ends. Raise `NotRun` if it is pending too long."""
        post_deadline = max(deadline, asyncio.get_running_loop().time() + _SAYSO_REPLY_SECONDS)
        approval = None
        try:
            async with asyncio.timeout_at(post_deadline) as timeout:
                approval = await adrive_flow(hold.gate.post(hold.request), self._http)
                timeout.reschedule(deadline)
                return await adrive_flow(hold.gate.wait(approval), self._http)
        except TimeoutError:
            if hold.gate.last_failure:
                raise hold.gate.last_failure from None
            if approval is None:
                raise Unreachable("It did not answer in time.") from None
            raise NotRun(
                f"It is still pending: nobody has decided yet (approval {approval.id}). "
                "Repeat this exact call to go on waiting. It runs only during such a call."
            ) from None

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

    def _drop(self, key: str, hold: _Hold) -> None:
        """Forget the hold and withdraw its approval, unless the hold is already gone."""
        if self._is_current(key, hold):
            del self._holds[key]
            self._start_withdrawal(hold)

    def _start_withdrawal(self, hold: _Hold) -> None:
        task = asyncio.create_task(adrive_flow(hold.gate.withdraw(), self._http))
        self._withdrawals.add(task)
        task.add_done_callback(self._withdrawals.discard)


def _check_approved(hold: _Hold, approval: Approval) -> None:
    """Raise `NotRun` unless the approval ended in a yes that has not lapsed."""
    if approval.status != "approved":
        raise NotRun(f"{describe_outcome(approval)} {_ADVICE.get(approval.status, '')}")
    if hold.was_unattended and datetime.now(UTC) > approval.expires_at + _LATE_CLAIM_WINDOW:
        raise NotRun("It was approved, but so long ago that the yes has lapsed. Repeat it to ask again.")
