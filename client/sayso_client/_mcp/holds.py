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

_TO_ANSWER = 5.0  # seconds that Sayso has for the request and for the grant, however short the hold
_GRACE = timedelta(minutes=10)  # past the deadline, to come back for a yes
_ADVICE = {
    "rejected": "Do not try to do it another way.",
    "expired": "Repeating the call would ask again.",
    "cancelled": "Repeating the call would ask again.",
}


class NotRun(Exception):
    """Says why, to the model."""


@dataclass
class _Hold:
    request: ApprovalRequest
    gate: Gate
    callers: list[object] = field(default_factory=list)
    was_left: bool = False  # for a time nobody waited, so its yes may be an old one


class Holds:
    def __init__(self, settings: Settings, http: httpx2.AsyncClient, seconds: float) -> None:
        self._settings, self._http, self._seconds = settings, http, seconds
        self._holds: dict[str, _Hold] = {}  # by the digest of the call
        self._withdrawing: set[asyncio.Task[None]] = set()

    async def admit(self, call: str, ask: Callable[[], ApprovalRequest]) -> tuple[Any, Approval]:
        """The arguments to run with, once the grant is used. Otherwise raises NotRun."""
        deadline, me = asyncio.get_running_loop().time() + self._seconds, object()
        while True:
            hold = self._holds.get(call) or self._holds.setdefault(call, _Hold(ask(), Gate(self._settings)))
            hold.callers.append(me)
            try:
                approval = await self._ending(hold, deadline)
                # A client may give up on a call without a word, so a yes goes to the latest that asked.
                if is_mine := self._holds.get(call) is hold and hold.callers[-1] is me:
                    del self._holds[call]
                if approval.status != "approved":
                    raise NotRun(f"{describe_outcome(approval)} {_ADVICE.get(approval.status, '')}")
                if hold.was_left and datetime.now(UTC) > approval.expires_at + _GRACE:
                    raise NotRun("It was approved, but so long ago that the yes has lapsed. Repeat it to ask again.")
                if is_mine:
                    return await self._use(hold, approval)
                if approval.data["decision"]["via"] not in ("rule", "grant"):
                    raise NotRun("The same call was made again, and the approval went to that one. Do not repeat it.")
                call = f"{call} {uuid.uuid4()}"  # that yes troubled nobody, so its twin asks for another
            except asyncio.CancelledError:
                if hold.callers == [me] and self._holds.get(call) is hold:
                    self._withdraw(self._holds.pop(call))
                raise
            except ApiError as refusal:
                if refusal.status < 500 and refusal.status not in (408, 429) and self._holds.get(call) is hold:
                    self._withdraw(self._holds.pop(call))
                raise NotRun(f"Sayso refused the request. {refusal}") from None
            except SaysoError as failure:
                raise NotRun(f"Sayso is unreachable, so no yes could be had. {failure}") from None
            finally:
                hold.callers.remove(me)
                hold.was_left |= not hold.callers

    async def withdraw_all(self) -> None:
        while self._holds:
            self._withdraw(self._holds.popitem()[1])
        await asyncio.gather(*self._withdrawing)

    async def _ending(self, hold: _Hold, deadline: float) -> Approval:
        approval = None
        try:
            async with asyncio.timeout_at(max(deadline, asyncio.get_running_loop().time() + _TO_ANSWER)) as limit:
                approval = await adrive_flow(hold.gate.post(hold.request), self._http)
                limit.reschedule(deadline)
                return await adrive_flow(hold.gate.wait(approval), self._http)
        except TimeoutError:
            if hold.gate.last_failure or approval is None:
                raise hold.gate.last_failure or Unreachable("It did not answer in time.") from None
            raise NotRun(
                f"It is still pending: nobody has decided yet (approval {approval.id}). "
                "Repeat this exact call to go on waiting. It runs only during such a call."
            ) from None

    async def _use(self, hold: _Hold, approval: Approval) -> tuple[Any, Approval]:
        try:
            async with asyncio.timeout(_TO_ANSWER):
                await adrive_flow(hold.gate.use_grant(hold.request, approval), self._http)
        except GrantUnavailable as refusal:
            raise NotRun(f"It was approved, but that yes can no longer be used. {refusal.detail}") from None
        except TimeoutError:
            raise Unreachable("It did not confirm the grant in time.") from None
        return hold.request.payload, approval

    def _withdraw(self, hold: _Hold) -> None:
        task = asyncio.create_task(adrive_flow(hold.gate.withdraw(), self._http))
        self._withdrawing.add(task)
        task.add_done_callback(self._withdrawing.discard)
